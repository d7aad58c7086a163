"""What the settings of `breathing`, `firing` and `heart` share."""

import math
from abc import abstractmethod
from typing import Annotated, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from stimloop.config.detectors.common import Detector, Run, Sizes, Window, floored, of_position
from stimloop.config.filters import bandpass_sections
from stimloop_fw.dsp.formats import MAX_TREND_WINDOWS, RATIO_ONE, UNKNOWN

Foreground = Annotated[float, Field(gt=0, description="The measures are means over this long")]
Background = Annotated[float, Field(gt=0, description="Ratios are to this long before that")]
Bound = tuple[Sizes | None, Sizes | None]  # abnormal above, and below

_LARGEST = (1 << 19) - 1


class Trending(Detector):
    """Its features are the means of some measures, and then their ratios to the background."""

    _steps_per_unit: ClassVar[tuple[float, ...]]  # of each measure, on the board
    _still_ratio: ClassVar[float]  # beyond which the background stands still; 0 for never
    _needs_all: ClassVar[bool]

    window_s: Window
    more_than_windows: Run = 0
    foreground_s: Foreground
    background_s: Background

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if self.steps > 1:
            raise ValueError(f"{self.kind} has no step_s; it decides after every window_s")
        for key in ("foreground_s", "background_s"):
            windows = getattr(self, key) / self.window_s
            if not math.isclose(windows, round(windows)) or windows > MAX_TREND_WINDOWS:
                raise ValueError(
                    f"{key} must be 1 to {MAX_TREND_WINDOWS} whole windows of {self.window_s:g} s"
                )
        if self.background_s < self.foreground_s:
            raise ValueError("background_s must be at least as long as foreground_s")
        return self

    @property
    def looks_back_s(self) -> float:
        return self.foreground_s

    @property
    def is_calibrated(self) -> bool:
        return any(bound is not None for pair in self._bounds() for bound in pair)

    def to_units(self, features: ArrayLike) -> NDArray[np.float64]:
        words = np.asarray(features, np.float64)
        return np.where(words == UNKNOWN, np.nan, words / self._scales())

    def thresholds(self, position: int) -> dict[str, dict[str, float]]:
        return {
            name: {
                label: of_position(bound, position)
                for label, bound in zip(("above", "below"), pair, strict=True)
                if bound is not None
            }
            for name, pair in zip(self.feature_names, self._bounds(), strict=True)
        }

    def margins(self, features: NDArray[np.int32], position: int) -> NDArray[np.float64]:
        """For each row of the board's features, a number that is above 0 where it is abnormal."""
        found = []
        for index, pair in enumerate(self._bound_words(position)):
            values, is_ratio = features[:, index], index >= len(self._steps_per_unit)
            for sign, word in zip((1, -1), pair, strict=True):
                # A margin of 1 is a ratio's way from the background, or a quarter of a level.
                unit = max(1, abs(word - RATIO_ONE) if is_ratio else word / 4)
                if word != UNKNOWN:
                    found.append(
                        np.where(values == UNKNOWN, -np.inf, sign * (values - word) / unit)
                    )
        found = found or [np.full(len(features), -np.inf)]
        return np.asarray(np.min(found, 0) if self._needs_all else np.max(found, 0))

    def trend_words(self) -> list[tuple[int, int, int, int]]:
        """What the board makes each measure's `Trend` from."""
        lengths = (round(each / self.window_s) for each in (self.foreground_s, self.background_s))
        foreground, background = lengths
        return [
            (foreground, background, round(self._still_ratio * RATIO_ONE), min(least, _LARGEST))
            for least in self._least_words()
        ]

    def own_words(self) -> list[int]:
        trends, positions = self.trend_words(), range(len(self.watched))
        return [
            self.rate_hz,
            *bandpass_sections(*self.band_hz, 2, self.rate_hz),
            *trends[0][:3],
            self._needs_all + 0,
            *(trend[3] for trend in trends),
            *self._plan_words(),
            *(word for at in positions for pair in self._bound_words(at) for word in pair),
        ]

    @property
    @abstractmethod
    def band_hz(self) -> tuple[float, float]: ...

    @abstractmethod
    def _bounds(self) -> list[Bound]:
        """One for each feature."""

    @abstractmethod
    def _plan_words(self) -> list[int]: ...

    def _least_words(self) -> list[int]:
        """A background that is no higher gives no ratio."""
        return [0] * len(self._steps_per_unit)

    def _scales(self) -> tuple[float, ...]:
        return (*self._steps_per_unit, *[RATIO_ONE] * len(self._steps_per_unit))

    def _bound_words(self, position: int) -> list[tuple[int, int]]:
        found = []
        for levels, scale in zip(self.thresholds(position).values(), self._scales(), strict=True):
            above = floored(levels["above"] * scale) if "above" in levels else UNKNOWN
            below = -floored(-levels["below"] * scale) if "below" in levels else UNKNOWN
            found.append((min(above, _LARGEST), min(below, _LARGEST)))
        return found
