"""Runs the firmware's own detector over a signal, pausing where the board paused."""

from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.signals import Signal
from stimloop.config.detectors import DetectorSettings
from stimloop_fw.detect.bank import Bank
from stimloop_fw.detect.quality import ABNORMAL

_BLOCK_FRAMES = 1 << 16


@dataclass(frozen=True, eq=False)
class Windows:
    """What the detector made of each window. A position is a place among the watched channels."""

    frames: int  # recorded frames in one window
    ends: NDArray[np.int64]  # the sample after each window's last, which is its decision time
    detected: NDArray[np.bool_]
    voters: NDArray[np.int64]  # a mask of positions
    states: NDArray[np.uint8]  # by window and position
    features: NDArray[np.int32]  # by window, position and feature, as the board has them

    @property
    def usable(self) -> NDArray[np.bool_]:
        """By window and position: neither flat, saturated nor swamped by mains."""
        return self.states <= ABNORMAL

    def only(self, kept: NDArray[np.bool_]) -> Self:
        return replace(
            self,
            ends=self.ends[kept],
            detected=self.detected[kept],
            voters=self.voters[kept],
            states=self.states[kept],
            features=self.features[kept],
        )


class Replayer:
    """One detector on a board that records these chip channels at this rate."""

    def __init__(self, detector: DetectorSettings, recorded: Sequence[int], rate_hz: int) -> None:
        self._bank = Bank(array("i", detector.words(recorded, rate_hz)), len(recorded), 4096)

    def replay(self, signal: Signal, columns: Sequence[int] | None = None) -> Windows:
        """`columns` picks the signal's column for each recorded channel, if not one for one."""
        bank = self._bank
        codes = signal.codes
        picked = list(range(codes.shape[1]) if columns is None else columns)
        stride = len(picked)
        decisions, states, features = [], bytearray(), array("i")
        for start, stop in _watched_stretches(signal):
            bank.restart()
            for first in range(start, stop, _BLOCK_FRAMES):
                block = codes[first : min(first + _BLOCK_FRAMES, stop), picked]
                source, used = array("H", block.tobytes()), 0
                while used < len(block):
                    used += bank.feed(source, used * stride, stride, len(block) - used)
                    if bank.window_done:
                        decisions.append((first + used, bank.detected, bank.voters))
                        states += bank.states
                        features += bank.features

        ends, detected, voters = np.array(decisions, np.int64).reshape(-1, 3).T
        positions = len(bank.slots)
        windows = Windows(
            frames=bank.window_frames,
            ends=ends,
            detected=detected.astype(np.bool_),
            voters=voters,
            states=np.array(states, np.uint8).reshape(-1, positions),
            features=np.array(features, np.int32).reshape(-1, positions, bank.feature_count),
        )
        # The board went on through what the link lost, so its windows keep their places.
        whole = np.ones(len(ends), np.bool_)
        for first, end in signal.gaps:
            touching = np.searchsorted(ends, [first + 1, end + windows.frames])
            whole[touching[0] : touching[1]] = False
        return windows.only(whole)


def _watched_stretches(signal: Signal) -> Iterator[tuple[int, int]]:
    start, frames = 0, len(signal.codes)
    for first, resume in signal.pauses:
        yield start, min(first, frames)
        start = max(start, resume)
    yield start, frames
