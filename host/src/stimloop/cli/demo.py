"""`demo`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from stimloop.cli.common import Force, Json, print_json, say
from stimloop.cli.report import show_study
from stimloop.errors import InputError


def demo(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="DIR", help="Folder to write.")
    ] = Path("stimloop-demo"),
    seed: Annotated[int, typer.Option(min=0, help="Seed of the simulated rat.")] = 1,
    study: Annotated[
        bool, typer.Option("--study", help="Simulate sham, closed-loop and random groups.")
    ] = False,
    efficacy: Annotated[
        float | None,
        typer.Option(help="With --study: the rats' response, from 0 to 1; default 0.6."),
    ] = None,
    jobs: Annotated[int, typer.Option(metavar="N", help="With --study: rats to run at once.")] = 1,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Run the whole loop on a simulated rat, or a whole study on 18."""
    from stimloop.demonstration import demo

    if study:
        _study(output, seed, efficacy, jobs, force, as_json)
        return
    if efficacy is not None or jobs != 1:
        raise InputError("--efficacy and --jobs go with --study.")
    result = demo(output, seed=seed, force=force, on_step=None if as_json else say)
    if as_json:
        print_json({**asdict(result), "simulated": True})
        return
    say(
        f"\nSIMULATED: seizures lasted {result.sham_mean_s:.1f} s on average under sham, and "
        f"{result.closed_loop_mean_s:.1f} s in closed loop.\nThe rat is built to respond, so this "
        f"shows the tools at work and proves no treatment.\nReport: {result.report}"
    )


def _study(
    folder: Path, seed: int, efficacy: float | None, jobs: int, force: bool, as_json: bool
) -> None:
    from stimloop.demonstration.study import simulate_study
    from stimloop.reports.study import write_study_report
    from stimloop.sim.rat import DEFAULT_EFFICACY
    from stimloop.studies.study import analyse_study

    table = simulate_study(
        folder,
        seed=seed,
        efficacy=DEFAULT_EFFICACY if efficacy is None else efficacy,
        jobs=jobs,
        force=force,
        on_step=None if as_json else say,
    )
    study = analyse_study(table)
    show_study(study, write_study_report(study, force=force), as_json)
