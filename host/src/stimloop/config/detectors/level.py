"""The settings of `linelength` and `dwv`."""

from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from stimloop.config.detectors.common import (
    LARGEST_WORD,
    UV_PER_CODE,
    Detector,
    Rate,
    Run,
    Sizes,
    Window,
    floored,
    of_position,
)
from stimloop_fw.dsp import formats

_STEP_UV = UV_PER_CODE / formats.SIGNAL_ONE
_RATIO_ONE = 256
_SETTLING_S = 10
_PATIENCE_S = 300


class Level(Detector):
    """One measure of a window, against a threshold, a multiple of its background, or both."""

    threshold_key: ClassVar[str]
    _power: ClassVar[int]  # the board has the root of a variance

    rate_hz: Rate = 500
    window_s: Window = 1.0
    more_than_windows: Run = 0
    ratio: Sizes | None = Field(None, description="Abnormal above this multiple of the background")
    background_s: float = Field(
        120.0, ge=5, le=3600, description="The background takes this long to change 2.7-fold"
    )

    @property
    def is_calibrated(self) -> bool:
        return self.ratio is not None or getattr(self, self.threshold_key) is not None

    @model_validator(mode="after")
    def _check_ratio(self) -> Self:
        if self.ratio is not None and np.min(self.ratio) <= 1:
            raise ValueError("ratio must be above 1, or the background itself would be abnormal")
        return self

    def to_units(self, features: ArrayLike) -> NDArray[np.float64]:
        return (np.asarray(features, np.float64) * (_STEP_UV, 1 / _RATIO_ONE)) ** self._power

    def thresholds(self, position: int) -> dict[str, dict[str, float]]:
        levels = (getattr(self, self.threshold_key), self.ratio)
        return {
            name: {} if level is None else {"threshold": of_position(level, position)}
            for name, level in zip(self.feature_names, levels, strict=True)
        }

    def own_words(self) -> list[int]:
        times_s = (_SETTLING_S, self.background_s, _PATIENCE_S)
        words = [max(4, round(seconds / self.decision_s)) for seconds in times_s]
        lacking = -1 if self.is_calibrated else LARGEST_WORD
        for position in range(len(self.watched)):
            levels = self.thresholds(position).values()
            for level, step in zip(levels, (_STEP_UV, 1 / _RATIO_ONE), strict=True):
                word = level["threshold"] ** (1 / self._power) / step if level else lacking
                words.append(floored(min(word, LARGEST_WORD)))
        return words


class LineLength(Level):
    feature_names = ("ll_uv", "ratio")
    threshold_key = "threshold_uv"
    _power: ClassVar[int] = 1

    kind: Literal["linelength"] = Field("linelength", description="Mean step between samples")
    threshold_uv: Sizes | None = Field(None, description="Abnormal above this")


class Dwv(Level):
    feature_names = ("dwv_uv2", "ratio")
    threshold_key = "threshold_uv2"
    _power: ClassVar[int] = 2

    kind: Literal["dwv"] = Field("dwv", description="Variance of the steps between samples")
    threshold_uv2: Sizes | None = Field(None, description="Abnormal above this, in µV²")
