"""Asks the firmware's own validator what a board would do with a config."""

import math
from dataclasses import dataclass

from stimloop.config.detectors import Nerve, parts_of
from stimloop.config.encoding import DRAW_EVERY_S, LIMIT_KEYS, ULTRASOUND_LIMIT_KEYS, encode
from stimloop.config.model import Config, parameter_sets, stimulus_names
from stimloop.config.reading import refusal
from stimloop.config.refusals import explain
from stimloop.errors import InputError
from stimloop_fw.ports.base import REFERENCE, Abilities
from stimloop_fw.settings import Settings
from stimloop_fw.therapy import ultrasound
from stimloop_fw.therapy.limits import in_force
from stimloop_fw.therapy.stimulus import Stimulus

DEFAULT_ARM_HOURS = 24.0

_MOST_ARM_HOURS = 277
_BUS_CUT_OFF_MS = 5
_EPISODE_END_S = 10
_OWN_TRIGGER = "Enter what your stimulator needs and gives, then remove `example = true`."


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


@dataclass(frozen=True)
class Sonication:
    """An ultrasound train, after rounding to the gate's microseconds. The pressure is as stated."""

    carrier_khz: float
    pressure_peak_mpa: float
    prf_hz: float
    pulse_us: float
    duty_percent: float
    on_s: float
    off_s: float
    pulses: int
    train_s: float  # with the rest after its last burst
    gate_open_s: float
    mi: float
    isppa_w_cm2: float
    ispta_mw_cm2: float
    limits: dict[str, float]


@dataclass(frozen=True)
class Triggering:
    """Pulses that start an outside stimulator. What that delivers, the board cannot know."""

    pulse_us: float
    frequency_hz: float
    pulses: int
    train_s: float  # of the outside stimulus, as stated
    limits: dict[str, float]


Given = Delivery | Sonication | Triggering


def check_config(config: Config, abilities: Abilities = REFERENCE) -> Given | None:
    """What would be delivered, if anything. Raises InputError with every reason for refusal.

    With [[steps]] it checks them all, and gives the first parameter set.
    """
    return next(iter(deliveries(config, abilities)), None)


def deliveries(config: Config, abilities: Abilities = REFERENCE) -> list[Given]:
    """One for each parameter set."""
    settings = board_settings(config, abilities)
    if settings.plan and config.ultrasound:
        limits = _by_key(settings.limits) | _by_key(settings.plan.limits, ULTRASOUND_LIMIT_KEYS)
        return [_sonication(each, limits) for each in settings.plan.stimuli]
    if settings.plan and config.trigger:
        sets, limits = (each.asked for each in settings.plan.stimuli), _by_key(settings.limits)
        return [
            Triggering(s.pulse_us, 1e6 / s.period_us, s.pulses, s.train_ms / 1000, limits)
            for s in sets
        ]
    stimuli = settings.plan.stimuli if settings.plan else [settings.stimulus]
    area_mm2 = config.electrode.area_mm2 if config.electrode else 0
    return [_delivery(each, area_mm2, settings) for each in stimuli if each]


def board_settings(config: Config, abilities: Abilities = REFERENCE) -> Settings:
    # The board does not say which parameter set a problem is of, so each is first tried alone.
    reasons: dict[str, str] = {}
    sets, table = parameter_sets(config), config.therapy.output if config.therapy else ""
    for number, asked in enumerate(sets if sets[1:] else ()):
        where = f"step {number} of [[steps]]"
        if config.regulation:
            where = f"[regulation] at {getattr(asked, config.regulation.steered):.4g}"
        elif config.stimuli:
            where = f"stimulus {stimulus_names(config)[number]}"
        alone = first_set_only(config).model_copy(update={table: asked})
        for text in _attempt(alone, abilities)[1]:
            reasons.setdefault(text, f"{where}: {text}" if number or config.stimuli else text)
        if reasons and config.regulation:  # its other levels would say much the same
            break
    if not reasons:
        settings, texts = _attempt(config, abilities)
        if not texts:
            return settings
        reasons = {text: text for text in texts}
    raise refusal(config.source, list(reasons.values()))


def first_set_only(config: Config) -> Config:
    """With its first parameter set alone."""
    therapy = config.therapy
    if therapy and therapy.mode == "regulating":
        therapy = therapy.model_copy(update={"mode": "closed-loop"})
    first = {therapy.output: parameter_sets(config)[0], "therapy": therapy} if therapy else {}
    return config.model_copy(update={"steps": [], "stimuli": [], "regulation": None, **first})


def _attempt(config: Config, abilities: Abilities) -> tuple[Settings, list[str]]:
    reasons = []
    try:
        encoded = encode(config)
    except InputError as error:
        reasons.append(str(error))
        encoded = encode(first_set_only(config) if config.regulation else config, False)
    settings = Settings(encoded, abilities)
    return settings, reasons + [explain(config, *problem) for problem in settings.problems]


def default_limits() -> dict[str, float]:
    pairs = zip(ULTRASOUND_LIMIT_KEYS.values(), ultrasound.DEFAULT_LIMITS, strict=True)
    return _by_key(in_force(None)) | {key: value / scale for (key, scale), value in pairs}


