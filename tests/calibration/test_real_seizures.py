import sys

import numpy as np
import pytest

from stimloop.calibration import calibrate
from stimloop.devices import Simulation
from stimloop.recordings import read_run
from stimloop.running import run


@pytest.mark.slow
def test_the_search_reaches_95_percent_on_held_out_bonn_segments(shared_data):
    result = calibrate([shared_data / "eeg/bonn"], rate_hz=173.61, unit="uV")
    windows = result.held_out.windows
    assert (result.folds, windows.tp + windows.fn, windows.tn + windows.fp) == (5, 490, 1960)
    assert windows.sensitivity >= 0.95
    assert windows.specificity >= 0.95


@pytest.mark.slow
def test_one_seizure_teaches_the_loop_to_stimulate_another(shared_data, tmp_path):
    first, second = (shared_data / f"eeg/study005/channel1_pair{n}.csv" for n in (2, 6))
    result = calibrate([first], rate_hz=500, unit="uV")
    assert "could not cross-validate" in result.warnings[0]
    playback = Simulation(rate_hz=500, unit="uV")
    run(result.config, f"sim:{second}", tmp_path, arm=True, simulation=playback)
    trains = [event.sample for event in read_run(tmp_path).events if event.kind == "stimulation"]
    assert any(sample / 500 > 1071.26 for sample in trains)

    # The file has unlabelled spike trains, so quiet is judged by amplitude: its quiet stretches
    # stay near 40 µV RMS, and its trains pass 100.
    uv = np.loadtxt(second)
    assert min(uv[sample - 1500 : sample].std() for sample in trains) > 80


def bonn_folders(shared_data, sets):
    return [path for path in (shared_data / "eeg/bonn").iterdir() if path.name[0] in sets]


@pytest.mark.slow
def test_learned_is_no_worse_than_the_svm_on_bonn_e_against_the_rest(shared_data, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)  # the LSTM takes minutes
    folders = bonn_folders(shared_data, "ABCDE")
    result = calibrate(folders, detector="learned", rate_hz=173.61, unit="uV", compare=True)
    own, svm = (each.windows for each in result.comparison)
    assert result.folds == 5 and any("pip install '.[ml]'" in text for text in result.warnings)
    assert own.sensitivity >= 0.96 and own.specificity >= 0.975
    assert own.sensitivity + own.specificity >= svm.sensitivity + svm.specificity


@pytest.mark.slow
def test_learned_reaches_96_percent_on_bonn_e_against_c_and_d(shared_data):
    # Here it falls short of the SVM: see docs/calibration.md.
    folders = bonn_folders(shared_data, "CDE")
    windows = calibrate(folders, detector="learned", rate_hz=173.61, unit="uV").held_out.windows
    assert windows.sensitivity >= 0.96 and windows.specificity >= 0.96


@pytest.mark.slow
def test_a_config_that_unlabelled_spike_trains_have_blinded_says_so(shared_data):
    result = calibrate([shared_data / "eeg/study005"], detector="auto", rate_hz=500, unit="uV")
    assert result.training.triggers.seizures_caught < 2
    assert any("The config that was written catches only" in text for text in result.warnings)
