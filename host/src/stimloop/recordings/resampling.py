"""A polyphase filter that gives each sample the same value, in whatever pieces it is asked for."""

import functools
from collections.abc import Callable
from fractions import Fraction

import numba
import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError

_LARGEST_FACTOR = 100_000  # keeps the ratio exact for rates such as 173.61 Hz
_HALF_LENGTH = 16  # of the filter, in samples of the slower rate
_KAISER_BETA = 8.0  # about 80 dB of stop band
_MOST_READ = 1 << 21

_Values = NDArray[np.float64]


class Resampler:
    def __init__(self, samples: int, from_hz: float, to_hz: float) -> None:
        slower, faster = sorted((from_hz, to_hz))
        ratio = (Fraction(slower) / Fraction(faster)).limit_denominator(_LARGEST_FACTOR)
        if not ratio:
            raise InputError(
                f"{from_hz:g} Hz cannot be resampled to {to_hz:g} Hz. Check --rate HZ."
            )
        self._up, self._down = (ratio if to_hz < from_hz else 1 / ratio).as_integer_ratio()
        self._source_samples = samples
        self.samples = -(-samples * self._up // self._down)

    def part(self, read: Callable[[int, int], _Values], first: int, end: int) -> _Values:
        up, down = self._up, self._down
        phases = _phases(up, down)
        reach, output = phases.shape[1] // 2, np.empty(end - first)
        step = max(1, _MOST_READ * up // down)
        for start in range(first, end, step):
            stop = min(start + step, end)
            low, high = start * down // up - reach, (stop - 1) * down // up + reach + 1
            # Holding the end values, not padding with zeros, keeps an offset from becoming a step.
            beyond = (max(0, -low), max(0, high - self._source_samples))
            values = np.pad(read(low + beyond[0], high - beyond[1]), beyond, "edge")
            _convolve(values, phases, start * down % up, down, output[start - first : stop - first])
        return output


@functools.lru_cache(maxsize=4)
def _phases(up: int, down: int) -> _Values:
    factor = max(up, down)
    half = _HALF_LENGTH * factor
    reach = half // up + 1
    positions = np.arange(up)[:, None] - up * np.arange(-reach, reach + 1)
    window = np.kaiser(2 * half + 1, _KAISER_BETA)[np.clip(positions + half, 0, 2 * half)]
    taps = np.where(abs(positions) <= half, np.sinc(positions / factor) * window, 0)
    # Every phase gets the same gain at 0 Hz. Otherwise an offset turns into a ripple.
    return np.asarray(taps / taps.sum(axis=1, keepdims=True), np.float64)


@numba.njit(cache=True, fastmath={"reassoc"})
def _convolve(values: _Values, phases: _Values, phase: int, down: int, output: _Values) -> None:
    up, length = phases.shape
    for index in range(len(output)):
        position = phase + index * down
        taps, near = phases[position % up], values[position // up :]
        total = 0.0
        for tap in range(length):
            total += taps[tap] * near[tap]
        output[index] = total
