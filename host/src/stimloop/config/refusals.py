"""Words for the board's problem numbers: the value, the limit and a way forward."""

import math

from stimloop.config.encoding import Scaled, fields_by_tag
from stimloop.config.fields import FIELDS
from stimloop.config.model import Config
from stimloop_fw.link import problems
from stimloop_fw.settings import SECTION_SHAPES


def explain(config: Config, problem: int, value: int, limit: int) -> str:
    if problem == problems.OUT_OF_RANGE:
        return _out_of_range(config, *divmod(limit, 256))
    if config.trigger and problem == problems.GATE_TIMING:
        return "[trigger] pulses must be 20 µs apart, and must all fit within lasts_s"
    return (
        _over_limit(config, problem, value, limit)
        or _of_plan(problem, value, limit)
        or _undeliverable(problem, value, limit)
        or f"the board reports problem {problem} ({value}, {limit}); update it and stimloop"
    )


def _out_of_range(config: Config, tag: int, index: int) -> str:
    name = FIELDS[tag][index]
    field = fields_by_tag(config)[tag][name]
    if not isinstance(field, Scaled):
        field = Scaled(name, field, 1)
    lowest, highest = (max(0, bound) / field.scale for bound in SECTION_SHAPES[tag][0][index])
    return f"{field.key} is {field.value:.10g}, but must be from {lowest:.10g} to {highest:.10g}"


def _three_figures_down(value: float) -> float:
    step = 10.0 ** (math.floor(math.log10(value)) - 2)
    return math.floor(value / step) * step


def _over_limit(config: Config, problem: int, value: int, limit: int) -> str | None:
    def gentler(ratio: float) -> str:
        if not config.electrical or ratio <= 0:
            return "lower amplitude_ua or phase_us"
        # Less half a step, so that the advice still holds after rounding.
        amplitude_ua = _three_figures_down(config.electrical.amplitude_ua * ratio * 0.99)
        return f"at {config.electrical.phase_us:g} µs use about {amplitude_ua:g} µA or less"

    match problem:
        case problems.CHARGE_DENSITY:
            return (
                f"{value / 1000:.4g} µC/cm² a phase is over the {limit / 1000:g} µC/cm² limit for "
                f"this electrode; {gentler(limit / value)}, or raise charge_density_uc_cm2 in "
                "[limits]"
            )
        case problems.SHANNON_K:
            return (
                f"Shannon's k is {value / 100:g}, over the limit of {limit / 100:g}; "
                f"{gentler(10 ** ((limit - value) / 200))}, or raise shannon_k in [limits]"
            )
        case problems.NET_DC:
            return (
                f"{value} nA of direct current would be left after recovery, over the {limit} nA "
                "limit; balance the phases, lower frequency_hz, set a longer charge_recovery_us, "
                "or raise net_dc_na in [limits]"
            )
        case problems.TRAIN_LENGTH:
            return (
                f"a train of {value / 1000:g} s is over the {limit / 1000:g} s limit; shorten "
                f"{'lasts_s in [trigger]' if config.trigger else 'train_s in [electrical]'}, or "
                "raise train_s in [limits]"
            )
        case problems.DAY_CHARGE:
            return (
                f"one train carries {value / 1000:g} mC, over the limit of {limit / 1000:g} mC a "
                "day; use a shorter or weaker train, or raise charge_per_day_mc in [limits]"
            )
    return None


