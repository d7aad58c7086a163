"""Two-stage replay beside a vectorised SciPy script of the same filters and features."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from figure import Figure
from scipy import signal

from stimloop.calibration.replay import Replayer
from stimloop.calibration.signals import Signal
from stimloop.config.detectors import Multilevel

_SAMPLES = 375 * 4 * 7200
_TRIALS = 9


def _script(codes: Any, factor: int) -> Any:
    """It does not look for flat, saturated or humming windows, which the replay also does."""
    microvolts = (codes - float(codes[0])) * 0.195
    if factor > 1:
        taps = signal.firwin(10 * factor + 1, 1 / factor, window=("kaiser", 5.65))
        microvolts = signal.upfirdn(taps, microvolts[factor - 1 :], 1, factor)
    sections = signal.butter(3, [1, 40], "bandpass", fs=125, output="sos")
    x = signal.sosfilt(sections, microvolts[: len(codes) // factor]).reshape(-1, 375)
    e_log = np.log(np.maximum(x * x, 0.0975**2)).sum(axis=1)
    return np.column_stack([np.abs(np.diff(x)).mean(axis=1), x.std(axis=1), e_log])


def _seconds(job: Callable[[], Any]) -> float:
    start_s = time.process_time()  # of all threads, so none can hide
    job()
    return time.process_time() - start_s


def _figure(key: str, rate_hz: int) -> Figure:
    detector = Multilevel.model_validate({"channel": 0})
    codes = np.random.default_rng(0).normal(32768, 300, (_SAMPLES, 1)).astype(np.uint16)
    recording = Signal(Path(), rate_hz, codes, (), (), None, True, ())
    own = partial(Replayer(detector, [0], rate_hz).replay, recording)
    script = partial(_script, codes[:, 0], rate_hz // 125)
    windows, expected = own(), script()
    # By turns, so that a busy moment hits both.
    own_s, script_s = np.min([(_seconds(own), _seconds(script)) for _ in range(_TRIALS)], axis=0)
    np.testing.assert_allclose(detector.to_units(windows.features[1:, 0]), expected[1:], rtol=0.01)
    millions = [f"{_SAMPLES / seconds / 1e6:.0f}" for seconds in (own_s, script_s)]
    beside = (
        f"a SciPy script: {' against '.join(millions)} million samples a second; the target is 4"
    )
    return Figure(key, f"PC: two-stage replay from {rate_hz} Hz", script_s / own_s, "times", beside)


def measure() -> list[Figure]:
    return [_figure("replay_vs_scipy", 500), _figure("replay_vs_scipy_125_hz", 125)]
