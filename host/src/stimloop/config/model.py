"""The tables of a config. Ranges that the board enforces are left to its own validator."""

import difflib
import math
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from stimloop.config.detectors import Combined, Firing, Heart
from stimloop.config.detectors.heart import BPM, RAT_BPM
from stimloop.config.detectors.kinds import AnyKind
from stimloop_fw.rhs2116.registers import LOWPASS_HZ

FORMAT = 1

_MOST_STEPS = 7
_RUNGS = _MOST_STEPS + 1
_SCHEDULE_KEYS = {
    "open-loop": ("every_s", "start_after_s", "trains"),
    "random": ("every_s", "start_after_s", "trains", "within_s", "chance"),
}
_PRESSURE_KEYS = {"pressure_pp_mpa", "pressure_peak_mpa"}
_NOT_STEPPED = {"channel", "return_channel", "recovery_limit_na", "carrier_khz", "example"}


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
    """`blinded` stands for the mode in the copy that a blinded run keeps."""

    mode: Literal["closed-loop", "sham", "random", "open-loop", "regulating", "blinded"]
    output: Literal["electrical", "ultrasound"] = "electrical"
    pause_after_s: _Positive = 0.5
    allow_cpu_timed: bool = False
    every_s: _Positive | None = None
    start_after_s: _FromZero | None = None
    trains: int | None = Field(default=None, gt=0)
    within_s: _Positive | None = None
    chance: float | None = Field(default=None, gt=0, le=1)
    seed: int = Field(default=0, ge=0)
    sham_fraction: float = Field(default=0, ge=0, le=1)
    randomise: Literal["detection", "episode", "animal"] = "detection"
    blind: bool = False
    step_each: Literal["train", "episode"] = "train"

    @model_validator(mode="after")
    def _check_mode(self) -> Self:
        given = [key for key in _SCHEDULE_KEYS["random"] if getattr(self, key) is not None]
        if unused := [key for key in given if key not in _SCHEDULE_KEYS.get(self.mode, ())]:
            raise ValueError(f"{unused[0]} has no meaning in {self.mode} mode; remove it")
        if self.mode == "open-loop" and self.every_s is None and self.trains != 1:
            raise ValueError("open-loop mode needs every_s, or trains = 1 for a single train")
        counted = [key in given for key in ("trains", "within_s")]
        if self.mode == "random" and counted != [self.chance is None] * 2:
            raise ValueError("random mode needs either chance, or both trains and within_s")
        if self.mode == "sham" and self.sham_fraction:
            raise ValueError('in sham mode every train is sham; use mode = "closed-loop" to mix')
        if "randomise" in self.model_fields_set and not self.sham_fraction:
            raise ValueError("randomise needs a sham_fraction above 0")
        return self


class Ultrasound(_Table):
    carrier_khz: _Positive
    pressure_pp_mpa: _Positive | None = None
    pressure_peak_mpa: _Positive | None = None
    prf_hz: _Positive
    duty_percent: float = Field(gt=0, lt=100)
    on_s: _Positive | None = None
    off_s: _FromZero | None = None
    duration_s: _Positive
    example: bool = False

    @property
    def peak_mpa(self) -> float:
        return self.pressure_peak_mpa or (self.pressure_pp_mpa or 0) / 2

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        if (self.pressure_pp_mpa is None) == (self.pressure_peak_mpa is None):
            raise ValueError(
                "needs the pressure that you measured, as either pressure_pp_mpa (peak to peak) "
                "or pressure_peak_mpa; they differ fourfold in intensity"
            )
        if (self.on_s is None) != (self.off_s is None):
            raise ValueError("needs both on_s and off_s, or neither for a single burst")
        return self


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
    mi: _FromZero | None = None
    ispta_mw_cm2: _FromZero | None = None
    duty_percent: _FromZero | None = None
    on_s: _FromZero | None = None
    sonication_min_per_hour: _FromZero | None = None


