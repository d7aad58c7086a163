"""The `stimloop` command. A command is loaded only when it is called, so that `--help` is quick."""

import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from stimloop.errors import InputError, StimloopError

# Each is the function of that name in a module of this package, or else that module's `app`.
_COMMANDS = {
    "demo": ("demo", "Run the whole loop, or a study, on simulated rats."),
    "init": ("configs", "Write a commented config."),
    "check": ("configs", "Show why a config is refused, or what it delivers."),
    "match": ("configs", "Write a config that gives some runs' dose at random."),
    "info": ("info", "Show what is in a recording or label file."),
    "flash": ("flash", "Install the firmware on a board."),
    "scan": ("wireless", "List the boards within Bluetooth range."),
    "key": ("wireless", "Show a board's key as a QR code, or add one."),
    "selftest": ("diagnostics", "Test a board's chip, noise and stimulator."),
    "impedance": ("diagnostics", "Measure the electrodes' impedance at 1 kHz."),
    "record": ("run", "Record only: no detector, no stimulation."),
    "calibrate": ("calibrate", "Fit a detector to recordings, and write a config."),
    "detect": ("detect", "Replay the board's detector, and score it."),
    "run": ("run", "Configure a board, then detect, stimulate and record."),
    "configure": ("board", "Store a config on a board, and leave it running."),
    "status": ("board", "Show a board's state, and its log since the last time."),
    "stim": ("board", "Give one train, within every limit."),
    "mark": ("board", "Add a note to the run that is going on."),
    "stop": ("board", "Disarm a board, also while a run holds it."),
    "view": ("view", "Label a recording, or watch a board, in the browser."),
    "page": ("view", "Copy out the web page, to put on any HTTPS host."),
    "report": ("report", "Write an HTML report of runs, or of a study."),
    "stats": ("report", "Compare groups in a plain table of values."),
    "export": ("export", "Write runs as BIDS, NWB or CSV."),
    "heart": ("nerve", "Find the beats and the breathing in an ECG."),
    "nerve": ("nerve", "Find and sort a nerve's action potentials."),
    "missed": ("nerve", "Compare the seizures that a detector catches and misses."),
    "blinka": ("flash", "Run the firmware on this Linux computer's pins."),
    "responsiveness": ("responsiveness", "Learn from open-loop trials when a stimulus helps."),
}
_STYLE: dict[str, Any] = {
    "add_completion": False,
    "pretty_exceptions_enable": False,
    "rich_markup_mode": None,
}


def load_command(name: str) -> Any:
    module, holder = import_module(f"stimloop.cli.{_COMMANDS[name][0]}"), typer.Typer(**_STYLE)
    if hasattr(module, name):
        holder.command(name)(getattr(module, name))
    else:
        holder.add_typer(module.app, name=name)
    return typer.main.get_group(holder).commands[name]


class _Commands(TyperGroup):
    """Lists them all, and builds only the one that is called."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        for name, (_, summary) in _COMMANDS.items():
            self.add_command(TyperCommand(name, short_help=summary))

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] in _COMMANDS:
            self.add_command(load_command(args[0]))
        return super().resolve_command(ctx, args)


app = typer.Typer(
    cls=_Commands,
    help="Closed-loop neuromodulation research in animals. Not a medical device.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    **_STYLE,
)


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
