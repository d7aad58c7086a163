"""The settings of `breathing` and `firing`."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from stimloop.config.detectors.common import UV_PER_CODE, Sizes, Window
from stimloop.config.detectors.trends import Background, Bound, Foreground, Trending
from stimloop.config.filters import bandpass_sections
from stimloop.errors import InputError

ENVELOPE_HZ = 100
BREATHS_PER_MIN = (20, 300)

_EXAMPLE_BREATHS_PER_MIN = 90
_DEAD_S = 0.00125


class Nerve(Trending):
    rate_hz: int = Field(
        8000, ge=8000, le=12_500, description="Detector's sample rate; must divide the recording's"
    )
    window_s: Window = 0.5
    low_hz: float = Field(300.0, ge=100, description="The nerve's band")
    high_hz: float = Field(3000.0, gt=0)

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if not 1.25 * self.low_hz <= self.high_hz <= 0.45 * self.rate_hz:
            raise ValueError(
                f"high_hz must be from 1.25 times low_hz to {0.45 * self.rate_hz:g}, which is as "
                f"high as a rate_hz of {self.rate_hz} reaches"
            )
        if self.notch_hz:
            raise ValueError(f"{self.kind} needs no notch_hz, since its band leaves out the mains")
        return self

    @property
    def band_hz(self) -> tuple[float, float]:
        return self.low_hz, self.high_hz

    def factor(self, rate_hz: int) -> int:
        if rate_hz < 8000:
            raise InputError(
                f"a recording rate of {rate_hz} Hz is too low for the nerve's band of "
                f"{self.low_hz:g} to {self.high_hz:g} Hz; record at {self.rate_hz} Hz"
            )
        return super().factor(rate_hz)

    def quality_words(self) -> list[int]:
        return [*super().quality_words()[:4], 0, 0, 0, 0]  # hum is outside the band


class Breathing(Nerve):
    feature_names = ("rhythm_uv", "ratio")
    # Ten blocks are summed, in Q2; and a sine's mean magnitude is 2 / π of its amplitude.
    _steps_per_unit: ClassVar[tuple[float, ...]] = (40 / UV_PER_CODE * 2 / math.pi,)
    _still_ratio: ClassVar[float] = 0
    _needs_all: ClassVar[bool] = True

    kind: Literal["breathing"] = Field("breathing", description="Loss of the nerve's rhythm")
    foreground_s: Foreground = 5.0
    background_s: Background = 90.0
    breaths_per_min: float | None = Field(
        None,
        ge=BREATHS_PER_MIN[0],
        le=BREATHS_PER_MIN[1],
        description="The rhythm is followed from a third of this to three times it",
    )
    ratio_below: Sizes = Field(0.5, description="Abnormal under this share of the background")
    min_uv: float = Field(0.0, ge=0, description="A weaker background has no rhythm to lose")

    @model_validator(mode="after")
    def _check_rhythm(self) -> Self:
        if np.max(self.ratio_below) >= 1:
            raise ValueError("ratio_below must be under 1, or the background would be abnormal")
        if self.rate_hz % ENVELOPE_HZ or self.window_samples % (self.rate_hz // ENVELOPE_HZ):
            raise ValueError("rate_hz must be a multiple of 100, and window_s one of 0.01")
        return self

    @property
    def is_calibrated(self) -> bool:
        return self.breaths_per_min is not None

    def _bounds(self) -> list[Bound]:
        return [(None, None), (None, self.ratio_below)]

    def _least_words(self) -> list[int]:
        return [round(self.min_uv * self._steps_per_unit[0])]

    def _plan_words(self) -> list[int]:
        rhythm_hz = (self.breaths_per_min or _EXAMPLE_BREATHS_PER_MIN) / 60
        rhythm = bandpass_sections(rhythm_hz / 3, 3 * rhythm_hz, 2, ENVELOPE_HZ)
        return [self.rate_hz // ENVELOPE_HZ, *rhythm]


class Firing(Nerve):
    """A window is abnormal when it is above every threshold that is given."""

    feature_names = (
        *("firing_hz", "spike_uv", "level_uv"),
        *("firing_ratio", "spike_ratio", "level_ratio"),
    )
    threshold_keys: ClassVar[tuple[str, ...]] = (
        *("above_hz", "above_spike_uv", "above_level_uv"),
        *feature_names[3:],
    )
    _steps_per_unit: ClassVar[tuple[float, ...]] = (16, 32 / UV_PER_CODE, 32 / UV_PER_CODE)
    _still_ratio: ClassVar[float] = 1.5
    _needs_all: ClassVar[bool] = True

    kind: Literal["firing"] = Field("firing", description="The nerve's action potentials")
    foreground_s: Foreground = 3.0
    background_s: Background = 60.0
    spike_threshold: float = Field(
        6.0, ge=1, le=32, description="A spike's Teager energy, over the median"
    )
    reject_qrs: bool = Field(True, description="Drop spikes in a QRS complex or a movement")
    above_hz: Sizes | None = Field(None, description="Abnormal above this firing rate")
    above_spike_uv: Sizes | None = Field(None, description="Abnormal above this size of spike")
    above_level_uv: Sizes | None = Field(None, description="Abnormal above this mean magnitude")
    firing_ratio: Sizes | None = Field(None, description="The rate, over its background")
    spike_ratio: Sizes | None = Field(None, description="The spikes' size, over its background")
    level_ratio: Sizes | None = Field(None, description="The mean magnitude, over its background")

    @model_validator(mode="after")
    def _check_ratios(self) -> Self:
        for key in self.threshold_keys[3:]:
            if getattr(self, key) is not None and np.min(getattr(self, key)) <= 1:
                raise ValueError(f"{key} must be above 1, or the background would be abnormal")
        return self

    def _bounds(self) -> list[Bound]:
        return [(getattr(self, key), None) for key in self.threshold_keys]

    def _least_words(self) -> list[int]:
        return [16, 0, 0]  # under a spike a second, ratios are chance

    def _plan_words(self) -> list[int]:
        return [
            round(16 * self.spike_threshold),
            round(_DEAD_S * self.rate_hz),
            self.reject_qrs + 0,
        ]
