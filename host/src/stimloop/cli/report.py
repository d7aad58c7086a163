"""`report` and `stats`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stimloop.cli.common import Force, Json, print_json, progress, say, table, warn
from stimloop.errors import InputError

if TYPE_CHECKING:
    from stimloop.studies.study import Study

Files = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Also write the page's CSV and SVG files here.")
]
Control = Annotated[
    str | None,
    typer.Option(
        metavar="GROUP", help="Compare against this; default: sham, control or the first."
    ),
]
Paired = Annotated[
    bool | None,
    typer.Option("--paired/--unpaired", help="Whether a name in several groups is one animal."),
]


def report(
    runs: Annotated[
        list[Path],
        typer.Argument(
            metavar="RUN...", help="Run folders, or one table of run, animal and group."
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="By default, report.html in the first folder, or the table's name with .html.",
        ),
    ] = None,
    files: Files = None,
    keep_blind: Annotated[
        bool, typer.Option("--keep-blind", help="Do not show a blinded run's assignment.")
    ] = False,
    control: Control = None,
    paired: Paired = None,
    durations: Annotated[
        str, typer.Option(metavar="FROM", help="A study's: labels, detector or auto.")
    ] = "auto",
    bins: Annotated[
        str | None,
        typer.Option(metavar="S,S...", help="The histogram's edges; default 8,12,16,20."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Write a self-contained HTML report of runs, or of a study."""
    from stimloop.reports import write_report
    from stimloop.reports.study import write_study_report
    from stimloop.studies.distributions import BIN_EDGES_S
    from stimloop.studies.tables import SUFFIXES

    if len(runs) == 1 and runs[0].suffix.lower() in SUFFIXES and not runs[0].is_dir():
        if keep_blind:
            raise InputError("a study's report compares its groups, so it cannot stay blind.")
        try:
            bins_s = BIN_EDGES_S if bins is None else tuple(map(float, bins.split(",")))
        except ValueError:
            bins_s = ()
        study = _analysed(runs[0], control, paired, durations)
        path = write_study_report(study, output, force=force, files=files, bins_s=bins_s)
        show_study(study, path, as_json)
        return
    if control or paired is not None or durations != "auto" or bins:
        raise InputError(
            "--control, --paired, --durations and --bins are for a study. Name a table with the "
            "columns run, animal and group."
        )
    warnings: list[str] = []
    with progress("Drawing") as update:
        path = write_report(
            runs,
            output,
            force=force,
            files=files,
            keep_blind=keep_blind,
            on_warning=warnings.append,
            on_progress=update,
        )
    for warning in warnings:
        warn(warning)
    if as_json:
        print_json({"report": path, "runs": runs, "warnings": warnings})
    else:
        say(f"Wrote {path}. Open it in a browser.")


def stats(
    values: Annotated[
        Path, typer.Argument(metavar="TABLE", help="Values by group, as CSV or xlsx; or a study.")
    ],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Also write a report.")
    ] = None,
    control: Control = None,
    paired: Paired = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Compare groups in a plain table of values."""
    from stimloop.reports.study import write_study_report

    study = _analysed(values, control, paired, "auto")
    show_study(study, output and write_study_report(study, output, force=force), as_json)


def _analysed(path: Path, control: str | None, paired: bool | None, durations: str) -> "Study":
    from stimloop.studies.study import analyse_study, analyse_values
    from stimloop.studies.tables import is_study_table

    if not is_study_table(path):
        return analyse_values(path, control=control, paired=paired)
    with progress("Reading runs") as update:
        return analyse_study(
            path, control=control, paired=paired, durations=durations, on_progress=update
        )


def _comparisons(study: "Study") -> None:
    from stimloop.reports.verdicts import verdict
    from stimloop.reports.wording import number, p_value

    if study.simulated:
        say("SIMULATED: this shows the tools at work, and proves no treatment.")
    if study.runs:
        say(f"Durations come from {', '.join(dict.fromkeys(run.source for run in study.runs))}.")
    for measure, comparison in study.comparisons.items():
        lines = [[measure, "n", "mean", "SD", "normality p"]]
        for group in comparison.groups:
            figures = ("–" if each is None else number(each) for each in (group.mean, group.sd))
            lines.append([group.name, str(len(group.values)), *figures, p_value(group.normality_p)])
        say("")
        table(lines)
        say("\n".join([*verdict(comparison), *comparison.notes]))


def show_study(study: "Study", page: Path | None, as_json: bool) -> None:
    for warning in study.warnings:
        warn(warning)
    if as_json:
        print_json(
            {
                "report": page,
                "simulated": study.simulated,
                "sources": sorted({run.source for run in study.runs}),
                "comparisons": {name: asdict(each) for name, each in study.comparisons.items()},
                "warnings": study.warnings,
            }
        )
        return
    _comparisons(study)
    if page:
        say(f"\nWrote {page}. Open it in a browser.")
