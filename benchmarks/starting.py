"""How long `stimloop --help` takes, beside starting Python and importing typer."""

import subprocess
import sys
import time
from pathlib import Path

from figure import Figure

_TRIALS = 25


def _seconds(*command: str | Path) -> float:
    start_s = time.perf_counter()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start_s


def measure() -> list[Figure]:
    own = Path(sys.executable).with_name("stimloop"), "--help"
    bare = sys.executable, "-c", "import typer"
    # By turns, so that a busy moment hits both.
    trials = [(_seconds(*own), _seconds(*bare)) for _ in range(_TRIALS)]
    own_s, bare_s = map(min, zip(*trials, strict=True))
    beside = f"importing typer: {own_s * 1000:.0f} against {bare_s * 1000:.0f} ms; the target is 2"
    return [Figure("help_vs_typer", "PC: stimloop --help", own_s / bare_s, "times", beside)]
