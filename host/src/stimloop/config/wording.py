"""A config's design, in words."""

from collections.abc import Mapping
from typing import Any

from stimloop.config.detectors import Combined, DetectorSettings
from stimloop.config.encoding import DRAW_EVERY_S
from stimloop.config.model import Config, stimulus_names


def detector_in_words(detector: DetectorSettings | Combined) -> str:
    if isinstance(detector, Combined):
        within = f", within {detector.within_s:g} s" if detector.rule == "and" else ""
        return f" {detector.rule} ".join(map(detector_in_words, detector.parts)) + within
    chips = detector.watched
    return f"{detector.kind} on channel{'s' * (len(chips) > 1)} {', '.join(map(str, chips))}"


def therapy_in_words(config: Config) -> str:
    therapy = config.therapy
    if not therapy:
        return "none"
    parts = [therapy.mode + f" {therapy.output}" * (therapy.output != "electrical")]
    if config.decoder:
        parts.append(
            f"a decision every {config.decoder.every_s:g} s, at most {config.decoder.late_s:g} s "
            "old"
        )
    if config.stimuli:
        parts.append(
            f"{'among' if config.decoder else 'in turn'} {' and '.join(stimulus_names(config))}"
        )
    if therapy.mode == "open-loop":
        count = f"{therapy.trains} trains, one" if therapy.trains else "a train"
        parts.append("one train" if therapy.trains == 1 else f"{count} every {therapy.every_s:g} s")
    elif therapy.chance:
        every_s = therapy.every_s or DRAW_EVERY_S
        parts.append(f"a train at {100 * therapy.chance:g} % of draws {every_s:g} s apart")
    elif therapy.within_s:
        parts.append(
            f"{therapy.trains} train{'s' * (therapy.trains != 1)} in every {therapy.within_s:g} s"
        )
    if therapy.start_after_s:
        parts.append(f"from {therapy.start_after_s:g} s after arming")
    if therapy.sham_fraction:
        parts.append(
            f"each {therapy.randomise} sham by a chance of {100 * therapy.sham_fraction:g} %"
        )
    if config.steps:
        parts.append(
            f"{len(config.steps) + 1} parameter sets, the next for each {therapy.step_each}"
        )
    if config.regulation and config.electrical:
        rungs, unit = config.regulation.rungs(config.electrical), config.regulation.steered[-2:]
        slew = config.regulation.slew_rungs(config.electrical) * (rungs[0] - rungs[1])
        unit = "µA" if unit == "ua" else "Hz"
        parts.append(f"from {rungs[-1]:g} to {rungs[0]:g} {unit} by at most {slew:.4g} a train")
    if floor := config.heart_floor:
        parts.append(f"not under {floor.min_bpm} beats a minute on channel {floor.channel}")
    return ", ".join([*parts, *(["blinded"] if therapy.blind else [])])


def trigger_in_words(given: Mapping[str, Any]) -> str:
    """From the fields of a `Triggering`."""
    pulses = (
        f"{given['pulses']:g} pulses at {given['frequency_hz']:.4g} Hz"
        if given["pulses"] > 1
        else "1 pulse"
    )
    return (
        f"{pulses} of {given['pulse_us'] / 1000:g} ms, for an outside stimulus of "
        f"{given['train_s']:g} s"
    )
