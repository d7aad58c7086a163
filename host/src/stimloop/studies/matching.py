"""A random-stimulation control that gets the dose of some closed-loop runs."""

import math
from collections.abc import Callable, Sequence
from statistics import fmean
from typing import Any

import tomlkit

from stimloop.config import (
    Config,
    Delivery,
    Sonication,
    Triggering,
    check_config,
    load_config,
    parse_config,
)
from stimloop.config.checking import Given, first_set_only
from stimloop.config.encoding import DRAW_EVERY_S
from stimloop.errors import InputError
from stimloop.recordings import Event, RunFolder, read_run
from stimloop.recordings.files import StrPath
from stimloop.recordings.sealing import is_blinded

_KEPT_KEYS = ("output", "pause_after_s", "allow_cpu_timed", "blind")
_CLOSE_ENOUGH = 0.05


def match_dose(
    runs: Sequence[StrPath],
    *,
    base: Config | None = None,
    seed: int = 0,
    on_warning: Callable[[str], None] | None = None,
) -> Config:
    """`base`, or the first run's config, in random mode: the runs' mean dose in their mean time.

    The dose is charge, or for ultrasound the squared pressure over the time that the gate was open.
    """
    warn = on_warning or (lambda _: None)
    folders = [read_run(path) for path in runs]
    if not folders:
        raise InputError("name the closed-loop run whose dose is to be matched.")
    for folder in folders:
        if is_blinded(folder):
            raise InputError(f"{folder.path} is blinded, and its dose would give that away.")
        for warning in folder.warnings:
            warn(warning)
        if folder.info.get("link", {}).get("lost_events"):
            warn(f"{folder.path} lost events, so its dose may be counted too low.")
    base = base or load_config(folders[0].config_path)
    one = check_config(first_set_only(base))
    if not one:
        raise InputError(f"{base.source} has no stimulus. Give --base a config that has.")

    wanted = fmean(_trains_worth(folder, one) for folder in folders)
    trains = round(wanted)
    if not trains:
        raise InputError(f"the runs delivered {wanted:.2g} trains each, which is too few to match.")
    if abs(trains - wanted) > _CLOSE_ENOUGH * wanted:
        warn(f"Trains are whole: {trains} stand for a dose of {wanted:.2f}.")
    within_s = math.floor(fmean(map(_armed_s, folders)) / DRAW_EVERY_S) * DRAW_EVERY_S

    document: Any = tomlkit.parse(base.text)
    for table in ("steps", "regulation", "decoder"):
        document.pop(table, None)
    if base.stimuli:
        del document["stimuli"][1:]
    therapy = tomlkit.table().add("mode", "random")
    for key in _KEPT_KEYS:
        if key in document["therapy"]:
            therapy.add(key, document["therapy"].unwrap()[key])
    therapy.update(trains=trains, within_s=round(within_s), seed=seed)
    document["therapy"] = therapy.add(tomlkit.nl())
    config = parse_config(tomlkit.dumps(document), "the matched config")
    check_config(config)
    return config


def _trains_worth(folder: RunFolder, one: Given) -> float:
    def share(train: Event) -> float:
        if isinstance(one, Delivery) and train.charge_nc is not None:
            return train.charge_nc / 1000 / one.train_charge_uc
        if isinstance(one, Sonication) and train.pressure_peak_mpa:
            open_s = (train.pulses or 0) * (train.phase_us or 0) / 1e6
            return open_s / one.gate_open_s * (train.pressure_peak_mpa / one.pressure_peak_mpa) ** 2
        if isinstance(one, Triggering) and train.charge_nc is None and not train.duty_percent:
            return train.duration_s / one.train_s
        raise InputError(
            f"{folder.path} and the config have different outputs, whose doses cannot be compared."
        )

    return sum(share(event) for event in folder.events if event.kind == "stimulation")


def _armed_s(folder: RunFolder) -> float:
    """The time in which it could have given a train, and was recording."""
    ends = {"stopped", "arm_time"}
    stretches = folder.info.get("stretches") or [{"first_sample": 0, **folder.info}]
    starts = [s["first_sample"] for s in stretches if s.get("armed_s")]
    starts += [event.sample for event in folder.events if event.reason == "armed"]
    stops = [
        event.sample
        for event in folder.events
        if event.kind == "fault"
        or (event.kind == "marker" and event.reason in ends)
        or event.reason == "not recording"
    ]
    stops.append(round(folder.info["duration_s"] * folder.rate_hz))
    samples = reached = 0
    for start in sorted(starts):
        stop = min((each for each in stops if each >= start), default=start)
        samples += max(0, stop - max(start, reached))
        reached = max(reached, stop)
    return samples / folder.rate_hz
