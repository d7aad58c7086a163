"""Studies of runs whose every figure the test chooses."""

import base64
import csv
import xml.etree.ElementTree as ElementTree

import numpy as np
import pytest
from pytest import approx

from html_page import Page
from stimloop import InputError, analyse_study, read_recording
from stimloop.episodes import episodes
from stimloop.recordings import Event, Interval
from stimloop.recordings.reviewing import Review, write_review
from stimloop.studies.bands import BEFORE_S, band_changes
from stimloop.studies.distributions import ended_after_stimulus, histogram
from stimloop.studies.study import MEAN_DURATION, REAL_AGAINST_SHAM

MARKUP = "=1<script>$x$"


def train(kind, onset_s):
    return Event(kind, round(onset_s * 500), 2, (0, 1), "detection", 100, 300, 100, 200, 6000)


def seizures(*lengths_s):
    return [Interval(10 + 30 * index, length_s) for index, length_s in enumerate(lengths_s)]


@pytest.fixture
def study(tmp_path, make_run):
    """Takes rows of animal, group and what `make_run` takes, and gives their table."""

    def make(*rows):
        for index, (_, _, options) in enumerate(rows):
            make_run(f"run{index}", **{"seconds": 100, **options})
        with (tmp_path / "study.csv").open("w", newline="") as file:
            lines = ((f"run{index}", *row[:2]) for index, row in enumerate(rows))
            csv.writer(file).writerows([("run", "animal", "group"), *lines])
        return tmp_path / "study.csv"

    return make


def test_the_animal_is_the_unit_whatever_its_runs_and_seizures(study):
    found = analyse_study(
        study(
            ("a", "real", {"seizures": seizures(4, 4, 4)}),
            ("a", "real", {"seizures": seizures(8)}),
            ("b", "real", {"seizures": seizures(10)}),
            ("c", "sham", {"seizures": seizures(20, 12)}),
            ("d", "sham", {"seizures": []}),
        )
    )
    values = {name: [g.values for g in each.groups] for name, each in found.comparisons.items()}
    assert values == {
        MEAN_DURATION: [(16,), (5, 10)],
        "Seizures an hour": [(72, 0), (72, 36)],  # rates, since `a` was recorded twice as long
        "Time in seizure (s an hour)": [(1152, 0), (360, 360)],
    }
    assert "lack of a value: d" in found.comparisons[MEAN_DURATION].notes[0]
    sham, real = histogram(found, (8, 12))
    assert (list(sham.mean_percent), list(real.mean_percent)) == ([0, 50, 50], [50, 50, 0])


def test_hidden_ends_are_flagged_and_real_and_sham_trains_are_compared_within_animals(study):
    trains = [train("stimulation", 13), train("sham", 43), train("stimulation", 73)]
    found = analyse_study(
        study(
            ("a", "mixed", {"seizures": seizures(4, 9, 6), "events": trains}),
            ("b", "mixed", {"seizures": seizures(7, 4, 30), "events": trains}),
        )
    )
    first, second = (run.seizures for run in found.runs)
    assert [each.end_is_hidden for each in first] == [True, False, False]
    assert not second[1].end_is_hidden  # a sham train hides nothing from a reviewer
    assert [each.is_cut_off for each in second] == [False, False, True]
    within = found.comparisons[REAL_AGAINST_SHAM]
    assert within.paired and [group.values for group in within.groups] == [(9, 4), (5, 18.5)]
    sham, real = ended_after_stimulus(found)
    assert list(sham.mean_percent) == [0, 50, 50, 50, 50, 50, 100]
    assert list(real.mean_percent) == [0, 25, 25, 50, 100, 100, 100]


def test_durations_have_one_source_and_it_is_named(study, tmp_path):
    detections = [Event("detection", 500 * second) for second in (20, 21, 25, 70)]
    table = study(
        ("a", "x", {"seizures": seizures(5), "events": detections}),
        ("b", "y", {"events": detections}),
    )
    found = analyse_study(table)
    assert {run.source for run in found.runs} == {"the detector"}
    assert [round(each.end_s) for each in found.runs[0].seizures] == [25, 70]
    assert "1 of 2 runs have no labels" in found.warnings[0]
    with pytest.raises(InputError, match="run1 has no labels"):
        analyse_study(table, durations="labels")

    (tmp_path / "run1/labels.tsv").write_text("onset\tduration\teventType\n3\t4\tsz\n")
    write_review(tmp_path / "run0/labels.tsv", Review(finished=True))
    sources = [run.source for run in analyse_study(table).runs]
    assert sources == ["reviewed labels", "the user's label file"]


def test_a_pause_does_not_end_an_episode():
    assert episodes([5, 6, 30], None) == [Interval(4, 2), Interval(29, 1)]
    assert episodes([5, 6, 30], None, [Interval(6, 20)]) == [Interval(4, 26)]
    assert episodes([], None) == []


def test_a_sham_group_that_was_stimulated_is_pointed_out(study):
    table = study(("a", "Sham", {"seizures": [], "events": [train("stimulation", 5)]}))
    assert "is in group Sham, but delivered" in analyse_study(table).warnings[0]


def test_the_page_carries_its_files_and_text_stays_text(study, stimloop, tmp_path):
    rows = [(MARKUP + str(n), "sham" if n < 3 else MARKUP, 9 + n * n) for n in range(6)]
    study(*((animal, group, {"seizures": seizures(length_s)}) for animal, group, length_s in rows))
    assert not stimloop("report study.csv --files files")[0]
    page = Page(tmp_path / "study.html")
    assert MARKUP in page.figures[0] and f"{MARKUP} against sham" in page.text
    assert not any(tag == "script" for tag, _ in page.tags)

    links = {attrs["download"]: attrs["href"] for _, attrs in page.tags if "download" in attrs}
    assert set(links) == {path.name for path in (tmp_path / "files").iterdir()}
    for name, address in links.items():
        assert base64.b64decode(address.split(",")[1]) == (tmp_path / "files" / name).read_bytes()
    assert ElementTree.parse(tmp_path / "files/histogram.svg").getroot().tag.endswith("}svg")
    with (tmp_path / "files/animals.csv").open(encoding="utf-8-sig") as file:
        last = list(csv.DictReader(file))[-1]
    assert (last["animal"], last["group"], last["mean_s"]) == (f"'{MARKUP}5", f"'{MARKUP}", "34")
    assert "--force" in stimloop("report study.csv")[2]


def test_band_power_changes_as_the_square_of_the_amplitude(tmp_path):
    seconds = np.arange(100 * 500) / 500
    theta = np.select([seconds < 40, seconds < 60], [10, 30], 5) * np.sin(2 * np.pi * 6 * seconds)
    steady = sum(10 * np.sin(2 * np.pi * hz * seconds) for hz in (2, 10, 20, 40))
    artefact = 5000 * ((seconds > 48) & (seconds < 50)) * np.sin(2 * np.pi * 20 * seconds)
    np.save(tmp_path / "eeg.npy", theta + steady + artefact)
    (channel,) = read_recording(tmp_path / "eeg.npy", rate_hz=500, unit="uV").channels
    found = band_changes(channel, [Interval(40, 20)], spoiled=[Interval(48, 2)])
    assert found.names == ("delta", "theta", "alpha", "beta", "gamma")
    assert found.ictal[0] == approx([0, 800, 0, 0, 0], abs=0.5)
    assert found.post_ictal[0] == approx([0, -75, 0, 0, 0], abs=0.5)
    theta_course = found.course[0, 1, BEFORE_S - 1 :]
    assert theta_course[[0, 2]] == approx([0, 800], abs=0.5) and np.isnan(theta_course[10])
