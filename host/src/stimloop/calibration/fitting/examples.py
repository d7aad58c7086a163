"""The labelled windows of all recordings, joined for fitting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

# A seizure is caught by any one of its windows, whereas each false window is a stimulus. So however
# rare seizures are, one of their windows is never bought with more false ones than this.
_MOST_FALSE_FOR_A_MISS = 4.0

_THINNED_RUN = 16  # windows in a row, so that runs of abnormal ones can still be seen

Fitted = dict[str, Any]  # one channel's settings
Training = frozenset[int]  # the folds to fit on


@dataclass(frozen=True, eq=False)
class Examples:
    """One channel's windows. An unusable one is neither seizure nor background."""

    seizure: NDArray[np.bool_]
    background: NDArray[np.bool_]
    fold: NDArray[np.int64]
    seizure_stands_for: int = 1  # so many windows, after thinning
    background_stands_for: int = 1

    def within(self, folds: Sequence[int] | Training) -> "Examples":
        inside = np.isin(self.fold, list(folds))
        return replace(self, seizure=self.seizure & inside, background=self.background & inside)

    def thinned(self, most: int) -> "Examples":
        """About so many windows, spread evenly over time and the folds."""
        if self.seizure.sum() + self.background.sum() <= most:
            return self
        kept, strides = [], []
        for kind in (self.seizure, self.background):
            strides.append(max(1, -(-2 * int(kind.sum()) // most)))
            kept.append(np.zeros_like(kind))
            for fold in np.unique(self.fold):
                places = np.flatnonzero(kind & (self.fold == fold))
                kept[-1][places[np.arange(len(places)) // _THINNED_RUN % strides[-1] == 0]] = True
        return Examples(kept[0], kept[1], self.fold, *strides)

    def only(self, kept: NDArray[np.bool_]) -> "Examples":
        return replace(
            self, seizure=self.seizure[kept], background=self.background[kept], fold=self.fold[kept]
        )

    @property
    def has_both(self) -> bool:
        return bool(self.seizure.any() and self.background.any())

    @property
    def miss_cost(self) -> float:
        """What a missed seizure window costs, in false windows: it evens out the two classes."""
        thinning = self.seizure_stands_for / self.background_stands_for
        evening = float(self.background.sum() / self.seizure.sum())
        return min(evening, _MOST_FALSE_FOR_A_MISS * thinning)


class Fitter(Protocol):
    def fit(self, training: Training) -> Fitted:
        """One channel's settings, from nothing but the windows of these folds."""
