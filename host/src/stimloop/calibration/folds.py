"""Deals windows into folds so that neighbours in time never lie on both sides."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from stimloop.recordings import Interval

GUARD = -1  # the fold of a window that lies between two blocks

_MOST_FOLDS = 5
_GUARD_S = 10.0


@dataclass(frozen=True, eq=False)
class Timeline:
    """One recording's windows, and which of them can teach the detector what."""

    ends_s: NDArray[np.float64]
    seizure: NDArray[np.bool_]
    background: NDArray[np.bool_]
    seizures: Sequence[Interval]


@dataclass(frozen=True, eq=False)
class Folds:
    """They divide time, so they serve windows of any length."""

    count: int
    firsts: tuple[int, ...]  # the fold in which each recording begins
    cuts_s: tuple[Sequence[float], ...]  # where each goes on in the next fold
    guard_s: float

    def deal(
        self, ends_s: Sequence[NDArray[np.float64]], window_s: float
    ) -> list[NDArray[np.int64]]:
        """The fold of each window of each recording."""
        dealt = []
        for ends, first, cuts in zip(ends_s, self.firsts, self.cuts_s, strict=True):
            fold = (first + np.searchsorted(cuts, ends)) % self.count
            for cut_s in cuts:
                fold[np.abs(ends - window_s / 2 - cut_s) < (self.guard_s + window_s) / 2] = GUARD
            dealt.append(fold.astype(np.int64))
        return dealt


def make_folds(
    timelines: Sequence[Timeline],
    window_s: float,
    memory_s: float,
    groups: Sequence[str] | None = None,
) -> Folds | None:
    """None if some fold would have to be fitted without a seizure or without background.

    `memory_s` is how much signal one decision rests on. No guard gap is shorter. Recordings of
    one group share a fold.
    """
    guard_s = max(_GUARD_S, memory_s)
    ictal = [index for index, each in enumerate(timelines) if each.seizure.any()]
    calm = [index for index, each in enumerate(timelines) if each.background.any()]
    cuts_s: dict[int, list[float]] = {}
    names: Sequence[object] = groups or range(len(timelines))
    count = min(len({names[index] for index in ictal}), _MOST_FOLDS)
    if len(ictal) == 1 and not groups:
        cuts_s[ictal[0]] = _cuts_between_seizures(timelines[ictal[0]], window_s, guard_s)
        count = len(cuts_s[ictal[0]]) + 1
    if count < 2:
        return None
    if len(calm) == 1 and calm[0] not in ictal and not groups:
        ends_s = timelines[calm[0]].ends_s
        blocks = min(count, int(np.ptp(ends_s) // (2 * guard_s)))
        cuts_s[calm[0]] = np.linspace(ends_s[0] - window_s, ends_s[-1], blocks + 1)[1:-1].tolist()

    # Dealing those with seizures first, then the others, gives each fold its share of both.
    order = sorted(range(len(timelines)), key=lambda index: (index not in ictal, index not in calm))
    turns = {name: turn for turn, name in enumerate(dict.fromkeys(names[at] for at in order))}
    cuts = tuple(cuts_s.get(index, []) for index in range(len(timelines)))
    folds = Folds(count, tuple(turns[name] for name in names), cuts, guard_s)
    of_windows = folds.deal([each.ends_s for each in timelines], window_s)

    with_background = np.concatenate(
        [fold[each.background] for fold, each in zip(of_windows, timelines, strict=True)]
    )
    if len(np.unique(with_background[with_background != GUARD])) < 2:
        return None
    return folds


def _cuts_between_seizures(timeline: Timeline, window_s: float, guard_s: float) -> list[float]:
    """Up to four times, each midway between two seizures, that share the seizures out evenly."""
    seen_s = timeline.ends_s[timeline.seizure] - window_s / 2
    cuts_s: list[float] = []
    for before, after in zip(timeline.seizures, timeline.seizures[1:], strict=False):
        middle_s = (before.end_s + after.onset_s) / 2
        since = seen_s > (cuts_s[-1] if cuts_s else 0)
        has_room = after.onset_s - before.end_s >= guard_s + window_s
        if has_room and (since & (seen_s < middle_s)).any() and (seen_s > middle_s).any():
            cuts_s.append(middle_s)
    pieces = len(cuts_s) + 1
    count = min(pieces, _MOST_FOLDS)
    return [cuts_s[block * pieces // count - 1] for block in range(1, count)]
