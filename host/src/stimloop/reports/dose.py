"""The stimulus as the board rounded it, what was delivered of it, and the limits in force."""

import contextlib
from dataclasses import dataclass

from stimloop.config.checking import default_limits
from stimloop.config.wording import trigger_in_words
from stimloop.recordings.events import TRAINS
from stimloop.reports.summary import Rows
from stimloop.reports.wording import charge, counted, duration, number
from stimloop.studies.runs import Run


@dataclass(frozen=True)
class Limit:
    key: str
    value: float
    default: float

    @property
    def is_raised(self) -> bool:
        return self.value > self.default


def named_limits(run: Run) -> list[Limit]:
    """Those that the config moved from their defaults."""
    defaults = default_limits()
    named = run.numbers("limits_named").items()
    return [Limit(k, value, defaults[k]) for k, value in named if defaults.get(k, value) != value]


def delivered(run: Run) -> str:
    trains, shams = run.events("stimulation"), run.events("sham")
    if blinded := run.events("train"):
        return (
            f"Blinded: {counted(len(blinded), 'train')}, each real or sham. This is the stimulus."
        )
    if trains:
        pulses = sum(train.pulses or 0 for train in trains)
        amount = f"carrying {charge(run.charge_nc)} in all. Charge counts one phase of each pulse."
        if run.is_ultrasound:
            amount = f"holding the gate open for {duration(run.gate_open_s)} in all."
        if run.is_trigger:
            amount = "each starting the outside stimulator, whose dose is not known."
        text = (
            f"Delivered: {counted(len(trains), 'train')} with {counted(pulses, 'pulse')}, lasting "
            f"{duration(sum(train.duration_s for train in trains))} and {amount}"
        )
        if noted := sum(bool(train.note) for train in trains):
            text += f" Cut short, or with an end that was not heard: {counted(noted, 'train')}."
        return text
    why = "No delivered train was logged." if run.has_events_file else "The dose is unknown."
    if shams:
        effect = (
            "kept the gate shut" if run.is_ultrasound or run.is_trigger else "carried no current"
        )
        why = f"Nothing was delivered: {counted(len(shams), 'sham train')} {effect}."
    elif run.is_dry:
        why = "Nothing was delivered: the board was not armed."
    return f"{why} This is the stimulus that was set."


def not_delivered(run: Run) -> str:
    """The dose of the trains that were due, but sham or withheld."""
    shams, withheld = run.events("sham"), run.events("withheld")
    parts = []
    if shams:
        open_s = sum((train.pulses or 0) * (train.phase_us or 0) for train in shams) / 1e6
        amount = _amount(run, open_s, sum(train.charge_nc or 0 for train in shams))
        parts.append(f"Left out as sham: {counted(len(shams), 'train')}, or {amount}.")
    if withheld and (first := run.delivery):
        each = first.get("gate_open_s", 0), 1000 * first.get("train_charge_uc", 0)
        amount = _amount(run, len(withheld) * each[0], len(withheld) * each[1])
        parts.append(
            f"Withheld: {counted(len(withheld), 'train')}, or at most {amount}; a train that is "
            "withheld brings no pause, so the next detection asks again."
        )
    return " ".join(parts)


def _amount(run: Run, open_s: float, charge_nc: float) -> str:
    if run.is_trigger:
        return "as many outside stimuli"
    return f"{duration(open_s)} of open gate" if run.is_ultrasound else charge(charge_nc)


def parameter_sets(run: Run) -> Rows:
    """Only of a run with steps."""
    steps = run.folder.info.get("steps")
    rows = []
    for index, given in enumerate([run.delivery, *steps] if isinstance(steps, list) else (), 1):
        with contextlib.suppress(KeyError, TypeError):
            if run.is_ultrasound:
                text = "{pressure_peak_mpa:g} MPa peak, {duty_percent:.4g} % at {prf_hz:.5g} Hz"
            elif run.is_trigger:
                text = "{pulses:g} × {pulse_us:g} µs"
            else:
                text = "{amplitude_ua:g} µA for {phase_us:g} µs at {frequency_hz:.5g} Hz"
            used = sum(train.parameter_set == index for train in run.events(*TRAINS))
            text = f"{text}, {{train_s:.4g}} s; {counted(used, 'train')}"
            rows.append((f"Parameter set {index}", text.format_map(given or {})))
    return rows


def _sound(values: dict[str, float]) -> Rows:
    shown = {key: number(value) for key, value in values.items()}
    bursts = f", {shown['on_s']} s on and {shown['off_s']} s off" if values["off_s"] else ""
    return [
        ("Generator", f"{shown['carrier_khz']} kHz"),
        ("Pressure", f"{shown['pressure_peak_mpa']} MPa peak, as the config states it"),
        ("Gate", f"{shown['duty_percent']} % at {shown['prf_hz']} Hz"),
        ("Train", f"{counted(values['pulses'], 'pulse')} in {shown['train_s']} s{bursts}"),
        ("MI", f"{values['mi']:.2f}"),
        ("Isppa", f"{shown['isppa_w_cm2']} W/cm²"),
        ("Ispta", f"{values['ispta_mw_cm2']:.1f} mW/cm²"),
    ]


def stimulus(run: Run) -> Rows:
    if not (values := run.delivery):
        return []
    if run.is_ultrasound:
        return _sound(values)
    if run.is_trigger:
        return [("Trigger", trigger_in_words(values))]
    shown = {key: number(value) for key, value in values.items()}
    asked = run.config.electrical if run.config else None
    electrode = run.config.electrode if run.config else None
    rows = []
    if asked and electrode:
        against = "ground" if asked.return_channel is None else f"ch{asked.return_channel}"
        area = f"{number(electrode.area_mm2)} mm²" + (" (example)" if electrode.example else "")
        rows.append(("Electrode", f"ch{asked.channel} against {against}, {area}"))
    polarity = f", {asked.first_phase}" if asked else ""
    rows.append(("First phase", f"{shown['amplitude_ua']} µA for {shown['phase_us']} µs{polarity}"))
    second = f"{shown['second_amplitude_ua']} µA for {shown['second_phase_us']} µs"
    if values["gap_us"]:
        second += f", after a gap of {shown['gap_us']} µs"
    rows.append(("Second phase", second if values["second_phase_us"] else "none"))
    if values["charge_recovery_us"]:
        rows.append(("Charge recovery", f"{shown['charge_recovery_us']} µs"))
    train = f"{counted(values['pulses'], 'pulse')} at {shown['frequency_hz']} Hz"
    train += f", {shown['train_s']} s"
    train_charge = f"{charge(values['train_charge_uc'] * 1000)} a train"
    if asked and (asked.ramp_up_s or asked.ramp_down_s):
        train += f", with ramps of {asked.ramp_up_s:g} s up and {asked.ramp_down_s:g} s down"
        train_charge += " if it had no ramps"
    limits = run.folder.info["delivery"].get("limits")

    def limit(key: str) -> str:
        value = limits.get(key) if isinstance(limits, dict) else None
        return f" (limit {number(value)})" if isinstance(value, int | float) else ""

    return [
        *rows,
        ("Train", train),
        ("Charge", f"{charge(values['charge_nc'])} a phase, {train_charge}"),
        ("Charge density", f"{shown['density_uc_cm2']} µC/cm²{limit('charge_density_uc_cm2')}"),
        ("Shannon k", f"{values['shannon_k']:.2f}{limit('shannon_k')}"),
        ("Net direct current", f"{shown['net_dc_na']} nA{limit('net_dc_na')}"),
    ]
