"""Each format is checked by its own validator, and read back by its own library."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyedflib
import pynwb
import pytest
from pytest import approx

from bench_rig import config_of
from stimloop import InputError, Simulation, export, read_recording, read_run, run
from stimloop.recordings import ZERO_CODE, Event, Interval

NOTE = '=HYPERLINK("x")\t5 µg;=2'


@pytest.fixture
def table(tmp_path, make_run):
    """An electrical run with a gap and a note, and a blinded one with ultrasound."""

    def after_a_gap(writer):
        writer.add_samples(21 * 500, np.full((1250, 1), ZERO_CODE + 1000, np.uint16))

    events = [Event("marker", 500, note=NOTE), Event("detection", 2500, channels=(0,))]
    events += [Event("stimulation", 2510, 2, (0, 1), "detection", 100, 300, 100, 200, 6000)]
    make_run("day 1", events=events, seizures=[Interval(4, 6.5)], fill=after_a_gap)
    therapy = {"mode": "open-loop", "every_s": 20, "start_after_s": 1, "blind": True}
    config = config_of("ultrasound", therapy=therapy, ultrasound={"duration_s": 10})
    run(config, "sim:", tmp_path / "sound", arm=True, duration_s=15, simulation=Simulation())
    rows = "run,animal,group,sex\nday 1,Ratte ü-1,sham,F\nsound,=2,real,M\n"
    (tmp_path / "study.csv").write_text(rows, encoding="utf-8")
    return tmp_path / "study.csv"


def rows_of(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def microvolts(folder):
    return read_recording(folder).channels[0].values()


def test_bids(table, tmp_path, monkeypatch):
    def errors():
        command = [Path(sys.executable).with_name("bids-validator-deno"), root, "--json"]
        issues = json.loads(subprocess.run(command, capture_output=True).stdout)["issues"]["issues"]
        return [issue for issue in issues if issue["severity"] == "error"]

    monkeypatch.setenv("DENO_NO_UPDATE_CHECK", "1")
    monkeypatch.setenv("DENO_DIR", str(tmp_path / "deno"))
    root = tmp_path / "bids"
    export([table], root, "bids", species="rat")
    assert not errors()

    (signals,) = root.glob("sub-Ratte1/**/*.edf")
    with pyedflib.EdfReader(str(signals)) as edf:
        assert edf.readSignal(0)[:11750] == approx(microvolts(tmp_path / "day 1"), abs=0.002)
    assert read_recording(signals).seizures == (Interval(4, 6.5),)
    people = rows_of(root / "participants.tsv", "\t")
    found = [(row["original_id"], row["group"], row["sex"]) for row in people]
    assert found == [("Ratte ü-1", "sham", "F"), ("'=2", "n/a", "M")]  # blinded, so of no group

    next(root.glob("sub-2/**/*_ieeg.json")).write_text("{}")
    assert errors()


def test_nwb(table, tmp_path):
    from nwbinspector import Importance, inspect_nwbfile

    paths = export([table], tmp_path / "nwb", "nwb", species="rat", age_days=90, unblind=True)
    for path in paths:
        assert not pynwb.validate(path=path)
        least = Importance.BEST_PRACTICE_VIOLATION
        assert not list(inspect_nwbfile(path, importance_threshold=least))
    with pynwb.NWBHDF5IO(paths[0]) as stream:
        file = stream.read()
        series = file.acquisition["ElectricalSeries"]
        assert series.get_data_in_units()[:, 0] * 1e6 == approx(microvolts(tmp_path / "day 1"))
        assert (series.rate, file.subject.species) == (500, "Rattus norvegicus")
        for name, span in {"seizures": (4, 10.5), "stimulation": (5.02, 7.02)}.items():
            assert (
                *file.intervals[name]["start_time"][:],
                *file.intervals[name]["stop_time"][:],
            ) == approx(span)
        assert (file.invalid_times["start_time"][0], file.invalid_times["stop_time"][0]) == (20, 21)
        assert file.intervals["board_events"]["note"][0] == NOTE
    with pynwb.NWBHDF5IO(paths[1]) as stream:
        file = stream.read()
        train = file.intervals["stimulation"].to_dataframe().iloc[0]
        assert (train["eventType"], train["pressure_peak_mpa"]) == ("stimulation", 0.45)
        assert "SIMULATED" in file.session_description


def test_csv(table, tmp_path):
    export([table], tmp_path / "csv", "csv")
    again = read_recording(tmp_path / "csv/day_1.csv")
    assert np.flatnonzero(np.isnan(again.channels[0].values())).tolist() == [*range(10000, 10500)]
    assert again.seizures == (Interval(4, 6.5),)
    kept = np.r_[:10000, 10500:11750]
    assert again.channels[0].values()[kept] == approx(microvolts(tmp_path / "day 1")[kept])
    note = rows_of(tmp_path / "csv/day_1_events.csv")[0]["note"]
    assert note.startswith("'=HYPERLINK") and ";=" not in note
    kinds = [row["eventType"] for row in rows_of(tmp_path / "csv/sound_SIMULATED_events.csv")]
    assert "train" in kinds and "stimulation" not in kinds


def test_nothing_is_overwritten(make_run, tmp_path):
    folder = make_run()
    export([folder], tmp_path / "out", "csv")
    for output, to, words in [
        (tmp_path / "out", "csv", "--force"),
        (folder, "csv", "run folder"),
        (tmp_path / "new", "edf", "bids, nwb, csv"),
    ]:
        with pytest.raises(InputError, match=words):
            export([folder], output, to)
    assert read_run(folder).complete and not (tmp_path / "new").exists()
