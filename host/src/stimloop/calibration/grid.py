"""Fits a nerve or heart detector, by trying each point of a grid on the same measures."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fast.trends import retrended
from stimloop.calibration.fitting.margins import for_each, sustained, voted
from stimloop.calibration.fitting.operating_point import lateness_s
from stimloop.calibration.fitting.physiology import suited
from stimloop.calibration.folds import GUARD
from stimloop.calibration.labelled import Labelled
from stimloop.calibration.scoring import Scores
from stimloop.calibration.signals import Signal
from stimloop.calibration.workers import Workers
from stimloop.config.detectors import Breathing, Firing, Heart, TrendSettings
from stimloop.errors import InputError

PUBLISHED = {"foreground_s": 5.0, "background_s": 90.0, "ratio_below": 0.5}

_AFTER_S = 30  # a seizure, in which the body recovers and a trigger is not false
_BURST_S = 10
_ENOUGH_ROOM = 0.25
_LEAST_RHYTHM = 0.3  # of the usual


@dataclass(frozen=True)
class GridPoint:
    """On all the data, by event. A share of nothing is None."""

    settings: dict[str, Any]
    sensitivity: float | None
    precision: float | None
    median_delay_s: float | None
    is_chosen: bool


@dataclass(frozen=True)
class _Outcome:
    delays_s: NDArray[np.float64]
    false_bursts: int
    near_bursts: int  # those too that came close, and on another day could be false
    false_per_hour: float
    room: float  # between the threshold and the nearest seizure or background

    @property
    def caught(self) -> int:
        return int(np.isfinite(self.delays_s).sum())


class GridTrainer:
    """It stands in for a `Trainer`."""

    def __init__(
        self,
        detector: TrendSettings,
        recorded: Sequence[int],
        signals: Sequence[Signal],
        *,
        workers: Workers,
        per_hour: float | None = None,
        groups: Sequence[str] | None = None,
    ) -> None:
        self._detector = detector = suited(detector, recorded, signals)
        self._recorded, self._workers, self._per_hour = recorded, workers, per_hour
        self._has_seizures = any(signal.seizures for signal in signals)
        single = detector.changed(foreground_s=detector.window_s)
        self.data = self._single = data = Labelled(single, recorded, signals, workers)
        self.folds = data.make_folds(groups)
        self._fold = data.fold_of_each(self.folds)
        self._is_calm = np.concatenate([_is_calm(s, w.ends / s.rate_hz) for s, w, _ in data.each()])
        self._features: dict[tuple[float, float], NDArray[np.int32]] = {}

    def prepare(self, published: bool, on_progress: Callable[[float], None]) -> None:
        detector, usual = self._detector, self._usual()
        if isinstance(detector, Breathing):
            detector = detector.changed(min_uv=float(f"{_LEAST_RHYTHM * usual[:, 0].min():.3g}"))
        self._points = list(_grid(detector, usual, self._has_seizures))
        self._detectors = [detector.changed(**point) for point in self._points]
        self._forced = detector.changed(**PUBLISHED) if published else None
        self._margins = []
        for done, each in enumerate(self._detectors, 1):
            self._margins.append(self.decisions(each).astype(np.float32))
            on_progress(done / len(self._points))
        if not any(np.isfinite(each[self._is_calm]).any() for each in self._margins):
            least_s = min(each.foreground_s + each.background_s / 3 for each in self._detectors)
            raise InputError(
                f"the {detector.kind} detector needs over {least_s:.0f} s of usable signal to know "
                "its background, and some more between seizures. Give a longer recording."
            )
        self.data = Labelled(self.fit(), self._recorded, self.data.signals, self._workers)

    def fit(self, held_out: int | None = None) -> TrendSettings:
        if self._forced:
            return self._forced
        is_known = np.ones(len(self._fold), np.bool_)
        if held_out is not None:
            is_known = (self._fold != held_out) & (self._fold != GUARD)
        ranks = [self._rank(self._outcome(each, is_known)) for each in self._margins]
        return self._detectors[ranks.index(min(ranks))]

    def decisions(self, detector: TrendSettings) -> NDArray[np.float64]:
        """For each window, a margin that is above 0 where this fit triggers."""
        features, data = self._features_for(detector), self._single
        found = np.stack(
            [detector.margins(features[:, at], at) for at in range(features.shape[1])], 1
        )
        return voted(sustained(found, data.follows, detector.more_than_windows), detector.votes)

    def cross_validate(self, on_progress: Callable[[float], None]) -> NDArray[np.float64]:
        found, count = np.full(len(self._fold), np.nan), self.folds.count if self.folds else 0
        for fold in range(count):
            tested = self._fold == fold
            found[tested] = self.decisions(self.fit(held_out=fold))[tested]
            on_progress((fold + 1) / count)
        return found

    def score(self, decisions: NDArray[np.float64]) -> Scores:
        return self.data.score(decisions)

    def grid(self) -> Iterator[GridPoint]:
        chosen, everything = self.fit(), np.ones(len(self._fold), np.bool_)
        for point, detector, margins in zip(
            self._points, self._detectors, self._margins, strict=True
        ):
            found = self._outcome(margins, everything)
            caught, alarms = found.caught, found.caught + found.false_bursts
            yield GridPoint(
                {key: value for key, value in point.items() if value is not None},
                caught / len(found.delays_s) if len(found.delays_s) else None,
                caught / alarms if alarms else None,
                float(np.median(found.delays_s[np.isfinite(found.delays_s)])) if caught else None,
                detector == chosen,
            )

    def _usual(self) -> NDArray[np.float64]:
        """By channel and measure."""
        values = self._detector.to_units(self._single.joined.features[self._is_calm])
        values = values[..., : values.shape[-1] // 2]
        if not np.isfinite(values).any(axis=0).all():
            raise InputError(
                "between the seizures, every window is flat or saturated. Check --unit, or pick "
                "another channel with --channel."
            )
        return np.asarray(np.nanmedian(values, axis=0))

    def _features_for(self, detector: TrendSettings) -> NDArray[np.int32]:
        key, data = (detector.foreground_s, detector.background_s), self._single
        if key not in self._features:
            self._features[key] = found = np.empty_like(data.joined.features)
            for (_, windows, part), at in itertools.product(data.each(), range(found.shape[1])):
                measures = windows.features[:, at, : found.shape[2] // 2]
                found[part, at] = retrended(detector, measures, windows.follows)
        return self._features[key]

    def _outcome(self, margins: NDArray[np.float32], is_known: NDArray[np.bool_]) -> _Outcome:
        course, step_s = self._single.course(is_known), self._detector.decision_s
        is_calm = self._is_calm & is_known
        false = np.flatnonzero(is_calm & (margins > 0))
        peaks = (
            np.maximum.reduceat(margins[course.windows], course.starts)
            if len(course.starts)
            else margins[:0]
        )

        def bursts(windows: NDArray[np.intp]) -> int:
            return int(np.count_nonzero(np.diff(windows, prepend=-1 << 40) * step_s > _BURST_S))

        return _Outcome(
            course.first_s(margins > 0),
            bursts(false),
            bursts(np.flatnonzero(is_calm & (margins > -_ENOUGH_ROOM))),
            len(false) * 3600 / (max(1, is_calm.sum()) * step_s),
            min([_ENOUGH_ROOM, -margins[is_calm].max(initial=-1), *peaks[peaks > 0]]),
        )

    def _rank(self, found: _Outcome) -> tuple[float, ...]:
        """The lowest is best, and among equals the grid has the most sensitive first."""
        if not self._has_seizures:
            return found.false_per_hour, -found.room
        f1 = 2 * found.caught / max(1, len(found.delays_s) + found.caught + found.near_bursts)
        excess = max(0.0, found.false_per_hour - self._per_hour / 2) if self._per_hour else 0.0
        return excess, -f1, -found.room, lateness_s(found.delays_s)


def _is_calm(signal: Signal, ends_s: NDArray[np.float64]) -> NDArray[np.bool_]:
    found = np.ones(len(ends_s), np.bool_)
    for seizure in signal.seizures or ():
        found[slice(*np.searchsorted(ends_s, [seizure.onset_s, seizure.end_s + _AFTER_S]))] = False
    return found


def _grid(
    detector: TrendSettings, usual: NDArray[np.float64], has_seizures: bool
) -> Iterator[dict[str, Any]]:
    """With baseline only, nothing can choose the lengths, so they stay."""

    def lengths(key: str, *choices_s: float) -> list[dict[str, float]]:
        own_s, window_s = getattr(detector, key), detector.window_s
        whole_s = dict.fromkeys(round(max(1, round(s / window_s)) * window_s, 6) for s in choices_s)
        return [{key: s} for s in (whole_s if has_seizures else [own_s])]

    levels: list[dict[str, Any]]
    if isinstance(detector, Breathing):
        spans = [
            a | b
            for a in lengths("foreground_s", 3, 5, 10)
            for b in lengths("background_s", 30, 60, 90)
        ]
        levels = [{"ratio_below": percent / 100} for percent in range(70, 35, -5)]
        levels = levels if has_seizures else levels[4:]  # no higher than published
    elif isinstance(detector, Heart):
        spans = lengths("foreground_s", 3, 5, 10)
        own = (detector.rise_percent is not None, detector.fall_percent is not None)
        ways = (
            [(True, True), (False, True), (True, False)]
            if has_seizures
            else [own if any(own) else (True, True)]
        )
        levels = [
            {"rise_percent": percent if rises else None, "fall_percent": percent if falls else None}
            for percent in (10.0, 15.0, 20.0, 25.0, 30.0, 40.0, 50.0, 70.0)
            for rises, falls in ways
        ]
    else:
        levels = list(_firing_levels(detector, usual, has_seizures))
        spans = lengths("foreground_s", 1, 3, 10)
    for level, span in itertools.product(levels, spans):
        if span["foreground_s"] <= span.get("background_s", detector.background_s):
            yield span | level


def _firing_levels(
    detector: Firing, usual: NDArray[np.float64], has_seizures: bool
) -> Iterator[dict[str, Any]]:
    """The absolute thresholds that it has, together; or else each ratio on its own."""
    absolute, relative = Firing.threshold_keys[:3], Firing.threshold_keys[3:]
    given = [at for at, key in enumerate(absolute) if getattr(detector, key) is not None]
    if given:
        for times in np.geomspace(1.05, 5, 40):
            yield {
                absolute[at]: for_each(
                    [float(f"{times * max(each, 1):.3g}") for each in usual[:, at]]
                )
                for at in given
            }
        return
    own = [key for key in relative if getattr(detector, key) is not None] or relative[:1]
    for ratio in (1.1, 1.2, 1.35, 1.5, 1.75, 2.0, 2.5, 3.0, 4.0):
        for keys in [[key] for key in relative] if has_seizures else [own]:
            yield {key: ratio if key in keys else None for key in relative}