class HeartFloor(_Table):
    channel: _Channel
    min_bpm: int = Field(ge=1, le=BPM[1])
    reference: _Channel | None = None
    usual_bpm: float = Field(default=RAT_BPM, ge=BPM[0], le=BPM[1])
    min_uv: float = Field(default=20.0, ge=0, le=6000)

    @model_validator(mode="after")
    def _check_rates(self) -> Self:
        if self.min_bpm >= self.usual_bpm:
            raise ValueError(
                f"min_bpm must be under usual_bpm ({self.usual_bpm:g}), the animal's resting rate"
            )
        if self.reference == self.channel:
            raise ValueError("a channel cannot be its own reference; name another electrode")
        return self

    def detector(self, rate_hz: int) -> Heart | None:
        """What follows the heart on a board that records at this rate, if anything can."""
        least_hz = max(250, math.ceil(self.usual_bpm))
        fitting = [hz for hz in range(1000, least_hz - 1, -1) if rate_hz % hz == 0]
        settings = self.model_dump(exclude={"min_bpm"})
        return (
            Heart(**settings, rate_hz=fitting[0], foreground_s=1.0, background_s=1.0)
            if fitting
            else None
        )


class Regulation(_Table):
    """It steers one of the two, from its lowest up to that of [electrical]."""

    lowest_ua: _Positive | None = None
    slew_ua: _Positive | None = None
    lowest_hz: _Positive | None = None
    slew_hz: _Positive | None = None
    full_slew_percent: float = Field(default=25.0, ge=1, le=1000)

    @model_validator(mode="after")
    def _check_pairs(self) -> Self:
        given = [
            each is not None
            for each in (self.lowest_ua, self.slew_ua, self.lowest_hz, self.slew_hz)
        ]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError(
                "needs lowest_ua and slew_ua to steer the amplitude, or else lowest_hz and slew_hz "
                "to steer the frequency"
            )
        return self

    @property
    def steered(self) -> str:
        return "amplitude_ua" if self.lowest_ua else "frequency_hz"

    def rungs(self, electrical: Electrical) -> list[float]:
        """From the highest down."""
        highest, lowest = getattr(electrical, self.steered), self.lowest_ua or self.lowest_hz or 0
        return [highest - (highest - lowest) * at / (_RUNGS - 1) for at in range(_RUNGS)]

    def slew_rungs(self, electrical: Electrical) -> int:
        highest, second, *_ = self.rungs(electrical)
        slew = self.slew_ua or self.slew_hz or 0
        return min(math.floor(slew / (highest - second) + 1e-9), _RUNGS - 1)


