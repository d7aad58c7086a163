import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from stimloop.errors import InputError
from stimloop.recordings import (
    Event,
    Interval,
    check_output_folder,
    is_run_folder,
    read_recording,
    read_run,
    write_events,
    write_labels,
)

TRAIN = Event("stimulation", 1505, 2.0, (1, 2), "detection", 100, 300, 100, 200, 30.5)


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


@pytest.fixture
def finished(start_run, codes):
    with start_run() as writer:
        writer.add_samples(0, codes[:5000])
        writer.add_event(TRAIN)
        writer.add_features(1500, 3, "abnormal", np.array([2**31 - 1, -7]))
        writer.add_features(2000, 0, "flat", [0.25, float("nan")])
        writer.add_pause(1505, 2600)
        writer.add_clock_pair(100, 1_700_000_000.25)
        writer.set_labels([Interval(2, 3), Interval(9, 5), Interval(40, 5)])
        writer.update(board_id="e661")
    return writer.path


def test_everything_written_comes_back(finished):
    run = read_run(finished)
    assert (run.complete, run.warnings, run.channels) == (True, (), (0, 3))
    assert (run.events, run.pauses) == ((TRAIN,), ((1505, 2600),))
    assert run.config_path.read_text() == "format = 1\n"
    assert (run.info["subject"], run.info["board_id"]) == ("rat ü 1", "e661")
    assert run.info["clock_pairs"] == [[100, 1_700_000_000.25]]
    features = run.features()
    assert (features.sample.tolist(), features.channel.tolist()) == ([1500, 2000], [3, 0])
    assert features.state.tolist() == ["abnormal", "flat"]
    np.testing.assert_array_equal(features.values, [[2**31 - 1, -7], [0.25, np.nan]])
    recording = read_recording(finished)
    assert (recording.seizures, recording.warnings) == ((Interval(2, 3), Interval(9, 1)), ())
    assert list(rows(finished / "events.tsv")[0])[:3] == ["onset", "duration", "eventType"]


@pytest.mark.parametrize("rate_hz", [300, 500, 30_000])
def test_onsets_are_right_to_the_sample_on_day_seven(tmp_path, rate_hz):
    samples = [7 * 86_400 * rate_hz - 1, 2**32 + 1, 2**32 + 2]
    write_events(tmp_path / "events.tsv", [Event("marker", s) for s in samples], rate_hz)
    onsets = [float(row["onset"]) for row in rows(tmp_path / "events.tsv")]
    assert [round(onset * rate_hz) for onset in onsets] == sorted(samples)


@settings(max_examples=25)
@given(st.lists(st.text(), max_size=20))
@example(["=1+1", "+1", "-x", "@a", "\t=1", "007", "1-2", "n/a", "TRUE", "'a", '"a', 'a"b', " a "])
@example(["a\tb\r\nc\u2028", "C:\\new\\table", "\\U00000020", "\ufeff", "\ud800", "µ" * 200])
def test_notes_come_back_and_stay_text_in_a_spreadsheet(start_run, notes):
    events = tuple(Event("marker", i, note=note, reason=note) for i, note in enumerate(notes))
    with start_run(force=True, channels=[]) as writer:
        for event in events:
            writer.add_event(event)
    assert read_run(writer.path).events == events
    cells = [row["note"] for row in rows(writer.path / "events.tsv")]
    assert len(cells) == len(notes)
    assert all(cell[0].isalpha() or cell[0] == "'" for cell in cells)


def test_a_train_that_was_cut_short_is_amended_in_place(start_run):
    marker, fault = Event("marker", 1600, note="µ"), Event("fault", 1700, reason="compliance")
    cut = {"pulses": 7, "duration_s": 0.07, "reason": "stopped by the user's request"}
    with start_run() as writer:
        for event in (replace(TRAIN, sample=5), TRAIN, marker):
            writer.add_event(event)
        writer.amend_last_train(**cut)
        writer.add_event(fault)
        writer.amend_last_train(reason="")
    amended = replace(TRAIN, **cut | {"reason": ""})
    assert read_run(writer.path).events == (replace(TRAIN, sample=5), amended, marker, fault)


def test_clock_pairs_stay_few_and_still_show_the_drift(start_run):
    with start_run() as writer:
        for second in range(0, 86_400, 60):
            writer.add_clock_pair(second * 500, 1.7e9 + second * (1 + 50e-6))
    samples, times = np.array(read_run(writer.path).info["clock_pairs"]).T
    assert (len(samples), samples[0], samples[-1]) == (1000, 0, 86_340 * 500)
    assert np.diff(samples).max() <= 180 * 500
    assert np.polyfit(samples / 500, times - 1.7e9, 1)[0] - 1 == pytest.approx(50e-6, rel=1e-4)


