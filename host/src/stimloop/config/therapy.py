"""The tables that say what is delivered, and when."""

import math
from typing import Literal, Self

from pydantic import Field, model_validator

from stimloop.config.detectors import Heart
from stimloop.config.detectors.heart import BPM, RAT_BPM
from stimloop.config.table import Channel, FromZero, Positive, Table

MOST_SETS = 8  # of parameters, that the board holds

_SCHEDULE_KEYS = {
    "open-loop": ("every_s", "start_after_s", "trains"),
    "random": ("every_s", "start_after_s", "trains", "within_s", "chance"),
}


class Therapy(Table):
    """`blinded` stands for the mode in the copy that a blinded run keeps."""

    mode: Literal["closed-loop", "sham", "random", "open-loop", "regulating", "host", "blinded"]
    output: Literal["electrical", "ultrasound", "trigger"] = "electrical"
    pause_after_s: Positive = 0.5
    allow_cpu_timed: bool = False
    every_s: Positive | None = None
    start_after_s: FromZero | None = None
    trains: int | None = Field(default=None, gt=0)
    within_s: Positive | None = None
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


class Ultrasound(Table):
    carrier_khz: Positive
    pressure_pp_mpa: Positive | None = None
    pressure_peak_mpa: Positive | None = None
    prf_hz: Positive
    duty_percent: float = Field(gt=0, lt=100)
    on_s: Positive | None = None
    off_s: FromZero | None = None
    duration_s: Positive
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


class Electrical(Table):
    channel: Channel
    return_channel: Channel | None = None
    waveform: Literal["biphasic", "monophasic"] = "biphasic"
    first_phase: Literal["cathodic", "anodic"] = "cathodic"
    amplitude_ua: Positive
    phase_us: Positive
    gap_us: FromZero = 0
    second_amplitude_ua: Positive | None = None
    second_phase_us: Positive | None = None
    frequency_hz: Positive
    train_s: Positive
    ramp_up_s: FromZero = 0
    ramp_down_s: FromZero = 0
    allow_unbalanced: bool = False
    charge_recovery_us: FromZero = 0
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


class Electrode(Table):
    area_mm2: Positive
    time_constant_ms: Positive = 1.0
    example: bool = False


class Limits(Table):
    """Only those that differ from the board's defaults."""

    charge_density_uc_cm2: FromZero | None = None
    shannon_k: FromZero | None = None
    net_dc_na: FromZero | None = None
    train_s: FromZero | None = None
    trains_per_episode: int | None = Field(default=None, ge=0)
    trains_per_hour: int | None = Field(default=None, ge=0)
    charge_per_day_mc: FromZero | None = None
    mi: FromZero | None = None
    ispta_mw_cm2: FromZero | None = None
    duty_percent: FromZero | None = None
    on_s: FromZero | None = None
    sonication_min_per_hour: FromZero | None = None


class HeartFloor(Table):
    channel: Channel
    min_bpm: int = Field(ge=1, le=BPM[1])
    reference: Channel | None = None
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


class Regulation(Table):
    """It steers one of the two, from its lowest up to that of [electrical]."""

    lowest_ua: Positive | None = None
    slew_ua: Positive | None = None
    lowest_hz: Positive | None = None
    slew_hz: Positive | None = None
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
        return [highest - (highest - lowest) * at / (MOST_SETS - 1) for at in range(MOST_SETS)]

    def slew_rungs(self, electrical: Electrical) -> int:
        highest, second, *_ = self.rungs(electrical)
        slew = self.slew_ua or self.slew_hz or 0
        return min(math.floor(slew / (highest - second) + 1e-9), MOST_SETS - 1)


class Trigger(Table):
    pulse_ms: Positive
    pulses: int = Field(default=1, gt=0)
    every_ms: Positive | None = None
    lasts_s: Positive
    example: bool = False

    @model_validator(mode="after")
    def _check_spacing(self) -> Self:
        if self.pulses > 1 and (self.every_ms or 0) <= self.pulse_ms:
            raise ValueError("with several pulses, needs an every_ms that is longer than pulse_ms")
        return self


class Decoding(Table):
    every_s: float = Field(default=1.0, ge=0.05)
    late_s: Positive = 1.0
    window_s: float | None = Field(default=None, gt=0, le=600)
    channels: list[str] | None = None
    rule: Literal["likeliest", "all"] = "likeliest"
    threshold: float | None = Field(default=None, gt=0, lt=1)
    min_interval_s: FromZero = 0


Output = Electrical | Ultrasound | Trigger
