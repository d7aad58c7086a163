"""A simulated participant in a tracking task, whom a stimulus helps only when drowsy."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from stimloop.sim.rat import DEFAULT_EFFICACY, check_efficacy
from stimloop.sim.sources import Source

UV_PER_ERROR = 1000.0

_CHUNK_S = 0.5
_EFFECT_S = 35.0


class Participant(Source):
    """Alpha shows that it is alert, and theta that it is drowsy. A seed fixes when it is which.

    `error_channel` carries the task's error, and the others EEG.
    """

    def __init__(
        self, seed: int = 0, efficacy: float = DEFAULT_EFFICACY, error_channel: int = 4
    ) -> None:
        check_efficacy(efficacy)
        self._seed, self._efficacy, self._error_channel = seed, efficacy, error_channel
        self.start(250)

    def start(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._plan, self._noise = np.random.default_rng(self._seed).spawn(2)
        self._alpha_hz, self._theta_hz, self._skill = self._plan.uniform(
            (9, 4.5, 0.8), (11.5, 6.5, 1.2)
        )
        self._gains = self._plan.uniform(0.6, 1.4, 16)
        self._is_drowsy, self._changes_s = bool(self._plan.integers(2)), self._plan.uniform(60, 240)
        self._filter_state, self._phases = np.zeros((1, 16)), np.zeros(2)
        self._stimulated_s, self._error, self._wobble = -math.inf, 1.0, 0.0
        self._chunks = self._made = 0
        self._ready = np.zeros((0, 16))

    def take_uv(self, frames: int) -> NDArray[np.float64]:
        while len(self._ready) < frames:
            self._ready = np.concatenate([self._ready, self._make_chunk()])
        taken, self._ready = self._ready[:frames], self._ready[frames:]
        return taken

    def stimulate(self, charge_nc: float) -> None:
        now_s = self._chunks * _CHUNK_S
        if now_s > self._stimulated_s + _EFFECT_S - _CHUNK_S:
            self._stimulated_s = now_s

    def _make_chunk(self) -> NDArray[np.float64]:
        now_s, noise = self._chunks * _CHUNK_S, self._noise
        self._chunks += 1
        frames = round(self._chunks * _CHUNK_S * self._rate_hz) - self._made
        self._made += frames
        if now_s >= self._changes_s:
            self._is_drowsy, self._changes_s = (
                not self._is_drowsy,
                now_s + self._plan.uniform(120, 300),
            )

        wanted = 1.2 if self._is_drowsy else 1.0
        if now_s < self._stimulated_s + _EFFECT_S:
            wanted += self._efficacy * (-0.7 if self._is_drowsy else 0.7)
        self._error += (wanted - self._error) * _CHUNK_S / 2
        self._wobble += 0.04 * noise.standard_normal() - self._wobble * _CHUNK_S / 5

        pole = math.exp(-2 * math.pi * 3 / self._rate_hz)
        white = noise.standard_normal((frames, 16))
        gain = 15 * math.sqrt(1 - pole**2)
        slow, self._filter_state = lfilter([gain], [1, -pole], white, axis=0, zi=self._filter_state)
        rates_hz = np.array([self._alpha_hz, self._theta_hz]) + 0.3 * noise.standard_normal(2)
        phases = (
            self._phases + 2 * np.pi * np.outer(np.arange(1, frames + 1), rates_hz) / self._rate_hz
        )
        self._phases = phases[-1]
        rhythm_uv = np.sin(phases) @ ((5, 16) if self._is_drowsy else (16, 5))
        microvolts = slow + np.outer(rhythm_uv, self._gains)
        microvolts[:, self._error_channel] = (
            UV_PER_ERROR * self._skill * (self._error + self._wobble)
        )
        return np.asarray(microvolts)