class Config(_Table):
    """An experiment. Get one from `load_config` or `parse_config`."""

    format: Literal[1]
    subject: Subject
    recording: Recording
    detector: Annotated[AnyKind | Combined, Field(discriminator="kind")] | None = None
    therapy: Therapy | None = None
    electrical: Electrical | None = None
    electrode: Electrode | None = None
    limits: Limits = Limits()
    ultrasound: Ultrasound | None = None
    steps: list[dict[str, Any]] = []  # each holds what differs from the first parameter set
    heart_floor: HeartFloor | None = None
    regulation: Regulation | None = None

    _salt: str = PrivateAttr("")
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
        if self.therapy or self.electrical or self.ultrasound or self.steps:
            output = "ultrasound" if self.ultrasound else "electrical"
            output = self.therapy.output if self.therapy else output
            other = "electrical" if output == "ultrasound" else "ultrasound"
            if getattr(self, other):
                raise ValueError(
                    f'[therapy] output is "{output}", so [{other}] would not be used; remove it, '
                    f'or set output = "{other}"'
                )
            needed = ["therapy", output, *(["electrode"] if output == "electrical" else [])]
            if missing := [f"[{name}]" for name in needed if not getattr(self, name)]:
                raise ValueError(f"stimulation also needs {' and '.join(missing)}")
        if len(self.steps) > _MOST_STEPS:
            raise ValueError(f"there are {len(self.steps)} [[steps]], and {_MOST_STEPS} may be")
        self._check_floor()
        self._check_regulation()
        parameter_sets(self)
        return self

    def _check_floor(self) -> None:
        floor, recording = self.heart_floor, self.recording
        if not floor:
            return
        if not self.therapy:
            raise ValueError("[heart_floor] withholds trains, so it needs a [therapy]")
        if missing := {floor.channel, floor.reference} - {*recording.channels, None}:
            raise ValueError(
                f"[heart_floor] needs the ECG on channel {missing.pop()}, which is not recorded; "
                "add it to channels in [recording]"
            )
        if not floor.detector(recording.rate_hz):
            raise ValueError(
                f"[heart_floor] cannot find the QRS at a rate_hz of {recording.rate_hz}; record at "
                "1000 Hz or a multiple"
            )

    def _check_regulation(self) -> None:
        asked, detector, mode = self.regulation, self.detector, self.therapy and self.therapy.mode
        if not asked:
            if mode == "regulating":
                raise ValueError("regulating mode needs a [regulation] table")
            return
        if mode not in ("regulating", "sham", "blinded") or not self.electrical or self.steps:
            raise ValueError(
                '[regulation] goes with mode = "regulating" or "sham", and with [electrical] but '
                "no [[steps]]"
            )
        if not isinstance(detector, Firing) or detector.watched[1:] or not detector.above_hz:
            raise ValueError(
                '[regulation] needs a [detector] of kind "firing" on one channel, whose above_hz '
                "is the set point"
            )
        unit = asked.steered[-2:]
        highest, second, *_ = asked.rungs(self.electrical)
        if second >= highest:
            raise ValueError(
                f"[regulation] lowest_{unit} must be under {asked.steered} of [electrical], which "
                "is the upper bound"
            )
        if not asked.slew_rungs(self.electrical):
            raise ValueError(
                f"[regulation] has {_RUNGS} levels {highest - second:.4g} apart, so slew_{unit} "
                "must be at least that; raise it, or bring the bounds closer together"
            )


def parameter_sets(config: Config) -> list[Electrical | Ultrasound]:
    """The first, and then one for each of [[steps]] or each lower level of [regulation]."""
    first = config.electrical or config.ultrasound
    if not first:
        return []
    if config.regulation and isinstance(first, Electrical):
        return [
            _at_level(first, config.regulation.steered, each)
            for each in config.regulation.rungs(first)
        ]
    return [first, *(_stepped(first, step, n) for n, step in enumerate(config.steps, 1))]


def salted(config: Config, salt: str) -> Config:
    """The same experiment, with other random draws."""
    copy = config.model_copy()
    copy._salt = salt
    return copy


def _at_level(first: Electrical, key: str, level: float) -> Electrical:
    changes = {key: level}
    if key == "amplitude_ua" and first.second_amplitude_ua:  # so that the balance stays
        changes["second_amplitude_ua"] = first.second_amplitude_ua * level / first.amplitude_ua
    return first.model_copy(update=changes)


def _stepped(
    first: Electrical | Ultrasound, step: dict[str, Any], number: int
) -> Electrical | Ultrasound:
    where, allowed = f"step {number} of [[steps]]", set(type(first).model_fields) - _NOT_STEPPED
    if wrong := sorted(step.keys() - allowed):
        (nearest,) = difflib.get_close_matches(wrong[0], allowed, n=1, cutoff=0)
        raise ValueError(f"{where} cannot set {wrong[0]!r}; the nearest that it can is {nearest!r}")
    replaced = _PRESSURE_KEYS if step.keys() & _PRESSURE_KEYS else set()
    try:
        return type(first).model_validate(first.model_dump(exclude=replaced) | step)
    except ValidationError as error:
        fault = error.errors()[0]
        text = fault["msg"].removeprefix("Value error, ").replace("Input should", "must")
        raise ValueError(" ".join([f"{where}:", *map(str, fault["loc"]), text])) from None
