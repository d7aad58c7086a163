"""What a rat does to its own EEG by chewing and moving. They are the usual false alarms."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_CHEWS_EVERY_S = 180.0
_MOVES_EVERY_S = 60.0


@dataclass(frozen=True)
class _Bout:
    onset_s: float
    duration_s: float
    size_uv: float
    rhythm_hz: float

    def envelope(self, times_s: NDArray[np.float64], edge_s: float) -> NDArray[np.float64]:
        inside_s = np.minimum(times_s - self.onset_s, self.onset_s + self.duration_s - times_s)
        return np.asarray(self.size_uv * np.clip(inside_s / edge_s, 0, 1))

    def wave(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.asarray(np.sin(2 * np.pi * self.rhythm_hz * (times_s - self.onset_s)))


class Artefacts:
    def __init__(self, random: np.random.Generator) -> None:
        self._plan, self._noise = random.spawn(2)
        self._chew = self._move = _Bout(0, -1, 0, 0)

    def take_uv(self, times_s: NDArray[np.float64]) -> NDArray[np.float64]:
        now_s, uniform = float(times_s[0]), self._plan.uniform
        if now_s > self._chew.onset_s + self._chew.duration_s:
            onset_s = now_s + self._plan.exponential(_CHEWS_EVERY_S)
            self._chew = _Bout(onset_s, uniform(4, 15), uniform(150, 500), uniform(4.5, 6.5))
        if now_s > self._move.onset_s + self._move.duration_s:
            onset_s = now_s + self._plan.exponential(_MOVES_EVERY_S)
            size_uv = uniform(400, 2500) * self._plan.choice([-1, 1])
            self._move = _Bout(onset_s, uniform(0.3, 2.5), size_uv, uniform(0.5, 4))

        microvolts = np.zeros(len(times_s))
        if times_s[-1] > self._chew.onset_s:  # a burst of muscle with each bite, on a slow wave
            jaw, muscle = self._chew.wave(times_s), self._noise.standard_normal(len(times_s))
            microvolts += self._chew.envelope(times_s, 0.3) * (
                np.maximum(jaw, 0) ** 2 * muscle + 0.4 * jaw
            )
        if times_s[-1] > self._move.onset_s:  # the cable swings and rubs
            rubbing = 0.05 * self._noise.standard_normal(len(times_s))
            microvolts += self._move.envelope(times_s, 0.05) * (self._move.wave(times_s) + rubbing)
        return microvolts
