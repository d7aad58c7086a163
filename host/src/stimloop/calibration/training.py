"""Fits every watched channel, and tests the whole fit on folds that it has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fitting import halfwave, learned, level, multilevel
from stimloop.calibration.fitting.examples import Examples, Fitter, Training
from stimloop.calibration.fitting.margins import for_each, margins, raised, sustained, voted
from stimloop.calibration.fitting.operating_point import fewest_errors, within_budget
from stimloop.calibration.folds import GUARD, Folds
from stimloop.calibration.labelled import Labelled
from stimloop.calibration.replay import Windows
from stimloop.calibration.scoring import Scores
from stimloop.calibration.signals import Signal
from stimloop.calibration.workers import Workers
from stimloop.config.detectors import DetectorSettings, Halfwave, Learned, Level
from stimloop.errors import InputError

_BACKGROUND_FOLDS = 4
_LEAST_BASELINE_S = 60


class Trainer:
    """Raises InputError if a channel has nothing to learn from.

    With `per_hour` it keeps to that many false triggers, and needs no seizure.
    """

    def __init__(
        self,
        detector: DetectorSettings,
        recorded: Sequence[int],
        signals: Sequence[Signal],
        *,
        workers: Workers | None = None,
        per_hour: float | None = None,
        groups: Sequence[str] | None = None,
        folds: Folds | None = None,
    ) -> None:
        self.detector = detector
        self.data = data = Labelled(detector, recorded, signals, workers or Workers())
        self._per_hour = per_hour
        self._fitters: list[Fitter] = []
        self._shapes: dict[Training, DetectorSettings] = {}
        self._is_published = False
        self._counted: tuple[object, Windows] | None = None
        self._is_baseline = not any(signal.seizures for signal in signals)
        self._require_examples()
        self.folds = folds or data.make_folds(groups)
        self._fold = data.fold_of_each(self.folds)
        if self.folds and not all(
            examples.within(self._without(fold)).has_both
            for examples in data.examples(self._fold)
            for fold in range(self.folds.count)
        ):
            self.folds, self._fold = None, data.fold_of_each(None)
        if not self.folds and per_hour:
            # The seizures cannot be shared out, but false triggers can still be held out.
            is_calm = data.share == 0
            block = _BACKGROUND_FOLDS * (np.cumsum(is_calm) - 1) // is_calm.sum()
            self._fold = np.where(is_calm, block, _BACKGROUND_FOLDS)
        self._examples = data.examples(self._fold)
        self._shifted: tuple[Learned, Labelled] | None = None
        if isinstance(detector, Learned) and (self.folds or not per_hour):
            shifted = learned.overlapped(detector, len(self._fold))
            if shifted:
                self._shifted = shifted, Labelled(shifted, recorded, signals, workers or Workers())

    def prepare(self, published: bool, on_progress: Callable[[float], None]) -> None:
        """Measures what the fits need. `on_progress` is given the share that is done."""
        self._is_published = published
        for position, examples in enumerate(self._examples):
            self._fitters.append(self._fitter(position, examples))
            on_progress((position + 1) / len(self._examples))

    def fit(self, held_out: int | None = None) -> DetectorSettings:
        """The detector fitted to everything, or to all folds but one."""
        everything = frozenset(np.unique(self._fold).tolist())
        training = everything if held_out is None else self._without(held_out)
        detector, data = self._shaped(training), self.data
        is_known = np.isin(self._fold, list(training))
        if self._per_hour:
            calm, course = is_known & (data.share == 0), data.course(is_known)
            found = margins(detector, self._windows_for(detector))
            unseen = found.copy()
            if isinstance(detector, Learned) and held_out is None:
                # A network has learnt to ignore its own artefacts, but tomorrow brings others.
                for fold in self._testable_folds():
                    tested = self._fold == fold
                    unseen[tested] = margins(self._shaped(self._without(fold)), data.joined)[tested]
            return within_budget(
                detector, found, unseen, data.follows, calm, course, self._per_hour
            )
        was_thinned = any(getattr(fitter, "is_thinned", False) for fitter in self._fitters)
        if isinstance(detector, Level) or was_thinned:
            columns = zip(self._sustained(detector).T, self._examples, strict=True)
            return raised(
                detector, [fewest_errors(c, each.within(training)) for c, each in columns]
            )
        return detector

    def decisions(self, detector: DetectorSettings) -> NDArray[np.float64]:
        """For each window, a margin that is above 0 where this fit triggers."""
        return voted(self._sustained(detector), detector.votes)

    def cross_validate(self, on_progress: Callable[[float], None]) -> NDArray[np.float64]:
        """As `decisions`, each by a fit without its fold. NaN where there is no such fit."""
        found, folds = np.full(len(self._fold), np.nan), self._testable_folds()
        for done, fold in enumerate(folds, 1):
            tested = self._fold == fold
            found[tested] = self.decisions(self.fit(held_out=fold))[tested]
            on_progress(done / len(folds))
        return found

    def score(self, decisions: NDArray[np.float64]) -> Scores:
        return self.data.score(decisions)

    def _shaped(self, training: Training) -> DetectorSettings:
        """Fitted in all but its operating point."""
        if training not in self._shapes:
            fits = [fitter.fit(training) for fitter in self._fitters]
            settings = {key: for_each([fit[key] for fit in fits]) for key in fits[0]}
            if "model" in settings:
                settings["model"] = [fit["model"] for fit in fits]
            self._shapes[training] = self.detector.changed(**settings)
        return self._shapes[training]

    def _testable_folds(self) -> list[int]:
        return [
            fold
            for fold in range(self.folds.count if self.folds else _BACKGROUND_FOLDS)
            if (self._fold == fold).any()
            and all(each.within(self._without(fold)).background.any() for each in self._examples)
        ]

    def _sustained(self, detector: DetectorSettings) -> NDArray[np.float64]:
        found = margins(detector, self._windows_for(detector))
        return sustained(found, self.data.follows, detector.more_than_windows)

    def _windows_for(self, detector: DetectorSettings) -> Windows:
        """Only spike counts depend on what is fitted."""
        if not isinstance(detector, Halfwave):
            return self.data.joined
        shape = (detector.polarity, detector.high_uv, detector.low_uv)
        if not self._counted or self._counted[0] != shape:
            features = np.concatenate([each.features for each in self.data.replay(detector)])
            self._counted = shape, replace(self.data.joined, features=features)
        return self._counted[1]

    def _without(self, fold: int) -> Training:
        return frozenset(np.unique(self._fold).tolist()) - {fold, GUARD}

    def _fitter(self, position: int, examples: Examples) -> Fitter:
        detector, windows = self.detector, self.data.joined
        if isinstance(detector, Halfwave):
            if self._is_baseline:
                return halfwave.Unchanged(detector.alone(position))
            cut = partial(self.data.excerpts, detector, position)
            return halfwave.grid(detector, position, windows, examples, cut, self._is_published)
        if isinstance(detector, Learned):
            if self._shifted:
                detector, data = self._shifted
                windows, examples = (
                    data.joined,
                    data.examples(data.fold_of_each(self.folds))[position],
                )
            assert windows.inputs is not None
            return learned.Network(detector, windows.inputs[:, position], examples)
        values = detector.to_units(windows.features[:, position])
        if isinstance(detector, Level):
            return level.Usual(detector, values, examples)
        if self._is_baseline:
            return multilevel.Usual(values, examples, detector.window_samples)
        if self._is_published:
            return multilevel.Published(values, examples)
        return multilevel.Search(values, examples, detector.window_samples, not self._per_hour)

    def _require_examples(self) -> None:
        detector, data = self.detector, self.data
        window_s, examples = detector.window_s, data.examples(data.fold_of_each(None))
        if self._is_baseline:
            if (
                min(each.background.sum() for each in examples) * detector.decision_s
                < _LEAST_BASELINE_S
            ):
                raise InputError(
                    f"The labels hold no seizure, and under {_LEAST_BASELINE_S} s of usable "
                    "baseline. Add a recording, or check --unit and --channel."
                )
            return
        if not data.is_seizure.any():
            raise InputError(
                f"No labelled seizure fills half of a {window_s:g} s window that could be judged. "
                "Check the labels and --rate, or give a --base config with a shorter window_s."
            )
        if not (data.share == 0).any():
            raise InputError(
                f"There is no background: no {window_s:g} s window is free of seizure. Add a "
                "recording of the same electrode between seizures, labelled with one bckg row."
            )
        for chip, each in zip(detector.watched, examples, strict=True):
            if not each.has_both:
                lacking = "background" if each.seizure.any() else "seizure"
                raise InputError(
                    f"On channel {chip}, every {lacking} window is flat, saturated or swamped by "
                    "mains. Check --unit, or pick another channel with --channel."
                )
