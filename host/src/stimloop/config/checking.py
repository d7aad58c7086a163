"""Asks the firmware's own validator what a board would do with a config."""

import math
from dataclasses import dataclass

from stimloop.config.encoding import LIMIT_KEYS, encode
from stimloop.config.model import Config
from stimloop.config.reading import refusal
from stimloop.config.refusals import explain
from stimloop.errors import InputError
from stimloop_fw.link.sections import Limits
from stimloop_fw.ports.base import REFERENCE, Abilities
from stimloop_fw.settings import Settings
from stimloop_fw.therapy.limits import in_force

DEFAULT_ARM_HOURS = 24.0

_MOST_ARM_HOURS = 277
_BUS_CUT_OFF_MS = 5


@dataclass(frozen=True)
class Delivery:
    """A train at full amplitude, after rounding to the chip's steps and the board's clock."""

    step_ua: float
    amplitude_ua: float
    phase_us: float
    gap_us: float
    second_amplitude_ua: float
    second_phase_us: float
    charge_recovery_us: float
    frequency_hz: float
    pulses: int
    train_s: float
    charge_nc: float  # of the larger phase
    density_uc_cm2: float
    shannon_k: float
    net_dc_na: float
    train_charge_uc: float
    cut_off_charge_nc: float  # of a phase that a stall stretches until the hardware ends it
    limits: dict[str, float]  # all that are in force, by their keys in [limits]


def check_config(config: Config, abilities: Abilities = REFERENCE) -> Delivery | None:
    """What would be delivered, if anything. Raises InputError with every reason for refusal."""
    return _delivery(config, board_settings(config, abilities))


def board_settings(config: Config, abilities: Abilities = REFERENCE) -> Settings:
    reasons = []
    try:
        encoded = encode(config)
    except InputError as error:
        reasons.append(str(error))
        encoded = encode(config, with_detector=False)
    settings = Settings(encoded, abilities)
    reasons += [explain(config, *problem) for problem in settings.problems]
    if reasons:
        raise refusal(config.source, list(dict.fromkeys(reasons)))
    return settings


def check_has_therapy(config: Config) -> None:
    if not config.therapy:
        raise InputError(f"stimulation needs a [therapy] table, and {config.source} has none.")


def armed_seconds(config: Config, arm: bool, arm_hours: float) -> int:
    if arm:
        check_has_therapy(config)
    if not 0 < arm_hours <= _MOST_ARM_HOURS:
        raise InputError(f"--arm-hours must be above 0 and at most {_MOST_ARM_HOURS}.")
    return max(1, round(arm_hours * 3600)) if arm else 0


def check_fit_for_an_animal(config: Config) -> None:
    if config.electrode and config.electrode.example:
        raise InputError(
            f"{config.source} still has the example electrode. Enter your own area_mm2, then "
            "remove `example = true`."
        )
    if config.detector and not config.detector.is_calibrated:
        raise InputError(f"{config.source} has no thresholds. Fit them with `stimloop calibrate`.")


def cautions(config: Config) -> list[str]:
    """What is allowed, but should be known before an animal is connected."""
    found = []
    if config.detector and not config.detector.is_calibrated:
        found.append(
            "The detector has only example thresholds, so a physical board will not be armed. "
            "Fit them with `stimloop calibrate`."
        )
    if config.electrode and config.electrode.example:
        found.append(
            "The electrode is an example, so a physical board will not be armed. Enter your own "
            "area_mm2, then remove `example = true`."
        )
    defaults = _by_key(in_force(None))
    found += [
        f"The limit {key} is raised from {defaults[key]:g} to {value:g}."
        for key, value in config.limits.model_dump(exclude_none=True).items()
        if value > defaults[key]
    ]
    recording = config.recording
    if recording.upper_cutoff_hz > recording.rate_hz / 2:
        found.append("lowpass_hz is above half of rate_hz, so fast activity will alias.")
    return found


def _by_key(limits: Limits) -> dict[str, float]:
    return {key: getattr(limits, field) / scale for field, (key, scale) in LIMIT_KEYS.items()}


def _delivery(config: Config, settings: Settings) -> Delivery | None:
    if not settings.stimulus or not config.electrode:
        return None
    pulse, pattern = settings.stimulus.pulse, settings.stimulus.pattern
    frequency_hz = pattern.cycle_pulses * settings.bus.rate_hz / pattern.cycle_frames
    charge_nc = pulse.charge_fc() / 1e6
    density_uc_cm2 = charge_nc / 10 / config.electrode.area_mm2
    return Delivery(
        step_ua=pulse.step_na / 1000,
        amplitude_ua=pulse.first_steps * pulse.step_na / 1000,
        phase_us=pulse.ns(pulse.first_ticks) / 1000,
        gap_us=pulse.ns(pulse.gap_ticks) / 1000,
        second_amplitude_ua=pulse.second_steps * pulse.step_na / 1000,
        second_phase_us=pulse.ns(pulse.second_ticks) / 1000,
        charge_recovery_us=pulse.ns(pulse.recovery_ticks) / 1000,
        frequency_hz=frequency_hz,
        pulses=pattern.pulses,
        train_s=pattern.pulses / frequency_hz,
        charge_nc=charge_nc,
        density_uc_cm2=density_uc_cm2,
        shannon_k=math.log10(charge_nc / 1000 * density_uc_cm2),
        net_dc_na=pulse.residual_fc() * frequency_hz / 1e6,
        train_charge_uc=charge_nc * pattern.pulses / 1000,
        cut_off_charge_nc=charge_nc
        + max(pulse.first_steps, pulse.second_steps) * pulse.step_na * _BUS_CUT_OFF_MS / 1000,
        limits=_by_key(settings.limits),
    )
