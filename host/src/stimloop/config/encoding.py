"""From the config's units to the integers that the board takes (protocol/SPEC.md)."""

import hashlib
import math
import struct
from dataclasses import dataclass

from stimloop.config.fields import FIELDS
from stimloop.config.filters import decimator_taps
from stimloop.config.model import Config, parameter_sets
from stimloop.config.therapy import Electrical, Electrode, Therapy, Trigger, Ultrasound
from stimloop_fw.link import plan_sections, sections

DRAW_EVERY_S = 3.0  # in random mode, unless given
TRIGGERS = ("detection", "open-loop", "random", "regulating", "host")  # by their numbers in a plan

_LARGEST = 2**31 - 1


@dataclass(frozen=True)
class Scaled:
    """A number on its way to the board, with what it takes to speak of it in the user's terms."""

    key: str
    value: float
    scale: float
    round_down: bool = False

    def __int__(self) -> int:
        scaled = min(self.value * self.scale, _LARGEST)
        if self.round_down:  # a limit must not grow, nor an area
            return math.floor(scaled + 1e-6)
        # 0 often means "none", which a small value must not turn into.
        return max(1, round(scaled)) if scaled > 0 else 0


Fields = dict[str, Scaled | int]


def fields_by_tag(config: Config) -> dict[int, Fields]:
    """The sections with fixed fields."""
    recording = config.recording
    found: dict[int, Fields] = {
        sections.Recording.TAG: {
            "rate_hz": Scaled("[recording] rate_hz", recording.rate_hz, 1),
            "channels": _mask(recording.channels),
            "highpass_mhz": Scaled("[recording] highpass_hz", recording.highpass_hz, 1e3),
            "lowpass_mhz": Scaled("[recording] lowpass_hz", recording.upper_cutoff_hz, 1e3),
        },
        sections.Streaming.TAG: {
            "channels": _mask(recording.streamed or recording.channels[:1]),  # `stream_as` drops it
            "factor": Scaled(
                "[recording] rate_hz / stream_rate_hz",
                recording.rate_hz // recording.streamed_rate_hz,
                1,
            ),
        },
    }
    if config.therapy:
        found[sections.Therapy.TAG] = _therapy(config, config.therapy)
        found[_output_tag(config)] = _stimuli(config)[0]
        found[sections.Limits.TAG] = _limits(config, LIMIT_KEYS)
        if has_plan(config):
            found[plan_sections.Plan.TAG] = _plan(config, config.therapy)
        if config.heart_floor:
            found[plan_sections.HeartFloor.TAG] = {"least_bpm": config.heart_floor.min_bpm}
        if config.decoder:
            late_ms = Scaled("[decoder] late_s", config.decoder.late_s, 1e3)
            found[plan_sections.Decisions.TAG] = {"late_ms": late_ms}
        if config.regulation:
            found[plan_sections.Regulation.TAG] = _regulation(config)
        if config.ultrasound:
            found[plan_sections.UltrasoundLimits.TAG] = _limits(config, ULTRASOUND_LIMIT_KEYS)
    return found


def has_plan(config: Config) -> bool:
    """Whether it needs more than one electrical train, real or sham, for each detection."""
    therapy = config.therapy
    return therapy is not None and bool(
        config.ultrasound
        or config.steps
        or config.heart_floor
        or config.regulation
        or config.trigger
        or config.stimuli
        or config.decoder
        or therapy.blind
        or therapy.sham_fraction
        or therapy.mode in TRIGGERS
    )


def detector_words(config: Config) -> list[int]:
    recording = config.recording
    return config.detector.words(recording.channels, recording.rate_hz) if config.detector else []


def encode(config: Config, with_detector: bool = True) -> bytes:
    values = {
        tag: [int(fields[name]) for name in FIELDS[tag]]
        for tag, fields in fields_by_tag(config).items()
    }
    streaming = values[sections.Streaming.TAG]
    if streaming[1] <= sections.Streaming.RANGES[1][1]:  # otherwise the board says why not
        streaming += decimator_taps(streaming[1])
    if config.detector and with_detector:
        values[sections.Detection.TAG] = detector_words(config)
    recording = config.recording
    if config.heart_floor and (heart := config.heart_floor.detector(recording.rate_hz)):
        values[plan_sections.HeartFloor.TAG] += heart.words(recording.channels, recording.rate_hz)
    if steps := _stimuli(config)[1:]:
        names = FIELDS[_output_tag(config)]
        values[plan_sections.Steps.TAG] = [int(step[name]) for step in steps for name in names]
    words = [sections.FORMAT]
    for tag, section in sorted(values.items()):
        words += [tag, len(section), *section]
    return struct.pack(f"<{len(words)}i", *words)


