"""`stimloop export`."""

from pathlib import Path
from typing import Annotated

import typer

from stimloop.cli.common import Force, Json, print_json, progress, say, warn


def export(
    runs: Annotated[
        list[Path],
        typer.Argument(metavar="RUN...", help="Run folders, or a study's table of them."),
    ],
    to: Annotated[
        str, typer.Option("--to", "--format", metavar="FORMAT", help="bids, nwb or csv.")
    ],
    output: Annotated[
        Path,
        typer.Option(
            "-o", "--output", metavar="DIR", help="Folder to write, or one run's FILE.nwb."
        ),
    ],
    species: Annotated[
        str | None, typer.Option(metavar="NAME", help="rat, mouse, or the Latin name.")
    ] = None,
    sex: Annotated[str | None, typer.Option(metavar="M|F|U", help="The animals' sex.")] = None,
    age_days: Annotated[int | None, typer.Option(metavar="N", help="Their age.")] = None,
    unblind: Annotated[
        bool, typer.Option("--unblind", help="Show a blinded run's assignment.")
    ] = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write runs as BIDS, NWB or CSV."""
    from stimloop import exporting

    warnings: list[str] = []
    with progress("Exporting") as update:
        files = exporting.export(
            runs,
            output,
            to,
            species=species,
            sex=sex,
            age_days=age_days,
            unblind=unblind,
            force=force,
            on_warning=warnings.append,
            on_progress=update,
        )
    for warning in warnings:
        warn(warning)
    if as_json:
        print_json({"output": output, "files": files, "warnings": warnings})
    else:
        say(f"Wrote {files[0]}." if len(files) == 1 else f"Wrote {len(files)} files to {output}.")
