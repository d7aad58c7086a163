"""One decision of a stack with the published settings, beside the filtering of its window."""

import tempfile
import time
from collections.abc import Callable

import numpy as np
from figure import Figure

from stimloop import Rule, Trials, train_stack
from stimloop.responsiveness.eegnet import load_torch
from stimloop.responsiveness.gx import CHANNELS
from stimloop.responsiveness.preprocessing import Preprocessor, Recipe

_SOURCE_HZ = 2000


def _times_ms(work: Callable[[], object]) -> list[float]:
    times_s = []
    for _ in range(101):
        began_s = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - began_s)
    return list(1000 * np.percentile(times_s[1:], [50, 99]))


def measure() -> list[Figure]:
    load_torch().set_num_threads(1)
    noise, count = np.random.default_rng(0), 6
    windows, names = (
        noise.normal(size=(count, 15, 3000)).astype(np.float32),
        np.full(count, "noise"),
    )
    labels, conditions = np.arange(count) % 2 == 0, np.repeat(["none", "F30", "M30"], 2)
    rows = windows, labels, conditions, names, names, np.zeros(count), np.zeros(count, bool)
    with tempfile.TemporaryDirectory() as folder:
        stack = train_stack(
            Trials(Recipe(), CHANNELS, (_SOURCE_HZ,), True, *rows), folder, epochs=1
        )

    def decide() -> None:
        Rule()({name: float(p[0]) for name, p in stack.chances(windows[:1]).items()})

    raw = noise.normal(size=(30 * _SOURCE_HZ, 15))
    usual_ms, worst_ms = _times_ms(decide)
    filter_ms, _ = _times_ms(lambda: Preprocessor(Recipe(), _SOURCE_HZ).feed(raw))
    what = "PC, one core, noise:"
    return [
        Figure(
            "decision_ms",
            f"{what} six models on 15 × 3000",
            usual_ms,
            "ms",
            f"99th percentile {worst_ms:.1f}; the target is 100",
        ),
        Figure(
            "decision_filter_ms",
            f"{what} filtering its 30 s at 2 kHz",
            filter_ms,
            "ms",
            "live, this is done as the samples come",
        ),
    ]
