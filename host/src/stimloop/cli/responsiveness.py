"""`responsiveness prepare`, `train`, `evaluate` and `remove`."""

from collections import Counter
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
    print_json,
    progress,
    say,
    table,
    warn,
)
from stimloop.errors import InputError

app = typer.Typer(help="Learn from open-loop trials when a stimulus helps.", no_args_is_help=True)

Conditions = Annotated[
    list[str] | None,
    typer.Option("--condition", metavar="NAME", help="Only this stimulus; repeatable."),
]
TrialsFile = Annotated[Path, typer.Argument(metavar="TRIALS", help="What `prepare` wrote.")]
StackFolder = Annotated[Path, typer.Argument(metavar="STACK", help="What `train` wrote.")]


@app.command()
def prepare(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="REC...", help="Recordings, runs, the GX data set, or arrays of trials."
        ),
    ],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="TRIALS.npz", help="File to write.")
    ] = None,
    performance: Annotated[
        str | None, typer.Option(metavar="NAME", help="The channel with the task's error.")
    ] = None,
    channel: Channels = None,
    condition: Conditions = None,
    window: Annotated[
        float | None, typer.Option(metavar="S", help="Signal before a stimulus; default 30.")
    ] = None,
    during: Annotated[
        float, typer.Option(metavar="S", help="The error is averaged over this.")
    ] = 30,
    ramp: Annotated[float, typer.Option(metavar="S", help="Left out after the onset.")] = 5,
    band: Annotated[tuple[float, float], typer.Option(metavar="HZ HZ", help="The band-pass.")] = (
        0.25,
        35,
    ),
    test: Annotated[
        list[str] | None, typer.Option(metavar="PERSON", help="Hold out; repeatable.")
    ] = None,
    test_share: Annotated[float, typer.Option(help="Or else this share of the persons.")] = 0.3,
    seed: Annotated[int, typer.Option(help="Of that draw.")] = 0,
    only_list: Annotated[
        bool, typer.Option("--list", help="Only list the GX data set's trials.")
    ] = False,
    rate: Rate = None,
    events: Events = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Cut and label trials, and split them by person."""
    from stimloop.config.writing import check_output_file
    from stimloop.responsiveness.preparing import prepare_trials

    if only_list:
        _list(sources, as_json)
        return
    if not output or output.suffix != ".npz" or output.resolve() in map(Path.resolve, sources):
        raise InputError("give -o a new file whose name ends in .npz.")
    check_output_file(output, force)
    with progress("Cutting trials") as update:
        trials = prepare_trials(
            sources,
            channels=channel or (),
            performance=performance,
            conditions=condition or (),
            window_s=window,
            during_s=during,
            ramp_s=ramp,
            band_hz=band,
            test=test or (),
            test_share=test_share,
            seed=seed,
            rate_hz=rate,
            events=events,
            on_progress=update,
        )
    trials.save(output)
    for warning in trials.warnings:
        warn(warning)
    counts = Counter(
        zip(
            *(each.tolist() for each in (trials.conditions, trials.is_test, trials.is_better)),
            strict=True,
        )
    )
    sides = {"train": False, "test": True}
    persons = {
        side: sorted(set(trials.persons[trials.is_test == held].tolist()))
        for side, held in sides.items()
    }
    found = {
        name: {
            side: {"better": counts[name, held, True], "worse": counts[name, held, False]}
            for side, held in sides.items()
        }
        for name in sorted(set(trials.conditions.tolist()))
    }
    if as_json:
        shape = trials.windows.shape
        print_json(
            {
                "output": output,
                "shape": shape,
                "channels": trials.channels,
                "persons": persons,
                "conditions": found,
                "warnings": trials.warnings,
            }
        )
        return
    rows = [
        [name, *(str(n) for side in each.values() for n in side.values())]
        for name, each in found.items()
    ]
    table([["Condition", "Train: better", "worse", "Test: better", "worse"], *rows])
    say(
        "\n"
        + "\n".join(f"To {side}: {', '.join(own) or 'nobody'}." for side, own in persons.items())
    )
    say(f"Wrote {len(trials.windows)} trials of {', '.join(trials.channels)} to {output}.")


def _list(sources: list[Path], as_json: bool) -> None:
    from stimloop.responsiveness.gx import find_gx, read_protocol

    paths = [path for source in sources for path in find_gx(source) if path.suffix == ".tsv"]
    if not paths:
        raise InputError("--list is for the GX data set in its BIDS layout.")
    protocols = list(map(read_protocol, paths))
    found = [
        (
            "_".join(each.path.name.split("_")[:2]),
            each.person,
            Counter(s.condition for s in each.stimuli if s.is_whole),
        )
        for each in protocols
    ]
    if as_json:
        print_json(
            {
                "sessions": [
                    dict(zip(("session", "person", "trials"), row, strict=True)) for row in found
                ]
            }
        )
        return
    rows = [
        [name, person, ", ".join(f"{n} {montage}" for montage, n in own.items())]
        for name, person, own in found
    ]
    table([["Session", "Person", "Trials"], *rows])


@app.command()
def train(
    trials: TrialsFile,
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="STACK", help="Folder to make or add to.")
    ],
    condition: Conditions = None,
    preset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="none, F30, M30 or eegnet. Default: by condition."),
    ] = None,
    epochs: Annotated[
        int | None, typer.Option(metavar="N", help="In place of the preset's.")
    ] = None,
    batch: Annotated[int | None, typer.Option(metavar="N", help="Likewise.")] = None,
    learning_rate: Annotated[float | None, typer.Option(help="Likewise.")] = None,
    augment: Annotated[bool, typer.Option(help="Add the preset's noisy, reversed copies.")] = True,
    seed: Annotated[int, typer.Option(help="Of the weights, batches and noise.")] = 0,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Train an ensemble for each condition. Repeat the command to resume."""
    from stimloop.responsiveness.training import train_stack
    from stimloop.responsiveness.trials import load_trials

    with progress("Training") as update:
        stack = train_stack(
            load_trials(trials),
            output,
            conditions=condition or (),
            preset=preset,
            epochs=epochs,
            batch=batch,
            learning_rate=learning_rate,
            augment=augment,
            seed=seed,
            force=force,
            on_progress=update,
        )
    if as_json:
        print_json(
            {"stack": output, "conditions": stack.conditions, "persons": sorted(stack.persons)}
        )
    else:
        say(f"{output} now has {', '.join(stack.conditions)}.")


