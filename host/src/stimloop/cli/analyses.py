"""What the commands of the analyses share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Protocol

import typer

from stimloop.cli.common import print_json, say, table, warn

Output = Annotated[
    Path | None,
    typer.Option(
        "-o",
        "--output",
        metavar="PATH",
        help="A .html report, a .csv table, or a folder for the report and all its files.",
    ),
]


class _Analysis(Protocol):
    @property
    def simulated(self) -> bool: ...

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def as_dict(self) -> dict[str, object]: ...


def check_output(output: Path | None, force: bool, inputs: Sequence[Path]) -> None:
    from stimloop.reports import analysis

    if output:
        analysis.check_output(output, force, inputs)


def show_analysis(
    found: _Analysis,
    path: Path | None,
    as_json: bool,
    headline: list[tuple[str, str]],
    *tables: list[list[str]],
    notes: Sequence[str] = (),
) -> None:
    for warning in found.warnings:
        warn(warning)
    if as_json:
        print_json({"output": path, **found.as_dict()})
        return
    say("SIMULATED: " * found.simulated + "; ".join(map(" ".join, headline)))
    for rows in tables:
        if rows[1:]:
            say("")
            table(rows)
    if closing := [*notes, *([f"Wrote {path}."] if path else [])]:
        say("\n" + "\n".join(closing))
