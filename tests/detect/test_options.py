"""Overlap, the notch and the bipolar montage, for every kind."""

import itertools

import numpy as np
import pytest
from pydantic import ValidationError
from pytest import approx
from scipy import signal

from detect import oracle, rig
from stimloop.config.detectors import EEG_KINDS, Halfwave, Learned, LineLength

NOISE_UV = np.random.default_rng(0).normal(0, 100, (5000, 4))


@pytest.mark.parametrize("kind", EEG_KINDS)
def test_overlap_adds_windows_between_those_without_it(kind):
    plain = rig.random_detector(kind, np.random.default_rng(0), step_s=None, reference=None)
    apart, close = (rig.run(plain.changed(step_s=s), rig.to_codes(NOISE_UV)) for s in (None, 0.2))
    assert close.ends == list(range(400, 5001, 100))
    assert np.array_equal(close.units[::4, :, 0], apart.units[:, :, 0])


def test_overlapping_windows_follow_the_oracle_and_persistence_counts_steps():
    uv = rig.to_uv(rig.to_codes(NOISE_UV[:, 0] * np.repeat([0.2, 3], 2500)))
    found = rig.run(Halfwave(channel=0, step_s=0.25, more_than_windows=2), rig.to_codes(uv))
    counts = np.array([oracle.spike_counts(uv[end - 500 : end])[0] for end in found.ends])
    assert found.units[:, 0, 0].tolist() == counts.tolist()
    assert found.detected == oracle.halfwave_decisions(counts).tolist() and any(found.detected)


def test_a_saturation_spoils_every_window_that_holds_it_or_follows_it_at_once():
    uv = NOISE_UV[:, 0].copy()
    uv[2010] = 6300
    found = rig.run(LineLength(channel=0, threshold_uv=1, step_s=0.2), rig.to_codes(uv))
    spoilt = [end for end, (state,) in zip(found.ends, found.states, strict=True) if state == 3]
    assert spoilt == list(range(2100, 3001, 100))


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_the_notch_is_scipys_and_makes_a_humming_channel_usable(mains_hz):
    codes = rig.to_codes(NOISE_UV[:, 0] / 5 + rig.sine(1000, mains_hz, 10))
    assert rig.run(LineLength(channel=0), codes).states[-1] == [4]
    found = rig.run(LineLength(channel=0, notch_hz=mains_hz), codes)
    cleaned = signal.lfilter(*signal.iirnotch(mains_hz, mains_hz / 4, 500), rig.to_uv(codes))
    expected = np.abs(np.diff(oracle.windows(cleaned, 500))).mean(axis=1)
    assert found.units[1:, 0, 0] == approx(expected[1:], rel=0.02) and found.states[-1] == [0]


def test_a_bipolar_pair_cancels_what_is_common_and_fails_with_either_electrode():
    uv = NOISE_UV[:, :2] / 5 + 8 * NOISE_UV[:, 2:3]
    uv[1500:2000, 1], uv[3000:3010] = 0, [6300, 6290]
    codes = rig.to_codes(uv)
    found = rig.run(LineLength(channel=0, reference=1), codes)
    difference = rig.to_uv(codes[:, 0]) - rig.to_uv(codes[:, 1])
    assert found.units[:, 0, 0] == approx(
        np.abs(np.diff(oracle.windows(difference, 500))).mean(1), rel=1e-3
    )
    assert np.ravel(found.states).tolist() == [0, 0, 0, 2, 0, 0, 3, 3, 0, 0]


def test_the_learned_score_is_that_of_a_float_network_on_float_features():
    random = np.random.default_rng(0)
    centres, linear, *units = model = rig.random_model(random, 4, 200)
    detector = Learned(channel=0, model=[model])
    codes = rig.to_codes(NOISE_UV[:3750, 0] * np.repeat(np.exp(random.uniform(-2, 2, 30)), 125))
    steps, edges = codes - float(codes[0]), [1, 4, 8, 13, 20, 30, 45]
    bands = [(1, 45), *itertools.pairwise(edges)]
    wide, *narrow = (
        signal.sosfilt(signal.butter(2, b, "bandpass", fs=125, output="sos"), steps) for b in bands
    )
    sizes = [abs(each).reshape(10, 15, 25) for each in (np.diff(wide, prepend=0), wide, *narrow)]
    blocks = 16 * np.stack([sizes[1].max(axis=2), *(each.mean(axis=2) for each in sizes)], axis=1)
    # The board's logarithm is straight between powers of two, which makes it 0.057 low on average.
    inputs = np.stack([np.log2(blocks.mean(axis=2)), np.log2(blocks).mean(axis=2)], 2) - 0.057
    away = np.c_[inputs.reshape(10, 18) - np.array(centres) / 256, np.ones(10)]
    hidden = np.maximum(away @ np.array(units)[:, :-1].T / 256, 0)
    expected = (away @ linear + hidden @ np.array(units)[:, -1]) / 256
    assert rig.run(detector, codes, 125).units[:, 0, 0] == approx(expected, abs=0.15)
    assert np.ptp(expected) > 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"step_s": 0.5}, "use 3 or 1 or 0.6 or 0.2"),
        ({"reference": 0}, "its own reference"),
        ({"notch_hz": 55}, "50 or 60"),
        ({"block_s": 0.4}, "divide window_s"),
        ({"bands_hz": [1, 60]}, "bands_hz must list"),
        ({"model": [[[0] * 18, [0] * 18]]}, "does not fit bands_hz"),
    ],
)
def test_wrong_settings_say_what_would_do(settings, message):
    with pytest.raises(ValidationError, match=message):
        Learned(channel=0, **settings)
