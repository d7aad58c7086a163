"""A simulated rat with a cuff on its vagus nerve. It is evidence for no treatment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.signal import butter, sosfilt

from stimloop.recordings import Interval
from stimloop.sim.physiology import CHUNK_S, Physiology
from stimloop.sim.rat import DEFAULT_EFFICACY, spike_and_wave
from stimloop.sim.sources import AMPLIFIER_NOISE_UV, Source

Floats = NDArray[np.float64]

USUAL_WIRING = {0: "cuff", 1: "ecg", 2: "pressure", 3: "eeg"}
UV_PER_MMHG = 10.0
SPIKE_S = 0.002  # over which a spike's RMS is taken

_NOISE_UV = 4.0
_APART_S = 0.003  # overlapping spikes are not modelled
_LEAK = 0.12  # of the ECG into the cuff
_TAIL_S = 0.15
_R_AFTER_S = 0.05
# P, Q, R, S and T: their time from R, their width and their size.
_WAVES = np.array(
    [(-35, 4, 60), (-4, 1.2, -60), (0, 1.2, 600), (4.5, 1.6, -180), (28, 11, 110)]
) * (0.001, 0.001, 1)


def _shapes(seconds: Floats) -> Floats:
    """One for each kind of fibre, by the time from its middle."""
    quick, middling, slow = seconds / 0.00025, seconds / 0.0003, seconds / 0.00022
    return np.array(
        [
            quick * np.exp(-0.5 * quick**2),
            (middling**2 - 1) * np.exp(-0.5 * middling**2),
            np.exp(-0.5 * (slow + 0.5) ** 2) - 0.55 * np.exp(-0.5 * (slow / 1.8 - 1.1) ** 2),
        ]
    )


_SHAPE_RMS = np.sqrt((_shapes(np.linspace(-SPIKE_S / 2, SPIKE_S / 2, 401)) ** 2).mean(axis=1))


@dataclass(frozen=True)
class Truth:
    spikes_s: Floats
    fibres: NDArray[np.int64]
    beats_s: Floats
    pressures_mmhg: Floats  # one for each CHUNK_S


class Vagus(Source):
    """`wiring` says what each chip channel is on. The others have the amplifier's noise."""

    coupling_ohms = 20.0

    def __init__(
        self,
        seed: int = 0,
        efficacy: float = DEFAULT_EFFICACY,
        *,
        has_seizures: bool = True,
        has_boluses: bool = False,
        snr_db: float = 10.0,
        wiring: Mapping[int, str | None] = USUAL_WIRING,
    ) -> None:
        self._seed, self._wiring = seed, wiring
        self._kind = efficacy, has_seizures, has_boluses
        self._sizes_uv = _NOISE_UV * 10 ** (snr_db / 20) / _SHAPE_RMS
        self.start(8000)

    def start(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        plan, self._firing, self._moving, noise = np.random.default_rng(self._seed).spawn(4)
        self._noises = dict(zip(("cuff", "ecg", "eeg", None), noise.spawn(4), strict=True))
        self.body = Physiology(plan, *self._kind)
        top_hz = min(3000, 0.45 * rate_hz)
        self._band = butter(4, (top_hz / 10, top_hz), "bandpass", fs=rate_hz, output="sos")
        self._band[0, :3] /= np.linalg.norm(sosfilt(self._band, np.eye(1, 4096)[0]))
        self._band_state, self._slow_state = np.zeros((len(self._band), 2)), np.zeros((1, 2))
        self._slow = butter(1, 8, fs=rate_hz, output="sos")
        self._tails = np.zeros((2, round(_TAIL_S * rate_hz)))
        self._spikes: list[tuple[Floats, NDArray[np.int64]]] = []
        self._beats_s: list[float] = []
        self._pressures_mmhg: list[float] = []
        self._next_beat_s, self._last_spike_s = 0.05, -1.0
        self._next_movement()
        self._made = self._taken = 0
        self._ready = np.zeros((0, 16))

    def take_uv(self, frames: int) -> Floats:
        pieces, count = [self._ready], len(self._ready)
        while count < frames:
            pieces.append(self._make_chunk())
            count += len(pieces[-1])
        ready = np.concatenate(pieces) if pieces[1:] else self._ready
        self._ready, self._taken = ready[frames:], self._taken + frames
        return ready[:frames]

    def stimulate(self, charge_nc: float) -> None:
        self.body.stimulate(charge_nc)

    def seizures(self) -> tuple[Interval, ...]:
        now_s = self._taken / self._rate_hz
        return tuple(
            Interval(round(each.onset_s, 3), round(min(each.duration_s, now_s - each.onset_s), 3))
            for each in self.body.seizures
            if each.onset_s < now_s - 0.01
        )

    def truth(self) -> Truth:
        """Of all that it has made."""
        spikes_s, fibres = (np.concatenate(each) for each in zip(*self._spikes, strict=True))
        return Truth(spikes_s, fibres, np.array(self._beats_s), np.array(self._pressures_mmhg))

    def _make_chunk(self) -> Floats:
        rate_hz, body = self._rate_hz, self.body
        frames = round((len(self._pressures_mmhg) + 1) * CHUNK_S * rate_hz) - self._made
        times_s = (self._made + np.arange(frames)) / rate_hz
        self._made += frames
        body.advance()
        self._pressures_mmhg.append(body.pressure_mmhg)
        drawn = np.pad(self._tails, ((0, 0), (0, frames)))
        self._draw_spikes(drawn[0], times_s[0])
        self._draw_beats(drawn[1], times_s[0])
        (spikes_uv, ecg_uv), self._tails = drawn[:, :frames], drawn[:, frames:]
        moving, swing_uv = self._movement(times_s)

        microvolts = np.zeros((frames, 16))
        made: dict[str | None, Floats] = {}
        for chip, role in self._wiring.items():
            if role not in made or role is None:
                white = self._noises.get(role, self._noises[None]).standard_normal(frames)
                if role == "cuff":
                    noise, self._band_state = sosfilt(self._band, white, zi=self._band_state)
                    noise_uv = _NOISE_UV * (1 + moving) * noise
                    made[role] = spikes_uv + _LEAK * ecg_uv + noise_uv + swing_uv
                elif role == "ecg":
                    made[role] = ecg_uv + 8 * white + swing_uv / 2
                elif role == "eeg":
                    made[role] = self._eeg_uv(times_s, white)
                else:
                    level_uv = UV_PER_MMHG * body.pressure_mmhg if role else 0
                    made[role] = level_uv + AMPLIFIER_NOISE_UV * white
            microvolts[:, chip] = made[role]
        return microvolts

    def _draw_spikes(self, microvolts: Floats, start_s: float) -> None:
        random, most_hz = self._firing, self.body.MOST_FIRING_HZ
        offers_s = start_s + np.sort(random.uniform(0, CHUNK_S, random.poisson(most_hz * CHUNK_S)))
        rates_hz = np.cumsum(self.body.firing_hz(offers_s), axis=0)
        fibres = (random.uniform(0, most_hz, len(offers_s)) > rates_hz).sum(axis=0)
        kept = []
        for index in np.flatnonzero(fibres < len(rates_hz)).tolist():
            if offers_s[index] - self._last_spike_s >= _APART_S:
                kept.append(index)
                self._last_spike_s = offers_s[index]
        middles_s, fibres = offers_s[kept] + SPIKE_S, fibres[kept]
        self._spikes.append((middles_s, fibres))
        firsts = np.ceil((offers_s[kept] - start_s) * self._rate_hz).astype(int)
        places = firsts[:, None] + np.arange(round(2 * SPIKE_S * self._rate_hz))
        shapes = _shapes(start_s + places / self._rate_hz - middles_s[:, None])
        sizes_uv = self._sizes_uv[fibres] * random.uniform(0.9, 1.1, len(kept))
        np.add.at(microvolts, places, sizes_uv[:, None] * shapes[fibres, np.arange(len(kept))])

    def _draw_beats(self, microvolts: Floats, start_s: float) -> None:
        while self._next_beat_s < start_s + CHUNK_S:
            begins_s, chest = self._next_beat_s, float(self.body.chest(self._next_beat_s))
            self._beats_s.append(begins_s + _R_AFTER_S)
            self._next_beat_s += 60 / (self.body.heart_bpm * (1 + 0.015 * chest))
            first = math.ceil((begins_s - start_s) * self._rate_hz)
            places = first + np.arange(len(self._tails[1]) - 2)
            from_r_s = start_s + places / self._rate_hz - self._beats_s[-1]
            waves = np.exp(-0.5 * ((from_r_s[:, None] - _WAVES[:, 0]) / _WAVES[:, 1]) ** 2)
            microvolts[places] += (1 + 0.08 * chest) * (waves @ _WAVES[:, 2])

    def _next_movement(self, after_s: float = 0.0) -> None:
        random = self._moving
        self._moves = Interval(after_s + random.exponential(60), random.uniform(0.3, 1.5))
        self._swing_uv, self._swing_hz = random.uniform((200, 2), (900, 12))

    def _movement(self, times_s: Floats) -> tuple[Floats, Floats]:
        """How strongly the cuff rubs, from 0 to 1, and the swing of its baseline."""
        if times_s[0] > self._moves.end_s:
            self._next_movement(times_s[0])
        if times_s[-1] < self._moves.onset_s:
            return np.zeros(len(times_s)), np.zeros(len(times_s))
        share = np.clip((times_s - self._moves.onset_s) / self._moves.duration_s, 0, 1)
        moving = np.sin(np.pi * share) ** 2
        return moving, self._swing_uv * moving * np.sin(2 * np.pi * self._swing_hz * times_s)

    def _eeg_uv(self, times_s: Floats, white: Floats) -> Floats:
        slow, self._slow_state = sosfilt(self._slow, white, zi=self._slow_state)
        microvolts = 45 * math.sqrt(self._rate_hz / (8 * math.pi)) * slow
        if seizure := self.body.seizure():
            elapsed_s = times_s - seizure.onset_s
            discharges = spike_and_wave((6 * elapsed_s % 1 - 0.25) / 6)
            microvolts += seizure.peak_uv * np.clip(elapsed_s / 2, 0, 1) * discharges
        return np.asarray(microvolts)
