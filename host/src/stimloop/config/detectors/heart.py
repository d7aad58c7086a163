"""The settings of `heart`."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stimloop.config.detectors.common import UV_PER_CODE, Sizes, Window
from stimloop.config.detectors.trends import Background, Bound, Foreground, Trending

BPM = (40, 800)
RAT_BPM = 350.0

_HUMAN_BPM = 70
_CONTRAST = 2.3  # of a beat's magnitude over the mean; noise reaches about 2


class Heart(Trending):
    """A window is abnormal when it is beyond any threshold that is given."""

    feature_names = ("bpm", "ratio")
    _steps_per_unit: ClassVar[tuple[float, ...]] = (16,)
    _still_ratio: ClassVar[float] = 1.1
    _needs_all: ClassVar[bool] = False

    kind: Literal["heart"] = Field("heart", description="A rise or a fall of the heart rate")
    rate_hz: int = Field(
        1000, ge=250, le=1000, description="Detector's sample rate; must divide the recording's"
    )
    window_s: Window = 1.0
    foreground_s: Foreground = 5.0
    background_s: Background = 120.0
    usual_bpm: float = Field(
        RAT_BPM, ge=BPM[0], le=BPM[1], description="About the resting rate; it sets the QRS's band"
    )
    min_uv: float = Field(20.0, ge=0, le=6000, description="A smaller QRS, in that band, is noise")
    rise_percent: Sizes | None = Field(None, description="Abnormal this far above the background")
    fall_percent: Sizes | None = Field(None, description="Abnormal this far below it")
    above_bpm: Sizes | None = Field(None, description="Abnormal above this rate")
    below_bpm: Sizes | None = Field(None, description="Abnormal below this rate")

    @model_validator(mode="after")
    def _check_heart(self) -> Self:
        for key, most in (("rise_percent", 1000), ("fall_percent", 100)):
            given = getattr(self, key)
            if given is not None and not 1 <= np.min(given) <= np.max(given) < most:
                raise ValueError(f"{key} must be from 1 to under {most}, such as 20")
        if self.rate_hz < self.usual_bpm:
            raise ValueError(
                f"a rate_hz of {self.rate_hz} is too low for the QRS of a heart at "
                f"{self.usual_bpm:g} a minute; use {500 if self.usual_bpm <= 500 else 1000}"
            )
        return self

    @property
    def band_hz(self) -> tuple[float, float]:
        """Smaller hearts are quicker, and their QRS is shorter almost in proportion."""
        return 8 * self._quicker**0.6, 22 * self._quicker**0.85

    @property
    def qrs_s(self) -> float:
        return float(0.09 / self._quicker**0.9)

    @property
    def _quicker(self) -> float:
        return max(1.0, self.usual_bpm / _HUMAN_BPM)

    def _bounds(self) -> list[Bound]:
        def ratio(percent: Sizes | None, sign: int) -> Sizes | None:
            if isinstance(percent, tuple):
                return tuple(1 + sign * each / 100 for each in percent)
            return None if percent is None else 1 + sign * percent / 100

        ratios = ratio(self.rise_percent, 1), ratio(self.fall_percent, -1)
        return [(self.above_bpm, self.below_bpm), ratios]

    def _plan_words(self) -> list[int]:
        hold_s = 0.2 / self._quicker**0.8
        lengths = (round(seconds * self.rate_hz) for seconds in (self.qrs_s, hold_s))
        return [*lengths, round(self.min_uv / UV_PER_CODE / math.pi), round(16 * _CONTRAST)]
