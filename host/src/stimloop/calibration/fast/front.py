"""What comes before any kind of detector: montage, decimation, notch, and the channel's faults."""

from collections.abc import Sequence

import numba
import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fast import twins
from stimloop.calibration.fast.twins import Codes, Longs
from stimloop.config.detectors import DetectorSettings
from stimloop.config.filters import decimator_taps
from stimloop.recordings import ZERO_CODE
from stimloop_fw.detect.options import notch_kernel
from stimloop_fw.detect.quality import FLAT, MAINS, QUIET, SATURATED


class Front:
    """Lives from one restart of the detector to the next. `detector` watches one channel."""

    def __init__(self, detector: DetectorSettings, recorded: Sequence[int], rate_hz: int) -> None:
        self._columns = [list(recorded).index(chip) for chip in detector.electrodes]
        self._factor = detector.factor(rate_hz)
        self._taps = np.array(decimator_taps(self._factor), np.int32)
        self._steps, self._step = detector.steps, detector.window_samples // detector.steps
        self._flat, self._rail, floor, *resonators = detector.quality_words()
        self._hum_floor, self._hum_words = floor * self._step, np.array(resonators, np.int64)
        self._notch = np.array([1, 0, *detector.notch_words(), 0, 0, 0, 0], np.int32)
        self._history: Codes | None = None
        self._hum_memory: Longs | None = None
        self._was_saturated = [False] * 3  # the signal, and each electrode of a pair
        self._hold = np.zeros(2, np.int64)

    def run(self, frames: Codes) -> tuple[Codes, Codes]:
        """Whole steps in. Their codes at the detector's rate out, and the fault at each's end."""
        count = len(frames) // (self._step * self._factor)
        recorded, *reference = (np.ascontiguousarray(frames[:, at]) for at in self._columns)
        of_electrodes = None
        if reference:
            of_electrodes = np.maximum(
                self._faults(recorded, count, 1), self._faults(reference[0], count, 2)
            )
            difference = recorded.astype(np.int32) - reference[0] + ZERO_CODE
            recorded = difference.clip(0, 65535).astype(np.uint16)
        codes = self._decimated(recorded)
        if self._notch[2]:
            notch_kernel(self._notch, codes, len(codes))  # type: ignore[arg-type]
        faults = self._faults(recorded, count, 0)
        if self._hum_words[1:].any():
            faults[(faults == QUIET) & self._hums(codes, count)] = MAINS
        if of_electrodes is not None:
            faults = np.where(of_electrodes, of_electrodes, faults)
        _widen(faults, self._steps, self._hold)
        return codes, faults

    def _decimated(self, recorded: Codes) -> Codes:
        if self._factor == 1:
            return recorded.copy() if self._notch[2] else recorded
        if self._history is None:
            self._history = np.full(len(self._taps) - 1, recorded[0])
        # Only the first few outputs reach back, so the block itself need not be copied.
        factor, reach = self._factor, len(self._history)
        early = -(-reach // factor)
        joined = np.concatenate([self._history, recorded[: early * factor]])
        self._history = np.concatenate([self._history, recorded[-reach:]])[-reach:]
        codes = np.empty(len(recorded) // factor, np.uint16)
        twins.decimate(joined, self._taps, factor, codes[:early])
        twins.decimate(recorded[early * factor - reach :], self._taps, factor, codes[early:])
        return codes

    def _faults(self, recorded: Codes, count: int, which: int) -> Codes:
        lowest, highest = np.empty((2, count), np.uint16)
        twins.extremes(recorded, lowest, highest)
        saturated = (highest >= ZERO_CODE + self._rail) | (lowest <= ZERO_CODE - self._rail)
        rings = np.concatenate([[self._was_saturated[which]], saturated[:-1]])
        self._was_saturated[which] = bool(saturated[-1])
        faults = np.where(highest - lowest <= self._flat, FLAT, QUIET).astype(np.uint16)
        faults[saturated | rings] = SATURATED
        return faults

    def _hums(self, codes: Codes, count: int) -> NDArray[np.bool_]:
        if self._hum_memory is None:
            first = int(codes[0])
            self._hum_memory = np.array([4096 * first, first, first, 0, 0, 0, 0], np.int64)
        hums, activities = sums = np.empty((2, count), np.int64)
        twins.hum(codes, self._hum_words, self._hum_memory, sums)
        return np.asarray((hums > self._hum_floor) & (4 * hums >= 3 * activities))


@numba.njit(cache=True)
def _widen(faults: Codes, steps: int, memory: Longs) -> None:
    hold, held = memory
    for at in range(len(faults)):
        if faults[at]:
            held = faults[at]
            hold = max(hold, 2 * steps - 1 if held == SATURATED else steps)
        if hold:
            hold -= 1
            faults[at] = held
    memory[0], memory[1] = hold, held
