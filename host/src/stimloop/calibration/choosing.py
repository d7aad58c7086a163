"""`--detector auto`: fits each kind within the budget, and takes the one that holds up best."""

import statistics
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.fitting.operating_point import can_confirm, lateness_s
from stimloop.calibration.scoring import Scores, score, total
from stimloop.calibration.signals import Signal
from stimloop.calibration.starting import of_kind
from stimloop.calibration.training import Trainer
from stimloop.config.detectors import DetectorSettings, Level
from stimloop.errors import InputError
from stimloop.recordings.units import ZERO_CODE

_BRIEF_S = 4.0
_CLEARLY_QUICKER_S = 0.2
_SURGE_S, _SURGE_GAIN = 30, 2  # as from waking to sleep, and too sudden for a background to follow
_MOST_SURGED_S = 3600  # of each recording


@dataclass(frozen=True)
class Candidate:
    """`scores` are held out. With a single seizure only the background is.

    `surged_per_hour` is its false triggers when the signal is doubled in every other half minute.
    It is measured where there is too little background to confirm the budget.
    """

    name: str
    scores: Scores
    surged_per_hour: float | None = None
    is_chosen: bool = False


@dataclass(frozen=True, eq=False)
class Choice:
    trainer: Trainer
    decisions: NDArray[np.float64]
    candidates: tuple[Candidate, ...]
    warnings: tuple[str, ...]


def name_of(detector: DetectorSettings) -> str:
    is_relative = isinstance(detector, Level) and detector.ratio is not None
    return f"{detector.kind}, relative" if is_relative else detector.kind


def for_baseline(like: DetectorSettings) -> DetectorSettings:
    """It assumes least about a seizure, and follows a background that drifts."""
    return of_kind(
        "linelength", like, rate_hz=125, window_s=2, step_s=0.4, ratio=2, more_than_windows=5
    )


def _candidates(like: DetectorSettings, signals: Sequence[Signal]) -> Iterator[DetectorSettings]:
    """The simplest first, since it wins a tie."""
    lengths_s = [seizure.duration_s for signal in signals for seizure in signal.seizures or ()]
    window_s, step_s = (0.4, 0.2) if statistics.median(lengths_s) < _BRIEF_S else (2, 0.4)
    shape = {"rate_hz": 125, "window_s": window_s, "step_s": step_s}
    for kind in ("linelength", "dwv"):
        yield of_kind(kind, like, **shape)
        yield of_kind(kind, like, **shape, ratio=2)
    yield of_kind("multilevel", like, **shape)
    yield of_kind("halfwave", like, window_s=min(window_s, 1), more_than_windows=0)
    yield of_kind("learned", like, **shape)


def choose(
    like: DetectorSettings,
    signals: Sequence[Signal],
    per_hour: float,
    make_trainer: Callable[..., Trainer],
    on_progress: Callable[[float], None],
) -> Choice:
    detectors = list(_candidates(like, signals))
    candidates: list[Candidate] = []
    errors, folds = {}, None
    seizures_s = sum(each.duration_s for signal in signals for each in signal.seizures or ())
    background_s = sum(signal.duration_s for signal in signals) - seizures_s
    surged = [] if can_confirm(background_s, per_hour) else list(map(_surged, signals))
    best: tuple[Candidate, Trainer, NDArray[np.float64]] | None = None
    for index, detector in enumerate(detectors):
        try:
            trainer = make_trainer(detector, folds=folds)
        except InputError as error:
            errors[name_of(detector)] = error
            continue
        if candidates and bool(trainer.folds) != bool(folds):
            errors[name_of(detector)] = InputError("It cannot be tested on the same folds.")
            continue
        folds = trainer.folds
        trainer.prepare(False, lambda share: None)
        decisions = trainer.cross_validate(lambda share: None)
        if not folds:
            decisions = np.where(np.isnan(decisions), trainer.decisions(trainer.fit()), decisions)
        surged_per_hour = None
        if surged:
            replay = trainer.data.replayer(trainer.fit()).replay
            triggers = total([score(signal, replay(signal)) for signal in surged]).triggers
            surged_per_hour = triggers.outside_per_hour or 0.0
        candidates.append(Candidate(name_of(detector), trainer.score(decisions), surged_per_hour))
        if not best or _is_better(candidates[-1], best[0], per_hour):
            best = candidates[-1], trainer, decisions
        on_progress((index + 1) / len(detectors))
    if not best:
        raise next(iter(errors.values()))
    marked = tuple(replace(each, is_chosen=each is best[0]) for each in candidates)
    warnings = tuple(f"{name} was not tried. {error}" for name, error in errors.items())
    return Choice(best[1], best[2], marked, warnings)


def _surged(signal: Signal) -> Signal:
    codes = signal.codes[: _MOST_SURGED_S * signal.rate_hz].astype(np.int32) - ZERO_CODE
    codes[np.arange(len(codes)) // (_SURGE_S * signal.rate_hz) % 2 == 1] *= _SURGE_GAIN
    return replace(signal, codes=np.clip(codes + ZERO_CODE, 0, 0xFFFF).astype(np.uint16))


def _is_better(candidate: Candidate, best: Candidate, per_hour: float) -> bool:
    """Catching most seizures comes first, then the budget, then catching the rest, and soon."""

    def rank(each: Candidate) -> tuple[bool, float, float]:
        triggers, surged = each.scores.triggers, each.surged_per_hour
        delays_s = np.array([np.inf if delay is None else delay for delay in triggers.delays_s])
        false_per_hour = (triggers.outside_per_hour or 0) if surged is None else surged
        is_blind = 2 * triggers.seizures_caught < len(delays_s)
        return is_blind, max(0.0, false_per_hour - per_hour), lateness_s(delays_s)

    is_blind, excess, cost_s = rank(candidate)
    return (is_blind, excess, cost_s + _CLEARLY_QUICKER_S) < rank(best)
