"""The settings of `multilevel`."""

import math
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from stimloop.config.detectors.common import (
    LARGEST_WORD,
    UV_PER_CODE,
    Detector,
    Numbers,
    Rate,
    Run,
    Sizes,
    Window,
    floored,
    of_position,
)
from stimloop.config.filters import bandpass_sections
from stimloop_fw.dsp import formats


class Multilevel(Detector):
    """Two-stage thresholds on coastline, standard deviation and log energy (Zou et al., 2024)."""

    feature_names = ("cl_uv", "std_uv", "e_log")

    kind: Literal["multilevel"] = Field(
        "multilevel", description="All three features above stage 1, or any two above stage 2"
    )
    rate_hz: Rate = 125
    window_s: Window = 3.0
    more_than_windows: Run = 0
    low_hz: float = Field(1.0, gt=0, description="Lower corner of the Butterworth band-pass")
    high_hz: float = Field(40.0, gt=0, description="Upper corner of the band-pass")
    order: int = Field(3, ge=1, le=formats.MAX_SECTIONS, description="Order of the band-pass")
    # None are published. These defaults are examples, with which no physical board is armed.
    stage1_cl_uv: Sizes = Field(40.0, description="Stage 1: mean step between neighbouring samples")
    stage1_std_uv: Sizes = Field(150.0, description="Stage 1: standard deviation")
    stage1_e_log: Numbers = Field(
        3200.0, description="Stage 1: sum of ln(x²) over a window, x in µV"
    )
    stage2_cl_uv: Sizes = Field(80.0, description="Stage 2: mean step between neighbouring samples")
    stage2_std_uv: Sizes = Field(250.0, description="Stage 2: standard deviation")
    stage2_e_log: Numbers = Field(
        3600.0, description="Stage 2: sum of ln(x²) over a window, x in µV"
    )

    @property
    def is_calibrated(self) -> bool:
        return any(key.startswith("stage") for key in self.model_fields_set)

    @model_validator(mode="after")
    def _check_all_or_none(self) -> Self:
        keys = [key for key in type(self).model_fields if key.startswith("stage")]
        missing = [key for key in keys if key not in self.model_fields_set]
        if self.is_calibrated and missing:
            raise ValueError(f"lacks {', '.join(missing)}; give all six thresholds")
        return self

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        # Beyond these limits the integer filter strays from the Butterworth response, or can clip.
        lowest = self.rate_hz / 1000
        highest = self.rate_hz * (45 if self.order < 4 else 35) / 100
        if self.low_hz < lowest or self.high_hz > highest or self.high_hz < 1.25 * self.low_hz:
            raise ValueError(
                f"a band of {self.low_hz:g} to {self.high_hz:g} Hz cannot be built at "
                f"{self.rate_hz} Hz; keep low_hz at {lowest:g} or more, and high_hz from "
                f"1.25 times low_hz to {highest:g}"
            )
        return self

    def to_units(self, features: ArrayLike) -> NDArray[np.float64]:
        scale, offset = self._scale_and_offset()
        return np.asarray(features, dtype=np.float64) * scale + offset

    def thresholds(self, position: int) -> dict[str, dict[str, float]]:
        return {
            name: {
                f"stage {stage}": of_position(getattr(self, f"stage{stage}_{name}"), position)
                for stage in (1, 2)
            }
            for name in self.feature_names
        }

    def _scale_and_offset(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        step_uv = UV_PER_CODE / formats.SIGNAL_ONE
        scale = (step_uv, step_uv, 2 * math.log(2) / formats.LOG2_ONE)
        return scale, (0.0, 0.0, 2 * self.window_samples * math.log(step_uv))

    def own_words(self) -> list[int]:
        words = [
            self.order,
            *bandpass_sections(self.low_hz, self.high_hz, self.order, self.rate_hz),
        ]
        scales, offsets = self._scale_and_offset()
        for position in range(len(self.watched)):
            levels = self.thresholds(position)
            for stage in ("stage 1", "stage 2"):
                for name, scale, offset in zip(self.feature_names, scales, offsets, strict=True):
                    # Rounded down, "above" means the same in integers as it does in units.
                    level = (levels[name][stage] - offset) / scale
                    words.append(floored(min(max(level, -1), LARGEST_WORD)))
        return words
