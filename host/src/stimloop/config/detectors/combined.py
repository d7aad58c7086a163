"""Several detectors, joined by *and* or *or*."""

import math
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, Field, model_validator

from stimloop.config.detectors.common import Detector
from stimloop.config.detectors.kinds import DetectorSettings
from stimloop_fw.detect import section
from stimloop_fw.dsp.formats import MAX_CHANNELS

_US = 1_000_000
_SHORTEST_STEP_S = 0.05


class Combined(BaseModel):
    """It offers what the rest of stimloop asks of a single detector."""

    model_config = Detector.model_config

    kind: Literal["combined"] = Field("combined", description="Several detectors as one")
    rule: Literal["and", "or"] = Field(description="Whether all must detect, or any")
    within_s: float = Field(
        5.0, gt=0, le=600, description="Under and: how long a detection waits for the others"
    )
    parts: list[DetectorSettings]

    @model_validator(mode="after")
    def _check_parts(self) -> Self:
        if not 2 <= len(self.parts) <= section.MAX_PARTS:
            raise ValueError(f"needs 2 to {section.MAX_PARTS} tables headed [[detector.parts]]")
        if sum(len(part.watched) for part in self.parts) > MAX_CHANNELS:
            raise ValueError(f"its parts may watch {MAX_CHANNELS} channels in all")
        steps_s = [part.decision_s for part in self.parts]
        if self.decision_s < min(_SHORTEST_STEP_S, *steps_s) - 1e-9:
            raise ValueError(
                f"its parts decide every {' and '.join(f'{each:g}' for each in steps_s)} s; make "
                f"those multiples of {_SHORTEST_STEP_S} s, or of one another"
            )
        if self.rule == "and" and self.within_s < max(steps_s):
            raise ValueError(f"within_s must be at least {max(steps_s):g}, the slowest part's step")
        return self

    @property
    def watched(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(chip for part in self.parts for chip in part.watched))

    @property
    def electrodes(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(chip for part in self.parts for chip in part.electrodes))

    @property
    def decision_s(self) -> float:
        return math.gcd(*(round(part.decision_s * _US) for part in self.parts)) / _US

    @property
    def window_s(self) -> float:
        return max(part.window_s for part in self.parts)

    @property
    def looks_back_s(self) -> float:
        return max(part.looks_back_s for part in self.parts)

    @property
    def lead_s(self) -> float:
        return max(part.lead_s for part in self.parts)

    @property
    def is_calibrated(self) -> bool:
        return all(part.is_calibrated for part in self.parts)

    @property
    def part_names(self) -> list[str]:
        """Their kinds, numbered where one occurs twice."""
        kinds = [part.kind for part in self.parts]
        return [kind + str(at + 1) * (kinds.count(kind) > 1) for at, kind in enumerate(kinds)]

    @property
    def feature_names(self) -> tuple[str, ...]:
        pairs = zip(self.part_names, self.parts, strict=True)
        return tuple(f"{name}.{each}" for name, part in pairs for each in part.feature_names)

    def to_units(self, features: ArrayLike) -> NDArray[np.float64]:
        """From a part's number and its features. Those of the other parts are NaN."""
        number, *own = np.asarray(features).tolist()
        found = [np.full(len(part.feature_names), np.nan) for part in self.parts]
        found[number] = self.parts[number].to_units(own)
        return np.concatenate(found)

    def thresholds(self, position: int) -> dict[str, dict[str, float]]:
        """Of the features that the channel has."""
        chip = self.watched[position]
        return {
            f"{name}.{feature}": levels
            for name, part in zip(self.part_names, self.parts, strict=True)
            if chip in part.watched
            for feature, levels in part.thresholds(part.watched.index(chip)).items()
        }

    def step_frames(self, rate_hz: int) -> int:
        return math.gcd(*(p.window_samples // p.steps * p.factor(rate_hz) for p in self.parts))

    def lasts_steps(self, rate_hz: int) -> int:
        return max(1, round(self.within_s * rate_hz / self.step_frames(rate_hz)))

    def words(self, recorded: Sequence[int], rate_hz: int) -> list[int]:
        words = [section.COMBINED, int(self.rule == "and"), self.step_frames(rate_hz)]
        words += [self.lasts_steps(rate_hz), len(self.parts)]
        for part in self.parts:
            own = part.words(recorded, rate_hz)
            words += [len(own), *own]
        return words


def parts_of(detector: "DetectorSettings | Combined | None") -> list[DetectorSettings]:
    return detector.parts if isinstance(detector, Combined) else [detector] if detector else []
