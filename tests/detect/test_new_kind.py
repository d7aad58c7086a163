"""All that a new detector takes: a firmware module, its settings, and a test."""

import sys
from array import array
from pathlib import Path
from types import SimpleNamespace
from typing import Literal

import numpy as np
import pytest

from stimloop.calibration.replay import Replayer
from stimloop.calibration.signals import Signal
from stimloop.config.detectors import common
from stimloop_fw.detect import bank, detector, section


class Peak(detector.Detector):
    """The firmware's part. A real one would put the loop of `add` into a viper kernel."""

    feature_count = 1

    def __init__(self, section, channels, window, steps, max_frames):
        self._limits = [section.take("limit", 0, 32768) for _ in range(channels)]
        self._peaks = [[0] * channels for _ in range(steps)]  # of each step in the window

    def restart(self):
        for _ in self._peaks:
            self.skip()

    def add(self, codes, frames):
        peaks = self._peaks[-1]
        for at in range(frames * len(peaks)):
            peaks[at % len(peaks)] = max(peaks[at % len(peaks)], abs(codes[at] - 32768))

    def skip(self):
        self._peaks = [*self._peaks[1:], [0] * len(self._limits)]

    def finish(self, features, faults):
        abnormal = 0
        for channel, limit in enumerate(self._limits):
            features[channel] = max(peaks[channel] for peaks in self._peaks)
            abnormal |= (features[channel] > limit) << channel
        self.skip()
        return abnormal


class PeakSettings(common.Detector):
    """The host's part."""

    feature_names = ("peak_uv",)

    kind: Literal["peak"] = "peak"
    rate_hz: common.Rate = 500
    window_s: common.Window = 1.0
    more_than_windows: common.Run = 0
    threshold_uv: float = 500

    def to_units(self, features):
        return np.asarray(features) * common.UV_PER_CODE

    def thresholds(self, position):
        return {"peak_uv": {"threshold": self.threshold_uv}}

    def own_words(self):
        return [common.floored(self.threshold_uv / common.UV_PER_CODE)] * len(self.watched)


@pytest.mark.parametrize("step", [500, 125])
def test_the_board_and_the_replay_run_it_with_no_code_of_their_own(step, monkeypatch):
    monkeypatch.setitem(sys.modules, "stimloop_fw.detect.peak", SimpleNamespace(Peak=Peak))
    for module in (section, bank):
        monkeypatch.setattr(module, "KINDS", (*module.KINDS, "peak.Peak"))
    settings = PeakSettings(channels=[0, 1], step_s=step / 500)
    codes = np.random.default_rng(0).normal(32768, 800, (5000, 2)).astype(np.uint16)
    microvolts = np.abs(codes - 32768.0) * 0.195
    expected = np.lib.stride_tricks.sliding_window_view(microvolts, 500, 0)[::step].max(2)

    signal = Signal(Path(), 500, codes, (), (), None, True, ())
    windows = Replayer(settings, [0, 1], 500, block_frames=300).replay(signal)
    assert settings.to_units(windows.features[..., 0]) == pytest.approx(expected)

    board, on_board = bank.Bank(array("i", settings.words([0, 1], 500)), 2, 25), []
    for first in range(0, 5000, 25):
        board.feed(array("H", codes[first : first + 25].tobytes()), 0, 2, 25)
        on_board += [board.detected] * board.window_done
    assert on_board == windows.detected.tolist() == (expected > 500).any(1).tolist()
    assert 0 < sum(on_board) < len(on_board)
