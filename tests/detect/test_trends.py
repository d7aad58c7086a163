"""The nerve and heart detectors against floating point, and the host against the firmware."""

import numpy as np
import pytest
from pytest import approx
from scipy import ndimage, signal

from detect import rig
from detect.test_ranges import check_kernels, hard_inputs
from nerve_rig import signal_of, simulated
from stimloop.calibration.replay import Replayer
from stimloop.config.detectors import Breathing, Firing, Heart
from stimloop_fw.detect.trend import Trend

SHORT = {"foreground_s": 1.0, "background_s": 3.0}


def test_breathing_agrees_with_the_papers_recipe_in_floating_point():
    _, codes = simulated(1, 60, "cuff", "ecg", has_seizures=False)
    found = rig.run(
        Breathing(channel=0, breaths_per_min=90.0, background_s=30.0), codes, 8000
    ).units[:, 0]

    def band(values, corners_hz, rate_hz):
        return signal.sosfilt(
            signal.butter(2, corners_hz, "bandpass", fs=rate_hz, output="sos"), values - values[0]
        )

    ranges = np.ptp(band(rig.to_uv(codes[:, 0]), (300, 3000), 8000).reshape(-1, 80), axis=1)
    envelope = ndimage.uniform_filter1d(ranges, 10, origin=4, mode="nearest")
    strength = np.abs(band(envelope, (0.5, 4.5), 100)).reshape(-1, 50).mean(axis=1) * np.pi / 2
    foreground = np.convolve(strength, np.full(10, 0.1))[: len(strength)]
    assert found[9:, 0] == approx(foreground[9:], rel=0.01)
    assert found[-1, 1] == approx(foreground[-1] / strength[-70:-10].mean(), rel=0.02)
    assert np.isnan(found[:9]).all() and np.isnan(found[:29, 1]).all()


def test_neither_an_artefact_nor_a_seizure_moves_the_background_far():
    def ratio_after(values, still):
        trend = Trend(2, 30, still, 0)
        for value in [1000] * 40 + values:
            trend.push(value)
        return trend.ratio / 256

    assert ratio_after([400_000] + [1000] * 5, still=0) > 0.95
    assert ratio_after([500] * 25, still=282) == approx(0.5, abs=0.02)
    assert ratio_after([500] * 70, still=282) == approx(
        1, abs=0.1
    )  # at length it is the new normal
    assert ratio_after([500] * 25, still=0) > 0.75


@pytest.mark.parametrize(
    "detector",
    [
        Breathing(channels=[1, 0], ratio_below=[0.9, 0.95], **SHORT),
        Firing(channels=[0, 2], reference=3, above_hz=[55, 1], level_ratio=1.01, **SHORT),
        Heart(channels=[0, 1], notch_hz=50, above_bpm=300.0, more_than_windows=1, **SHORT),
    ],
    ids=lambda detector: detector.kind,
)
def test_replay_is_the_firmware_whatever_the_blocks(detector):
    codes = simulated(3, 20, "cuff", "ecg", "eeg", None)[1].copy()
    codes[70_000:70_010, 0], codes[100_000:117_000, 1] = 65535, 30000
    board = rig.run(detector, codes, 8000, blocks=(1, 127, 33))
    host = Replayer(detector, range(4), 8000, block_frames=24_000).replay(signal_of(codes))
    assert host.features.reshape(len(host.ends), -1).tolist() == board.features
    assert (host.states.tolist(), host.detected.tolist()) == (board.states, board.detected)
    assert 0 < sum(board.detected) < len(board.detected) and len(np.unique(board.states)) > 2


@pytest.mark.parametrize(
    ("kind", "settings", "rate_hz"),
    [
        (Breathing, {"window_s": 0.05, "breaths_per_min": 300.0, **SHORT}, 8000),
        (Firing, {"window_s": 0.05, "spike_threshold": 32.0}, 8000),
        (Firing, {"window_s": 0.05, "spike_threshold": 1.0}, 8000),
        (Heart, {"usual_bpm": 40.0}, 1000),
        (Heart, {"usual_bpm": 800.0, "window_s": 0.5}, 1000),
    ],
)
def test_full_scale_input_overflows_nothing(monkeypatch, kind, settings, rate_hz):
    detector = kind(channels=list(range(11)), **settings)
    codes = hard_inputs(2 * round(detector.window_s * rate_hz))
    compiled = rig.run(detector, codes, rate_hz)
    check_kernels(monkeypatch)
    np.testing.assert_equal(vars(rig.run(detector, codes, rate_hz, (97,))), vars(compiled))
