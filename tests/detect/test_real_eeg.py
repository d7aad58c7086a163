"""The integer detectors against the float oracle, on every channel of the public recordings.

Run with -s to see the figures.
"""

import csv
from collections import defaultdict

import numpy as np
import pytest
from scipy import io, signal

from detect import oracle, rig
from stimloop.config.detectors import Halfwave
from stimloop.recordings import Channel, Recording, read_recording, to_codes
from stimloop_fw.detect.quality import ABNORMAL

RATE_HZ = 500


def read(path, rate_hz):
    if path.suffix == ".edf":
        return read_recording(path)
    if path.suffix == ".mat":
        (uv,) = (data.ravel() for name, data in io.loadmat(path).items() if name[0] != "_")
        return Recording(path, (Channel.from_values(path.stem, rate_hz, "uV", uv),))
    return read_recording(path, rate_hz=rate_hz, unit="uV")


@pytest.fixture(scope="module")
def data_sets(shared_data):
    """For each data set, the ADC codes of every channel of every file, at 500 Hz."""
    sets = defaultdict(list)
    with (shared_data / "eeg" / "recordings.tsv").open(newline="") as table:
        for row in csv.DictReader(table, delimiter="\t"):
            recording = read(shared_data / "eeg" / row["file"], float(row["samplingFrequency"]))
            codes = to_codes(recording, recording.channels, RATE_HZ).values
            sets[row["file"].split("/")[0]].extend(codes.T)
    assert len(sets) == 5
    return sets


@pytest.mark.slow
def test_multilevel_agrees_with_the_oracle(data_sets):
    errors, agreed = [], []
    for name, channels in data_sets.items():
        expected = np.vstack(
            [oracle.multilevel_features(oracle.decimate(rig.to_uv(c), 4)) for c in channels]
        )
        # Thresholds amid the data are the hardest to agree on.
        stage1, stage2 = np.quantile(expected, [0.4321, 0.7654], axis=0)
        results = [rig.run(rig.multilevel(stage1, stage2), codes) for codes in channels]
        measured = np.vstack([result.units[:, 0] for result in results])
        decisions = oracle.multilevel_decisions(expected, stage1, stage2)
        assert 0.2 < decisions.mean() < 0.8
        errors.append(np.abs(measured / expected - 1))
        agreed.append(np.concatenate([result.detected for result in results]) == decisions)
        print(
            f"\n{name}: {len(channels)} channels, {len(expected)} windows, worst error of "
            f"CL, STD, E_log {np.round(100 * errors[-1].max(axis=0), 3)} %, "
            f"{np.sum(~agreed[-1])} decisions differ",
            end="",
        )
    agreed = np.concatenate(agreed)
    print(f"\nmultilevel: {agreed.sum()} of {len(agreed)} decisions agree")
    assert np.vstack(errors).max() < 0.01
    assert agreed.mean() >= 0.995


def compare_halfwave(data_sets, levels, factor):
    """Returns the measured counts, the oracle's, and which decisions agree."""
    sign, polarity = (-1, "positive") if "inverted" in levels else (1, "negative")
    expected, measured, decisions, detected = [], [], [], []
    for codes in (codes for channels in data_sets.values() for codes in channels):
        codes = rig.to_codes(signal.resample_poly(rig.to_uv(codes), factor, 1, padtype="line"))
        uv = oracle.decimate(rig.to_uv(codes), factor)
        # Most of these recordings never reach the published levels, so also use their own scale.
        high, low = (-200, -300) if levels == "published" else (-0.3 * uv.std(), -0.8 * uv.std())
        settings = Halfwave(channel=0, high_uv=high, low_uv=low, polarity=polarity)
        result = rig.run(settings, codes, factor * RATE_HZ)
        counts = oracle.spike_counts(sign * uv, high, low)
        expected.extend(counts)
        decisions.extend(oracle.halfwave_decisions(counts))
        measured.extend(result.units[:, 0, 0])
        detected.extend(result.detected)
    agreed = np.equal(detected, decisions)
    print(
        f"\nhalfwave, {levels}, {factor * RATE_HZ} Hz: {len(expected)} windows, "
        f"{sum(measured):.0f} spikes against {sum(expected)}, "
        f"{np.not_equal(measured, expected).sum()} counts differ, {sum(decisions)} detections, "
        f"{np.sum(~agreed)} decisions differ"
    )
    assert sum(decisions) > 100
    return measured, expected, agreed


@pytest.mark.parametrize("levels", ["published", "scaled", "scaled and inverted"])
def test_halfwave_agrees_with_the_oracle(data_sets, levels):
    measured, expected, agreed = compare_halfwave(data_sets, levels, factor=1)
    np.testing.assert_allclose(measured, expected, rtol=0.01)
    assert agreed.mean() >= 0.995


@pytest.mark.parametrize("levels", ["published", "scaled"])
@pytest.mark.slow
def test_halfwave_decisions_agree_behind_the_decimator(data_sets, levels):
    # The decimator rounds to ADC steps, which can add or remove an extremum: counts may differ.
    measured, expected, agreed = compare_halfwave(data_sets, levels, factor=2)
    assert sum(measured) == pytest.approx(sum(expected), rel=0.01)
    assert agreed.mean() >= 0.995


@pytest.mark.parametrize("settings", [rig.multilevel(), Halfwave(channel=0)], ids=lambda s: s.kind)
def test_real_eeg_is_not_taken_for_a_bad_channel(data_sets, settings):
    for name, channels in data_sets.items():
        states = np.vstack([rig.run(settings, codes).states for codes in channels])
        print(f"\n{settings.kind}, {name}: windows by state {np.bincount(states.ravel())}", end="")
        assert states.max() <= ABNORMAL
