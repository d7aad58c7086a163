"""Beats and breathing, on real ECGs where there are any."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy import signal

from detect import rig
from html_page import Page
from nerve_rig import ecg_uv, sensitivity_and_precision, simulated
from stimloop import InputError, analyse_heart, read_recording
from stimloop.calibration.fast.trends import event_times_s
from stimloop.config.detectors import Heart
from stimloop.recordings import to_codes

# The annotations' rate, the tolerance, and what is needed.
RECORDS = {
    "mitdb/100": (360, 0.15, 0.99),
    "mitdb/119": (360, 0.15, 0.99),
    "mitdb/105": (360, 0.15, 0.97),
    "mitdb/208": (360, 0.15, 0.97),
    "physiozoo/Mouse_25": (1000, 0.03, 0.99),
    "physiozoo/Rabbit_example": (1000, 0.03, 0.99),
}


def outside_poor_stretches(times_s, record):
    for marks in record.parent.glob(f"*{record.name}*.txt"):
        for from_s, to_s in np.loadtxt(marks, skiprows=1, usecols=(0, 1)):
            times_s = times_s[(times_s < from_s) | (times_s > to_s)]
    return times_s


@pytest.mark.parametrize("name", RECORDS)
def test_real_beats_are_found_by_the_command_and_by_the_board(shared_data, stimloop, name):
    record, (rate_hz, within_s, needed) = shared_data / "ecg" / name, RECORDS[name]
    true_s = np.loadtxt(f"{record}_beats.csv", delimiter=",", skiprows=1, usecols=0) / rate_hz
    found = json.loads(stimloop("heart --json", f"{record}.hea")[1])
    # The board has the signal at its true size, and the rate that `calibrate` would give it.
    recording = read_recording(f"{record}.hea")
    codes = to_codes(recording, recording.channels[:1], 1000).values[:, 0]
    on_board_s = event_times_s(Heart(channel=0, usual_bpm=found["mean_bpm"]), [codes])
    for who, found_s in {"heart": np.array(found["beats_s"]), "board": on_board_s}.items():
        kept = (outside_poor_stretches(each, record) for each in (true_s, found_s))
        scores = sensitivity_and_precision(*kept, within_s)
        print(f"{name}, {who}: sensitivity {scores[0]:.2%}, precision {scores[1]:.2%}")
        assert min(scores) >= needed


def test_breathing_from_a_real_ecg_is_that_of_the_chest(shared_data):
    path = shared_data / "ecg/cardioresp/03700181.hea"
    chest = np.nan_to_num(read_recording(path).pick(["RESP"])[0].values())
    smooth = signal.sosfiltfilt(signal.butter(2, (0.1, 1), "bandpass", fs=125, output="sos"), chest)
    counted = len(signal.find_peaks(smooth, prominence=smooth.std())[0]) / 10
    found = analyse_heart(path)
    (witness,) = found.agreements
    print(f"ECG {found.breaths_per_min:.2f}; RESP {witness.breaths_per_min:.2f}, counted {counted}")
    assert found.breaths_per_min == approx(counted, abs=2)
    assert abs(witness.difference_per_min) < 2 and witness.coherence > 0.5


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("bpm", [40, 75, 200, 450, 800])
def test_one_setting_of_the_board_follows_any_rate_and_polarity(bpm, sign):
    codes = rig.to_codes(sign * ecg_uv(np.arange(0.3, 20, 60 / bpm), 20))
    found = rig.run(Heart(channel=0), codes, 1000)
    assert found.units[10:, 0, 0] == approx(np.full(10, bpm), rel=0.02)


@pytest.mark.parametrize(("bpm", "qrs_s"), [(42, 0.012), (170, 0.01), (790, 0.0012)])
def test_the_command_needs_no_species_gain_or_unit(tmp_path, bpm, qrs_s):
    beats_s = np.arange(0.5, 39.5, 60 / bpm)
    beats_s += np.random.default_rng(0).uniform(0, 0.002, len(beats_s))
    np.save(tmp_path / "ecg.npy", 7 - ecg_uv(beats_s, 40, qrs_s) * 1e-7)
    found = analyse_heart(tmp_path / "ecg.npy", rate_hz=1000)
    assert min(sensitivity_and_precision(beats_s, found.beats_s, 0.005)) > 0.99
    assert found.breaths_per_min is None and "no breathing peak" in found.warnings[-1]


def test_the_ictal_change_and_a_stretch_without_a_heartbeat(tmp_path, stimloop):
    beats_s = np.r_[0.1:60:0.2, 60:70:0.4, 70:90:0.25, 90:100:0.2, 115:130:0.2]  # 300, 150, 240
    np.save(tmp_path / "ecg.npy", ecg_uv(beats_s, 130))
    (tmp_path / "ecg_events.tsv").write_text("onset\tduration\teventType\n60.1\t30\tsz\n")
    found = analyse_heart(tmp_path / "ecg.npy", rate_hz=1000)
    (change,) = found.seizures
    assert (change.before_bpm, change.mean_percent, change.peak_percent) == approx(
        (300, -30, -50), abs=1
    )
    assert np.nanmax(found.intervals_s) < 0.41 and np.isnan(found.rates_bpm()[1][10])

    assert not stimloop("heart ecg.npy --rate 1000 -o out")[0]
    page = Page(tmp_path / "out/analysis.html")
    assert page.rows[1][0] == "60.1" and "left out" in page.text
    assert len((tmp_path / "out/beats.csv").read_text().splitlines()) == 1 + len(found.beats_s)
    assert "--force" in stimloop("heart ecg.npy --rate 1000 -o out")[2]


def test_the_ecg_and_the_nerve_agree_on_simulated_breathing(tmp_path):
    animal, codes = simulated(1, 60, "cuff", "ecg", has_seizures=False)
    np.save(tmp_path / "both.npy", codes)
    found = analyse_heart(tmp_path / "both.npy", channel=1, nerve=0, rate_hz=8000)
    (witness,) = found.agreements
    assert found.breaths_per_min == approx(animal.body.breaths_per_min, rel=0.08)
    assert abs(witness.difference_per_min) < 2 and witness.coherence > 0.6


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (np.random.default_rng(0).normal(size=30_000), {}, "no heartbeat"),
        (np.sin(np.arange(30_000) * np.pi / 10), {}, "no heartbeat"),
        (np.ones(30_000), {}, "flat"),
        (ecg_uv([0.3], 1)[:600], {}, "no heartbeat"),
        (ecg_uv(np.arange(30.0), 30)[::40], {"rate_hz": 25}, "too low"),
        (ecg_uv(np.arange(30.0), 30), {"channel": "lead II"}, "no channel 'lead II'"),
        (ecg_uv(np.arange(30.0), 30), {"nerve": 0}, "too low for a nerve's band"),
    ],
)
def test_no_number_is_made_up(tmp_path, values, options, words):
    np.save(tmp_path / "ecg.npy", values)
    with pytest.raises(InputError, match=words):
        analyse_heart(tmp_path / "ecg.npy", **{"rate_hz": 1000} | options)
