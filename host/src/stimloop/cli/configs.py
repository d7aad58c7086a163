"""`init`, `check` and `match`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stimloop.cli.common import Force, Json, print_json, rows, say, warn

if TYPE_CHECKING:
    from stimloop.config import Config, Delivery, Sonication
    from stimloop.config.therapy import Electrical


def init(
    preset: Annotated[
        str,
        typer.Argument(
            help="multilevel, halfwave, linelength, dwv, learned, ultrasound, qi2014 or shen2022."
        ),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="CONFIG", help="File to write.")
    ],
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a commented config."""
    from stimloop.config import preset_text, write_config

    write_config(output, preset_text(preset), force=force)
    if as_json:
        print_json({"config": output, "preset": preset})
    else:
        say(f"Wrote {output}. Edit it, then see what it delivers with `stimloop check`.")


def check(
    config: Annotated[Path, typer.Argument(help="The experiment's TOML file.")],
    as_json: Json = False,
) -> None:
    """Show why a config is refused, or what it delivers."""
    from stimloop.config import Sonication, Triggering, load_config
    from stimloop.config.checking import cautions, deliveries
    from stimloop.config.model import parameter_sets, stimulus_names
    from stimloop.config.therapy import Electrical
    from stimloop.config.wording import trigger_in_words

    experiment = load_config(config)
    sets = deliveries(experiment)
    warnings = cautions(experiment)
    for warning in warnings:
        warn(warning)
    if as_json:
        no_dose = dict.fromkeys(("charge_nc", "density_uc_cm2", "shannon_k"))
        steps = {"steps": [asdict(each) for each in sets[1:]]} if sets[1:] else {}
        print_json({**(asdict(sets[0]) if sets else no_dose), **steps, "warnings": warnings})
        return
    say(f"{config} is acceptable.\n")
    lines = _overview(experiment)
    for number, (asked, given) in enumerate(zip(parameter_sets(experiment), sets, strict=True), 1):
        if experiment.regulation and number > 1:
            break
        if experiment.regulation:
            levels = (getattr(each, experiment.regulation.steered) for each in reversed(sets))
            lines += [("Levels", ", ".join(f"{level:.4g}" for level in levels) + "; the highest:")]
        elif experiment.stimuli:
            lines += [("", ""), ("Stimulus", stimulus_names(experiment)[number - 1])]
        elif sets[1:]:
            lines += [("", ""), ("Parameter set", f"{number} of {len(sets)}")]
        if isinstance(given, Triggering):
            lines += [("Trigger", trigger_in_words(asdict(given)))]
        elif isinstance(given, Sonication):
            lines += _sound(given)
        elif isinstance(asked, Electrical):
            lines += _dose(experiment, asked, given)
    rows(lines)


