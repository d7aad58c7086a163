"""The line at the foot of the terminal during a run."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from datetime import timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from stimloop.device.monitoring import RunStatus


def describe(status: "RunStatus", rate_hz: int) -> str:
    def clock(seconds: float) -> str:
        return str(timedelta(seconds=round(seconds)))

    event = status.last_event
    parts = [
        clock(status.recorded_s) + (f" of {clock(status.planned_s)}" if status.planned_s else ""),
        f"NO DATA for {status.silent_s:.0f} s" if status.silent_s else f"{status.rate_hz:.0f} Hz",
        f"lost {status.lost_s:.3g} s" if status.lost_s < 100 else f"lost {clock(status.lost_s)}",
        f"{status.battery_v:.2f} V" if status.battery_v else "no battery",
        f"ARMED {clock(status.armed_s)}" if status.armed_s else "disarmed",
        f"{event.kind} at {clock(event.sample / rate_hz)}" if event else "no event",
    ]
    return " | ".join(parts)


@contextlib.contextmanager
def status_line(rate_hz: int) -> Iterator[Callable[["RunStatus"], None]]:
    """Yields what updates it. It shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda status: None
        return
    from rich.console import Console
    from rich.live import Live
    from rich.text import Text

    console = Console(stderr=True)
    with Live(
        Text("Connecting"), console=console, transient=True, redirect_stdout=sys.stdout.isatty()
    ) as live:

        def update(status: "RunStatus") -> None:
            style = "bold white on red" if status.silent_s else "yellow" if status.armed_s else ""
            live.update(Text(describe(status, rate_hz), style))

        yield update