@app.command()
def evaluate(
    stack: StackFolder,
    trials: TrialsFile,
    output: Output = None,
    rule: Annotated[
        str, typer.Option(metavar="NAME", help="likeliest, all, or FILE.py:FUNCTION.")
    ] = "likeliest",
    threshold: Annotated[float, typer.Option(min=0, max=1, help="Of the first two.")] = 0.65,
    cost: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=P", help="Taken off a stimulus's chance; repeatable."),
    ] = None,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Score a stack on held-out persons, and audit its decisions."""
    from stimloop.reports import responsiveness as report
    from stimloop.responsiveness.evaluating import evaluate_stack
    from stimloop.responsiveness.rules import Rule, load_function
    from stimloop.responsiveness.stack import open_stack
    from stimloop.responsiveness.trials import load_trials

    check_output(output, force, [trials])
    opened, costs = open_stack(stack), {}
    for name, _, number in (each.rpartition("=") for each in cost or ()):
        if name not in opened.conditions or not number.replace(".", "", 1).isdecimal():
            raise InputError(
                f"--cost must be like {opened.conditions[-1]}=0.1, with a name from "
                f"{', '.join(opened.conditions)}."
            )
        costs[name] = float(number)
    if rule not in ("likeliest", "all") and ":" not in rule:
        raise InputError(f"--rule is {rule!r}, but must be likeliest, all or FILE.py:FUNCTION.")
    chosen = load_function(rule) if ":" in rule else Rule(threshold, rule == "all", costs)
    found = evaluate_stack(opened, load_trials(trials), rule=chosen)
    path = output and report.write_evaluation_report(found, output, force=force)
    show_analysis(
        found,
        path,
        as_json,
        report.headline(found),
        report.score_rows(found),
        report.audit_rows(found),
    )


@app.command()
def remove(
    stack: StackFolder,
    condition: Annotated[str, typer.Argument(help="Its models are deleted.")],
    as_json: Json = False,
) -> None:
    """Take a condition out of a stack, and leave the others as they are."""
    from stimloop.responsiveness.stack import remove_condition

    remove_condition(stack, condition)
    if as_json:
        print_json({"stack": stack, "removed": condition})
    else:
        say(f"Removed {condition} from {stack}.")
