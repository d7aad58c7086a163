"""Confidence intervals, at 95 %, that allow for neighbouring windows being alike."""

from collections.abc import Sequence

import numpy as np
from scipy import special

Interval95 = tuple[float, float] | None

_TAIL = 0.025


def of_share(right: float, total: float) -> Interval95:
    """Clopper and Pearson's."""
    if not total:
        return None
    low = special.betaincinv(right, total - right + 1, _TAIL) if right > 0 else 0.0
    high = special.betaincinv(right + 1, total - right, 1 - _TAIL) if right < total else 1.0
    return float(low), float(high)


def of_clustered_share(clusters: Sequence[tuple[int, int]]) -> Interval95:
    """From (right, total) of each cluster, by the number of independent trials they are worth."""
    if len(clusters) < 2:
        return None
    right, total = np.array(clusters, np.float64).T
    share, count = right.sum() / total.sum(), len(clusters)
    variance = count / (count - 1) * np.sum((right - share * total) ** 2) / total.sum() ** 2
    worth = share * (1 - share) / variance if variance > 0 else count
    worth = min(max(worth, count), total.sum())
    return of_share(share * worth, worth)


def of_rate(count: int, bursts: int, hours: float) -> Interval95:
    """Poisson's, for the bursts, times their mean size."""
    if not hours:
        return None
    size = count / bursts if bursts else 1.0
    low = special.gammaincinv(bursts, _TAIL) if bursts else 0.0
    return float(low * size / hours), float(
        special.gammaincinv(bursts + 1, 1 - _TAIL) * size / hours
    )


def of_median(values: Sequence[float]) -> Interval95:
    """Between two of the values themselves. It takes six."""
    count = len(values)
    beyond = int(np.sum(special.bdtr(np.arange(count), count, 0.5) <= _TAIL))
    ordered = sorted(values)
    return (ordered[beyond - 1], ordered[-beyond]) if beyond else None