def match(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN...", help="Closed-loop run folders.")],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="CONFIG", help="File to write.")
    ],
    base: Annotated[
        Path | None,
        typer.Option(metavar="CONFIG", help="The control animal's own; default: the first run's."),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="Seed of the random times.")] = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a config that gives the dose of some runs at random times."""
    from stimloop.config import load_config, write_config
    from stimloop.config.checking import cautions
    from stimloop.config.wording import therapy_in_words
    from stimloop.studies.matching import match_dose

    warnings: list[str] = []
    start = load_config(base) if base else None
    config = match_dose(runs, base=start, seed=seed, on_warning=warnings.append)
    write_config(output, config.text, force=force)
    for warning in (warnings := [*warnings, *cautions(config)]):
        warn(warning)
    assert config.therapy
    if as_json:
        schedule = config.therapy.model_dump(include={"trains", "within_s"})
        print_json({"config": output, **schedule, "warnings": warnings})
    else:
        say(f"Wrote {output}: {therapy_in_words(config)}.")


def _listed(channels: "list[int] | tuple[int, ...]") -> str:
    return f"channel{'s' * (len(channels) > 1)} {', '.join(map(str, channels))}"


def _overview(config: "Config") -> list[tuple[str, str]]:
    from stimloop.config.wording import detector_in_words, therapy_in_words

    recording, detector = config.recording, config.detector
    band = f"{recording.highpass_hz:g} to {recording.upper_cutoff_hz:g} Hz"
    streamed = f"{_listed(recording.streamed)} at {recording.streamed_rate_hz} Hz"
    return [
        ("Subject", config.subject.id),
        ("Recording", f"{_listed(recording.channels)} at {recording.rate_hz} Hz, {band}"),
        ("Stream", streamed if recording.streamed else "features only"),
        ("Detector", detector_in_words(detector) if detector else "none"),
        ("Therapy", therapy_in_words(config)),
    ]


def _sound(given: "Sonication") -> list[tuple[str, str]]:
    limits, peak_mpa = given.limits, given.pressure_peak_mpa
    bursts = f", {given.on_s:g} s on and {given.off_s:g} s off" if given.off_s else ""
    return [
        ("Generator", f"{given.carrier_khz:g} kHz; the board can neither set nor measure it"),
        ("Pressure", f"{peak_mpa:g} MPa peak, {2 * peak_mpa:g} MPa peak to peak"),
        ("Gate", f"{given.pulse_us / 1000:g} ms at {given.prf_hz:.6g} Hz"),
        ("Duty", f"{given.duty_percent:.4g} % (limit {limits['duty_percent']:g})"),
        ("Train", f"{given.pulses} pulses in {given.train_s:g} s{bursts}"),
        ("MI", f"{given.mi:.2f} (limit {limits['mi']:g})"),
        ("Isppa", f"{given.isppa_w_cm2:.3g} W/cm²"),
        ("Ispta", f"{given.ispta_mw_cm2:.1f} mW/cm² (limit {limits['ispta_mw_cm2']:g})"),
        (
            "Budgets",
            f"{limits['trains_per_episode']:g} trains an episode; {limits['trains_per_hour']:g} "
            f"trains and {limits['sonication_min_per_hour']:g} min an hour",
        ),
    ]


def _dose(config: "Config", asked: "Electrical", given: "Delivery") -> list[tuple[str, str]]:
    limits = given.limits

    def value(name: str, unit: str) -> str:
        delivered, wanted = f"{getattr(given, name):.6g}", getattr(asked, name)
        differs = wanted and f"{wanted:.6g}" != delivered
        return f"{delivered} {unit}" + (f" (asked: {wanted:g})" if differs else "")

    against = "ground" if asked.return_channel is None else f"channel {asked.return_channel}"
    second = f"{value('second_amplitude_ua', 'µA')} for {value('second_phase_us', 'µs')}"
    if given.gap_us:
        second += f", after a gap of {value('gap_us', 'µs')}"
    recovery = f"{value('charge_recovery_us', 'µs')} after each pulse, and "
    ramps = f", ramping up for {asked.ramp_up_s:g} s and down for {asked.ramp_down_s:g} s"
    stalled = []
    if config.therapy and config.therapy.allow_cpu_timed and config.electrode:
        density = given.cut_off_charge_nc / 10 / config.electrode.area_mm2
        text = f"up to {given.cut_off_charge_nc:.4g} nC, {density:.4g} µC/cm², before the cut-off"
        stalled = [("If the CPU stalls", text)]
    return [
        ("Electrodes", f"channel {asked.channel} against {against}, {asked.first_phase} first"),
        ("First phase", f"{value('amplitude_ua', 'µA')} for {value('phase_us', 'µs')}"),
        ("Second phase", second if given.second_phase_us else "none"),
        ("Current step", f"{given.step_ua:g} µA"),
        ("Recovery", f"{recovery if given.charge_recovery_us else ''}after the train"),
        (
            "Train",
            f"{given.pulses} pulses at {value('frequency_hz', 'Hz')}"
            + (ramps if asked.ramp_up_s or asked.ramp_down_s else ""),
        ),
        ("Charge", f"{given.charge_nc:.4g} nC a phase, {given.train_charge_uc:.4g} µC a train"),
        (
            "Density",
            f"{given.density_uc_cm2:.4g} µC/cm² (limit {limits['charge_density_uc_cm2']:g})",
        ),
        *stalled,
        ("Shannon k", f"{given.shannon_k:.2f} (limit {limits['shannon_k']:g})"),
        ("Direct current", f"{given.net_dc_na:.3g} nA (limit {limits['net_dc_na']:g})"),
        (
            "Budgets",
            f"{limits['trains_per_episode']:g} trains an episode, {limits['trains_per_hour']:g} "
            f"an hour, {limits['charge_per_day_mc']:g} mC a day",
        ),
    ]
