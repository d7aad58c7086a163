"""The tables of a config. Ranges that the board enforces are left to its own validator."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PrivateAttr, model_validator

from stimloop.config.detectors import DetectorSettings
from stimloop_fw.rhs2116.registers import LOWPASS_HZ

FORMAT = 1


def _each_once(channels: list[int]) -> list[int]:
    if not channels or len(set(channels)) < len(channels):
        raise ValueError("must list at least one channel, and each only once")
    return sorted(channels)


_Channel = Annotated[int, Field(ge=0, le=15)]
_Channels = Annotated[list[_Channel], AfterValidator(_each_once)]
_ChannelsOrNone = Annotated[list[_Channel], AfterValidator(lambda some: some and _each_once(some))]
_Positive = Annotated[float, Field(gt=0)]
_FromZero = Annotated[float, Field(ge=0)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


class Subject(_Table):
    id: str = Field(min_length=1)
    notes: str = ""


class Recording(_Table):
    channels: _Channels
    rate_hz: int = Field(gt=0)
    highpass_hz: _Positive = 0.5
    lowpass_hz: _Positive | None = None
    stream_channels: _ChannelsOrNone | None = None
    stream_rate_hz: int | None = Field(default=None, gt=0)

    @property
    def streamed(self) -> list[int]:
        return self.channels if self.stream_channels is None else self.stream_channels

    @property
    def streamed_rate_hz(self) -> int:
        return self.stream_rate_hz or self.rate_hz

    @property
    def upper_cutoff_hz(self) -> float:
        """Unless given, the highest of the chip's that stays under 0.4 of the sampling rate."""
        fitting = [hz for hz in LOWPASS_HZ if hz <= 0.4 * self.rate_hz]
        return self.lowpass_hz or max(fitting, default=min(LOWPASS_HZ))

    @model_validator(mode="after")
    def _check_stream(self) -> Self:
        if extra := sorted(set(self.streamed) - set(self.channels)):
            raise ValueError(f"stream_channels has {extra}, which channels does not record")
        if self.rate_hz % self.streamed_rate_hz:
            raise ValueError(f"stream_rate_hz must divide rate_hz ({self.rate_hz}) evenly")
        if self.highpass_hz >= self.upper_cutoff_hz:
            raise ValueError(f"highpass_hz must be under lowpass_hz ({self.upper_cutoff_hz:g})")
        return self


class Therapy(_Table):
    mode: Literal["closed-loop", "sham"]
    output: Literal["electrical"] = "electrical"
    pause_after_s: _Positive = 0.5
    allow_cpu_timed: bool = False


class Electrical(_Table):
    channel: _Channel
    return_channel: _Channel | None = None
    waveform: Literal["biphasic", "monophasic"] = "biphasic"
    first_phase: Literal["cathodic", "anodic"] = "cathodic"
    amplitude_ua: _Positive
    phase_us: _Positive
    gap_us: _FromZero = 0
    second_amplitude_ua: _Positive | None = None
    second_phase_us: _Positive | None = None
    frequency_hz: _Positive
    train_s: _Positive
    ramp_up_s: _FromZero = 0
    ramp_down_s: _FromZero = 0
    allow_unbalanced: bool = False
    charge_recovery_us: _FromZero = 0
    recovery_limit_na: int | None = Field(default=None, gt=0)
    settle: Literal["off", "cutoff", "fast"] = "cutoff"

    @model_validator(mode="after")
    def _check_waveform(self) -> Self:
        second = self.gap_us or self.second_amplitude_ua or self.second_phase_us
        if self.waveform == "monophasic" and second:
            raise ValueError(
                "a monophasic pulse has no gap_us, second_amplitude_ua or second_phase_us; "
                'remove them, or set waveform = "biphasic"'
            )
        return self


class Electrode(_Table):
    area_mm2: _Positive
    time_constant_ms: _Positive = 1.0
    example: bool = False


class Limits(_Table):
    """Only those that differ from the board's defaults."""

    charge_density_uc_cm2: _FromZero | None = None
    shannon_k: _FromZero | None = None
    net_dc_na: _FromZero | None = None
    train_s: _FromZero | None = None
    trains_per_episode: int | None = Field(default=None, ge=0)
    trains_per_hour: int | None = Field(default=None, ge=0)
    charge_per_day_mc: _FromZero | None = None


class Config(_Table):
    """An experiment. Get one from `load_config` or `parse_config`."""

    format: Literal[1]
    subject: Subject
    recording: Recording
    detector: DetectorSettings | None = None
    therapy: Therapy | None = None
    electrical: Electrical | None = None
    electrode: Electrode | None = None
    limits: Limits = Limits()

    _text: str = PrivateAttr("")
    _source: str = PrivateAttr("the config")

    @property
    def text(self) -> str:
        """The TOML that it was read from, comments included."""
        return self._text

    @property
    def source(self) -> str:
        """What to call it in a message."""
        return self._source

    @model_validator(mode="after")
    def _check_tables(self) -> Self:
        if not self.recording.streamed and not self.detector:
            raise ValueError("stream_channels = [] streams only features, which needs a [detector]")
        tables = {"therapy": self.therapy, "electrical": self.electrical}
        if any(tables.values()):
            tables_needed = {**tables, "electrode": self.electrode}
            if missing := [f"[{name}]" for name, table in tables_needed.items() if not table]:
                raise ValueError(f"stimulation also needs {' and '.join(missing)}")
        return self
