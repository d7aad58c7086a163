"""The whole loop on a simulated rat: record, calibrate, sham, closed loop, report."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

import tomlkit

from stimloop.calibration import calibrate
from stimloop.config import parse_config, preset_text, write_config
from stimloop.config.writing import check_output_file, only_recording
from stimloop.devices import Simulation
from stimloop.errors import InputError
from stimloop.recordings import check_output_folder, read_recording
from stimloop.reports import write_report
from stimloop.running import run

_RUN_S = 600


@dataclass(frozen=True)
class DemoResult:
    report: Path
    sham_mean_s: float  # of the simulated seizures
    closed_loop_mean_s: float


def demo(
    folder: str | os.PathLike[str],
    *,
    seed: int = 1,
    force: bool = False,
    on_step: Callable[[str], None] | None = None,
) -> DemoResult:
    folder = Path(folder)
    baseline, sham, closed_loop = (folder / name for name in ("baseline", "sham", "closed-loop"))
    config_path, report = folder / "rat.toml", folder / "report.html"
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give a folder.")
    if folder.exists():
        for path in (config_path, report):
            check_output_file(path, force)
        for path in (baseline, sham, closed_loop):
            check_output_folder(path, force)
    announce = on_step or (lambda _: None)

    announce(f"1/5 Recording {_RUN_S // 60} minutes of a simulated rat")
    base = parse_config(preset_text("multilevel").replace("rat-01", "simulated-rat"))
    first_day, second_day = Simulation(seed=seed), Simulation(seed=seed + 1)
    run(
        only_recording(base), "sim:", baseline, duration_s=_RUN_S, simulation=first_day, force=force
    )

    announce("2/5 Calibrating the detector on its seizures")
    config = calibrate([baseline], base=base).config
    write_config(config_path, config.text, force=force)

    # Both arms get the same new seizures, which the calibration has not seen.
    for step, mode, path in ((3, "sham", sham), (4, "closed-loop", closed_loop)):
        announce(f"{step}/5 Running {_RUN_S // 60} minutes in {mode} mode")
        document = tomlkit.parse(config.text)
        document.setdefault("therapy", {})["mode"] = mode
        in_mode = parse_config(tomlkit.dumps(document))
        run(in_mode, "sim:", path, arm=True, duration_s=_RUN_S, simulation=second_day, force=force)

    announce("5/5 Writing the report")
    write_report([sham, closed_loop], report, force=force)
    return DemoResult(report, _mean_seizure_s(sham), _mean_seizure_s(closed_loop))


def _mean_seizure_s(folder: Path) -> float:
    return fmean(seizure.duration_s for seizure in read_recording(folder).seizures or ())
