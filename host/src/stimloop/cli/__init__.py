"""The `stimloop` command. Each command imports what it needs, so that `--help` is quick."""

import sys
from typing import Annotated

import typer

from stimloop.cli import (
    board,
    calibrate,
    configs,
    demo,
    detect,
    diagnostics,
    export,
    flash,
    info,
    nerve,
    report,
    responsiveness,
    run,
    view,
    wireless,
)
from stimloop.errors import InputError, StimloopError

app = typer.Typer(
    help="Closed-loop neuromodulation research in animals. Not a medical device.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for _command in (
    demo.demo,
    configs.init,
    configs.check,
    configs.match,
    info.info,
    flash.flash,
    wireless.scan,
    wireless.key,
    diagnostics.selftest,
    diagnostics.impedance,
    run.record,
    calibrate.calibrate,
    detect.detect,
    run.run,
    board.configure,
    board.status,
    board.stim,
    board.mark,
    board.stop,
    view.view,
    view.page,
    report.report,
    report.stats,
    export.export,
    nerve.heart,
    nerve.nerve,
    nerve.missed,
    flash.blinka,
):
    app.command()(_command)
app.add_typer(responsiveness.app, name="responsiveness")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"stimloop {version('stimloop')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):  # a terminal without µ must not end a run
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="stimloop")
    except (StimloopError, OSError) as error:
        from stimloop.cli.common import printable

        text = "\n".join([f"error: {error}", *getattr(error, "__notes__", ())])
        print(printable(text), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
