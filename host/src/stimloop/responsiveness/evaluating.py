"""How well a stack does on persons whom it has not seen, and what its decisions come to."""

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field

import numpy as np
from numpy.typing import NDArray
from sklearn import metrics

from stimloop.config.model import NO_STIMULUS
from stimloop.errors import InputError
from stimloop.responsiveness.preprocessing import columns_of
from stimloop.responsiveness.rules import AnyRule, Rule
from stimloop.responsiveness.stack import Stack
from stimloop.responsiveness.trials import Trials

SCORES = ("accuracy", "precision", "recall", "f1", "pr_auc", "roc_auc")
AUDIT = ("correct assessment", "potential improvement", "wrong assessment", "missed opportunity")

_Floats = NDArray[np.float64]
_Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Mean:
    """Over the persons for whom it is defined."""

    mean: float | None
    sem: float | None


@dataclass(frozen=True)
class Scored:
    """`baseline` is what always answering the commoner class of these trials would score."""

    trials: int
    persons: int
    confusion: tuple[tuple[int, int], ...]  # by truth and then by answer; worse first
    scores: dict[str, Mean]
    baseline: dict[str, Mean]
    majority: str
    by_person: dict[str, dict[str, float | None]]
    _curve: tuple[_Flags, _Floats] = field(repr=False, compare=False)


@dataclass(frozen=True)
class Evaluation:
    """`audit` and `decisions` count the trials of each condition that was really applied."""

    name: str
    simulated: bool
    conditions: dict[str, Scored]
    audit: dict[str, dict[str, int]]
    decisions: dict[str, dict[str, int]]
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, object]:
        """What `stimloop responsiveness evaluate --json` prints."""
        found = asdict(self)
        for each in found["conditions"].values():
            del each["_curve"]
        return found


def evaluate_stack(stack: Stack, trials: Trials, *, rule: AnyRule | None = None) -> Evaluation:
    """On the held-out trials. Where none is held out, on all."""
    tested = trials.only(trials.is_test) if trials.is_test.any() else trials
    _check(stack, tested)
    columns = columns_of(stack.channels, tested.channels, "the trials'")
    chances, rule = stack.chances(tested.windows[:, columns]), rule or Rule()
    names = {name.casefold(): name for name in stack.conditions}
    applied = np.array([names.get(name.casefold(), name) for name in tested.conditions.tolist()])
    choices = [
        _choice(rule, {name: float(p[at]) for name, p in chances.items()})
        for at in range(len(applied))
    ]
    verdicts = np.array(list(map(audited, choices, applied.tolist(), tested.is_better.tolist())))
    scored, audit, decisions, warnings = {}, {}, {}, []
    for name in dict.fromkeys([*stack.conditions, *applied.tolist()]):
        own = applied == name
        if name not in chances or not own.any():
            warnings.append(
                f"{name} is not scored: it has no {'trials' if name in chances else 'models'}."
            )
        else:
            scored[name] = found = _scored(
                tested.is_better[own], chances[name][own], tested.persons[own]
            )
            if len(set(tested.is_better[own])) < 2:
                warnings.append(
                    f"Every trial of {name} is {found.majority}, so its scores say little."
                )
            elif (found.scores["accuracy"].mean or 0) <= (found.baseline["accuracy"].mean or 0):
                warnings.append(
                    f"For {name}, the models are no more accurate than always answering "
                    f"{found.majority}."
                )
        if own.any():
            audit[name] = {verdict: int((verdicts[own] == verdict).sum()) for verdict in AUDIT}
            offered = dict.fromkeys((NO_STIMULUS, *stack.conditions))
            decisions[name] = {
                each: int((np.array(choices)[own] == each).sum()) for each in offered
            }
    if not scored:
        raise InputError(
            f"{stack.path} has models for {', '.join(stack.conditions)}, and no trial is of those."
        )
    return Evaluation(
        stack.path.resolve().name, tested.simulated, scored, audit, decisions, tuple(warnings)
    )


def audited(choice: str, applied: str, is_better: bool) -> str:
    correct, potential, wrong, missed = AUDIT
    if choice == applied:
        return correct if is_better else wrong
    return missed if choice == NO_STIMULUS and is_better else potential


def _check(stack: Stack, tested: Trials) -> None:
    if both := sorted(stack.persons & set(tested.persons.tolist())):
        raise InputError(
            f"{stack.path} was trained on {', '.join(both)}, who would be on both sides of the "
            "split. Evaluate it on other persons."
        )
    if stack.trained_on(tested.digests()):
        raise InputError(
            f"{stack.path} was trained on some of these very trials, under another person's name."
        )
    if tested.recipe != stack.recipe:
        raise InputError(
            f"the trials are prepared as {tested.recipe}, and {stack.path} needs {stack.recipe}."
        )
    if others := set(tested.source_rates_hz) - set(stack.source_rates_hz):
        raise InputError(
            f"the trials were recorded at {min(others):g} Hz, and {stack.path} was trained on "
            f"{' or '.join(f'{each:g}' for each in stack.source_rates_hz)} Hz."
        )


def _choice(rule: AnyRule, chances: Mapping[str, float]) -> str:
    choice = rule(chances, math.inf) or NO_STIMULUS
    if choice not in (NO_STIMULUS, *chances):
        raise InputError(f"the rule chose {choice!r}, not one of {', '.join(chances)} or None.")
    return choice


def _scored(truth: _Flags, chances: _Floats, persons: NDArray[np.str_]) -> Scored:
    majority = 2 * truth.sum() >= len(truth)
    each = {person: persons == person for person in sorted(set(persons.tolist()))}
    own = {person: _scores(truth[rows], chances[rows]) for person, rows in each.items()}
    plain = [_scores(truth[rows], np.full(rows.sum(), float(majority))) for rows in each.values()]
    (tn, fp), (fn, tp) = (
        np.bincount(2 * truth + (chances > 0.5), minlength=4).reshape(2, 2).tolist()
    )
    return Scored(
        len(truth),
        len(each),
        ((tn, fp), (fn, tp)),
        {name: _mean([found[name] for found in own.values()]) for name in SCORES},
        {name: _mean([found[name] for found in plain]) for name in SCORES},
        "better" if majority else "worse",
        own,
        (truth, chances),
    )


def _scores(truth: _Flags, chances: _Floats) -> dict[str, float | None]:
    weighted = metrics.precision_recall_fscore_support(
        truth, chances > 0.5, average="weighted", zero_division=0
    )
    areas: tuple[Callable[..., float], ...] = (
        metrics.average_precision_score,
        metrics.roc_auc_score,
    )
    found = [np.mean(truth == (chances > 0.5)), *weighted[:3]]
    found += [area(truth, chances) if 0 < truth.sum() < len(truth) else None for area in areas]
    return {
        name: None if value is None else float(value)
        for name, value in zip(SCORES, found, strict=True)
    }


def _mean(values: list[float | None]) -> Mean:
    known = np.array([value for value in values if value is not None])
    sem = float(known.std(ddof=1) / np.sqrt(len(known))) if len(known) > 1 else None
    return Mean(float(known.mean()) if len(known) else None, sem)
