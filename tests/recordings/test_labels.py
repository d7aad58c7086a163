import pytest

from stimloop.errors import InputError
from stimloop.recordings import (
    Interval,
    is_label_file,
    read_annotations,
    read_labels,
    read_recording,
    write_labels,
)

HEADER = "onset\tduration\teventType\n"
PLAIN = HEADER + "0\t12.5\tbckg\n12.5\t20.25\tsz\n"


@pytest.fixture
def minute(save):
    """Sixty seconds at 10 Hz."""
    return save("1\n-1\n" * 300, "rat.txt")


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        PLAIN.replace("\n", "\r\n").encode("utf-8-sig"),
        PLAIN.replace("\t", ","),
        PLAIN.replace("\t", "  "),
        PLAIN.replace("\t", ";").replace(".", ","),
        PLAIN.upper(),
        PLAIN.replace("sz", "sz."),
        PLAIN.replace("sz", "ｓｚ"),
        'onset,duration,eventType,note\n12.5,20.25,sz,"two\nlines"\n',
        "Rat 7\n\n" + PLAIN + "\t\t\n",
        "trial_type,Duration (s),Onset (s)\nSeizure,20.25,12.5\n",
        "start,end,label\n12.5,32.75,sz_foc_ia\n",
        HEADER + "20\t12.75\tsz\n12.5\t10\tsz\n",
    ],
)
def test_labels_read_the_same_however_they_were_saved(save, content):
    path = save(content, "labels.tsv")
    assert is_label_file(path)
    assert read_labels(path) == (Interval(12.5, 20.25),)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("12.5\t20\tsz\n", "not a label file"),
        ("onset_ms\tduration_ms\teventType\n1\t2\tsz\n", "in seconds"),
        ("onset\tduration\tvalue\n1\t2\t3\n", "no seizure labels"),
        (HEADER + "1\t2\tdetection\n", "no seizure labels, only 'detection'"),
        (PLAIN.replace("sz", "SWD"), "no seizure labels, only 'SWD'"),
        (PLAIN + "#REF!\t2\tsz\n", "line 4: onset is '#REF!'"),
        (HEADER + '1\t2\t"sz\n', "line 2: a quote is not closed"),
        (HEADER + "1\tn/a\tsz\n", "line 2: the seizure has no duration"),
        (HEADER + "1\t-2\tsz\n", "line 2: the event ends before"),
        (HEADER + "n/a\t2\tsz\n", "line 2: the onset is missing"),
        (HEADER + "inf\t2\tsz\n", "line 2: onset is 'inf'"),
        (HEADER + "10:32:05\t2\tsz\n", "time of day"),
        (HEADER + "1,234\t2\tsz\n", "thousands or decimals"),
        (PLAIN + "40\t1", "line 4: the event has no type"),
        ("onset,duration,eventType\n12,5,20,25,sz\n", "5 values under 3 column names"),
    ],
)
def test_doubtful_labels_are_refused_with_the_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        read_labels(save(content, "labels.tsv"))


@pytest.mark.parametrize("seizures", [(), (Interval(0.1, 0.2), Interval(604_799.998, 30.002))])
def test_written_labels_come_back(tmp_path, seizures):
    write_labels(tmp_path / "labels.tsv", seizures, 700_000)
    assert read_labels(tmp_path / "labels.tsv") == seizures
    assert ("0\t700000\tbckg" in (tmp_path / "labels.tsv").read_text()) == (not seizures)


def test_labels_that_could_not_be_read_back_are_not_written(tmp_path):
    with pytest.raises(InputError, match="duration above 0"):
        write_labels(tmp_path / "labels.tsv", [Interval(3, 0)], 10)


def test_the_option_comes_before_the_sibling_file(save, minute):
    assert read_recording(minute, rate_hz=10).seizures is None
    save(HEADER + "0\t60\tbckg\n5\t2\tgrooming\n", "rat_events.tsv")
    assert read_recording(minute, rate_hz=10).seizures == ()
    given = save(PLAIN, "other.tsv")
    assert read_recording(minute, rate_hz=10, events=given).seizures == (Interval(12.5, 20.25),)
    with pytest.raises(InputError, match="does not exist"):
        read_recording(minute, rate_hz=10, events=minute.with_name("typo.tsv"))


def test_events_of_another_kind_do_not_pass_for_seizure_free(save, minute):
    save(HEADER + "1\t2\tlever press\n", "rat_events.tsv")
    recording = read_recording(minute, rate_hz=10)
    assert recording.seizures is None
    assert "only 'lever press'" in recording.warnings[0]


def test_labels_outside_the_recording_point_to_the_rate(save, minute):
    save(PLAIN, "rat_events.tsv")
    recording = read_recording(minute, rate_hz=20)
    assert recording.seizures == (Interval(12.5, 17.5),)
    assert "lasts 30 s. Check --rate" in recording.warnings[0]
    with pytest.raises(InputError, match=r"lasts 6 s\. Check --rate"):
        read_recording(minute, rate_hz=100)


def test_a_public_bids_table_is_read_whole(shared_data):
    notes = read_annotations(shared_data / "formats/bids/sub-05_task-matchingpennies_events.tsv")
    assert len(notes) == 300
    assert sum(note.onset_s for note in notes) / 300 == pytest.approx(949.798713)
