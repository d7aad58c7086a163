"""From the config's units to the integers that the board takes (protocol/SPEC.md)."""

import math
import struct
from dataclasses import dataclass

from stimloop.config.fields import FIELDS
from stimloop.config.filters import decimator_taps
from stimloop.config.model import Config, Electrical, Electrode, Therapy
from stimloop_fw.link import sections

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
    if config.therapy and config.electrical and config.electrode:
        found[sections.Therapy.TAG] = _therapy(config.therapy)
        found[sections.Electrical.TAG] = _electrical(config.electrical, config.electrode)
        found[sections.Limits.TAG] = _limits(config)
    return found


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
    words = [sections.FORMAT]
    for tag, section in sorted(values.items()):
        words += [tag, len(section), *section]
    return struct.pack(f"<{len(words)}i", *words)


def _mask(channels: list[int]) -> int:
    return sum(1 << channel for channel in channels)


def _therapy(therapy: Therapy) -> Fields:
    return {
        "mode": ("closed-loop", "sham").index(therapy.mode),
        "pause_ms": Scaled("[therapy] pause_after_s", therapy.pause_after_s, 1e3),
        "allow_cpu_timed": therapy.allow_cpu_timed,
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


def _limits(config: Config) -> Fields:
    named = config.limits.model_dump(exclude_none=True)
    return {
        field: Scaled(f"[limits] {key}", named[key], scale, round_down=True) if key in named else -1
        for field, (key, scale) in LIMIT_KEYS.items()
    }