def check_has_therapy(config: Config) -> None:
    if not config.therapy:
        raise InputError(f"stimulation needs a [therapy] table, and {config.source} has none.")
    if config.therapy.mode == "blinded":
        raise InputError(
            f"{config.source} is the copy that a blinded run keeps, and does not say what to "
            "deliver. Use the config with which that run began."
        )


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
    if config.ultrasound and config.ultrasound.example:
        raise InputError(
            f"{config.source} still has the example pressure. Enter what you measured at your own "
            "transducer, then remove `example = true`."
        )
    if config.trigger and config.trigger.example:
        raise InputError(f"{config.source} still has the example trigger. {_OWN_TRIGGER}")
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
    if config.ultrasound and config.ultrasound.example:
        found.append(
            "The pressure is an example, so a physical board will not be armed. Enter what you "
            "measured at your own transducer, then remove `example = true`."
        )
    if (
        config.therapy
        and not config.heart_floor
        and any(isinstance(part, Nerve) for part in parts_of(config.detector))
    ):
        found.append("Vagal stimulation slows the heart, and there is no [heart_floor].")
    if config.trigger and config.trigger.example:
        found.append(
            f"The trigger is an example, so a physical board will not be armed. {_OWN_TRIGGER}"
        )
    found += _schedule_cautions(config)
    defaults = default_limits()
    found += [
        f"The limit {key} is raised from {defaults[key]:g} to {value:g}."
        for key, value in config.limits.model_dump(exclude_none=True).items()
        if value > defaults[key]
    ]
    recording = config.recording
    if recording.upper_cutoff_hz > recording.rate_hz / 2:
        found.append("lowpass_hz is above half of rate_hz, so fast activity will alias.")
    return found


def _schedule_cautions(config: Config) -> list[str]:
    """Where the budgets will withhold trains that the schedule asks for."""
    therapy, first = config.therapy, check_config(config)
    if not therapy or not first or therapy.mode not in ("open-loop", "random"):
        return []
    count = therapy.trains if therapy.mode == "open-loop" and therapy.trains else math.inf
    apart_s = (therapy.every_s or DRAW_EVERY_S) / (therapy.chance or 1)
    if therapy.within_s and therapy.trains:
        apart_s = therapy.within_s / therapy.trains
    hourly, daily = (min(count, math.ceil(span_s / apart_s - 1e-9)) for span_s in (3600, 86_400))
    needs = {"trains_per_hour": hourly}
    if isinstance(first, Sonication):
        needs["sonication_min_per_hour"] = hourly * first.train_s / 60
    elif isinstance(first, Delivery):
        needs["charge_per_day_mc"] = daily * first.train_charge_uc / 1000
    busy_s = 0 if isinstance(first, Sonication) else first.train_s + therapy.pause_after_s
    if therapy.mode == "open-loop" and apart_s - busy_s < _EPISODE_END_S + 0.2:
        needs["trains_per_episode"] = daily
    # The hour's budget frees a train 61 to 62 minutes after it, so a full one is too full.
    return [
        f"The schedule reaches {key} ({first.limits[key]:g}), so some trains may be withheld. "
        "Thin it out, or raise that in [limits]."
        for key, need in needs.items()
        if need * (1.03 if count > hourly and "hour" in key else 1) > first.limits[key]
    ]


def _by_key(limits: object, keys: dict[str, tuple[str, int]] = LIMIT_KEYS) -> dict[str, float]:
    return {key: getattr(limits, field) / scale for field, (key, scale) in keys.items()}


def _sonication(given: ultrasound.Sonication, limits: dict[str, float]) -> Sonication:
    asked = given.asked
    isppa_w_cm2 = asked.peak_pa**2 / (2 * ultrasound.TISSUE_RAYL) / 1e4
    return Sonication(
        carrier_khz=asked.carrier_khz,
        pressure_peak_mpa=asked.peak_pa / 1e6,
        prf_hz=1e6 / asked.period_us,
        pulse_us=asked.pulse_us,
        duty_percent=100 * asked.pulse_us / asked.period_us,
        on_s=asked.on_ms / 1000,
        off_s=asked.off_ms / 1000,
        pulses=given.pulses,
        train_s=given.train_ms / 1000,
        gate_open_s=given.pulses * asked.pulse_us / 1e6,
        mi=asked.peak_pa / 1e6 / math.sqrt(asked.carrier_khz / 1000),
        isppa_w_cm2=isppa_w_cm2,
        ispta_mw_cm2=1000 * isppa_w_cm2 * given.burst_pulses * asked.pulse_us / given.cycle_us,
        limits=limits,
    )


def _delivery(stimulus: Stimulus, area_mm2: float, settings: Settings) -> Delivery:
    pulse, pattern = stimulus.pulse, stimulus.pattern
    frequency_hz = pattern.cycle_pulses * settings.bus.rate_hz / pattern.cycle_frames
    charge_nc = pulse.charge_fc() / 1e6
    density_uc_cm2 = charge_nc / 10 / area_mm2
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
