"""`heart`, `nerve` and `missed`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Protocol

import typer

from stimloop.cli.common import (
    Channels,
    Events,
    Force,
    Json,
    Rate,
    Unit,
    print_json,
    progress,
    say,
    table,
    warn,
)

Rec = Annotated[Path, typer.Argument(metavar="REC", help="A recording or a run folder.")]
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


def heart(
    recording: Rec,
    output: Output = None,
    channel: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The ECG; default: one so named, or the first."),
    ] = None,
    nerve: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="A cuff, whose envelope also shows breathing."),
    ] = None,
    breathing: Annotated[
        str | None, typer.Option(metavar="NAME", help="A respiration channel; default: RESP.")
    ] = None,
    rate: Rate = None,
    unit: Unit = None,
    events: Events = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find the beats in an ECG, the rate around seizures, and breathing."""
    from stimloop.nerve.heart import analyse_heart
    from stimloop.reports import heart as report

    _check(output, force, [recording])
    with progress("Finding beats"):
        found = analyse_heart(
            recording,
            channel=channel,
            nerve=nerve,
            breathing=breathing,
            rate_hz=rate,
            unit=unit,
            events=events,
        )
    path = output and report.write_heart_report(found, output, force=force)
    _show(
        found,
        path,
        as_json,
        report.headline(found),
        report.seizure_rows(found),
        report.breathing_rows(found),
    )


def nerve(
    recording: Rec,
    output: Output = None,
    channel: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The cuff; default: one so named, or the first."),
    ] = None,
    pressure: Annotated[
        str | None, typer.Option(metavar="NAME", help="A blood-pressure channel; default: ABP.")
    ] = None,
    threshold: Annotated[float, typer.Option(help="A spike's Teager energy, over the median.")] = 8,
    seed: Annotated[int, typer.Option(help="Seed of the clustering.")] = 0,
    rate: Rate = None,
    unit: Unit = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Find and sort a nerve's action potentials, and relate them to blood pressure."""
    from stimloop.nerve.activity import analyse_nerve
    from stimloop.reports import nerve as report

    _check(output, force, [recording])
    with progress("Finding and sorting spikes") as update:
        found = analyse_nerve(
            recording,
            channel=channel,
            pressure=pressure,
            threshold=threshold,
            seed=seed,
            rate_hz=rate,
            unit=unit,
            on_progress=update,
        )
    path = output and report.write_nerve_report(found, output, force=force)
    _show(found, path, as_json, report.headline(found), report.cluster_rows(found))


def missed(
    config: Annotated[Path, typer.Argument(help="The config whose detector is judged.")],
    recordings: Annotated[
        list[Path],
        typer.Argument(metavar="REC...", help="Labelled files, run folders or folders of them."),
    ],
    output: Output = None,
    eeg: Annotated[str | None, typer.Option(metavar="NAME", help="Default: one so named.")] = None,
    ecg: Annotated[str | None, typer.Option(metavar="NAME", help="Default: one so named.")] = None,
    predictor: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MEASURE", help="For a joint model, such as theta_percent; repeatable."
        ),
    ] = None,
    channel: Channels = None,
    rate: Rate = None,
    unit: Unit = None,
    events: Events = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare the seizures that a detector catches with those that it misses."""
    from stimloop.config import load_config
    from stimloop.nerve.missed import analyse_missed
    from stimloop.reports import missed as report

    _check(output, force, recordings)
    with progress("Measuring seizures") as update:
        found = analyse_missed(
            load_config(config),
            recordings,
            eeg=eeg,
            ecg=ecg,
            predictors=predictor or (),
            channels=channel or (),
            rate_hz=rate,
            unit=unit,
            events=events,
            on_progress=update,
        )
    path = output and report.write_missed_report(found, output, force=force)
    rows, notes = report.regression_rows(found)
    _show(
        found,
        path,
        as_json,
        report.headline(found),
        report.comparison_rows(found),
        rows,
        notes=[*notes, report.UNIT_NOTE],
    )


def _check(output: Path | None, force: bool, inputs: Sequence[Path]) -> None:
    from stimloop.reports.analysis import check_output

    if output:
        check_output(output, force, inputs)


def _show(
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
