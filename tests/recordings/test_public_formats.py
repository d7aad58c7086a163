"""Public files of each format, against what their reference readers give."""

import json
import pickle

import pytest
from pytest import approx

from stimloop import describe, read_recording
from stimloop.recordings import Interval, read_annotations


@pytest.fixture(scope="module")
def expected(shared_data):
    return json.loads((shared_data / "formats/expected.json").read_text())


@pytest.mark.parametrize(
    "folder",
    [
        "edf",
        "intan",
        "openbci",
        "brainflow",
        "labchart",
        "sirenia",
        "wfdb",
        "mat",
        "bids",
        "chbmit",
    ],
)
def test_every_file_comes_out_as_its_reference_reader_gives_it(shared_data, expected, folder):
    cases = {name: case for name, case in expected.items() if name.startswith(f"{folder}/")}
    assert cases
    for name, case in cases.items():
        found = describe(shared_data / "formats" / name)
        assert (len(found.channels), found.annotations) == (
            case.get("channels", 0),
            case["annotations"],
        ), name
        if not found.channels:
            continue
        first = found.channels[0]
        assert (first.name, first.rate_hz, first.samples, first.unit) == tuple(
            case[key] for key in ("channel0", "rate_hz", "samples", "unit")
        ), name
        if first.samples:
            channel = pickle.loads(
                pickle.dumps(read_recording(shared_data / "formats" / name).channels[0])
            )
            assert channel.values()[:3] == approx(case["first3"], rel=1e-6, abs=1e-6), name
            assert channel.part(1, 3).tolist() == channel.values()[1:3].tolist(), name
            assert first.mean == approx(case["mean"], rel=1e-6, abs=1e-6), name
            assert first.missing == case["nan_count"], name


def test_labchart_blocks_keep_the_time_between_them(shared_data):
    recording = read_recording(shared_data / "formats/labchart/three_blocks.txt")
    # The headers also spell out their times: 16:32:35.513, 16:45:31.784 and 16:53:01.233.
    assert [gap.end_s for gap in recording.gaps] == approx([776.271, 1225.720], abs=0.011)
    assert [gap.onset_s for gap in recording.gaps] == approx([83.62, 776.27 + 79.32], abs=0.011)
    notes = [(note.onset_s, note.text) for note in recording.annotations]
    assert notes[0] == (approx(776.27 + 29.06, abs=0.011), "Normal Tidal Breathing")
    assert [channel.unit for channel in recording.channels] == ["L/s", "L"]


def test_missing_samples_are_reported(shared_data):
    found = describe(shared_data / "formats/labchart/latin1_100khz.txt")
    assert [channel.unit for channel in found.channels] == ["mV", "µV", "V", "V"]
    assert "optrode: 40 of 10000 samples are missing" in found.warnings[0]


def test_sirenia_annotations_have_their_onsets_and_durations(shared_data, expected):
    notes = read_annotations(shared_data / "formats/sirenia/annotations_001.txt")
    first = [[note.onset_s, note.duration_s, note.text] for note in notes[:3]]
    assert first == expected["sirenia/annotations_001.txt"]["first_annotations"]


def test_a_summary_labels_each_file_beside_it(shared_data, tmp_path):
    summary = shared_data / "formats/chbmit/chb01-summary.txt"
    assert sum(seizure.duration_s for seizure in describe(summary).seizures) == 442
    (tmp_path / summary.name).write_bytes(summary.read_bytes())
    found = []
    for name in ("chb01_03", "chb01_01", "chb01_99"):
        (tmp_path / f"{name}.txt").write_text("1\n2\n" * 1800)
        found.append(read_recording(tmp_path / f"{name}.txt", rate_hz=1).seizures)
    assert found == [(Interval(2996, 40),), (), None]
