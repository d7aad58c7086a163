"""The same integers as the kernels of `stimloop_fw.dsp` and `quality`, for one channel."""

import math

import numba
import numpy as np
from numpy.typing import NDArray

from stimloop_fw.dsp.formats import SIGNAL_LIMIT

Codes = NDArray[np.uint16]
Words = NDArray[np.int32]
Longs = NDArray[np.int64]

_TILE = 1024  # outputs whose inputs stay in the nearest cache
_HUM_LIMIT = 49152


@numba.njit(cache=True)
def decimate(source: Codes, taps: Words, factor: int, output: Codes) -> None:
    """`source` begins with the len(taps) - 1 codes before those that count."""
    reach = len(taps) // factor + 1
    lane, totals = np.empty(_TILE + reach, np.int32), np.empty(_TILE, np.int32)
    for first in range(0, len(output), _TILE):
        count = min(_TILE, len(output) - first)
        totals[:] = 8192
        # Each phase's samples lie side by side, so that a tap serves many outputs at once.
        for phase in range(min(factor, len(taps))):
            uses = (len(taps) - 1 - phase) // factor + 1
            start = np.uint64((first + 1) * factor - 1 + phase)
            for at in range(count + uses - 1):
                lane[at] = np.int32(source[start + np.uint64(at * factor)]) - 32768
            for use in range(uses):
                tap, shifted = taps[len(taps) - 1 - phase - use * factor], lane[use:]
                for at in range(count if tap else 0):
                    totals[at] += tap * shifted[at]
        part = output[first:]
        for at in range(count):
            part[at] = min(max(np.int32((totals[at] >> 14) + 32768), 0), 65535)


@numba.njit(cache=True)
def extremes(codes: Codes, lowest: Codes, highest: Codes) -> None:
    """Of each of len(lowest) equal steps."""
    length = len(codes) // len(lowest)
    for step in range(len(lowest)):
        part, low, high = codes[step * length :], np.uint16(65535), np.uint16(0)
        for at in range(length):
            low, high = min(low, part[at]), max(high, part[at])
        lowest[step], highest[step] = low, high


@numba.njit(cache=True, inline="always")
def _within(value: int, limit: int) -> int:
    # Written so that it compiles to a branch that is never taken, outside the feedback's path.
    while np.uint64(value + limit) > np.uint64(2 * limit):
        value = limit if value > 0 else -limit
    return value


@numba.njit(cache=True)
def hum(codes: Codes, words: Longs, memory: Longs, hums: Longs, activities: Longs) -> None:
    """`words` are the baseline's shift and the resonators'. `memory` begins with the baseline."""
    shift, gain50, a50, gain60, a60 = words
    baseline, x1, x2, y1, y2, z1, z2 = memory
    b50, b60, length = 4096 - 2 * gain50, 4096 - 2 * gain60, len(codes) // len(hums)
    for step in range(len(hums)):
        part, total50, total60, activity = codes[step * length :], 0, 0, 0
        for at in range(length):
            x = np.int64(part[at]) - 32768
            y = _within((gain50 * (x - x2) + 2048 - b50 * y2 - a50 * y1) >> 12, _HUM_LIMIT)
            z = _within((gain60 * (x - x2) + 2048 - b60 * z2 - a60 * z1) >> 12, _HUM_LIMIT)
            x1, x2, y1, y2, z1, z2 = x, x1, y, y1, z, z1
            away = x * 4096 - baseline
            baseline += away >> (shift & 63)
            total50, total60, activity = (
                total50 + abs(y),
                total60 + abs(z),
                activity + (abs(away) >> 12),
            )
        hums[step], activities[step] = max(total50, total60), activity
    memory[:] = np.array([baseline, x1, x2, y1, y2, z1, z2])


_Five = tuple[int, int, int, int, int]


@numba.njit(cache=True, inline="always")
def _section(x: int, words: _Five, memory: _Five) -> _Five:
    gain, b1, b2, a1, a2 = words
    x1, x2, y1, y2, carry = memory
    carry += (gain * (x + b1 * x1 + b2 * x2) + 4096 - a2 * y2 - a1 * y1) >> 13
    return x, x1, _within(carry >> 13, SIGNAL_LIMIT), y1, carry & 8191


@numba.njit(cache=True, inline="always")
def _five(row: Longs) -> _Five:
    return row[0], row[1], row[2], row[3], row[4]


@numba.njit(cache=True)
def bandpass(signal: Words, sections: Longs, memory: Longs) -> None:
    """In place. Two sections share a loop, so that one works while the other waits."""
    for index in range(0, len(sections), 2):
        words, state = _five(sections[index]), _five(memory[index])
        if index + 1 == len(sections):
            for at in range(len(signal)):
                state = _section(np.int64(signal[at]), words, state)
                signal[at] = state[2]
        else:
            next_words, next_state = _five(sections[index + 1]), _five(memory[index + 1])
            for at in range(len(signal)):
                state = _section(np.int64(signal[at]), words, state)
                next_state = _section(state[2], next_words, next_state)
                signal[at] = next_state[2]
            memory[index + 1] = np.array(next_state)
        memory[index] = np.array(state)


@numba.njit(cache=True)
def coast_and_deviation(signal: Words, window: int, step: int, features: Words) -> None:
    """Into the first two columns, with a row for each window."""
    for row in range(len(features)):
        part = signal[row * step :]
        later, origin, coast, total, squares = part[1:], part[0], 0, 0, np.uint64(0)
        for at in range(window - 1):
            coast += abs(np.int32(later[at] - part[at]))
            away = np.int64(np.int32(later[at] - origin))
            total += away
            squares += np.uint64(away * away)
        mean = (total + (window >> 1)) // window
        variance = max(np.int64(squares // np.uint64(window)) - mean * mean, 0)
        root = int(math.sqrt(variance))
        features[row, 0] = (coast + ((window - 1) >> 1)) // (window - 1)
        features[row, 1] = root - (root * root > variance)


@numba.njit(cache=True)
def log_sums(signal: Words, window: int, step: int, features: Words) -> None:
    """Into the third column. A float's bits are the place of the top bit and those below it."""
    sizes = np.empty(window, np.float32)
    bits = sizes.view(np.int32)
    for row in range(len(features)):
        part, total = signal[row * step :], np.int32(0)
        for at in range(window):
            size = max(np.int32(abs(part[at])), np.int32(128))
            sizes[at] = np.int32(size & ~(size >> 24))  # 25 bits would be rounded, perhaps up
        for at in range(window):
            log = np.int32((bits[at] >> 11) - (127 << 12))
            below = np.int32(log & 4095)
            bow = np.int32(np.int32(below * np.int32(4096 - below)) >> 8)
            slope = np.int32(1734 - (np.int32(640 * below) >> 12))
            total = np.int32(total + log + (np.int32(bow * slope + 32768) >> 16))
        features[row, 2] = total
