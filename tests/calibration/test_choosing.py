"""Budgets, `auto`, the baseline alone, and the yardsticks."""

import edfio
import numpy as np
import pytest
from pytest import approx

from rat_day import rat_codes, write_edf
from stimloop import (
    InputError,
    Simulation,
    calibrate,
    detect,
    parse_config,
    preset_text,
    read_run,
    run,
)
from stimloop.calibration import comparing
from stimloop.calibration.fitting.operating_point import lowest_rise
from stimloop.config.detectors import EEG_KINDS


@pytest.fixture(scope="module")
def restless(tmp_path_factory):
    """Half an hour each of two rats that chew and move."""
    folder = tmp_path_factory.mktemp("restless")
    return [write_edf(folder / f"{seed}.edf", *rat_codes(seed, 1800)) for seed in (1, 2)]


def test_auto_tells_seizures_from_artefacts_and_the_board_does_the_same(restless, tmp_path):
    result = calibrate(restless[:1], detector="auto")
    assert {each.name.partition(",")[0] for each in result.candidates} == set(EEG_KINDS)
    (chosen,) = [each for each in result.candidates if each.is_chosen]
    assert chosen.scores == result.held_out and result.false_per_hour == 1
    found = detect(result.config, restless[1:]).scores.triggers
    assert found.seizures_caught == len(found.delays_s) > 15
    assert found.median_delay_s < 3 and found.outside <= 1
    assert (
        detect(
            calibrate(restless[:1], detector="linelength").config, restless[1:]
        ).scores.triggers.outside
        > 20
    )

    restless_rat = Simulation(seed=3, artefacts=True)
    run(result.config, "sim:", tmp_path / "run", arm=True, duration_s=150, simulation=restless_rat)
    events = read_run(tmp_path / "run").events
    on_board = [event.sample for event in events if event.kind == "detection"]
    replayed = detect(result.config, [tmp_path / "run"]).recordings[0].detections
    assert [event.sample for event in replayed] == on_board != []
    assert any(event.kind == "stimulation" for event in events)


@pytest.mark.parametrize("kind", EEG_KINDS)
def test_every_kind_keeps_to_a_budget_and_a_larger_one_buys_speed(restless, kind):
    tight, loose = (
        calibrate(restless[:1], detector=kind, false_per_hour=n).training.triggers for n in (2, 400)
    )
    assert tight.outside_per_hour <= 2 and loose.outside_per_hour <= 400
    assert loose.seizures_caught >= tight.seizures_caught
    assert loose.median_delay_s <= (tight.median_delay_s or np.inf)


def test_the_tail_is_followed_beyond_the_data():
    # Half an hour of an exponential's windows, of which one in 36,000 exceeds ln 36,000.
    rises = [
        lowest_rise(np.random.default_rng(n).exponential(size=1800), 1, 0.1) for n in range(40)
    ]
    assert np.median(rises) == approx(np.log(36_000), abs=0.7)


@pytest.mark.parametrize("kind", ["auto", "multilevel", "linelength", "dwv", "halfwave"])
def test_baseline_alone_gives_thresholds_and_says_so(eeg, kind):
    result = calibrate([eeg("calm", (), 300, labels=False)], detector=kind, baseline=True)
    assert result.method == "baseline only" and "only baseline" in result.warnings[0]
    assert "baseline only" in result.config.text and result.config.detector.is_calibrated
    found = detect(result.config, [eeg("later")]).scores.triggers
    assert (found.seizures_caught, found.outside) == (1, 0)


def test_a_relative_threshold_carries_over_to_another_gain(eeg):
    def tenfold(uv):
        uv *= 8

    relative, fixed = (
        calibrate([eeg("a")], detector="linelength", relative=r).config for r in (True, False)
    )
    louder = [eeg("b", edit=tenfold)]
    assert detect(relative, louder).scores.windows == detect(fixed, [eeg("c")]).scores.windows
    assert detect(fixed, louder).scores.triggers.outside > 50


