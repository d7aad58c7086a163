"""Effect sizes of one group against another, each with its 95 % interval."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, special, stats

Values = NDArray[np.float64]

_TAIL = 0.025
_MOST_EXACT = 400  # pairs of animals


@dataclass(frozen=True)
class Estimate:
    """`low` and `high` are None where the data cannot bound it."""

    value: float
    low: float | None = None
    high: float | None = None


def mean_difference(values: Values, reference: Values, paired: bool) -> Estimate:
    difference = float(values.mean() - reference.mean())
    own, other, shared, freedom = _variances_of_means(values, reference, paired)
    reach = float(stats.t.isf(_TAIL, freedom)) * math.sqrt(max(0.0, own + other - 2 * shared))
    return Estimate(difference, difference - reach, difference + reach)


def percent_change(values: Values, reference: Values, paired: bool) -> Estimate | None:
    """Of the mean, with Fieller's interval. None unless the values are amounts above 0."""
    top, bottom = float(values.mean()), float(reference.mean())
    if bottom <= 0 or min(values.min(), reference.min()) < 0:
        return None
    own, other, shared, freedom = _variances_of_means(values, reference, paired)
    square = float(stats.t.isf(_TAIL, freedom)) ** 2
    a, b, c = bottom**2 - square * other, top * bottom - square * shared, top**2 - square * own
    if a <= 0:  # the reference's mean could be 0
        return Estimate(100 * (top / bottom - 1))
    root = math.sqrt(max(0.0, b * b - a * c))
    low, high = max(0.0, (b - root) / a), (b + root) / a
    return Estimate(*(100 * (ratio - 1) for ratio in (top / bottom, low, high)))


def hedges_g(values: Values, reference: Values, paired: bool) -> Estimate | None:
    """The interval is from the noncentral t. If paired, the spread is that of the differences."""
    own, other, shared, freedom = _variances_of_means(values, reference, paired)
    error = math.sqrt(max(0.0, own + other - 2 * shared))
    difference = float(values.mean() - reference.mean())
    if error <= 1e-6 * abs(difference) or not error or freedom < 2:
        return None
    t = difference / error
    scale = math.sqrt(1 / len(values) + (0 if paired else 1 / len(reference)))
    unbiased = math.exp(special.gammaln(freedom / 2) - special.gammaln((freedom - 1) / 2))
    unbiased /= math.sqrt(freedom / 2)
    # By quadrature, since SciPy's own noncentral t gives NaN far in its tails.
    spreads = np.sqrt(stats.chi2.ppf((np.arange(2000) + 0.5) / 2000, freedom) / freedom)

    def bound(share: float) -> float:
        def miss(centre: float) -> float:
            return float(special.ndtr(t * spreads - centre).mean()) - share

        reach = 10 + 5 * abs(t)
        return float(optimize.brentq(miss, -reach, reach)) * scale

    return Estimate(t * scale * unbiased, bound(1 - _TAIL), bound(_TAIL))


def median_shift(values: Values, reference: Values, paired: bool) -> Estimate:
    """Hodges and Lehmann's, with the interval that belongs to the rank test."""
    if paired:
        differences = values - reference
        shifts = (np.add.outer(differences, differences) / 2)[np.triu_indices(len(values))]
        rank_sets = np.ones(1)
        for rank in range(1, len(values) + 1):
            rank_sets = (np.pad(rank_sets, (0, rank)) + np.pad(rank_sets, (rank, 0))) / 2
        below = np.cumsum(rank_sets)
    else:
        shifts = np.subtract.outer(values, reference).ravel()
        below = _mann_whitney_cdf(len(values), len(reference))
    shifts, left_out = np.sort(shifts), int(np.count_nonzero(below <= _TAIL + 1e-12))
    ends = (float(shifts[left_out - 1]), float(shifts[-left_out])) if left_out else ()
    return Estimate(float(np.median(shifts)), *ends)


def _mann_whitney_cdf(first: int, second: int) -> Values:
    pairs = first * second
    if pairs > _MOST_EXACT:
        spread = math.sqrt(pairs * (first + second + 1) / 12)
        return np.asarray(special.ndtr((np.arange(pairs + 1) + 0.5 - pairs / 2) / spread))
    ways = [1] + [0] * pairs  # the coefficients of a Gaussian binomial
    for step in range(1, first + 1):
        for at in range(pairs, second + step - 1, -1):
            ways[at] -= ways[at - second - step]
        for at in range(step, pairs + 1):
            ways[at] += ways[at - step]
    return np.cumsum(ways, dtype=np.float64) / np.float64(math.comb(first + second, first))


def _variances_of_means(
    values: Values, reference: Values, paired: bool
) -> tuple[float, float, float, int]:
    """Of each, their covariance, and the degrees of freedom. Unpaired groups share a spread."""
    if paired:
        (own, shared), (_, other) = np.cov(values, reference) / len(values)
        return float(own), float(other), float(shared), len(values) - 1
    freedom = len(values) + len(reference) - 2
    pooled = float(values.var() * len(values) + reference.var() * len(reference)) / freedom
    return pooled / len(values), pooled / len(reference), 0.0, freedom
