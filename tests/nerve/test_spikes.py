"""Action potentials: on the board, and through the whole pipeline."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import io, signal
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score

from detect import rig
from html_page import Page
from nerve_rig import accuracy, matches, sensitivity_and_precision, simulated
from stimloop import InputError, analyse_nerve, cluster_waveforms
from stimloop.calibration.fast.trends import event_times_s
from stimloop.config.detectors import Firing
from stimloop.nerve.activity import correlations
from stimloop.nerve.clusters import features_of

BOARDS_DELAY_S = 0.0007


def test_the_simulated_spikes_are_10_db_over_the_noise():
    animal, codes = simulated(1, 60, "cuff", "ecg", has_seizures=False)
    truth, microvolts = animal.truth(), rig.to_uv(codes[:, 0]) - 0.12 * rig.to_uv(codes[:, 1])
    microvolts = signal.sosfiltfilt(signal.butter(2, 80, "high", fs=8000, output="sos"), microvolts)
    places = np.rint(truth.spikes_s[:-9] * 8000).astype(int)[:, None]
    noise = np.delete(microvolts, places + np.arange(-16, 17)).var()
    for fibre in range(3):
        power = np.mean(microvolts[places[truth.fibres[:-9] == fibre] + np.arange(-8, 8)] ** 2)
        assert 10 * np.log10(power / noise - 1) == approx(10, abs=0.7)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_board_finds_95_percent_with_95_percent_precision(seed):
    animal, codes = simulated(seed, 120, has_seizures=False)
    found_s = event_times_s(Firing(channel=0), [codes[:, 0]]) - BOARDS_DELAY_S
    scores = sensitivity_and_precision(animal.truth().spikes_s, found_s, 0.001)
    print(f"The board: sensitivity {scores[0]:.1%}, precision {scores[1]:.1%}")
    assert min(scores) >= 0.95


def test_a_qrs_is_no_spike_and_a_large_spike_is_no_qrs():
    _, codes = simulated(1, 60, "cuff", "ecg", has_seizures=False)
    noise_uv = np.random.default_rng(0).normal(0, 4, len(codes))
    heart_alone = rig.to_codes(0.5 * rig.to_uv(codes[:, 1]) + noise_uv)
    kept, every = (
        len(event_times_s(Firing(channel=0, reject_qrs=r), [heart_alone])) for r in (True, False)
    )
    assert every > 300 and kept < every / 5

    animal, codes = simulated(1, 10, has_seizures=False, snr_db=30)
    found_s = event_times_s(Firing(channel=0), [codes[:, 0]]) - BOARDS_DELAY_S
    assert sensitivity_and_precision(animal.truth().spikes_s, found_s, 0.001)[0] > 0.95


@pytest.mark.parametrize(("name", "baseline"), [("VF", 0.95), ("Flex", 0.98), ("Pinch", 0.83)])
def test_the_boards_level_tells_a_real_stimulus_from_rest(shared_data, name, baseline):
    """The file has no unit. It is taken as mV, and the band is the board's usual one."""
    cuff = io.loadmat(shared_data / "nerve/rat_sciatic_cuff.mat", simplify_cells=True)[name]
    codes = rig.to_codes(1000 * signal.resample_poly(cuff["signal"], 2, 5))
    found = rig.run(Firing(channel=0, window_s=0.1, foreground_s=0.1), codes, 8000).units[:, 0]
    shares = (cuff["trigger"][: 2000 * len(found)] > 0).reshape(-1, 2000).mean(axis=1)
    is_whole = shares % 1 == 0
    rate, level = (
        roc_auc_score(shares[is_whole], np.nan_to_num(found[is_whole, k])) for k in (0, 2)
    )
    print(f"{name}: AUC {level:.3f} by level_uv and {rate:.3f} by firing_hz; baseline {baseline}")
    assert level >= baseline - 0.03


@pytest.mark.slow
def test_clustering_beats_k_means_on_the_published_waveforms(shared_data):
    ours, theirs = [], []
    for number in (2, 3, 4):
        with np.load(shared_data / f"nerve/simulated_waveforms_{number}.npz") as file:
            waveforms, classes = file["waveforms"], file["labels"].astype(int)
        labels = cluster_waveforms(waveforms).labels
        k_means = KMeans(3, n_init=10, random_state=0).fit_predict(PCA(3).fit_transform(waveforms))
        ours.append(accuracy(labels, classes))
        theirs.append(accuracy(k_means, classes))
        print(
            f"Set {number}: {ours[-1]:.3f} in {labels.max() + 1} clusters; k-means {theirs[-1]:.3f}"
        )
    assert np.mean(ours) > max(np.mean(theirs), (0.74 + 0.69 + 0.92) / 3)


def test_the_pipeline_finds_sorts_and_follows_the_pressure(stimloop, tmp_path, monkeypatch):
    monkeypatch.setattr("stimloop.nerve.clusters._MOST_EMBEDDED", 1000)  # for speed
    animal, codes = simulated(2, 130, "cuff", "pressure", has_seizures=False, has_boluses=True)
    np.save(tmp_path / "cuff.npy", rig.to_uv(codes))
    status, said, _ = stimloop("nerve cuff.npy --rate 8000 --channel 0 --pressure 1 -o out --json")
    found, truth = json.loads(said), animal.truth()
    pairs = matches(truth.spikes_s, found["spikes_s"], 0.001)
    scores = len(pairs) / len(truth.spikes_s), len(pairs) / found["spikes"]
    sorting = accuracy(np.array(found["labels"])[pairs[:, 1]], truth.fibres[pairs[:, 0]])
    print(f"`nerve`: sensitivity {scores[0]:.1%}, precision {scores[1]:.1%}, sorted {sorting:.1%}")
    assert not status and min(*scores, sorting) >= 0.95
    assert found["snr_db"] == approx(10, abs=1) and found["dropped_in_qrs"]
    arterial, *others = sorted(
        (each["pressure"] for each in found["clusters"]), key=lambda c: -c["r"]
    )
    assert arterial["r"] > 0.8 > 0.2 > others[0]["r"] and abs(arterial["lag_s"]) <= 2
    assert found["pressure"]["r"] > 0.6
    assert len(Page(tmp_path / "out/analysis.html").figures) == 7


@pytest.mark.slow
def test_features_seeds_and_lags():
    random = np.random.default_rng(0)
    assert features_of(random.normal(size=(2, 48))).shape == (2, 118)
    classes = np.arange(200) % 4 == 0
    waveforms = random.normal(size=(200, 48)) + 4 * classes[:, None] * np.hanning(48)
    first, again = (cluster_waveforms(waveforms, seed=3) for _ in range(2))
    assert np.array_equal(first.points, again.points) and np.array_equal(first.labels, classes)
    assert not cluster_waveforms(random.normal(size=(400, 48))).labels.any()

    pressures = random.normal(size=200)
    lags_s, found = correlations(np.roll(pressures, 7), pressures)
    assert (lags_s[found.argmax()], found.max()) == approx((7, 1))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "no spikes"),
        ({"threshold": 4}, "no more than noise"),
        ({"rate_hz": 2000}, "too low for a nerve's band of 300 to 3000 Hz"),
        ({"pressure": "ABP"}, "no channel 'ABP'"),
        ({"rate_hz": None}, "--rate"),
    ],
)
def test_no_number_is_made_up(tmp_path, options, words):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(size=240_000))
    with pytest.raises(InputError, match=words):
        analyse_nerve(tmp_path / "noise.npy", **{"rate_hz": 24_000} | options)
