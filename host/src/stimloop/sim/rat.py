"""A simulated epileptic rat, for trying the tools. It is evidence for no treatment."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from stimloop.errors import InputError
from stimloop.recordings import Interval
from stimloop.sim.artefacts import Artefacts
from stimloop.sim.sources import AMPLIFIER_NOISE_UV, Source

DEFAULT_EFFICACY = 0.6

_TIMELY_S = 10.0  # after a seizure's onset
_CHUNK_S = 0.25  # made at a time, so the signal does not depend on how it is asked for
_SPIKES_PER_S = 0.1
_BACKGROUND_UV = 45.0
_MAINS_UV = 8.0
_MAINS_HZ = 50


@dataclass
class _Seizure:
    onset_s: float
    natural_s: float
    peak_uv: float
    duration_s: float
    answered: bool = False


def check_efficacy(efficacy: float) -> None:
    if not 0 <= efficacy <= 1:
        raise InputError(f"--efficacy is {efficacy:g}, but must be from 0 to 1.")


def spike_and_wave(seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """A sharp negative spike of size 1 at time 0, and the slow wave of equal area after it."""
    spike = np.exp(-0.5 * (seconds / 0.008) ** 2)
    return np.asarray(0.32 * np.exp(-0.5 * ((seconds - 0.055) / 0.025) ** 2) - spike)


class Rat(Source):
    """A seed fixes when seizures begin and how long they would last, whatever is delivered.

    The first current within 10 s of an onset takes the fraction `efficacy` off what is left.
    """

    coupling_ohms = 20.0

    def __init__(
        self, seed: int = 0, efficacy: float = DEFAULT_EFFICACY, artefacts: bool = False
    ) -> None:
        check_efficacy(efficacy)
        self._seed = seed
        self._efficacy = efficacy
        self._has_artefacts = artefacts
        self.start(500)

    def start(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._plan, self._spiking, self._noise, habits = np.random.default_rng(self._seed).spawn(4)
        self._artefacts = Artefacts(habits) if self._has_artefacts else None
        self._gains = np.r_[1.0, self._plan.uniform(0.5, 1.0, 15)]  # channel 0 is at the focus
        self._seizures: list[_Seizure] = []
        self._spikes = [(self._spiking.exponential(1 / _SPIKES_PER_S), 400.0)]
        self._add_seizure(self._plan.uniform(25, 45))
        self._filter_state = np.zeros((1, 17))
        self._made = self._taken = 0
        self._ready = np.zeros((0, 16))

    def take_uv(self, frames: int) -> NDArray[np.float64]:
        while len(self._ready) < frames:
            self._ready = np.concatenate([self._ready, self._make_chunk()])
        taken, self._ready = self._ready[:frames], self._ready[frames:]
        self._taken += frames
        return taken

    def stimulate(self, charge_nc: float = 0.0) -> None:
        now_s = self._made / self._rate_hz
        for seizure in self._seizures[-2:]:
            elapsed_s = now_s - seizure.onset_s
            if 0 <= elapsed_s < min(_TIMELY_S, seizure.duration_s) and not seizure.answered:
                seizure.answered = True
                seizure.duration_s -= self._efficacy * (seizure.duration_s - elapsed_s)

    def seizures(self) -> tuple[Interval, ...]:
        now_s = self._taken / self._rate_hz
        return tuple(
            Interval(round(each.onset_s, 3), round(min(each.duration_s, now_s - each.onset_s), 3))
            for each in self._seizures
            if each.onset_s < now_s - 0.01
        )

    def untreated_seizures(self, duration_s: float) -> tuple[Interval, ...]:
        """What a run of this length would label if no train had any effect. It makes no signal."""
        self.start(self._rate_hz)
        while self._seizures[-1].onset_s < duration_s:
            self._plan_next()
        self._taken = round(duration_s * self._rate_hz)
        return self.seizures()

    def _plan_next(self) -> None:
        last = self._seizures[-1]
        self._add_seizure(last.onset_s + last.natural_s + self._plan.uniform(40, 80))

    def _add_seizure(self, onset_s: float) -> None:
        natural_s = float(np.clip(self._plan.lognormal(math.log(20), 0.25), 12, 40))
        self._seizures.append(
            _Seizure(onset_s, natural_s, self._plan.uniform(650, 1000), natural_s)
        )

    def _make_chunk(self) -> NDArray[np.float64]:
        frames = round(_CHUNK_S * self._rate_hz)
        times_s = (self._made + np.arange(frames)) / self._rate_hz
        self._made += frames
        if times_s[-1] >= self._seizures[-1].onset_s:
            self._plan_next()

        focus_uv = self._interictal_uv(times_s)
        vigour = 1.0
        if len(self._seizures) > 1:
            seizure = self._seizures[-2]
            focus_uv += self._ictal_uv(seizure, times_s - seizure.onset_s)
            since_end_s = times_s[0] - seizure.onset_s - seizure.duration_s
            if since_end_s > 0:  # post-ictal suppression
                vigour -= 0.6 * math.exp(-since_end_s / 8)

        # Noise that falls off above 4 Hz, partly common to all channels, and a waxing theta rhythm.
        pole = math.exp(-2 * math.pi * 4 / self._rate_hz)
        white = self._noise.standard_normal((frames, 17))
        gain = _BACKGROUND_UV * math.sqrt((1 - pole**2) / 2)
        slow, self._filter_state = lfilter([gain], [1, -pole], white, axis=0, zi=self._filter_state)
        theta_uv = 20 * (1 + np.sin(0.21 * times_s)) * np.sin(2 * np.pi * 7 * times_s)
        common_uv = vigour * (slow[:, 16] + theta_uv)
        common_uv += _MAINS_UV * np.sin(2 * np.pi * _MAINS_HZ * times_s)
        if self._artefacts:
            common_uv += self._artefacts.take_uv(times_s)
        own_uv = vigour * slow[:, :16] + AMPLIFIER_NOISE_UV * white[:, 15::-1]
        return np.asarray(own_uv + common_uv[:, None] + np.outer(focus_uv, self._gains))

    def _interictal_uv(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        while self._spikes[-1][0] < times_s[-1] + 0.2:
            next_s = self._spikes[-1][0] + self._spiking.exponential(1 / _SPIKES_PER_S)
            self._spikes.append((next_s, self._spiking.uniform(250, 550)))
        self._spikes = [spike for spike in self._spikes if spike[0] > times_s[0] - 0.2]
        microvolts = np.zeros(len(times_s))
        for time_s, size_uv in self._spikes[:-1]:
            microvolts += size_uv * spike_and_wave(times_s - time_s)
        return microvolts

    @staticmethod
    def _ictal_uv(seizure: _Seizure, elapsed_s: NDArray[np.float64]) -> NDArray[np.float64]:
        """Discharges that grow for 2 s, and slow from 9 towards 4 a second."""
        if elapsed_s[0] > seizure.duration_s:
            return np.zeros(len(elapsed_s))
        slowing = np.exp(-elapsed_s / 12)
        cycles = 4 * elapsed_s + 60 * (1 - slowing)
        from_spike_s = (cycles % 1 - 0.25) / (4 + 5 * slowing)
        size = np.clip(np.minimum(elapsed_s / 2, (seizure.duration_s - elapsed_s) / 0.3), 0, 1)
        size *= 1 + 0.15 * np.sin(2.4 * np.floor(cycles))
        return np.asarray(seizure.peak_uv * size * spike_and_wave(from_spike_s))