def test_a_bases_montage_notch_and_overlap_are_kept_and_used(eeg):
    def common(uv):
        time_s = np.arange(len(uv))[:, None] / 500
        uv += 900 * np.sin(2 * np.pi * 9 * time_s) * (time_s // 7 % 2)
        uv[:, :1] += 300 * np.sin(2 * np.pi * 60 * time_s)

    text = preset_text("learned").replace("channels = [0]", "channels = [0, 2]")
    base = parse_config(
        text.replace("channel = 0", "channel = 0\nreference = 2\nnotch_hz = 60\nstep_s = 1")
    )
    result = calibrate([eeg(name, spike_uv=[-600, 0], edit=common) for name in "ab"], base=base)
    detector, triggers = result.config.detector, result.held_out.triggers
    assert (detector.reference, detector.notch_hz, detector.step_s) == (2, 60, 1)
    assert (triggers.seizures_caught, triggers.outside) == (2, 0)


def test_sixteen_learned_channels_fit_the_board(tmp_path):
    uv = np.random.default_rng(0).normal(0, 20, (20_000, 16)) * np.repeat([1, 9], 10_000)[:, None]
    np.save(tmp_path / "a.npy", uv)
    (tmp_path / "a_events.csv").write_text("start,end\n20,40\n")
    result = calibrate(
        [tmp_path / "a.npy"], detector="learned", channels=range(16), rate_hz=500, unit="uV"
    )
    assert len(result.config.detector.model) == 16 and result.training.windows.accuracy > 0.9


def test_folds_by_animal_hold_out_all_of_its_recordings(eeg):
    paths = [
        eeg(f"sub-{name}_{day}", spike_uv=size)
        for name, size in (("a", -900), ("b", -200))
        for day in "12"
    ]
    by_recording, by_animal = (
        calibrate(paths, method="published", folds_by=by) for by in ("recording", "animal")
    )
    assert (by_recording.folds, by_animal.folds) == (4, 2)
    assert by_animal.held_out.triggers.delays_s[2:] == (None, None)
    with pytest.raises(InputError, match="two animals"):
        calibrate(paths[:2], folds_by="animal")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_the_svm_and_the_lstm_judge_the_same_windows(eeg, monkeypatch):
    monkeypatch.setattr(comparing, "_LSTM_UNITS", 16)
    monkeypatch.setattr(comparing, "_LSTM_EPOCHS", 8)
    result = calibrate([eeg(name, [(30, 30)]) for name in "ab"], compare=True)
    assert [each.name for each in result.comparison] == ["multilevel", "SVM", "LSTM"]
    for each in result.comparison:
        assert (each.windows.tp + each.windows.fn, each.windows.tn + each.windows.fp) == (20, 40)
        assert each.windows.accuracy > 0.8 and each.window_us > 0


@pytest.mark.slow
def test_on_real_scalp_eeg_the_budget_holds_in_the_unseen_half_hour(shared_data, tmp_path):
    folder = shared_data / "eeg/chb-mit"
    for name, first_s in (("first", 0), ("second", 1800)):
        hour = edfio.read_edf(folder / "chb01_01_FP1-F7.edf")
        hour.slice_between_seconds(first_s, first_s + 1800)
        hour.write(tmp_path / f"{name}.edf")
    known = [*folder.glob("chb01_03*.edf"), tmp_path / "first.edf"]
    result = calibrate(known, detector="auto", false_per_hour=1, channels=["FP1-F7"], baseline=True)
    found = detect(result.config, [tmp_path / "second.edf"]).recordings[0].detections
    print(
        *result.describe(),
        *result.tables()["Candidates"],
        f"{len(found)} unseen triggers",
        sep="\n",
    )
    assert result.training.triggers.seizures_caught == 1 and len(found) <= 1
    assert any("too few seizures" in warning for warning in result.warnings)


def test_with_little_background_auto_takes_a_kind_that_bears_a_louder_day(eeg):
    result = calibrate([eeg("a", spike_uv=-130)], detector="auto")
    surged = {each.name: each.surged_per_hour for each in result.candidates}
    (chosen,) = [each.name for each in result.candidates if each.is_chosen]
    assert surged[chosen] <= 1 and surged["linelength"] > 100
