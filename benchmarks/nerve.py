"""Ten minutes of the simulated nerve at 24 kHz, through `stimloop nerve`."""

import tempfile
from pathlib import Path

import numpy as np
from figure import Figure
from scale import timed_command

from stimloop.sim.vagus import Vagus

_RATE_HZ, _SECONDS = 24_000, 600


def measure() -> list[Figure]:
    animal = Vagus(1, has_seizures=False, has_boluses=True, wiring={0: "cuff"})
    animal.start(_RATE_HZ)
    pieces = [animal.take_uv(_RATE_HZ)[:, 0].astype(np.float32) for _ in range(_SECONDS)]
    with tempfile.TemporaryDirectory() as name:
        path, report = Path(name) / "cuff.npy", Path(name) / "nerve.html"
        np.save(path, np.concatenate(pieces))
        found, seconds, peak_mb = timed_command("nerve", path, "--rate", _RATE_HZ, "-o", report)
    what = "PC, simulated nerve: 10 min at 24 kHz"
    spikes = f"{found['spikes']} spikes in {len(found['clusters'])} clusters"
    return [
        Figure("nerve_s", f"{what} take", seconds, "s", f"{spikes}; the target is 120"),
        Figure("nerve_mb", f"{what} need", peak_mb, "MB", "the target is 2000"),
    ]
