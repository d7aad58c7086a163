"""Where a reviewer's labels go, and what they must leave alone."""

import numpy as np
import pytest

from stimloop import InputError, read_recording
from stimloop.recordings import Event, Interval
from stimloop.recordings.reviewing import Review
from stimloop.review.labelling import ChangedElsewhere
from stimloop.review.viewed import Viewed


@pytest.fixture
def eeg(tmp_path):
    noise = np.random.default_rng(0).normal(0, 50, 6000)
    rows = np.c_[np.arange(6000) / 100, noise]
    np.savetxt(tmp_path / "rat.csv", rows, "%.2f", ",", header="time_s,EEG (uV)", comments="")
    return tmp_path / "rat.csv"


def save(viewed, *seizures, finished=False):
    viewed.save(seizures, Review(finished=finished), viewed.describe()["version"])


def test_the_boards_events_are_never_touched(make_run):
    folder = make_run(events=[Event("detection", 2500)], seizures=[Interval(1, 2)])
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    save(Viewed(folder), Interval(4, 3))
    assert read_recording(folder).seizures == (Interval(4, 3),)
    assert (folder / "labels.tsv.original").read_bytes() == before.pop("labels.tsv")
    assert all((folder / name).read_bytes() == content for name, content in before.items())


def test_other_rows_and_the_types_of_seizures_are_kept(eeg):
    labels = eeg.with_name("rat_events.tsv")
    labels.write_text("onset\tduration\teventType\n5\t2\tsz_foc\n9\t1\tgrooming\n20\t2\tsz\n")
    save(Viewed(eeg), Interval(5, 2), Interval(30, 4))
    rows = [line.split("\t")[:3] for line in labels.read_text().splitlines()[1:]]
    assert [(float(a), float(b), kind) for a, b, kind in rows] == [
        (5, 2, "sz_foc"),
        (9, 1, "grooming"),
        (30, 4, "sz"),
    ]


def test_undoing_the_only_label_does_not_claim_that_there_is_no_seizure(eeg):
    viewed = Viewed(eeg)
    save(viewed, Interval(5, 2))
    assert any("review" in warning for warning in read_recording(eeg).warnings)
    save(viewed)
    assert read_recording(eeg).seizures is None
    save(viewed, finished=True)
    assert read_recording(eeg).seizures == () and not read_recording(eeg).warnings


def test_a_second_reviewer_cannot_overwrite_the_first(eeg):
    first, second = Viewed(eeg), Viewed(eeg)
    seen = second.describe()["version"]
    save(first, Interval(5, 2))
    with pytest.raises(ChangedElsewhere):
        second.save([Interval(9, 1)], Review(), seen)
    assert second.describe()["seizures"] == [(5, 7)]


@pytest.mark.parametrize(("text", "words"), [("{", "damaged"), ('{"format": 2}', "newer")])
def test_a_review_that_cannot_be_read_is_refused(eeg, text, words):
    eeg.with_name("rat_events.review.json").write_text(text)
    with pytest.raises(InputError, match=words):
        Viewed(eeg)


def test_no_zoom_skips_a_spike_and_the_spectrum_finds_a_tone(tmp_path):
    values = 10 * np.sin(2 * np.pi * 20 * np.arange(3_000_000) / 500)
    values[2_345_678] = 900
    np.save(tmp_path / "long.npy", values)
    (tiles,) = Viewed(tmp_path / "long.npy", rate_hz=500, unit="uV").tiles
    for level in (0, 5, 10, 11, 14):
        number, place = divmod(2_345_678 >> level, 1024)
        while not (found := tiles.trace(level, number))[1]:
            pass
        assert np.flatnonzero(found[0][:, 1] > 11).tolist() == [place]
    assert set(tiles.spectrum(4, 3, top_hz=50).argmax(axis=1)) == {19}  # rows of 1 Hz, from 1
