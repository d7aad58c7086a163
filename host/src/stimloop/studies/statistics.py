"""Compares groups, with one value for each animal. Shapiro-Wilk decides between the tests."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from stimloop.errors import InputError
from stimloop.studies import effects
from stimloop.studies.effects import Estimate, Values

ALPHA = 0.05

_CONTROLS = ("sham", "control", "ctrl", "vehicle", "baseline", "untreated", "unstimulated")
_FEWEST_FOR_NORMALITY = 3
_MOST_PERMUTATIONS = 20_000


@dataclass(frozen=True)
class Group:
    name: str
    values: tuple[float, ...]
    mean: float | None
    sd: float | None
    median: float | None
    normality_p: float | None  # Shapiro-Wilk's; None if there are too few values, or all alike


@dataclass(frozen=True)
class Contrast:
    """`group` against `reference`. `p` allows for the other contrasts; the intervals do not."""

    group: str
    reference: str
    p: float
    difference: Estimate  # of the means
    percent_change: Estimate | None
    hedges_g: Estimate | None
    median_shift: Estimate


@dataclass(frozen=True)
class Comparison:
    """`test` is empty, and `p` None, where no test could be made. `notes` then say why."""

    groups: tuple[Group, ...]
    paired: bool = False
    parametric: bool = False
    test: str = ""
    symbol: str = ""
    statistic: float | None = None
    p: float | None = None
    post_hoc: str = ""
    contrasts: tuple[Contrast, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class _Outcome:
    test: str
    symbol: str
    statistic: float
    p: float
    post_hoc: str = ""
    pair_p: Sequence[float] = ()  # in the order of `itertools.combinations`


def control_first(names: Sequence[str], control: str | None = None) -> list[str]:
    """Unless named, the control is the group that is called like one, or else the first."""
    by_key = {name.casefold(): name for name in reversed(names)}
    if control is not None and control.casefold() not in by_key:
        raise InputError(f"there is no group {control!r}. Choose from {', '.join(names)}.")
    keys = [control.casefold()] if control is not None else _CONTROLS
    first = next((by_key[key] for key in keys if key in by_key), names[0])
    return [first, *(name for name in names if name != first)]


def compare_groups(
    groups: Mapping[str, Sequence[float]], *, control: str | None = None, paired: bool = False
) -> Comparison:
    """Each value is one animal's. If `paired`, every group lists the same animals in order."""
    if not groups:
        raise InputError("there are no groups to compare.")
    data = {name: np.array(groups[name], float) for name in control_first(list(groups), control)}
    if bad := [name for name, values in data.items() if not np.isfinite(values).all()]:
        raise InputError(f"group {bad[0]} has a value that is not a number. Leave it out.")
    if paired and len(set(map(len, data.values()))) > 1:
        raise InputError("paired groups must each have a value for every animal.")
    described = tuple(_described(name, values) for name, values in data.items())
    notes = [
        f"{name} has fewer than two animals, and is left out of the tests."
        for name, values in data.items()
        if len(values) < 2
    ]
    data = {name: values for name, values in data.items() if len(values) >= 2}
    samples = list(data.values())
    if len(samples) < 2:
        return Comparison(described, paired, notes=(*notes, "A test needs two groups."))
    if not np.ptp(samples, axis=0).any() if paired else not np.ptp(np.concatenate(samples)):
        return Comparison(described, paired, notes=(*notes, "The values do not differ at all."))

    pairs = list(itertools.combinations(data, 2))
    checked = [data[b] - data[a] for a, b in pairs] if paired else samples
    normal_p = list(map(_normality_p, checked))
    parametric = all(p is not None and p > ALPHA for p in normal_p)
    if None in normal_p:
        notes.append(
            "Normality cannot be tested on so few or such equal values, so ranks are used."
        )
    outcome = (_paired if paired else _independent)(samples, parametric)
    notes += _doubts(samples, parametric, paired)
    contrasts = tuple(
        Contrast(
            name,
            reference,
            float(p),
            effects.mean_difference(data[name], data[reference], paired),
            effects.percent_change(data[name], data[reference], paired),
            effects.hedges_g(data[name], data[reference], paired),
            effects.median_shift(data[name], data[reference], paired),
        )
        for (reference, name), p in zip(pairs, outcome.pair_p or [outcome.p], strict=True)
    )
    result = (outcome.test, outcome.symbol, float(outcome.statistic), float(outcome.p))
    return Comparison(
        described, paired, parametric, *result, outcome.post_hoc, contrasts, tuple(notes)
    )


def _described(name: str, values: Values) -> Group:
    if not len(values):
        return Group(name, (), None, None, None, None)
    sd = float(values.std(ddof=1)) if len(values) > 1 else None
    mean, median = float(values.mean()), float(np.median(values))
    return Group(name, tuple(values.tolist()), mean, sd, median, _normality_p(values))


