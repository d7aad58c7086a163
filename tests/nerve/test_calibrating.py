"""`calibrate`, `detect` and `missed` on the simulated nerve."""

import json

import numpy as np
import pytest
from pytest import approx

from bench_rig import config_of
from detect import rig
from html_page import Page
from nerve_rig import ecg_uv, signal_of, simulated
from stimloop import InputError, calibrate, detect, load_config, parse_config
from stimloop.calibration.fast.trends import retrended
from stimloop.calibration.replay import Replayer
from stimloop.config.detectors import Breathing
from stimloop.recordings import Interval, write_labels
from stimloop.studies.logistic import regress

OPTIONS = {"rate_hz": 8000, "unit": "uV"}


def saved(path, codes, seizures):
    np.save(path, rig.to_uv(codes).astype(np.float32))
    write_labels(path.with_name(f"{path.stem}_events.tsv"), seizures, len(codes) / 8000)
    return path


@pytest.mark.slow
def test_breathing_is_calibrated_and_catches_unseen_seizures_but_not_an_hour_of_rest(
    stimloop, tmp_path
):
    animal, codes = simulated.__wrapped__(1, 1800)
    known = [each for each in animal.seizures() if each.end_s < 900]
    saved(tmp_path / "known.npy", codes[: 900 * 8000], known)
    line = "calibrate known.npy --rate 8000 --unit uV --detector breathing --report grid.html"
    found = json.loads(stimloop(f"{line} -o vagus.toml --json")[1])
    assert len(found["grid"]) == 63 and sum(point["is_chosen"] for point in found["grid"]) == 1
    assert found["detector"]["breaths_per_min"] == approx(animal.body.breaths_per_min, rel=0.05)
    assert any("Precision (%)" in figure for figure in Page(tmp_path / "grid.html").figures)
    config = load_config(tmp_path / "vagus.toml")
    assert config.heart_floor and config.recording.channels == [0, 1]

    published = config.detector.changed(foreground_s=5.0, background_s=90.0, ratio_below=0.5)
    _, resting = simulated.__wrapped__(1, 3600, has_seizures=False)
    for name, detector in {"calibrated": config.detector, "published": published}.items():
        replayer = Replayer(detector, [0], 8000)
        windows = replayer.replay(signal_of(codes))
        times_s, delays_s = windows.ends[windows.detected] / 8000, {True: [], False: []}
        for each in animal.body.seizures[len(known) :]:
            own = times_s[(times_s > each.onset_s) & (times_s < each.onset_s + each.duration_s)]
            delays_s[each.stops_breathing].append(min(own, default=np.inf) - each.onset_s)
        false = replayer.replay(signal_of(resting)).detected.sum()
        print(f"{name}: delays {delays_s}; {false} triggers in an hour of rest")
        assert len(delays_s[True]) >= 2 and max(delays_s[True]) <= 25 and false <= 1
        assert np.isinf(delays_s[False]).all()


def test_the_grid_sees_what_the_board_would():
    _, codes = simulated(1, 120, has_seizures=False)
    signal = signal_of(codes, pauses=((400_000, 430_100),))
    detector = Breathing(channel=0, background_s=30.0, min_uv=1.0)
    single, whole = (
        Replayer(each, [0], 8000).replay(signal)
        for each in (detector.changed(foreground_s=0.5), detector)
    )
    again = retrended(detector, single.features[:, 0, :1], single.follows)
    assert np.array_equal(again, whole.features[:, 0]) and (again[:, 1] > 0).sum() > 150


def test_a_set_point_is_fitted_just_above_the_baseline(tmp_path):
    animal, codes = simulated(1, 120, has_seizures=False)
    path = saved(tmp_path / "rest.npy", codes, [])
    found = calibrate([path], base=config_of("pressure"), **OPTIONS)
    usual_hz = len(animal.truth().spikes_s) / 120
    assert 1.1 * usual_hz < found.config.detector.above_hz < 1.6 * usual_hz
    assert found.config.regulation and not found.training.triggers.outside


