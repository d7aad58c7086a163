"""The settings of `learned`."""

import itertools
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BeforeValidator, Field, model_validator

from stimloop.config.detectors.common import (
    LARGEST_WORD,
    Detector,
    Numbers,
    Rate,
    Run,
    Window,
    as_tuple,
    floored,
    of_position,
)
from stimloop.config.filters import bandpass_sections
from stimloop_fw.dsp import formats

SCORE_ONE = 256

_Weight = Annotated[int, Field(ge=-formats.MAX_WEIGHT, le=formats.MAX_WEIGHT)]
Model = list[list[int]]  # the centres, the linear unit, and each rectified one


class Learned(Detector):
    """A small network over log band levels, coastline and peaks."""

    feature_names = ("score",)

    kind: Literal["learned"] = Field("learned", description="A small network, fitted by calibrate")
    rate_hz: Rate = 125
    window_s: Window = 3.0
    more_than_windows: Run = 0
    block_s: float = Field(0.2, gt=0, le=2, description="Each measure is taken over such blocks")
    bands_hz: list[float] = Field([1, 4, 8, 13, 20, 30, 45], description="The edges of the bands")
    threshold: Numbers = Field(0.0, description="Abnormal above this score, which is a log odds")
    model: Annotated[tuple[list[list[_Weight]], ...], BeforeValidator(as_tuple)] | None = Field(
        None, description="For each watched channel. Fit it again after changing any of the above"
    )

    @property
    def is_calibrated(self) -> bool:
        return self.model is not None

    @property
    def block_samples(self) -> int:
        return round(self.block_s * self.rate_hz)

    @property
    def input_names(self) -> list[str]:
        bands = (f"{low:g}-{high:g} Hz" for low, high in itertools.pairwise(self.bands_hz))
        measures = ("peak", "coastline", "magnitude", *bands)
        return [f"{name}{how}" for name in measures for how in ("", ", sustained")]

    @property
    def filters(self) -> list[tuple[int, ...]]:
        """The first passes all the bands."""
        bands = [(self.bands_hz[0], self.bands_hz[-1]), *itertools.pairwise(self.bands_hz)]
        return [bandpass_sections(low, high, 2, self.rate_hz) for low, high in bands]

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        block, step = self.block_samples, self.window_samples // self.steps
        is_whole = abs(self.block_s * self.rate_hz - block) < 1e-3
        if not is_whole or not 1 <= block <= formats.MAX_BLOCK_SAMPLES or step % block:
            raise ValueError(
                f"block_s must be 1 to {formats.MAX_BLOCK_SAMPLES} whole samples at "
                f"{self.rate_hz} Hz, and divide {'step_s' if self.step_s else 'window_s'} evenly"
            )
        if self.window_samples // block > formats.MAX_BLOCKS:
            raise ValueError(f"a window holds at most {formats.MAX_BLOCKS} blocks; raise block_s")
        return self

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        edges, lowest, highest = self.bands_hz, self.rate_hz / 1000, 0.45 * self.rate_hz
        rises = all(high >= 1.25 * low for low, high in itertools.pairwise(edges))
        counts = range(2, formats.MAX_BANDS + 2)
        if len(edges) not in counts or not rises or edges[0] < lowest or edges[-1] > highest:
            raise ValueError(
                f"bands_hz must list 2 to {counts[-1]} edges from {lowest:g} to {highest:g} Hz, "
                "each at least 1.25 times the one before"
            )
        return self

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        inputs = len(self.input_names)
        for model in self.model or ():
            shape = [inputs, inputs + 1, *[inputs + 2] * self._units]
            if list(map(len, model)) != shape or self._units > formats.MAX_UNITS:
                raise ValueError(
                    "model does not fit bands_hz, or has been cut. Remove it, and fit it again "
                    "with `stimloop calibrate --base`"
                )
        return self

    @property
    def _units(self) -> int:
        return max(0, len(self.model[0]) - 2) if self.model else 0

    def to_units(self, features: ArrayLike) -> NDArray[np.float64]:
        return np.asarray(features, np.float64) / SCORE_ONE

    def thresholds(self, position: int) -> dict[str, dict[str, float]]:
        return {"score": {"threshold": of_position(self.threshold, position)}}

    def own_words(self) -> list[int]:
        words = [self.block_samples, len(self.bands_hz) - 1, self._units]
        words += itertools.chain(*self.filters)
        for position in range(len(self.watched)):
            if not self.model:  # it never fires
                words += [0] * (2 * len(self.input_names) + 1) + [LARGEST_WORD]
                continue
            level = of_position(self.threshold, position) * SCORE_ONE
            words += itertools.chain(*self.model[position])
            words.append(floored(min(max(level, -LARGEST_WORD), LARGEST_WORD)))
        return words
