"""Days of the simulated rat at 500 Hz: the memory and time of the commands, and an unseen day."""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from figure import Figure

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from rat_day import rat_codes, write_edf

_DAY_S = 86_400
# A child starts with its parent's peak memory, so a small process stands between.
_WATCHER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)"
)


def timed_command(*arguments: object) -> tuple[Any, float, float]:
    """Its JSON, its seconds and its peak in MB."""
    program = Path(sys.executable).with_name("stimloop")
    start_s = time.perf_counter()
    line = [sys.executable, "-c", _WATCHER, str(program), *map(str, arguments), "--json"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    peak_bytes = int(done.stderr.split()[-1]) * (1 if sys.platform == "darwin" else 1024)
    return json.loads(done.stdout), time.perf_counter() - start_s, peak_bytes / 1e6


def measure_in(folder: Path) -> list[Figure]:
    known, unseen, ten = (folder / f"{name}.edf" for name in ("known", "unseen", "ten"))
    if not ten.exists():
        write_edf(known, *rat_codes(100, _DAY_S))
        codes, seizures = rat_codes(101, _DAY_S)
        write_edf(unseen, codes, seizures)
        write_edf(ten, codes, seizures, repeats=10)
    figures = []

    def add(key: str, label: str, value: float, unit: str, beside: str) -> None:
        figures.append(Figure(key, f"PC, simulated rat: {label}", value, unit, beside))

    for kind in ("multilevel", "auto"):
        config = folder / f"{kind}.toml"
        _, fit_s, _ = timed_command("calibrate", known, "--detector", kind, "-o", config, "--force")
        add(
            f"calibrate_day_{kind}_s", f"{kind} calibrates a day in", fit_s, "s", "the target is 60"
        )
        day, day_s, day_mb = timed_command("detect", config, unseen)
        _, ten_s, ten_mb = timed_command("detect", config, ten)
        beside = f"one day takes {day_mb:.0f}; the target is 500"
        add(f"detect_{kind}_mb", f"{kind} detects ten days in", ten_mb, "MB", beside)
        beside = f"one day takes {day_s:.1f}"
        add(f"detect_{kind}_s", f"{kind} detects ten days in", ten_s, "s", beside)
    triggers = day["triggers"]
    caught = [delay_s for delay_s in triggers["delays_s"] if delay_s is not None]
    share, beside = len(caught) / len(triggers["delays_s"]), f"{len(caught)}; the target is 95"
    add("unseen_day_caught", "auto catches, of an unseen day's seizures", 100 * share, "%", beside)
    add(
        "unseen_day_delay_s", "its median delay", triggers["median_delay_s"], "s", "the target is 3"
    )
    add("unseen_day_false", "its false triggers", triggers["outside_per_hour"], "an hour", "of 1")
    return figures


def measure() -> list[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        return measure_in(Path(folder))
