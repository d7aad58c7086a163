"""The settings of `halfwave`."""

from typing import ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from stimloop.config.detectors.common import (
    UV_PER_CODE,
    Counts,
    Detector,
    Levels,
    Polarities,
    Rate,
    Run,
    Window,
    floored,
    of_position,
)
from stimloop_fw.dsp import formats


class Halfwave(Detector):
    """Counts spikes that are made of a falling and a rising half wave (Qi et al., 2014)."""

    feature_names = ("spikes",)
    _max_window_samples: ClassVar[int] = formats.MAX_SPIKE_WINDOW_SAMPLES

    kind: Literal["halfwave"] = Field("halfwave", description="Counts spikes in each window")
    rate_hz: Rate = 500
    window_s: Window = 1.0
    more_than_windows: Run = 2
    polarity: Polarities = Field(
        "negative", description='Way the spikes point; "positive" inverts the signal first'
    )
    high_uv: Levels = Field(-200.0, description="Both half waves of a spike reach above this")
    low_uv: Levels = Field(-300.0, description="Both half waves of a spike reach below this")
    span_s: float = Field(
        0.3, gt=0, le=100, description="Longest time from the start of the fall to that of the rise"
    )
    min_wave_s: float = Field(0.004, ge=0, le=100, description="Shorter half waves are dropped")
    more_than_spikes: Counts = Field(3, description="A window with more spikes is abnormal")

    @model_validator(mode="after")
    def _check_spike(self) -> Self:
        for position in range(len(self.watched)):
            high, low = of_position(self.high_uv, position), of_position(self.low_uv, position)
            if high < low:
                raise ValueError(
                    f"high_uv ({high:g}) is below low_uv ({low:g}); swap them. They keep their "
                    'signs with polarity = "positive", which inverts the signal instead'
                )
            most = self.most_spikes
            if of_position(self.more_than_spikes, position) >= most:
                raise ValueError(
                    f"a window of {self.window_s:g} s has no room for more than {most} spikes, so "
                    "nothing could be detected; lower more_than_spikes or min_wave_s"
                )
        if self._span_samples < self._min_wave_samples:
            raise ValueError(
                f"span_s ({self.span_s:g}) is shorter than any half wave that counts; use "
                f"{self._min_wave_samples / self.rate_hz:g} or more, or lower min_wave_s"
            )
        return self

    @property
    def most_spikes(self) -> int:
        return self.window_samples // (2 * self._min_wave_samples)

    @property
    def _min_wave_samples(self) -> int:
        return max(-floored(-self.min_wave_s * self.rate_hz), 1)

    @property
    def _span_samples(self) -> int:
        return min(floored(self.span_s * self.rate_hz), self.window_samples)

    def to_units(self, features: ArrayLike) -> NDArray[np.float64]:
        return np.array(features, dtype=np.float64)

    def thresholds(self, position: int) -> dict[str, dict[str, float]]:
        return {"spikes": {"more than": float(of_position(self.more_than_spikes, position))}}

    def own_words(self) -> list[int]:
        words = [self._min_wave_samples, self._span_samples]
        for position in range(len(self.watched)):
            words += [
                int(of_position(self.polarity, position) == "positive"),
                round(of_position(self.high_uv, position) / UV_PER_CODE * formats.LEVEL_ONE),
                round(of_position(self.low_uv, position) / UV_PER_CODE * formats.LEVEL_ONE),
                of_position(self.more_than_spikes, position),
            ]
        return words
