"""One detector's windows over all the labelled recordings, end to end."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fitting.examples import Examples
from stimloop.calibration.fitting.operating_point import Course
from stimloop.calibration.folds import GUARD, Folds, Timeline, make_folds
from stimloop.calibration.replay import Replayer, Windows
from stimloop.calibration.scoring import (
    Scores,
    is_seizure,
    overlapping,
    score,
    seizure_share,
    total,
)
from stimloop.calibration.signals import Signal
from stimloop.calibration.workers import Workers
from stimloop.config.detectors import DetectorSettings, Learned


class Labelled:
    def __init__(
        self,
        detector: DetectorSettings,
        recorded: Sequence[int],
        signals: Sequence[Signal],
        workers: Workers,
    ) -> None:
        self._detector, self._recorded, self._workers = detector, recorded, workers
        self.signals = signals
        each = self.replay(detector, isinstance(detector, Learned))
        self._bounds = np.cumsum([0, *(len(windows.ends) for windows in each)])
        rows: Any = {
            name: np.concatenate([getattr(windows, name) for windows in each])
            for name, value in vars(each[0]).items()
            if isinstance(value, np.ndarray)
        }
        self.joined = replace(each[0], **rows)
        self.follows = np.concatenate([windows.follows for windows in each])
        self.share = np.concatenate(list(map(seizure_share, signals, each)))
        self.is_seizure = is_seizure(self.share)
        self._seizures = [  # each with its windows, and how long after its onset they end
            (
                first + np.arange(low, high),
                windows.ends[low:high] / signal.rate_hz - seizure.onset_s,
            )
            for signal, windows, first in zip(signals, each, self._bounds, strict=False)
            for seizure in signal.seizures or ()
            for low, high in [overlapping(seizure, signal, windows)]
        ]

    def each(self) -> Iterator[tuple[Signal, Windows, slice]]:
        """With each recording's place among all the windows."""
        for signal, first, end in zip(self.signals, self._bounds, self._bounds[1:], strict=False):
            part = slice(first, end)
            yield signal, self.joined.only(part), part

    def replay(self, detector: DetectorSettings, with_inputs: bool = False) -> list[Windows]:
        job = partial(self.replayer(detector).replay, with_inputs=with_inputs)
        return list(self._workers.map(job, self.signals))

    def excerpts(
        self, detector: DetectorSettings, position: int, wanted: NDArray[np.bool_]
    ) -> NDArray[Any]:
        some = [
            (signal, w.ends[wanted[part]]) for signal, w, part in self.each() if wanted[part].any()
        ]
        signals, ends = zip(*some, strict=True)
        job = self.replayer(detector).excerpts
        return np.concatenate(list(self._workers.map(job, signals, [position] * len(ends), ends)))

    def examples(self, fold: NDArray[np.int64]) -> list[Examples]:
        """For each channel. A window with a little seizure in it is an example of nothing."""
        return [
            Examples(self.is_seizure & usable, (self.share == 0) & usable, fold)
            for usable in self.joined.usable.T
        ]

    def course(self, is_known: NDArray[np.bool_]) -> Course:
        """Of the seizures that have a window among these."""
        known = [(at[kept], s[kept]) for at, s in self._seizures if (kept := is_known[at]).any()]
        return Course(
            np.concatenate([np.zeros(0, np.int64), *(at for at, _ in known)]),
            np.concatenate([np.zeros(0), *(delays_s for _, delays_s in known)]),
            np.cumsum([0, *(len(at) for at, _ in known)])[:-1],
        )

    def make_folds(self, groups: Sequence[str] | None) -> Folds | None:
        usable, detector = self.joined.usable.any(axis=1), self._detector
        seizure, background = self.is_seizure & usable, (self.share == 0) & usable
        timelines = [
            Timeline(
                windows.ends / signal.rate_hz,
                seizure[part],
                background[part],
                signal.seizures or (),
            )
            for signal, windows, part in self.each()
        ]
        return make_folds(timelines, detector.looks_back_s, detector.lead_s, groups)

    def fold_of_each(self, folds: Folds | None) -> NDArray[np.int64]:
        if not folds:
            return np.full(len(self.share), GUARD)
        ends_s = [windows.ends / signal.rate_hz for signal, windows, _ in self.each()]
        return np.concatenate(folds.deal(ends_s, self._detector.looks_back_s))

    def decided(self, decisions: NDArray[np.float64]) -> Iterator[tuple[Signal, Windows]]:
        """Windows trigger above 0, and are left out at NaN."""
        for signal, windows, part in self.each():
            own = decisions[part]
            yield signal, replace(windows, detected=own > 0).only(~np.isnan(own))

    def score(self, decisions: NDArray[np.float64]) -> Scores:
        return total([score(signal, windows) for signal, windows in self.decided(decisions)])

    def replayer(self, detector: DetectorSettings) -> Replayer:
        return Replayer(detector, self._recorded, self.signals[0].rate_hz)
