"""`calibrate`."""

from pathlib import Path
from typing import Annotated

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
    say,
    table,
    warn,
)
from stimloop.errors import InputError


def calibrate(
    recordings: Annotated[
        list[Path],
        typer.Argument(metavar="REC...", help="Labelled files, run folders or folders of them."),
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="CONFIG", help="Config to write.")
    ],
    detector: Annotated[
        str | None,
        typer.Option(
            metavar="KIND",
            help="For EEG: auto, multilevel, halfwave, linelength, dwv or learned. "
            "Or breathing, firing or heart. Default: the base's, else multilevel.",
        ),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="NAME", help="search, or published for the paper's recipe.")
    ] = "search",
    base: Annotated[
        Path | None,
        typer.Option(metavar="CONFIG", help="Keep all of this config but the fitted settings."),
    ] = None,
    false_per_hour: Annotated[
        float | None,
        typer.Option(
            metavar="N", help="Budget of false triggers; 1 with auto. Also fits persistence."
        ),
    ] = None,
    relative: Annotated[
        bool, typer.Option("--relative", help="linelength, dwv: against a slow background.")
    ] = False,
    baseline: Annotated[
        bool, typer.Option("--baseline", help="Take unlabelled recordings as free of seizures.")
    ] = False,
    folds_by: Annotated[
        str, typer.Option(metavar="WHAT", help="Hold out each recording, or each animal.")
    ] = "recording",
    compare: Annotated[
        bool, typer.Option("--compare", help="Add an SVM and an LSTM, on the same folds.")
    ] = False,
    decoders: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="As --compare, and keep both for run --decoder."),
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an HTML report.")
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
    """Fit a detector to labelled recordings, and write a config."""
    from stimloop import calibration
    from stimloop.calibration.saving import check_config_file
    from stimloop.config import load_config, write_config

    check_config_file(output, force)
    if (
        decoders
        and not force
        and (present := [*decoders.glob("svm.npz"), *decoders.glob("lstm.npz")])
    ):
        raise InputError(f"{present[0]} exists. Choose another folder, or replace it with --force.")
    if report:
        from stimloop.reports.calibration import write_calibration_report
        from stimloop.reports.output import check_report_file

        if report.suffix.lower() not in (".html", ".htm") or report.resolve() == output.resolve():
            raise InputError(f"--report {report} must end in .html, and differ from the config.")
        check_report_file(report, force)
    with progress("Calibrating") as update:
        result = calibration.calibrate(
            recordings,
            detector=detector,
            method=method,
            base=load_config(base) if base else None,
            channels=channel or (),
            rate_hz=rate,
            unit=unit,
            events=events,
            false_per_hour=false_per_hour,
            relative=relative,
            baseline=baseline,
            folds_by=folds_by,
            compare=compare,
            decoders=decoders,
            jobs=jobs,
            scheduler=scheduler,
            on_progress=update,
        )
    write_config(output, result.config.text, force=force)
    if report:
        write_calibration_report(result, report, force=force)
    for warning in result.warnings:
        warn(warning)
    if as_json:
        print_json({"config": str(output), "report": report, **result.as_dict()})
        return
    for lines in result.tables().values():
        table(lines)
        say("")
    rows([*result.describe(), ("Wrote", f"{output} and {report}" if report else output)])
