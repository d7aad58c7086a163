"""How seizures' durations are spread. Each animal counts once, however many it had."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stimloop.studies.study import Study

BIN_EDGES_S = (8.0, 12.0, 16.0, 20.0)  # Qi et al.'s

_LONGEST_S = 600


@dataclass(frozen=True, eq=False)
class Spread:
    group: str
    animals: int
    seizures: int
    mean_percent: NDArray[np.float64]
    sem_percent: NDArray[np.float64]  # NaN with fewer than two animals


def histogram(study: Study, edges_s: Sequence[float]) -> list[Spread]:
    """A bin includes its upper edge."""
    found = []
    for group in study.groups:
        lengths_s = [[s.duration_s for s in a.seizures] for a in study.animals if a.group == group]
        bins = [np.searchsorted(edges_s, each) for each in lengths_s if each]
        counts = [np.bincount(each, minlength=len(edges_s) + 1) for each in bins]
        found.append(_spread(group, counts, list(map(len, bins)), len(edges_s) + 1))
    return found


def ended_after_stimulus(study: Study) -> list[Spread]:
    """By each whole second after the first train in a seizure. Those cut off are left out.

    A group that has both real and sham trains gives a curve for each.
    """
    waits_s: dict[tuple[str, str], dict[str, list[float]]] = {}
    for animal in study.animals:
        for seizure in animal.seizures:
            if seizure.first_train_s is not None and not seizure.is_cut_off:
                own = waits_s.setdefault((animal.group, seizure.first_train), {})
                own.setdefault(animal.name, []).append(seizure.end_s - seizure.first_train_s)
    if not waits_s:
        return []
    longest_s = max(max(each) for by_animal in waits_s.values() for each in by_animal.values())
    seconds = np.arange(min(max(1, math.ceil(longest_s)), _LONGEST_S) + 1)
    found = []
    for group in study.groups:
        kinds = sorted(kind for name, kind in waits_s if name == group)
        for kind in kinds or [""]:
            each = list(waits_s.get((group, kind), {}).values())
            counts = [np.searchsorted(np.sort(own), seconds + 1e-6) for own in each]
            name = f"{group}, {kind}" if len(kinds) > 1 else group
            found.append(_spread(name, counts, list(map(len, each)), len(seconds)))
    return found


def _spread(group: str, counts: Sequence[NDArray[np.intp]], totals: list[int], size: int) -> Spread:
    mean, sem = np.full((2, size), np.nan)
    if totals:
        shares = 100 * np.array(counts) / np.array(totals)[:, None]
        mean = shares.mean(axis=0)
        if len(totals) > 1:
            sem = shares.std(axis=0, ddof=1) / math.sqrt(len(totals))
    return Spread(group, len(totals), sum(totals), mean, sem)
