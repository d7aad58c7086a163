"""Fits every watched channel, and tests the whole fit on folds that it has not seen."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration import halfwave, multilevel
from stimloop.calibration.examples import Examples, Fitter, Training
from stimloop.calibration.folds import GUARD, Folds, Timeline, make_folds
from stimloop.calibration.replay import Replayer, Windows
from stimloop.calibration.scoring import Scores, is_seizure, score, seizure_share, total
from stimloop.calibration.signals import Signal
from stimloop.config.detectors import DetectorSettings, Halfwave
from stimloop.errors import InputError


class Trainer:
    """Raises InputError if a channel has no seizure or no background to learn from."""

    def __init__(
        self,
        detector: DetectorSettings,
        recorded: Sequence[int],
        signals: Sequence[Signal],
    ) -> None:
        self._detector = detector
        self._recorded = recorded
        self._signals = signals
        self._fitters: list[Fitter] = []
        replayer = self._replayer(detector)
        self.windows = [replayer.replay(signal) for signal in signals]
        shares = list(map(seizure_share, signals, self.windows))
        self.folds = self._make_folds(shares)

        share = np.concatenate(shares)
        self._usable = np.concatenate([windows.usable for windows in self.windows])
        fold = np.concatenate(self.folds.of_windows) if self.folds else np.full(len(share), GUARD)
        # A window with a little seizure in it is scored as background, but is no example of it.
        self._examples = [
            Examples(is_seizure(share) & usable, (share == 0) & usable, fold)
            for usable in self._usable.T
        ]
        self._require_examples(share)
        if not all(
            examples.within(self._without(fold)).has_both
            for examples in self._examples
            for fold in range(self.folds.count if self.folds else 0)
        ):
            self.folds = None

    def prepare(self, published: bool, on_progress: Callable[[float], None]) -> None:
        """Measures what the fits need. `on_progress` is given the share that is done."""
        detector = self._detector
        features = np.concatenate([windows.features for windows in self.windows])
        for position, examples in enumerate(self._examples):
            if isinstance(detector, Halfwave):
                self._fitters.append(self._grid(detector, position, published, on_progress))
                continue
            values = detector.to_units(features[:, position])
            self._fitters.append(
                multilevel.Published(values, examples)
                if published
                else multilevel.Search(values, examples, detector.window_samples)
            )

    def fit(self, held_out: int | None = None) -> DetectorSettings:
        """The detector fitted to everything, or to all folds but one."""
        everything = frozenset(np.unique(self._examples[0].fold).tolist())
        training = everything if held_out is None else self._without(held_out)
        fits = [fitter.fit(training) for fitter in self._fitters]
        settings = {
            key: tuple(fit[key] for fit in fits) if len(fits) > 1 else fits[0][key]
            for key in fits[0]
        }
        return type(self._detector).model_validate(self._detector.model_dump() | settings)

    def score(self, detector: DetectorSettings) -> Scores:
        replayer = self._replayer(detector)
        return total([score(signal, replayer.replay(signal)) for signal in self._signals])

    def cross_validate(self, folds: Folds, on_progress: Callable[[float], None]) -> Scores:
        """Each window is judged by the firmware, with a detector fitted without its fold."""
        held_out = [replace(each, detected=np.zeros_like(each.detected)) for each in self.windows]
        recordings = list(zip(self._signals, held_out, folds.of_windows, strict=True))
        for fold in range(folds.count):
            replayer = self._replayer(self.fit(held_out=fold))
            for signal, windows, of_windows in recordings:
                if (tested := of_windows == fold).any():
                    windows.detected[tested] = replayer.replay(signal).detected[tested]
            on_progress((fold + 1) / folds.count)
        return total([score(signal, each.only(of != GUARD)) for signal, each, of in recordings])

    def _replayer(self, detector: DetectorSettings) -> Replayer:
        return Replayer(detector, self._recorded, self._signals[0].rate_hz)

    def _without(self, fold: int) -> Training:
        return frozenset(range(self.folds.count if self.folds else 0)) - {fold}

    def _make_folds(self, shares: Sequence[NDArray[np.float64]]) -> Folds | None:
        timelines = [
            Timeline(
                ends_s=windows.ends / signal.rate_hz,
                seizure=is_seizure(share) & windows.usable.any(axis=1),
                background=(share == 0) & windows.usable.any(axis=1),
                seizures=signal.seizures or (),
            )
            for signal, windows, share in zip(self._signals, self.windows, shares, strict=True)
        ]
        window_s = self._detector.window_s
        return make_folds(timelines, window_s, window_s * (self._detector.more_than_windows + 1))

    def _require_examples(self, share: NDArray[np.float64]) -> None:
        window_s = self._detector.window_s
        if not is_seizure(share).any():
            raise InputError(
                f"No labelled seizure fills half of a {window_s:g} s window that could be judged. "
                "Check the labels and --rate, or give a --base config with a shorter window_s."
            )
        if not (share == 0).any():
            raise InputError(
                f"There is no background: no {window_s:g} s window is free of seizure. Add a "
                "recording of the same electrode between seizures, labelled with one bckg row."
            )
        for chip, examples in zip(self._detector.watched, self._examples, strict=True):
            if not examples.has_both:
                lacking = "background" if examples.seizure.any() else "seizure"
                raise InputError(
                    f"On channel {chip}, every {lacking} window is flat, saturated or swamped by "
                    "mains. Check --unit, or pick another channel with --channel."
                )

    def _grid(
        self,
        detector: Halfwave,
        position: int,
        published: bool,
        on_progress: Callable[[float], None],
    ) -> Fitter:
        own = detector.polarity
        polarity = own[position] if isinstance(own, tuple) else own
        shapes = halfwave.shapes([polarity] if published else ["negative", "positive"])
        column = self._recorded.index(detector.watched[position])
        spikes = []
        for shape in shapes:
            spikes.append(halfwave.count_spikes(detector, self._signals, column, shape))
            on_progress((position + len(spikes) / len(shapes)) / len(detector.watched))
        return halfwave.Grid(
            np.stack(spikes, axis=1),
            np.concatenate([_runs(windows, position) for windows in self.windows]),
            self._examples[position],
            shapes=shapes,
            limits=(
                [halfwave.PUBLISHED_COUNTS["more_than_spikes"]]
                if published
                else halfwave.spike_limits(detector)
            ),
            more_than_windows=detector.more_than_windows,
            margin=not published,
        )


def _runs(windows: Windows, position: int) -> NDArray[np.int64]:
    """How many usable windows, with no pause or gap between them, end at each window."""
    places = np.arange(len(windows.ends))
    follows = np.diff(windows.ends, prepend=-1) == windows.frames
    starts = np.where(windows.usable[:, position], np.where(follows, 0, places), places + 1)
    return np.asarray(places + 1 - np.maximum.accumulate(starts), np.int64)
