"""`detect`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stimloop.cli.common import (
    Channels,
    Events,
    Force,
    Jobs,
    Json,
    Rate,
    Scheduler,
    Unit,
    print_json,
    progress,
    rows,
    warn,
)

if TYPE_CHECKING:
    from stimloop.calibration import Detections

_MOST_TIMES = 12


def detect(
    config: Annotated[Path, typer.Argument(help="The experiment's TOML file.")],
    recordings: Annotated[
        list[Path], typer.Argument(metavar="REC...", help="Files, run folders or folders of them.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Folder for detections and scores."),
    ] = None,
    channel: Channels = None,
    rate: Rate = None,
    unit: Unit = None,
    events: Events = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Replay the board's detector, and score it against any labels."""
    from stimloop import calibration
    from stimloop.calibration.saving import check_results_folder, save_results
    from stimloop.config import load_config
    from stimloop.recordings import find_recordings

    loaded = load_config(config)
    if output:
        check_results_folder(output, find_recordings(recordings), force)
    with progress("Replaying") as update:
        result = calibration.detect(
            loaded,
            recordings,
            channels=channel or (),
            rate_hz=rate,
            unit=unit,
            events=events,
            jobs=jobs,
            scheduler=scheduler,
            on_progress=update,
        )
    if output:
        save_results(output, result, force)
    for warning in result.warnings:
        warn(warning)
    if as_json:
        print_json(result.as_dict())
    else:
        rows([*_summary(result), *([("Wrote", output)] if output else [])])


def _summary(result: "Detections") -> list[tuple[str, str]]:
    recordings = result.recordings
    data = str(recordings[0].path) if len(recordings) == 1 else f"{len(recordings)} recordings"
    data += f"; {sum(each.duration_s for each in recordings) / 60:.1f} min"
    data += f"; LEFT OUT: {len(result.failed)}" if result.failed else ""
    times_s = [time_s for each in recordings for time_s in each.detections_s]
    found = str(len(times_s))
    if len(recordings) == 1 and times_s:
        found += f", at {', '.join(f'{time_s:.10g}' for time_s in times_s[:_MOST_TIMES])} s"
        found += " and later (-o DIR lists all)" if len(times_s) > _MOST_TIMES else ""
    return [
        ("Data", f"SIMULATED: {data}" if result.simulated else data),
        ("Detections", found),
        *(result.scores.describe() if result.scores else [("Scores", "none, for lack of labels")]),
        *(("Caution", text) for text in (result.scores.too_few() if result.scores else ())),
    ]
