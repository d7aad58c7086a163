"""Runs the board's detector over a signal, a block at a time, pausing where the board paused."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fast.front import Front
from stimloop.calibration.fast.kinds import Judged, kind_of
from stimloop.calibration.signals import Signal
from stimloop.config.detectors import DetectorSettings
from stimloop_fw.detect.quality import ABNORMAL

_BLOCK_FRAMES = 1 << 20


@dataclass(frozen=True, eq=False)
class Windows:
    """What the detector made of each window. A position is a place among the watched channels."""

    frames: int  # recorded frames in one window
    ends: NDArray[np.int64]  # the sample after each window's last, which is its decision time
    detected: NDArray[np.bool_]
    voters: NDArray[np.uint16]  # a mask of positions
    states: NDArray[np.uint8]  # by window and position
    features: NDArray[np.int32]  # by window, position and feature, as the board has them
    inputs: NDArray[np.int16] | None = None  # likewise, of a learned model, if they were asked for
    steps: int = 1  # in a window

    @property
    def usable(self) -> NDArray[np.bool_]:
        """By window and position: neither flat, saturated nor swamped by mains."""
        return self.states <= ABNORMAL

    @property
    def follows(self) -> NDArray[np.bool_]:
        """Whether each comes straight after the one before, with no pause or gap."""
        return np.asarray(np.diff(self.ends, prepend=-1 << 40) == self.frames // self.steps)

    def only(self, kept: NDArray[np.bool_] | slice) -> Self:
        parts = {field.name: getattr(self, field.name) for field in fields(self)}
        rows: Any = {
            name: part[kept] for name, part in parts.items() if isinstance(part, np.ndarray)
        }
        return replace(self, **rows)


def runs(is_true: NDArray[np.bool_], follows: NDArray[np.bool_]) -> NDArray[np.int64]:
    """How many true windows, each following the last, end at each window."""
    # In place, since ten days have millions of windows.
    counts = np.arange(1, len(is_true) + 1)
    starts = counts - is_true
    starts[is_true & follows] = 0
    counts -= np.maximum.accumulate(starts, out=starts)
    return counts


class Replayer:
    """One detector on a board that records these chip channels at this rate."""

    def __init__(
        self,
        detector: DetectorSettings,
        recorded: Sequence[int],
        rate_hz: int,
        block_frames: int = _BLOCK_FRAMES,
    ) -> None:
        detector.words(recorded, rate_hz)  # raises if the board could not
        self._detector, self._recorded, self._rate_hz = detector, recorded, rate_hz
        self._alone = [detector.alone(position) for position in range(len(detector.watched))]
        self._frames = detector.window_samples * detector.factor(rate_hz)
        self._step = self._frames // detector.steps
        self._block = max(1, block_frames // self._step) * self._step

    def replay(self, signal: Signal, with_inputs: bool = False) -> Windows:
        detector, positions = self._detector, len(self._alone)
        ends = [np.zeros(0, np.int64)]
        states = [np.zeros((0, positions), np.uint8)]
        features = [np.zeros((0, positions, len(detector.feature_names)), np.int32)]
        inputs = [np.zeros((0, positions, len(getattr(detector, "input_names", ()))), np.int16)]
        for block_ends, found in self._blocks(signal, self._alone):
            ends.append(block_ends)
            each = [np.where(faults, faults, judged.abnormal) for judged, faults in found]
            states.append(np.stack(each, 1).astype(np.uint8))
            features.append(np.stack([judged.features for judged, _ in found], 1))
            if with_inputs:
                inputs.append(np.stack([judged.inputs for judged, _ in found], 1).astype(np.int16))
        count, looks_back = sum(map(len, ends)), round(detector.looks_back_s / detector.decision_s)
        windows = Windows(
            looks_back * self._step,
            np.concatenate(ends),
            np.zeros(count, np.bool_),
            np.zeros(count, np.uint16),
            np.concatenate(states),
            np.concatenate(features),
            np.concatenate(inputs) if with_inputs else None,
            looks_back,
        )
        del ends, states, features, inputs
        follows = windows.follows
        # Without overlap, the first window after a pause of no length also ends a step later.
        follows[np.isin(windows.ends, [resume + self._frames for _, resume in signal.pauses])] = (
            False
        )
        for position in range(positions):
            run = runs(windows.states[:, position] == ABNORMAL, follows)
            windows.voters[run > detector.more_than_windows] |= 1 << position
        votes = sum(windows.voters >> position & 1 for position in range(positions))
        windows.detected[:] = votes >= detector.votes
        # The board went on through what the link lost, so its windows keep their places.
        whole = np.ones(count, np.bool_)
        for first, end in signal.gaps:
            touching = np.searchsorted(windows.ends, [first + 1, end + self._frames])
            whole[touching[0] : touching[1]] = False
        return windows.only(whole) if signal.gaps else windows

    def excerpts(self, signal: Signal, position: int, wanted: NDArray[np.int64]) -> NDArray[Any]:
        """A row for each window that ends at a wanted sample, as the kind of detector sees it."""
        window, rows = self._detector.window_samples, []
        for ends, ((judged, _),) in self._blocks(signal, [self._alone[position]]):
            starts = np.flatnonzero(np.isin(ends, wanted)) * (window // self._detector.steps)
            rows.append(judged.signal[starts[:, None] + np.arange(window)])
        return np.concatenate(rows) if rows else np.zeros((0, window), np.uint16)

    def _blocks(
        self, signal: Signal, alone: Sequence[DetectorSettings]
    ) -> Iterator[tuple[NDArray[np.int64], list[tuple[Judged, NDArray[np.uint16]]]]]:
        """The ends of some windows, and for each channel its verdicts and faults."""
        kinds = list(map(kind_of, alone))
        for start, stop in watched_stretches(signal):
            stop -= (stop - start) % self._step
            fronts = [Front(each, self._recorded, self._rate_hz) for each in alone]
            for kind in kinds:
                kind.restart()
            for first in range(start, stop, self._block):
                end = min(first + self._block, stop)
                frames, found, count = signal.codes[first:end], [], 0
                for front, kind in zip(fronts, kinds, strict=True):
                    codes, faults = front.run(frames)
                    judged = kind.run(codes, faults)
                    count = len(judged.abnormal)
                    found.append((judged, faults[len(faults) - count :]))
                yield end - self._step * np.arange(count)[::-1], found


def watched_stretches(signal: Signal) -> Iterator[tuple[int, int]]:
    start, frames = 0, len(signal.codes)
    for first, resume in signal.pauses:
        yield start, min(first, frames)
        start = max(start, resume)
    yield start, frames
