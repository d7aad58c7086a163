import json
import shutil

import pytest

from stimloop.config import check_config, load_config


@pytest.fixture
def calibrated(stimloop, eeg):
    eeg("a")
    return stimloop("calibrate a.csv -o rat.toml --json")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_calibrate_then_detect(stimloop, calibrated, tmp_path):
    status, output, errors = calibrated
    assert (status, json.loads(output)["held_out"]) == (0, None)
    assert "could not cross-validate" in errors
    assert check_config(load_config("rat.toml"))

    status, output, errors = stimloop("detect rat.toml a.csv --json -o out")
    found = json.loads(output)
    assert (status, errors) == (0, "")
    assert found["windows"].items() >= {"tp": 5, "fn": 0, "fp": 0, "tn": 25}.items()
    assert found["events"].items() >= {"reference": 1, "detected": 1, "false": 0}.items()
    assert found["detections_s"] == [33, 36, 39, 42, 45]
    assert json.loads((tmp_path / "out/scores.json").read_text()).items() >= found.items()
    rows = [row.split("\t") for row in (tmp_path / "out/events.tsv").read_text().splitlines()[1:]]
    assert [(float(row[0]), row[2]) for row in rows] == [
        (time_s, "detection") for time_s in found["detections_s"]
    ]
    assert stimloop("detect rat.toml a.csv -o out")[0] == 2
    assert stimloop("detect rat.toml a.csv -o out --force")[0] == 0


def test_recordings_of_the_same_name_each_get_their_events(stimloop, calibrated, eeg, tmp_path):
    eeg("day2/a", ())
    status, output, _ = stimloop("detect rat.toml a.csv day2 -o out --json")
    assert (status, json.loads(output)["detections_s"]) == (0, None)
    files = json.loads((tmp_path / "out/scores.json").read_text())["event_files"]
    assert [(tmp_path / "out" / file).read_text().count("detection") for file in files] == [5, 0]


def test_simulated_data_are_called_so(stimloop, rat, tmp_path):
    shutil.copytree(rat, tmp_path / "run")
    assert "SIMULATED" in stimloop("calibrate run -o rat.toml")[1]
    assert "SIMULATED" in stimloop("detect rat.toml run")[1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("calibrate missing.csv -o rat.toml", "rat.toml exists"),
        ("calibrate bare.csv -o rat.toml --force", "has no labels"),
        ("calibrate bare.txt -o rat.toml --force --events a_events.tsv", "--rate"),
        ("calibrate a.csv -o a.csv --force", "holds data"),
        ("calibrate run -o run/config.toml --force", "what that run used"),
        ("detect rat.toml run -o run --force", "is a run folder"),
        ("detect rat.toml a.csv -o run --force", "is a run folder"),
        ("detect rat.toml a.csv run -o . --force", "is a run folder"),
        ("detect rat.toml a.csv -o labels --force", "not from an earlier"),
        ("detect rat.toml a.csv -o theirs --force", "not from `stimloop detect`"),
        ("detect rat.toml bare.txt -o out", "--rate"),
    ],
)
def test_a_refusal_changes_no_file(stimloop, calibrated, rat, tmp_path, line, message):
    shutil.copytree(rat, tmp_path / "run")
    shutil.copy("a.csv", "bare.csv")
    (tmp_path / "bare.txt").write_text("3\n1\n4\n1\n5\n")
    for name in ("labels/events.tsv", "theirs/scores.json"):
        (tmp_path / name).parent.mkdir()
        shutil.copy("a_events.tsv", name)
    before = contents(tmp_path)
    status, output, errors = stimloop(line)
    assert (status, output) == (2, "")
    assert message in errors
    assert contents(tmp_path) == before