def _output_tag(config: Config) -> int:
    if config.trigger:
        return plan_sections.Trigger.TAG
    return plan_sections.Ultrasound.TAG if config.ultrasound else sections.Electrical.TAG


def _mask(channels: list[int]) -> int:
    return sum(1 << channel for channel in channels)


def _hashed(config: Config, therapy: Therapy, purpose: str) -> int:
    """Animals that share a seed must not share their draws."""
    text = f"{therapy.seed}\n{config.subject.id}\n{purpose}"
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8])


def _therapy(config: Config, therapy: Therapy) -> Fields:
    is_sham_animal = _hashed(config, therapy, "arm") < therapy.sham_fraction * 2**64
    return {
        "mode": therapy.mode == "sham" or (therapy.randomise == "animal" and is_sham_animal),
        "pause_ms": Scaled("[therapy] pause_after_s", therapy.pause_after_s, 1e3),
        "allow_cpu_timed": therapy.allow_cpu_timed,
    }


def _plan(config: Config, therapy: Therapy) -> Fields:
    def scaled(key: str, scale: float, otherwise: float = 0) -> Scaled:
        return Scaled(f"[therapy] {key}", getattr(therapy, key) or otherwise, scale)

    draws = (therapy.within_s or 0) / (therapy.every_s or DRAW_EVERY_S)
    state = _hashed(config, therapy, f"draws {config._salt}")
    trigger = "regulating" if config.regulation else "host" if config.decoder else therapy.mode
    return {
        "trigger": TRIGGERS.index(trigger) if trigger in TRIGGERS else 0,
        "interval_ms": scaled("every_s", 1e3, DRAW_EVERY_S),
        "first_ms": scaled("start_after_s", 1e3),
        "trains": scaled("trains", 1),
        "draws": Scaled("[therapy] within_s / every_s", draws or 1, 1, round_down=True),
        "chance_ppm": scaled("chance", 1e6),
        "sham_ppm": 0 if therapy.randomise == "animal" else scaled("sham_fraction", 1e6),
        "sham_by_episode": therapy.randomise == "episode",
        "step_by_episode": therapy.step_each == "episode",
        "blind": therapy.blind,
        "seed_a": 1 + state % 30268,
        "seed_b": 1 + (state >> 20) % 30306,
        "seed_c": 1 + (state >> 40) % 30322,
    }


def _regulation(config: Config) -> Fields:
    asked, detector = config.regulation, config.detector
    assert asked and config.electrical and detector
    set_point_hz = detector.thresholds(0)["firing_hz"]["above"]
    full_hz = set_point_hz * asked.full_slew_percent / 100
    return {
        "set_point": Scaled("[detector] above_hz", set_point_hz, 16),
        "full_error": Scaled("[regulation] full_slew_percent of above_hz", full_hz, 16),
        "slew_rungs": asked.slew_rungs(config.electrical),
    }


def _stimuli(config: Config) -> list[Fields]:
    found = []
    for asked in parameter_sets(config):
        if isinstance(asked, Ultrasound):
            found.append(_ultrasound(asked))
        elif isinstance(asked, Trigger):
            found.append(_trigger(asked))
        elif config.electrode:
            found.append(_electrical(asked, config.electrode))
    return found


def _trigger(asked: Trigger) -> Fields:
    return {
        "pulse_us": Scaled("[trigger] pulse_ms", asked.pulse_ms, 1e3),
        "period_us": Scaled("[trigger] every_ms", asked.every_ms or asked.pulse_ms + 1, 1e3),
        "pulses": Scaled("[trigger] pulses", asked.pulses, 1),
        "train_ms": Scaled("[trigger] lasts_s", asked.lasts_s, 1e3),
        "example": asked.example,
    }