@pytest.fixture
def slowing(tmp_path):
    """Eight seizures, of which every other one slows the heart; and an EEG that shows them all."""
    seizures = [Interval(90 + 100 * n, 25 + n) for n in range(8)]
    times_s, bpm, size_uv = (
        np.arange(900_000) / 1000,
        np.full(900_000, 300.0),
        np.full(900_000, 30.0),
    )
    for n, each in enumerate(seizures):
        during = (times_s > each.onset_s) & (times_s < each.end_s)
        bpm[during], size_uv[during] = 300 - (n % 2) * 80 - n, 200 + 40 * (n * 5 % 7)
    beats_s = times_s[np.flatnonzero(np.diff(np.cumsum(bpm / 60_000) // 1))]
    eeg_uv = size_uv * np.random.default_rng(1).normal(size=len(times_s))
    np.savez(tmp_path / "rat.npz", ECG=ecg_uv(beats_s, 900), EEG=eeg_uv, fs=1000, unit="uV")
    write_labels(tmp_path / "rat_events.tsv", seizures, 900)
    return tmp_path / "rat.npz"


def test_heart_is_calibrated_and_its_misses_are_explained(slowing, stimloop, tmp_path):
    assert not stimloop("calibrate rat.npz --channel ECG --detector heart -o heart.toml")[0]
    config = load_config(tmp_path / "heart.toml")
    assert config.detector.fall_percent and config.detector.usual_bpm == approx(300, abs=3)
    assert config.heart_floor.min_bpm < 220

    line = (
        "missed heart.toml rat.npz --channel ECG --predictor theta_percent --predictor duration_s"
    )
    found = json.loads(stimloop(f"{line} -o out.html --json")[1])
    assert [each["delay_s"] is not None for each in found["seizures"]] == [False, True] * 4
    missed, detected = found["comparisons"]["heart_mean_percent"]["groups"]
    assert (missed["mean"], detected["mean"]) == approx((-1, -28), abs=1)
    by_name = {" ".join(each["predictors"]): each for each in found["regressions"]}
    assert "separates" in by_name["heart_peak_percent"]["note"]
    assert by_name["theta_percent"]["terms"][0]["p"] > 0.05
    assert len(by_name["theta_percent duration_s"]["terms"]) == 2
    assert "McFadden R²" in Page(tmp_path / "out.html").text
    assert "no channel 'Fz'" in stimloop("missed heart.toml rat.npz --channel ECG --eeg Fz")[2]


@pytest.mark.parametrize(("rule", "caught"), [("and", 4), ("or", 8)])
def test_combined_detectors_are_fitted_part_by_part(slowing, stimloop, tmp_path, rule, caught):
    parts = [{"kind": "heart", "channel": 0}, {"kind": "linelength", "channel": 1}]
    combined = {"kind": "combined", "rule": rule, "parts": parts}
    combined |= dict.fromkeys(("channel", "rise_percent", "fall_percent"))
    base = config_of("heart", recording={"channels": [0, 1]}, detector=combined)
    (tmp_path / "base.toml").write_text(base.text)
    line = "calibrate rat.npz --base base.toml -o both.toml --json"
    found = json.loads(stimloop(line, *["--report", "both.html"] * (rule == "and"))[1])
    assert found["held_out"]["triggers"]["seizures_caught"] == caught
    scores = detect(load_config(tmp_path / "both.toml"), [slowing]).scores
    assert (scores.triggers.seizures_caught, scores.events.false) == (caught, 0)


def test_logistic_regression_gives_the_textbooks_hours_of_study():
    """The worked example of Wikipedia's article: a slope of 1.5046 ± 0.6287, and p = 0.0167."""
    hours = [
        0.5,
        0.75,
        1,
        1.25,
        1.5,
        1.75,
        1.75,
        2,
        2.25,
        2.5,
        2.75,
        3,
        3.25,
        3.5,
        4,
        4.25,
        4.5,
        4.75,
        5,
        5.5,
    ]
    passed = np.array([0, 0, 0, 0, 0, 0, 1, 0, 1, 0, 1, 0, 1, 0, 1, 1, 1, 1, 1, 1], bool)
    found = regress({"hours": np.array(hours)}, passed)
    (term,) = found.terms
    ratio = term.odds_ratio
    assert np.log([ratio.value, ratio.low]) == approx([1.5046, 1.5046 - 1.96 * 0.6287], abs=1e-3)
    assert (term.p, found.mcfadden_r2, found.auc) == approx(
        (0.0167, 1 - 8.0299 / 13.8629, 0.895), abs=1e-4
    )


@pytest.mark.parametrize(
    ("kind", "rate_hz", "words"),
    [
        ("breathing", 8000, "no breathing peak"),
        ("firing", 8000, "no more spikes than noise"),
        ("heart", 8000, "no heartbeat"),
        ("breathing", 2000, "2000 Hz, which is too low for the breathing detector's band"),
    ],
)
def test_noise_is_not_calibrated_on(tmp_path, kind, rate_hz, words):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(0, 200, 480_000))
    with pytest.raises(InputError, match=words):
        calibrate(
            [tmp_path / "noise.npy"], detector=kind, baseline=True, rate_hz=rate_hz, unit="uV"
        )


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('kind = "breathing"\nchannel = 0\nratio_below = 50', "under 1"),
        ('kind = "firing"\nchannel = 0\nforeground_s = 0.7', "whole windows"),
        ('kind = "heart"\nchannel = 0\nrise_percent = 0.2', "such as 20"),
        ('kind = "combined"\nrule = "or"\nparts = [{kind = "heart", channel = 0}]', "2 to 4"),
        (
            'kind = "combined"\nrule = "or"\nparts = [{kind = "dwv", channel = 0}, '
            '{kind = "heart", channel = 0, rise = 20}]',
            r"part 2 of \[detector\] has no key 'rise'.*rise_percent",
        ),
    ],
)
def test_wrong_settings_are_refused_in_words(table, words):
    with pytest.raises(InputError, match=words):
        parse_config(f"{config_of('shen2022').text}\n[detector]\n{table}\n")
