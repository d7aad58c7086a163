"""Options and output that the commands share."""

import contextlib
import json
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Annotated

import typer

Channels = Annotated[
    list[str] | None,
    typer.Option(
        "--channel", metavar="NAME", help="A file's channel, by name or index; repeatable."
    ),
]
Rate = Annotated[
    float | None, typer.Option("--rate", metavar="HZ", help="Sampling rate, if the file lacks it.")
]
Unit = Annotated[
    str | None, typer.Option("--unit", metavar="UNIT", help="uV, mV or V, if the file lacks it.")
]
Events = Annotated[
    Path | None, typer.Option("--events", metavar="FILE", help="Seizure labels for the recording.")
]
AnyBoard = Annotated[
    str | None,
    typer.Option(
        "--device", metavar="DEV", help="serial:PORT, ble:NAME or sim:. Default: the one on USB."
    ),
]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", help="Recordings to work on at once.")]
Scheduler = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="Use this Dask cluster.")
]
ArmHours = Annotated[float, typer.Option(help="The board disarms itself after this.")]
Force = Annotated[bool, typer.Option("--force", help="Replace an earlier output.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def printable(text: str) -> str:
    """Text from a file must not reach the terminal as control codes."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def say(text: str) -> None:
    print(printable(text), flush=True)


def warn(text: str) -> None:
    print(printable(f"warning: {text}"), file=sys.stderr, flush=True)


def print_json(content: object) -> None:
    # Piece by piece, since as one text ten days of detections would double the memory.
    json.dump(content, sys.stdout, indent=2, allow_nan=False, default=str)
    print()


def rows(pairs: Iterable[tuple[str, object]]) -> None:
    pairs = list(pairs)
    width = max((len(label) for label, _ in pairs), default=0)
    for label, value in pairs:
        say(f"{label:<{width}}  {value}".rstrip())


def table(lines: list[list[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for cells in lines:
        say("  ".join(map(str.ljust, cells, widths)).rstrip())


@contextlib.contextmanager
def progress(label: str) -> Iterator[Callable[[float, float | None], None]]:
    """Yields `update(done, total)`. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(escape(label), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