def _ultrasound(asked: Ultrasound) -> Fields:
    def scaled(key: str, value: float, scale: float, round_down: bool = False) -> Scaled:
        return Scaled(f"[ultrasound] {key}", value, scale, round_down)

    period_us = scaled("the period in s, 1 / prf_hz,", 1 / asked.prf_hz, 1e6)
    pulse_ms = int(period_us) * asked.duty_percent / 1e5
    on_key = "on_s" if asked.on_s else "duration_s, without on_s and off_s,"
    return {
        "carrier_khz": scaled("carrier_khz", asked.carrier_khz, 1, round_down=True),
        "peak_pa": scaled("the peak pressure in MPa", asked.peak_mpa, 1e6),
        "period_us": period_us,
        "pulse_us": scaled("the pulse in ms, duty_percent of 1 / prf_hz,", pulse_ms, 1e3, True),
        "on_ms": scaled(on_key, asked.on_s or asked.duration_s, 1e3),
        "off_ms": scaled("off_s", asked.off_s or 0, 1e3),
        "train_ms": scaled("duration_s", asked.duration_s, 1e3),
        "example": asked.example,
    }


def _electrical(asked: Electrical, electrode: Electrode) -> Fields:
    def scaled(key: str, scale: float) -> Scaled:
        return Scaled(f"[electrical] {key}", getattr(asked, key) or 0, scale)

    # Given one of the second phase's amplitude and width, the other follows from the balance.
    second_phase: Scaled | int = scaled("second_phase_us", 1e3)
    if asked.waveform == "monophasic":
        second_phase = 0
    elif asked.second_phase_us is None:
        ratio = asked.amplitude_ua / (asked.second_amplitude_ua or asked.amplitude_ua)
        key = "phase_us" if ratio == 1 else "second_phase_us, which follows from the balance,"
        second_phase = Scaled(f"[electrical] {key}", asked.phase_us * ratio, 1e3)
    return {
        "channel": asked.channel,
        "return_channel": -1 if asked.return_channel is None else asked.return_channel,
        "anodic_first": asked.first_phase == "anodic",
        "amplitude_na": scaled("amplitude_ua", 1e3),
        "phase_ns": scaled("phase_us", 1e3),
        "gap_ns": scaled("gap_us", 1e3),
        "second_phase_ns": second_phase,
        "second_amplitude_na": scaled("second_amplitude_ua", 1e3) if asked.second_phase_us else 0,
        "frequency_mhz": scaled("frequency_hz", 1e3),
        "train_ms": scaled("train_s", 1e3),
        "ramp_up_ms": scaled("ramp_up_s", 1e3),
        "ramp_down_ms": scaled("ramp_down_s", 1e3),
        "allow_unbalanced": asked.allow_unbalanced,
        "recovery_ns": scaled("charge_recovery_us", 1e3),
        "recovery_limit_na": scaled("recovery_limit_na", 1),
        "settle": ("off", "cutoff", "fast").index(asked.settle),
        "area_um2": Scaled("[electrode] area_mm2", electrode.area_mm2, 1e6, round_down=True),
        "time_constant_us": Scaled("[electrode] time_constant_ms", electrode.time_constant_ms, 1e3),
        "example": electrode.example,
    }


# Each limit's field on the board: its key in [limits], and the board's units in one of the key's.
LIMIT_KEYS = {
    "density_nc_cm2": ("charge_density_uc_cm2", 1000),
    "shannon_centi": ("shannon_k", 100),
    "net_dc_na": ("net_dc_na", 1),
    "train_ms": ("train_s", 1000),
    "episode_trains": ("trains_per_episode", 1),
    "hour_trains": ("trains_per_hour", 1),
    "day_charge_uc": ("charge_per_day_mc", 1000),
}
ULTRASOUND_LIMIT_KEYS = {
    "mi_milli": ("mi", 1000),
    "ispta_uw_cm2": ("ispta_mw_cm2", 1000),
    "duty_permille": ("duty_percent", 10),
    "on_ms": ("on_s", 1000),
    "hour_s": ("sonication_min_per_hour", 60),
}


def _limits(config: Config, keys: dict[str, tuple[str, int]]) -> Fields:
    named = config.limits.model_dump(exclude_none=True)
    return {
        field: Scaled(f"[limits] {key}", named[key], scale, round_down=True) if key in named else -1
        for field, (key, scale) in keys.items()
    }
