"""`heart`, `nerve` and `missed`."""

from pathlib import Path
from typing import Annotated

import typer

from stimloop.cli.analyses import Output, check_output, show_analysis
from stimloop.cli.common import (
    Channels,
    Events,
    Force,
    Json,
    Rate,
    Unit,
    progress,
)

Rec = Annotated[Path, typer.Argument(metavar="REC", help="A recording or a run folder.")]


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

    check_output(output, force, [recording])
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
    show_analysis(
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

    check_output(output, force, [recording])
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
    show_analysis(found, path, as_json, report.headline(found), report.cluster_rows(found))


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

    check_output(output, force, recordings)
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
    show_analysis(
        found,
        path,
        as_json,
        report.headline(found),
        report.comparison_rows(found),
        rows,
        notes=[*notes, report.UNIT_NOTE],
    )
