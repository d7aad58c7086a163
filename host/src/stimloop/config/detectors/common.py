"""What every kind of [detector] has, and its translation into the words that the board takes."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from stimloop.config.filters import decimator_taps, mains_resonator
from stimloop.errors import InputError
from stimloop_fw.detect import section
from stimloop_fw.dsp import formats

UV_PER_CODE = 0.195
FULL_SCALE_UV = 6389
LARGEST_WORD = (1 << 30) - 1
_T = TypeVar("_T")


def as_tuple(value: object) -> object:
    return tuple(value) if isinstance(value, list) else value


def one_or_each(expected: str) -> WrapValidator:
    """Accepts a list for a tuple, and gives one error where a union would give one per branch."""

    def validate(value: object, handler: ValidatorFunctionWrapHandler) -> object:
        try:
            return handler(as_tuple(value))
        except ValidationError:
            raise ValueError(
                f"must be {expected}, or a list with one for each watched channel, not {value!r}"
            ) from None

    return WrapValidator(validate)


def of_position(setting: _T | tuple[_T, ...], position: int) -> _T:
    return setting[position] if isinstance(setting, tuple) else setting


def floored(value: float) -> int:
    """Rounds down, except that a whole number which went through floats comes back as itself."""
    return math.floor(value + 1e-5)


_Channel = Annotated[int, Field(ge=0, lt=formats.MAX_CHANNELS)]
_Size = Annotated[float, Field(ge=0)]
_Level = Annotated[float, Field(ge=-FULL_SCALE_UV, le=FULL_SCALE_UV)]
_Count = Annotated[int, Field(ge=0)]
_Polarity = Literal["negative", "positive"]

_Channels = Annotated[tuple[_Channel, ...], BeforeValidator(as_tuple)]
_References = Annotated[_Channel | tuple[_Channel, ...], one_or_each("a chip channel, 0 to 15")]
Numbers = Annotated[float | tuple[float, ...], one_or_each("a number")]
Sizes = Annotated[_Size | tuple[_Size, ...], one_or_each("a number from 0 up")]
Levels = Annotated[_Level | tuple[_Level, ...], one_or_each(f"within ±{FULL_SCALE_UV} µV")]
Counts = Annotated[_Count | tuple[_Count, ...], one_or_each("a whole number from 0 up")]
Polarities = Annotated[_Polarity | tuple[_Polarity, ...], one_or_each('"negative" or "positive"')]

# Under 125 Hz, mains hum would alias and could not be told from the signal.
Rate = Annotated[
    int, Field(ge=125, le=2000, description="Detector's sample rate; must divide the recording's")
]
Window = Annotated[float, Field(gt=0, le=100, description="Length of a window")]
Run = Annotated[
    int,
    Field(
        ge=0,
        le=section.MAX_RUN_WINDOWS,
        description="A channel votes after more than this many abnormal windows in a row",
    ),
]


class Detector(BaseModel):
    """What all kinds share: channels, vote, rate, window and the limits of a usable channel."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    feature_names: ClassVar[tuple[str, ...]]
    _max_window_samples: ClassVar[int] = formats.MAX_WINDOW_SAMPLES

    kind: str
    channel: _Channel | None = Field(None, description="Chip channel to watch")
    channels: _Channels | None = Field(None, description="Chip channels to watch, if several")
    votes: int = Field(1, ge=1, description="Channels that must agree on a detection")
    reference: _References | None = Field(None, description="Subtracted, for a bipolar montage")
    notch_hz: Literal[50, 60] | None = Field(None, description="Mains hum to remove")
    rate_hz: Rate
    window_s: Window
    step_s: float | None = Field(None, gt=0, description="A window ends this often")
    more_than_windows: Run
    flat_uv: float = Field(
        2.0, ge=0, le=FULL_SCALE_UV, description="No vote at or under this, peak to peak"
    )
    saturation_uv: float = Field(
        6000.0, ge=1, le=FULL_SCALE_UV, description="No vote in or after a window reaching this"
    )
    mains_uv: float = Field(
        10.0,
        ge=0,
        le=FULL_SCALE_UV,
        description="No vote when 50 or 60 Hz hum exceeds this amplitude and outweighs the signal",
    )

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if (self.channel is None) == (self.channels is None):
            raise ValueError("give either channel = 0 or channels = [0, 1], and not both")
        count = len(self.watched)
        if count == 0 or len(set(self.watched)) < count:
            raise ValueError("channels must list at least one channel, and each only once")
        if self.votes > count:
            raise ValueError(f"votes is {self.votes} with {count} watched; use {count} or fewer")
        for name, value in self:
            if isinstance(value, tuple) and len(value) != count:
                raise ValueError(
                    f"{name} lists {len(value)} values with {count} watched; "
                    "give one for each channel, or a single value without brackets"
                )
        return self

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        fewest, most = formats.MIN_WINDOW_SAMPLES, self._max_window_samples
        if not fewest <= self.window_samples <= most:
            raise ValueError(
                f"window_s is {self.window_s:g}, but a window holds {fewest} to {most} samples; "
                f"at {self.rate_hz} Hz use {fewest / self.rate_hz:g} to {most / self.rate_hz:g} s"
            )
        if abs(self.window_s * self.rate_hz - self.window_samples) > 1e-3:
            raise ValueError(
                f"window_s of {self.window_s:g} is not a whole number of samples at "
                f"{self.rate_hz} Hz; use {self.window_samples / self.rate_hz:.9g}"
            )
        return self

    @model_validator(mode="after")
    def _check_options(self) -> Self:
        if any(map(int.__eq__, self.watched, self.references)):
            raise ValueError("a channel cannot be its own reference; name another electrode")
        fitting = [
            self.window_s / steps
            for steps in range(1, formats.MAX_STEPS + 1)
            if self.window_samples % steps == 0
            and self.window_samples // steps >= formats.MIN_WINDOW_SAMPLES
        ]
        if not any(math.isclose(self.decision_s, step_s, rel_tol=1e-4) for step_s in fitting):
            raise ValueError(
                f"step_s must divide the window into whole samples; at {self.rate_hz} Hz use "
                f"{' or '.join(f'{step_s:.6g}' for step_s in fitting)}"
            )
        return self

    @property
    def kind_id(self) -> int:
        """That of the firmware's class of the same name."""
        return [each.partition(".")[2].lower() for each in section.KINDS].index(self.kind) + 1

    @property
    def references(self) -> tuple[int, ...]:
        """One for each watched channel, or none."""
        if self.reference is None:
            return ()
        return tuple(of_position(self.reference, at) for at in range(len(self.watched)))

    @property
    def electrodes(self) -> tuple[int, ...]:
        """The chip channels that it reads: those watched, then their references."""
        return tuple(dict.fromkeys((*self.watched, *self.references)))

    @property
    def decision_s(self) -> float:
        """The time from one window's end to the next."""
        return self.step_s or self.window_s

    @property
    def looks_back_s(self) -> float:
        """How much signal one window's verdict is about."""
        return self.window_s

    @property
    def lead_s(self) -> float:
        """From the start of the first abnormal signal to a detection."""
        return self.looks_back_s + self.decision_s * self.more_than_windows

    @property
    def steps(self) -> int:
        return round(self.window_s / self.decision_s)

    @property
    def watched(self) -> tuple[int, ...]:
        """The chip channels, in the order of the board's positions."""
        return (self.channels or ()) if self.channel is None else (self.channel,)

    @property
    def is_calibrated(self) -> bool:
        """Whether its thresholds are the user's or published ones, rather than examples."""
        return True

    @property
    def window_samples(self) -> int:
        """A window's length at the detector's own rate."""
        return round(self.window_s * self.rate_hz)

    def changed(self, **settings: Any) -> Self:
        """Validated again, unlike `model_copy`."""
        return self.model_validate(self.model_dump(exclude_unset=True) | settings)

    def alone(self, position: int) -> Self:
        """What it does for one watched channel."""
        own = {name: (value[position],) for name, value in self if isinstance(value, tuple)}
        return self.changed(**own, votes=1)

    def words(self, recorded: Sequence[int], rate_hz: int) -> list[int]:
        """The detector section, for a board that records these chip channels at this rate."""
        for channel in self.electrodes:
            if channel not in recorded:
                raise InputError(
                    f"the detector watches channel {channel}, which is not recorded; add it to "
                    f"channels in [recording], or watch one of {list(recorded)}"
                )
        factor = self.factor(rate_hz)
        taps = decimator_taps(factor)
        opening = [self.kind_id]
        if self.steps > 1 or self.notch_hz or self.references:
            opening = [self.kind_id + section.WITH_OPTIONS, self.steps, *self.notch_words()]
            opening.append(int(bool(self.references)))
        return [
            *opening,
            len(self.watched),
            self.votes,
            self.more_than_windows,
            self.window_samples,
            factor,
            len(taps),
            *map(list(recorded).index, self.watched),
            *taps,
            *map(list(recorded).index, self.references),
            *self.quality_words(),
            *self.own_words(),
        ]

    def factor(self, rate_hz: int) -> int:
        """By which a recording at this rate is decimated."""
        factor, rest = divmod(rate_hz, self.rate_hz)
        if rest or not 1 <= factor <= formats.MAX_FACTOR:
            nearest = min(max(round(rate_hz / self.rate_hz), 1), formats.MAX_FACTOR) * self.rate_hz
            raise InputError(
                f"the recording rate of {rate_hz} Hz is not 1 to {formats.MAX_FACTOR} whole times "
                f"the detector's {self.rate_hz} Hz; record at {nearest} Hz, or change rate_hz "
                "in [detector]"
            )
        return factor

    def notch_words(self) -> list[int]:
        return mains_resonator(self.notch_hz, self.rate_hz) if self.notch_hz else [0, 0]

    def quality_words(self) -> list[int]:
        return [
            floored(self.flat_uv / UV_PER_CODE),
            -floored(-self.saturation_uv / UV_PER_CODE),
            round(self.mains_uv / UV_PER_CODE * 2 / math.pi),  # a sine's mean magnitude
            round(math.log2(self.rate_hz / (2 * math.pi))),  # a corner near 1 Hz
            *mains_resonator(50, self.rate_hz),
            *mains_resonator(60, self.rate_hz),
        ]

    @abstractmethod
    def to_units(self, features: ArrayLike) -> NDArray[np.float64]:
        """The board's integer features, along the last axis, in the units of `feature_names`."""

    @abstractmethod
    def thresholds(self, position: int) -> dict[str, dict[str, float]]:
        """For each feature of the channel at `position` in `watched`, its thresholds by label."""

    @abstractmethod
    def own_words(self) -> list[int]: ...
