"""The tables of a config. Ranges that the board enforces are left to its own validator."""

import difflib
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    PrivateAttr,
    ValidationError,
    model_validator,
)

from stimloop.config.detectors import Combined, Firing
from stimloop.config.detectors.kinds import AnyKind
from stimloop.config.table import Channels, ChannelsOrNone, Positive, Table
from stimloop.config.therapy import (
    MOST_SETS,
    Decoding,
    Electrical,
    Electrode,
    HeartFloor,
    Limits,
    Output,
    Regulation,
    Therapy,
    Trigger,
    Ultrasound,
)
from stimloop_fw.rhs2116.registers import LOWPASS_HZ

FORMAT = 1
NO_STIMULUS = "none"

_OUTPUTS = ("electrical", "ultrasound", "trigger")
_PRESSURE_KEYS = {"pressure_pp_mpa", "pressure_peak_mpa"}
_NOT_STEPPED = {"channel", "return_channel", "recovery_limit_na", "carrier_khz", "example"}


class Subject(Table):
    id: str = Field(min_length=1)
    notes: str = ""


class Recording(Table):
    channels: Channels
    rate_hz: int = Field(gt=0)
    highpass_hz: Positive = 0.5
    lowpass_hz: Positive | None = None
    stream_channels: ChannelsOrNone | None = None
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


class Config(Table):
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
    steps: list[dict[str, Any]] = Field(default_factory=list)  # what differs from the first set
    heart_floor: HeartFloor | None = None
    regulation: Regulation | None = None
    trigger: Trigger | None = None
    stimuli: list[dict[str, Any]] = Field(default_factory=list)  # like steps, but all are named
    decoder: Decoding | None = None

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
        if not self.recording.streamed and not self.detector and not self.decoder:
            raise ValueError("stream_channels = [] streams only features, which needs a [detector]")
        given = [name for name in _OUTPUTS if getattr(self, name)]
        if self.therapy or given or self.steps or self.stimuli or self.decoder:
            output = self.therapy.output if self.therapy else [*given, "electrical"][0]
            if other := next((name for name in reversed(given) if name != output), None):
                raise ValueError(
                    f'[therapy] output is "{output}", so [{other}] would not be used; remove it, '
                    f'or set output = "{other}"'
                )
            needed = ["therapy", output, *(["electrode"] if output == "electrical" else [])]
            if missing := [f"[{name}]" for name in needed if not getattr(self, name)]:
                raise ValueError(f"stimulation also needs {' and '.join(missing)}")
        if len(self.steps) > MOST_SETS - 1:
            raise ValueError(f"there are {len(self.steps)} [[steps]], and {MOST_SETS - 1} may be")
        self._check_stimuli()
        self._check_floor()
        self._check_regulation()
        parameter_sets(self)
        return self

    def _check_stimuli(self) -> None:
        mode = self.therapy and self.therapy.mode
        if mode == "host" and not self.decoder:
            raise ValueError("host mode needs a [decoder] table")
        if self.decoder and (
            mode not in ("host", "sham", "blinded") or self.steps or self.regulation
        ):
            raise ValueError('[decoder] goes with mode = "host" or "sham", and with no [[steps]]')
        if self.stimuli and (self.steps or self.regulation or len(self.stimuli) > MOST_SETS):
            raise ValueError(f"there may be up to {MOST_SETS} [[stimuli]], and then no [[steps]]")
        taken = {NO_STIMULUS}
        for number, each in enumerate(self.stimuli, 1):
            name, cost = each.get("name"), each.get("cost", 0)
            if not isinstance(name, str) or not name.strip() or name.casefold() in taken:
                raise ValueError(f'stimulus {number} needs a name of its own, other than "none"')
            if type(cost) not in (int, float) or not 0 <= cost < 1:
                raise ValueError(f"the cost of stimulus {name} must be from 0 to under 1")
            taken.add(name.casefold())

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
                f"[regulation] has {MOST_SETS} levels {highest - second:.4g} apart, so slew_{unit} "
                "must be at least that; raise it, or bring the bounds closer together"
            )


def parameter_sets(config: Config) -> list[Output]:
    """The first, then each of [[steps]] or each lower level of [regulation]; or the [[stimuli]]."""
    first = config.electrical or config.ultrasound or config.trigger
    if not first:
        return []
    if config.regulation and isinstance(first, Electrical):
        return [
            _at_level(first, config.regulation.steered, each)
            for each in config.regulation.rungs(first)
        ]
    if config.stimuli:
        changes = (
            {k: v for k, v in each.items() if k not in ("name", "cost")} for each in config.stimuli
        )
        return [
            _stepped(first, each, f"stimulus {name}")
            for name, each in zip(stimulus_names(config), changes, strict=True)
        ]
    return [
        first,
        *(
            _stepped(first, step, f"step {n} of [[steps]]")
            for n, step in enumerate(config.steps, 1)
        ),
    ]


def stimulus_names(config: Config) -> list[str]:
    """One for each parameter set."""
    if config.stimuli:
        return [each["name"] for each in config.stimuli]
    count = len(parameter_sets(config))
    return ["stimulation"] if count == 1 else [f"set{n}" for n in range(1, count + 1)]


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


def _stepped(first: Output, step: dict[str, Any], where: str) -> Output:
    allowed = set(type(first).model_fields) - _NOT_STEPPED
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