def test_details_cannot_overwrite_the_folders_own_entries(start_run):
    with start_run() as writer, pytest.raises(ValueError, match="rate_hz"):
        writer.update(rate_hz=1)


def test_events_survive_a_spreadsheet_and_take_rows_added_there(finished):
    path = finished / "events.tsv"
    text = path.read_text().replace("\t", ";").replace(".", ",") + "7,5;0;marker\n"
    path.write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert read_run(finished).events == (TRAIN, Event("marker", 3750))
    path.write_bytes(text.encode() + b"8;0;marker" + b";" * 9 + "ë 5 ".encode() + b"\xb5g\n")
    assert read_run(finished).events[-1].note == "ë 5 µg"
    assert "not UTF-8" in read_run(finished).warnings[0]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("run.json", '"format": 1', '"format": 3', "format 3.*Upgrade stimloop"),
        ("run.json", '"rate_hz": 500', '"rate_hz": "500"', "rate_hz is missing or not valid"),
        ("run.json", '"duration_s": 10.0', '"duration_s": NaN', "duration_s is missing or not"),
        ("events.tsv", "3.01\t", "#DIV/0!\t", "line 2: onset is '#DIV/0!'"),
        ("run.json", "\n}", "", "damaged"),
        ("run.json", "[0, 3]", "[0, 2]", "does not match run.json"),
        ("events.tsv", "3.01\t", "8\t", "line 2: onset 8 s is not sample 1505"),
        ("events.tsv", "stimulation", "sz", "put seizures in labels.tsv"),
        ("events.tsv", "\t30.5\tn/a\n", "\t3", "cut short"),
        ("pauses.tsv", "resume_sample", "x", "lacks some of the columns"),
    ],
)
def test_a_damaged_or_newer_folder_is_refused(finished, name, old, new, message):
    path = finished / name
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_recording(finished)


def test_a_runs_own_events_do_not_pass_for_labels(finished):
    with pytest.raises(InputError, match="no seizure labels"):
        read_recording(finished, events=finished / "events.tsv")


def test_force_replaces_only_an_earlier_runs_files(finished, start_run):
    (finished / "notes.txt").write_text("mine")
    (finished / "signals_002.edf").write_text("day two")
    with pytest.raises(InputError, match="--force"):
        start_run()
    start_run(force=True).close()
    assert (finished / "notes.txt").read_text() == "mine"
    assert not (finished / "signals_002.edf").exists()
    assert not (finished / "labels.tsv").exists()
    assert read_run(finished).events == ()


def test_force_keeps_edited_labels_and_their_recording(finished, start_run):
    write_labels(finished / "labels.tsv", [Interval(1, 1)], 10)
    with pytest.raises(InputError, match="edited"):
        start_run(force=True)
    recording = read_recording(finished)
    assert (recording.seizures, recording.duration_s) == ((Interval(1, 1),), 10)


def test_labels_made_during_the_run_are_kept(start_run, codes):
    with start_run() as writer:
        writer.add_samples(0, codes)
        writer.set_labels([Interval(2, 3)])
        write_labels(writer.path / "labels.tsv", [Interval(1, 1)], 10)
    assert read_recording(writer.path).seizures == (Interval(1, 1),)


@pytest.mark.parametrize("name", ["config.toml", "signals.edf", "events.tsv", "run.json"])
def test_force_leaves_a_users_file_of_the_same_name(save, start_run, name):
    path = save(json.dumps({"mine": 1}), f"run/{name}")
    assert not is_run_folder(path.parent)
    with pytest.raises(InputError, match="not from an earlier stimloop run"):
        start_run(force=True)
    assert [(p.name, p.read_text()) for p in path.parent.iterdir()] == [(name, '{"mine": 1}')]


def test_force_does_not_take_a_folder_from_a_run_that_is_going(start_run):
    with start_run(), pytest.raises(InputError, match="another run"):
        start_run(force=True)


def test_the_output_folder_may_be_new_empty_or_earlier_results(tmp_path, save):
    check_output_folder(tmp_path, force=False)
    check_output_folder(tmp_path / "new/deep", force=False)
    assert not (tmp_path / "new").exists()
    write_events(tmp_path / "events.tsv", [], 500)
    check_output_folder(tmp_path, force=True)
    with pytest.raises(InputError, match="is a file"):
        check_output_folder(save("", "file") / "below", force=True)
