"""Fits one detector to the signals, with the trainer that its kind needs, and scores it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stimloop.calibration import choosing
from stimloop.calibration.combining import combine
from stimloop.calibration.fitting.halfwave import is_at_edge
from stimloop.calibration.grid import GridTrainer
from stimloop.calibration.replay import Windows
from stimloop.calibration.result import Evidence
from stimloop.calibration.scoring import Scores, score, total
from stimloop.calibration.signals import Signal
from stimloop.calibration.training import Trainer
from stimloop.calibration.workers import Workers
from stimloop.config.detectors import Combined, DetectorSettings, Halfwave, Learned, TrendSettings
from stimloop.errors import InputError


@dataclass(frozen=True)
class Task:
    recorded: Sequence[int]
    signals: Sequence[Signal]
    workers: Workers
    is_auto: bool
    method: str
    per_hour: float | None
    groups: Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Fit:
    detector: DetectorSettings
    replayed: list[Windows]
    training: Scores
    held_out: Scores | None
    trainer: Trainer | GridTrainer
    evidence: Evidence
    candidates: tuple[choosing.Candidate, ...]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class GroupFit:
    detector: Combined
    replayed: list[Windows]
    training: Scores
    held_out: Scores | None


def fit(unfitted: DetectorSettings, task: Task, on_progress: Callable[[float], None]) -> Fit:
    def stage(first: float, last: float) -> Callable[[float], None]:
        return lambda share: on_progress(first + share * (last - first))

    signals, has_seizures = task.signals, any(signal.seizures for signal in task.signals)
    options: Any = {
        key: getattr(task, key) for key in ("recorded", "signals", "workers", "per_hour", "groups")
    }
    make_trainer: Any = partial(Trainer, **options)
    trainer: Any
    candidates: tuple[choosing.Candidate, ...] = ()
    warnings: list[str] = []
    if task.is_auto and has_seizures and task.per_hour:
        choice = choosing.choose(unfitted, signals, task.per_hour, make_trainer, stage(0, 0.9))
        trainer, candidates, warnings = choice.trainer, choice.candidates, [*choice.warnings]
        decisions = choice.decisions if trainer.folds else None
    else:
        if isinstance(unfitted, TrendSettings):
            trainer = GridTrainer(unfitted, **options)
        else:
            trainer = make_trainer(unfitted if has_seizures else _for_baseline(unfitted, task))
        trainer.prepare(task.method == "published", stage(0.15, 0.45))
        decisions = trainer.cross_validate(stage(0.45, 0.9)) if trainer.folds else None
    held_out = None if decisions is None else trainer.score(decisions)
    fitted = trainer.fit()
    replayed = trainer.data.replay(fitted)
    on_progress(1)
    evidence = Evidence(
        fitted,
        trainer.data,
        trainer.decisions(fitted) if decisions is None else decisions,
        np.concatenate([windows.features for windows in replayed]),
        tuple(trainer.grid()) if isinstance(trainer, GridTrainer) else (),
    )
    if isinstance(fitted, Halfwave) and is_at_edge(fitted):
        warnings.append(
            "low_uv lies at the edge of the levels that are tried, so the spikes may be too small "
            "or too large for this detector. Check --unit, or try --detector multilevel."
        )
    training = total(list(map(score, signals, replayed)))
    return Fit(fitted, replayed, training, held_out, trainer, evidence, candidates, warnings)


def together(unfitted: Combined, fits: Sequence[Fit], signals: Sequence[Signal]) -> GroupFit:
    """Held out, each part decides by a fit that has not seen that time."""
    detector = unfitted.model_copy(update={"parts": [each.detector for each in fits]})

    def joined(parts: Sequence[Sequence[Windows]]) -> list[Windows]:
        return [
            combine(detector, signal, own) for signal, *own in zip(signals, *parts, strict=True)
        ]

    replayed, held_out = joined([each.replayed for each in fits]), None
    if all(each.held_out for each in fits):
        decided = [each.evidence.data.decided(each.evidence.decisions) for each in fits]
        held_out = total(
            list(map(score, signals, joined([[w for _, w in own] for own in decided])))
        )
    return GroupFit(detector, replayed, total(list(map(score, signals, replayed))), held_out)


def _for_baseline(detector: DetectorSettings, task: Task) -> DetectorSettings:
    if task.method == "published" or isinstance(detector, Learned):
        raise InputError(
            "The labels hold no seizure, so there is nothing to learn from. Add a recording with "
            "one, or use --detector auto to set thresholds from the baseline alone."
        )
    return choosing.for_baseline(detector) if task.is_auto else detector