def _normality_p(values: Values) -> float | None:
    if len(values) < _FEWEST_FOR_NORMALITY or np.ptp(values) <= 1e-9 * np.abs(values).max():
        return None
    return float(stats.shapiro(values).pvalue)


def _independent(samples: list[Values], parametric: bool) -> _Outcome:
    count, freedom = len(samples), sum(map(len, samples)) - len(samples)
    pairs = list(itertools.combinations(range(count), 2))
    if count == 2 and parametric:
        found = stats.ttest_ind(samples[1], samples[0])
        return _Outcome("Student's t-test", f"t({freedom})", found.statistic, found.pvalue)
    if count == 2:
        return _Outcome("Mann-Whitney test", "U", *_mann_whitney(samples[1], samples[0]))
    if parametric:
        found, tukey = stats.f_oneway(*samples), stats.tukey_hsd(*samples).pvalue
        symbol, pair_p = f"F({count - 1}, {freedom})", [tukey[pair] for pair in pairs]
        return _Outcome("one-way ANOVA", symbol, found.statistic, found.pvalue, "Tukey", pair_p)
    found, ranks = stats.kruskal(*samples), stats.rankdata(np.concatenate(samples))
    means = [part.mean() for part in np.split(ranks, np.cumsum(list(map(len, samples)))[:-1])]
    scores = [
        (means[a] - means[b])
        / math.sqrt(ranks.var(ddof=1) * (1 / len(samples[a]) + 1 / len(samples[b])))
        for a, b in pairs
    ]
    pair_p = _holm(2 * stats.norm.sf(np.abs(scores)))
    test, symbol = "Kruskal-Wallis test", f"H({count - 1})"
    return _Outcome(test, symbol, found.statistic, found.pvalue, "Dunn, with Holm", pair_p)


def _mann_whitney(values: Values, reference: Values) -> tuple[float, float]:
    """Exact for groups of the usual size, with ties too, as counts of seizures have."""
    total = len(values) + len(reference)
    has_ties = len(np.unique(np.r_[values, reference])) < total
    method: object = "exact" if total <= 60 and not has_ties else "asymptotic"
    if has_ties and math.comb(total, len(values)) <= _MOST_PERMUTATIONS:
        method = stats.PermutationMethod(n_resamples=np.inf)
    found = stats.mannwhitneyu(values, reference, method=method)
    return found.statistic, found.pvalue


def _paired(samples: list[Values], parametric: bool) -> _Outcome:
    count, animals = len(samples), len(samples[0])
    if count == 2 and parametric:
        found = stats.ttest_rel(samples[1], samples[0])
        return _Outcome("paired t-test", f"t({animals - 1})", found.statistic, found.pvalue)
    if count == 2:
        differences = samples[1] - samples[0]
        # Rounded, so that ties stay ties.
        differences = (differences / float(np.abs(differences).max() or 1)).round(12)
        found = stats.wilcoxon(differences) if differences.any() else None
        return _Outcome("Wilcoxon signed-rank test", "W", *(found or (0, 1)))
    pair_p = _holm([_paired(list(two), parametric).p for two in itertools.combinations(samples, 2)])
    if not parametric:
        found, symbol = stats.friedmanchisquare(*samples), f"χ²({count - 1})"
        return _Outcome(
            "Friedman test", symbol, found.statistic, found.pvalue, "Wilcoxon, with Holm", pair_p
        )
    table = np.array(samples)
    table -= table.mean(axis=0)
    residuals = table - table.mean(axis=1, keepdims=True)
    ratio = animals * (animals - 1) * (table.mean(axis=1) ** 2).sum() / (residuals**2).sum()
    spread = residuals @ residuals.T
    between = np.trace(spread) ** 2 / (spread**2).sum()  # with Greenhouse and Geisser's correction
    within = between * (animals - 1)
    test, symbol = "repeated-measures ANOVA", f"F({between:.3g}, {within:.3g})"
    p = stats.f.sf(ratio, between, within)
    return _Outcome(test, symbol, ratio, p, "paired t, with Holm", pair_p)


def _holm(raw_p: Sequence[float]) -> list[float]:
    order = np.argsort(raw_p)
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(np.array(raw_p)[order] * np.arange(len(order), 0, -1))
    return [float(p) for p in np.minimum(adjusted, 1)]


def _doubts(samples: list[Values], parametric: bool, paired: bool) -> list[str]:
    sizes = list(map(len, samples))
    if not parametric and len(sizes) == 2:
        orders = 2 ** sizes[0] if paired else math.comb(sum(sizes), sizes[0])
        if 2 / orders > ALPHA:
            return [f"With so few animals this test cannot give a p under {2 / orders:.2g}."]
    spreads = [values.std(ddof=1) for values in samples]
    if parametric and not paired and max(spreads) > 3 * min(spreads):
        p = stats.f_oneway(*samples, equal_var=False).pvalue
        found = "p < 0.0001" if p < 0.0001 else f"p = {p:.2g}"
        return [f"The spreads differ over threefold. Welch's test allows for that: {found}."]
    return []
