"""A whole study on simulated rats: sham, closed loop, and random with the same dose."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import tomlkit

from stimloop.calibration import calibrate
from stimloop.calibration.workers import working
from stimloop.config import load_config, parse_config, preset_text, write_config
from stimloop.config.writing import check_output_file, only_recording
from stimloop.devices import Simulation
from stimloop.errors import InputError
from stimloop.recordings import check_output_folder
from stimloop.running import run
from stimloop.sim.rat import DEFAULT_EFFICACY, Rat
from stimloop.studies.matching import match_dose

GROUPS = ("sham", "closed-loop", "random")
ANIMALS = 6  # in a group
RUN_S = 600


def rat_seeds(seed: int, group: str) -> range:
    """No two rats of any two studies are the same. The one before them is the pilot."""
    first = seed * (1 + len(GROUPS) * ANIMALS) + 1 + GROUPS.index(group) * ANIMALS
    return range(first, first + ANIMALS)


def simulate_study(
    folder: str | os.PathLike[str],
    *,
    seed: int = 1,
    efficacy: float = DEFAULT_EFFICACY,
    jobs: int = 1,
    force: bool = False,
    on_step: Callable[[str], None] | None = None,
) -> Path:
    """Writes the configs, the runs and the study's table, whose path it returns."""
    folder, announce = Path(folder), on_step or (lambda _: None)
    Rat(seed, efficacy)  # refuses a wrong efficacy before anything is written
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    names = {
        group: [f"rat-{GROUPS.index(group) * ANIMALS + n + 1:02}" for n in range(ANIMALS)]
        for group in GROUPS
    }
    table = folder / "study.csv"
    if folder.exists():
        for name in ("study.csv", "study.html", *(f"{group}.toml" for group in GROUPS)):
            check_output_file(folder / name, force)
        for name in ("pilot", *(name for group in GROUPS for name in names[group])):
            check_output_folder(folder / name, force)

    announce("1/4 Recording a pilot rat, and calibrating the detector on it")
    base = parse_config(preset_text("multilevel"))
    pilot = Simulation(seed=rat_seeds(seed, GROUPS[0])[0] - 1)
    run(
        only_recording(base),
        "sim:",
        folder / "pilot",
        duration_s=RUN_S,
        simulation=pilot,
        force=force,
    )
    text = calibrate([folder / "pilot"], base=base).config.text

    with working(jobs, None) as workers:
        for step, group in enumerate(GROUPS, 2):
            announce(f"{step}/4 Running {ANIMALS} rats for {RUN_S // 60} minutes each: {group}")
            if group == "random":
                given = match_dose([folder / name for name in names["closed-loop"]], seed=seed).text
            else:
                given = _with(text, "therapy", "mode", group)
            config = folder.absolute() / f"{group}.toml"
            write_config(config, given, force=force)
            job = partial(_run_rat, config, efficacy, force)
            list(workers.map(job, names[group], rat_seeds(seed, group)))
    rows = "".join(f"{name},{name},{group}\n" for group in GROUPS for name in names[group])
    write_config(table, "run,animal,group\n" + rows, force=force)
    return table


def _with(text: str, table: str, key: str, value: str) -> str:
    document: Any = tomlkit.parse(text)
    document[table][key] = value
    return tomlkit.dumps(document)


def _run_rat(path: Path, efficacy: float, force: bool, name: str, seed: int) -> None:
    config = parse_config(_with(load_config(path).text, "subject", "id", name))
    rat = Simulation(seed=seed, efficacy=efficacy)
    run(config, "sim:", path.parent / name, arm=True, duration_s=RUN_S, simulation=rat, force=force)