def _of_plan(problem: int, value: int, limit: int) -> str | None:
    value_k, limit_k = f"{value / 1000:.5g}", f"{limit / 1000:.10g}"
    return {
        problems.MECHANICAL_INDEX: f"the mechanical index is {value_k}, over the limit of "
        f"{limit_k}; lower the pressure, or raise mi in [limits]",
        problems.ISPTA: f"Ispta is {value / 1000:.1f} mW/cm², over the limit of {limit_k}; lower "
        "the pressure or duty_percent, lengthen off_s, or raise ispta_mw_cm2 in [limits]",
        problems.DUTY: f"a duty of {value / 10:g} % is over the limit of {limit / 10:g} %; lower "
        "duty_percent in [ultrasound], or raise it in [limits]",
        problems.ON_TIME: f"{value_k} s of pulses without a rest of 1 s is over the limit of "
        f"{limit_k} s; set on_s and off_s in [ultrasound], or raise on_s in [limits]",
        problems.SONICATION: f"a train of {value / 60:.4g} min is over the limit of "
        f"{limit / 60:.4g} min in an hour; shorten duration_s, or raise sonication_min_per_hour "
        "in [limits]",
        problems.GATE_TIMING: "[ultrasound] on_s and duration_s must each hold a whole period of "
        "prf_hz, on_s and off_s must add up to 0.1 s, and the gate must be low for 20 µs of each "
        "period",
        problems.NO_GATE: "this board has no hardware to time an ultrasound gate or a trigger; "
        "use a Pico, with the rp2 driver",
        problems.INTERVAL: f"[therapy] every_s is {value_k}, but a train with its pause needs "
        f"{limit_k} s; lengthen every_s",
        problems.CROWDED: f"[therapy] {value} trains with their pauses do not fit within_s, only "
        f"{limit}; give fewer, or a longer time",
    }.get(problem)


def _undeliverable(problem: int, value: int, limit: int) -> str | None:
    value_k, limit_k = f"{value / 1000:.10g}", f"{limit / 1000:.10g}"
    return {
        problems.LAYOUT: "the board cannot hold or read this config; use smaller ratios between "
        "the rates, or install the firmware that came with this stimloop",
        problems.RATE: f"[recording] rate_hz of {value} cannot be timed exactly; the nearest that "
        f"can is {limit}",
        problems.TOO_MANY_CHANNELS: f"{value} channels do not fit at this rate_hz, only {limit}; "
        "record fewer, or lower the rate",
        problems.CUTOFF: f"[recording] the amplifier has no cutoff of {value_k} Hz; the nearest "
        f"is {limit_k} Hz",
        problems.STREAM: "[recording] the board cannot stream this; bring stream_rate_hz closer "
        "to rate_hz",
        problems.DETECTOR: "[detector] does not fit the board; watch fewer channels, or use a "
        "shorter window",
        problems.SAME_ELECTRODE: f"[electrical] channel and return_channel are both {value}; "
        "pick another electrode, or leave return_channel out for monopolar pulses",
        problems.AMPLITUDE_TOO_SMALL: f"[electrical] a phase of {value_k} µA rounds to nothing, "
        f"as both share a step of {limit_k} µA; bring their amplitudes closer together",
        problems.SECOND_TOO_LARGE: f"[electrical] balancing needs a second phase of {value_k} µA, "
        f"and the chip stops at {limit_k} µA; make the second phase longer",
        problems.TOO_SHORT: f"[electrical] a phase, gap or recovery of {value_k} µs is too short; "
        f"this board needs {limit_k} µs or more",
        problems.TOO_LONG: f"[electrical] the second phase, or the pulse with its recovery, lasts "
        f"{value_k} µs, and at most {limit_k} µs is possible; shorten it",
        problems.NO_INTERVAL: f"[electrical] a pulse with its recovery and commands takes "
        f"{value_k} µs, but one comes every {limit_k} µs; shorten it, or lower frequency_hz",
        problems.PATTERN: "[electrical] these pulses cannot be fitted between the samples; pick a "
        "frequency_hz in a simple ratio to rate_hz, shorter pulses, or fewer channels (on a "
        "CPU-timed port, pulses may touch at most 2 in 5 sample periods)",
        problems.RAMP_TOO_LONG: f"[electrical] the ramps take {value_k} s of a {limit_k} s "
        "train; shorten them, or lengthen train_s",
        problems.RAMP_TOO_COARSE: f"[electrical] a ramp needs {limit} balanced levels, and these "
        f"amplitudes allow {value}; use amplitudes in a simple ratio, such as 100 and 25 µA",
        problems.UNBALANCED: f"[electrical] the phases differ in charge by {value / 10:g} %, which "
        "can damage tissue; balance them, or opt in with allow_unbalanced = true",
        problems.CPU_TIMED: "this board times pulses with its CPU, so a stall can stretch one; "
        "opt in with allow_cpu_timed = true in [therapy]",
        problems.RECOVERY_LIMIT: f"[electrical] the chip has no recovery_limit_na of {value}; "
        f"the nearest is {limit}",
    }.get(problem)
