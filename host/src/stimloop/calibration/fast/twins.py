"""The same integers as the kernels of `stimloop_fw.dsp` and `quality`, for one channel."""

import math
from collections.abc import Sequence

import numba
import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fast.lanes import LANES, MEMORY, WORDS, filter_lanes
from stimloop_fw.dsp.formats import SIGNAL_LIMIT

Codes = NDArray[np.uint16]
Words = NDArray[np.int32]
Longs = NDArray[np.int64]

_TILE = 512  # outputs whose inputs stay in the nearest cache


@numba.njit(cache=True)
def decimate(source: Codes, taps: Words, factor: int, output: Codes) -> None:
    """`source` begins with the len(taps) - 1 codes before those that count. Taps are symmetric."""
    last, width = len(taps) - 1, _TILE + len(taps) // factor + 8
    used = np.append(np.flatnonzero(taps[: last // 2]), last // 2)
    weights = np.zeros(len(used) + 1, np.int32)
    weights[: len(used)] = taps[used]
    used = np.append(used, 0)  # so that they can be taken in twos
    phases, totals = np.zeros((factor + 1, width), np.int32), np.empty(_TILE, np.int32)
    for first in range(0, len(output), _TILE):
        count = min(_TILE, len(output) - first)
        # Each phase's samples are laid side by side, so that a tap serves many outputs at once.
        near = source[(first + 1) * factor - 1 :]
        done = 0
        if factor == 4:  # the usual one
            done = count + (last - 3) // 4
            _deal_in_fours(near[: 4 * done], phases)
        for phase in range(factor):
            length = count + (last - phase) // factor
            _every(near[factor * done + phase :], factor, phases[phase][done:length])
        totals[:] = 8192 - 32768 * taps.sum()
        for index in range(0, len(used) - 1, 2):
            w, x = _mirrored(phases, used[index], last)
            y, z = _mirrored(phases, used[index + 1], last)
            one, other = weights[index], weights[index + 1]
            for at in range(count):
                totals[at] += one * (w[at] + x[at]) + other * (y[at] + z[at])
        part = output[first:]
        for at in range(count):
            part[at] = min(max(np.int32((totals[at] >> 14) + 32768), 0), 65535)


@numba.njit(cache=True, inline="always")
def _deal_in_fours(source: Codes, phases: Words) -> None:
    """Two codes at a time, which the compiler does with vectors."""
    pairs, a, b, c, d = source.view(np.uint32), phases[0], phases[1], phases[2], phases[3]
    for at in range(len(source) // 4):
        early, late = pairs[np.uint64(2 * at)], pairs[np.uint64(2 * at + 1)]
        a[at], b[at], c[at], d[at] = early & 65535, early >> 16, late & 65535, late >> 16


@numba.njit(cache=True, inline="always")
def _every(source: Codes, stride: int, target: Words) -> None:
    for at in range(len(target)):
        target[at] = source[np.uint64(at * stride)]


@numba.njit(cache=True, inline="always")
def _mirrored(phases: Words, tap: int, last: int) -> tuple[Words, Words]:
    """The samples under a tap and under its twin. The middle one's is the spare row of zeros."""
    factor, twin = len(phases) - 1, last - tap
    return phases[tap % factor][tap // factor :], phases[twin % factor if twin != tap else factor][
        twin // factor :
    ]


@numba.njit(cache=True)
def extremes(codes: Codes, lowest: Codes, highest: Codes) -> None:
    """Of each of len(lowest) equal steps."""
    length = len(codes) // len(lowest)
    for step in range(len(lowest)):
        part, low, high = codes[step * length :], np.uint16(65535), np.uint16(0)
        for at in range(length):
            low, high = min(low, part[at]), max(high, part[at])
        lowest[step], highest[step] = low, high


@numba.njit(cache=True)
def hum(codes: Codes, words: Longs, memory: Longs, sums: Longs) -> None:
    """For each step, the stronger hum and the signal's activity.

    `words` are the baseline's shift and the resonators'. No input takes the host's resonators to
    the firmware's limit, so that is left out.
    """
    shift, gain50, a50, gain60, a60 = words
    baseline, x1, x2, y1, y2, z1, z2 = memory
    b50, b60, length = 4096 - 2 * gain50, 4096 - 2 * gain60, len(codes) // sums.shape[1]
    rows = np.empty((3, length), np.int32)
    ys, zs, aways = rows[0], rows[1], rows[2]
    for step in range(sums.shape[1]):
        part = codes[step * length :]
        for at in range(length):
            x = np.int64(part[at])
            y1, y2 = (gain50 * (x - x2) + 2048 - b50 * y2 - a50 * y1) >> 12, y1
            z1, z2 = (gain60 * (x - x2) + 2048 - b60 * z2 - a60 * z1) >> 12, z1
            x1, x2, away = x, x1, x * 4096 - baseline
            baseline += away >> (shift & 63)
            ys[at], zs[at], aways[at] = y1, z1, away
        total50 = total60 = activity = np.int32(0)
        for at in range(length):
            total50 = np.int32(total50 + np.int32(abs(ys[at])))
            total60 = np.int32(total60 + np.int32(abs(zs[at])))
            activity = np.int32(activity + (np.int32(abs(aways[at])) >> 12))
        sums[0, step], sums[1, step] = max(total50, total60), activity
    memory[:] = np.array([baseline, x1, x2, y1, y2, z1, z2])


class Cascade:
    """A band-pass with a section in each lane, each a tile behind the one before."""

    def __init__(self, sections: Sequence[int]) -> None:
        self._count = len(sections) // 5
        self._words, self._memory = (
            np.zeros((WORDS, LANES), np.int64),
            np.zeros((MEMORY, LANES), np.int64),
        )
        self._words[:5, : self._count] = np.reshape(sections, (-1, 5)).T
        self._words[5:] = np.array([[4096], [26], [8191 << 13], [SIGNAL_LIMIT]])

    def run(self, codes: Codes, origin: int) -> Words:
        samples = np.empty(len(codes) + _TILE, np.int32)  # idle lanes work in the spare end
        _cascade(codes, origin, samples, self._count, self._words, self._memory)
        return samples[: len(codes)]


@numba.njit(cache=True)
def _cascade(
    codes: Codes, origin: int, samples: Words, sections: int, words: Longs, memory: Longs
) -> None:
    for at in range(len(codes)):
        samples[at] = (codes[at] - origin) << 8
    places, lag = (
        np.empty((2, LANES), np.int64),
        _TILE - 24,
    )  # a power of two would confuse the cache
    done = np.zeros(LANES + 1, np.int64)  # how far the input, and each section, has come
    done[0] = len(codes)
    while done[sections] < len(codes):
        ready, count = done[:sections] - done[1 : sections + 1], lag
        places[:], kept = len(codes), memory.copy()
        for lane in range(sections):
            if ready[lane]:
                count, places[:, lane] = min(count, ready[lane]), done[lane + 1]
        filter_lanes(samples, places, words, memory, count)
        for lane in range(sections):
            if ready[lane]:
                done[lane + 1] += count
            else:
                memory[:, lane] = kept[:, lane]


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
