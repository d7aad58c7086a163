"""The breathing, heart, blood pressure and seizures that the simulated vagus nerve reports."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stimloop.sim.rat import DEFAULT_EFFICACY, check_efficacy

CHUNK_S = 0.25  # its step in time
RESTING_MMHG = 100.0

_TIMELY_S = 20.0
_HALF_EFFECT_NC_S = 600.0
_BOLUS_EVERY_S = 240.0


@dataclass
class Seizure:
    onset_s: float
    duration_s: float
    latency_s: float  # until breathing and the heart are disturbed
    stops_breathing: bool
    heart_change: float  # as a share of the rate
    peak_uv: float
    answered: bool = False


class Physiology:
    MOST_FIRING_HZ = 500

    def __init__(
        self, random: np.random.Generator, efficacy: float, has_seizures: bool, has_boluses: bool
    ) -> None:
        check_efficacy(efficacy)
        self._plan, self._drifting = random.spawn(2)
        self._efficacy, self._has_boluses = efficacy, has_boluses
        self.breaths_per_min, self.resting_bpm = self._plan.uniform((75, 330), (105, 400))
        self.heart_bpm, self.pressure_mmhg = self.resting_bpm, RESTING_MMHG
        self.seizures: list[Seizure] = []
        self._next_onset_s = self._plan.uniform(120, 180) if has_seizures else math.inf
        self._now_s, self._breaths, self._breath_hz = -CHUNK_S, 0.0, 0.0
        self._depth, self._drift = 1.0, np.zeros(4)
        self._charge_nc = self._tone = 0.0

    def seizure(self) -> Seizure | None:
        return next((s for s in self.seizures[-1:] if self._now_s < s.onset_s + s.duration_s), None)

    def stimulate(self, charge_nc: float) -> None:
        self._charge_nc += charge_nc
        seizure = self.seizure()
        if seizure and not seizure.answered and self._now_s - seizure.onset_s < _TIMELY_S:
            seizure.answered = True
            left_s = seizure.onset_s + seizure.duration_s - self._now_s
            seizure.duration_s -= self._efficacy * left_s

    def advance(self) -> None:
        self._now_s += CHUNK_S
        self._breaths += self._breath_hz * CHUNK_S
        if self._now_s >= self._next_onset_s:
            self._begin_seizure()
        # Each wanders with a time constant of 20 s, and a standard deviation of 1.
        kick = math.sqrt(2 * CHUNK_S / 20) * self._drifting.standard_normal(4)
        self._drift += kick - self._drift * CHUNK_S / 20
        pace, depth, heart, pressure = self._drift.tolist()
        seizure = self.seizure()
        if seizure and self._now_s < seizure.onset_s + seizure.latency_s:
            seizure = None

        self._breath_hz = self.breaths_per_min / 60 * (1 + 0.04 * pace)
        wanted = 0.1 if seizure and seizure.stops_breathing else 1 + 0.08 * depth
        self._depth += (wanted - self._depth) * CHUNK_S / 2
        self._tone += (self._charge_nc / CHUNK_S - self._tone) * CHUNK_S / 2
        self._charge_nc = 0.0
        effect = self._tone / (self._tone + _HALF_EFFECT_NC_S) * self._efficacy / DEFAULT_EFFICACY
        change = 0.015 * heart + (seizure.heart_change if seizure else 0) - 0.15 * effect
        self.heart_bpm += (self.resting_bpm * (1 + change) - self.heart_bpm) * CHUNK_S / 2
        wanted = RESTING_MMHG + 2 * pressure + self._bolus_mmhg() - 50 * effect
        self.pressure_mmhg += (wanted - self.pressure_mmhg) * CHUNK_S / 4

    def chest(self, times_s: ArrayLike) -> NDArray[np.float64]:
        """From about -1 to 1 in ordinary breathing."""
        breaths = self._breaths + self._breath_hz * (np.asarray(times_s) - self._now_s)
        return np.asarray(self._depth * np.sin(2 * np.pi * breaths))

    def firing_hz(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Of the fibres from the lungs, those from the arteries, and the others."""
        excess = (self.pressure_mmhg - RESTING_MMHG) / 25
        steady_hz = np.array([[180 / (1 + 15 * math.exp(-2.2 * excess))], [5]])
        bursts_hz = 200 * np.clip(self.chest(times_s), 0, 1.5)
        return np.vstack([bursts_hz, np.broadcast_to(steady_hz, (2, len(times_s)))])

    def _bolus_mmhg(self) -> float:
        if not self._has_boluses or self._now_s < 60:
            return 0.0
        since_s = (self._now_s - 60) % _BOLUS_EVERY_S
        return 85 * (math.exp(-since_s / 70) - math.exp(-since_s / 18))

    def _begin_seizure(self) -> None:
        duration_s, latency_s, wait_s, severity, chance, size = self._plan.uniform(
            (30, 2, 150, 0, 0, 0.15), (60, 6, 240, 1, 1, 0.35)
        )
        # The stronger seizures are likelier to reach the brainstem.
        spreads = bool(severity + chance > 0.75)
        direction = -1 if self._plan.random() < 5 / 6 else 1
        change = direction * size if spreads else 0.0
        peak_uv = 500 + 600 * severity
        self.seizures.append(Seizure(self._now_s, duration_s, latency_s, spreads, change, peak_uv))
        self._next_onset_s = self._now_s + duration_s + wait_s
