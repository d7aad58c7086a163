import numpy as np
import pytest

from stimloop.errors import InputError
from stimloop.recordings import find_recordings, read_recording

TABLE = [[1.5, -20.25], [-3.0, 4.5], [1005.125, 6.0]]
PLAIN = "a,b\n1.5,-20.25\n-3,4.5\n1005.125,6\n"


def table(recording):
    return np.column_stack([channel.values() for channel in recording.channels]).tolist()


def timed(header, times):
    return header + "".join(f"{time},{(-1) ** i * 2.5}\n" for i, time in enumerate(times))


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN[4:],
        PLAIN.replace(",", ";"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", ", "),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\r\n"),
        PLAIN.replace("\n", ",\n"),
        PLAIN.replace("-", "−"),
        PLAIN + ",\n\n",
        PLAIN[4:].replace("1.5", "１．５"),
        "sep=,\n" + PLAIN,
        PLAIN.replace("a,b", "a,b\nuV,-"),
        "# start and end of the session\n" + PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        '"a","b"\n"1,5","-20,25"\n"-3","4,5"\n"1005,125","6"\n',
        ",a,b\n0,1.5,-20.25\n1,-3,4.5\n2,1005.125,6\n",
        ",0,1\n0,1.5,-20.25\n1,-3,4.5\n2,1005.125,6\n",
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(save, content):
    recording = read_recording(save(content))
    assert table(recording) == TABLE
    assert recording.warnings == ()


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("Rat 7, day 2, cage 4\n\n" + PLAIN, "skipped the text above line 3"),
        (PLAIN.replace("-3,", "\n-3,"), "blank or comment lines"),
        ("a,b,note\n1.5,-20.25,awake\n-3,4.5,\n1005.125,6,\n", "without numbers: 'note'"),
        ("a,rat,b\n1.5,R7,-20.25\n-3,R7,4.5\n1005.125,R7,6\n", "without numbers: 'rat'"),
        (PLAIN.rstrip(), "line 4 has no line end"),
    ],
)
def test_what_was_skipped_or_may_be_cut_is_reported(save, content, warning):
    recording = read_recording(save(content))
    assert table(recording) == TABLE
    assert warning in recording.warnings[0]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("12,5\n-3,05\n7\n", [[12.5], [-3.05], [7]]),
        ("eeg\n12,5\n-3,25\n", [[12.5], [-3.25]]),
        ("a,b\n12,5\n-3,25\n", [[12, 5], [-3, 25]]),
        ("12,5\n3,-25\n", [[12, 5], [3, -25]]),
        ("0,1\n0.5,2.5\n-0.25,1.5\n", [[0.5, 2.5], [-0.25, 1.5]]),
    ],
)
def test_commas_and_headers_are_settled_by_evidence(save, content, expected):
    assert table(read_recording(save(content))) == expected


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of numbers"),
        ("12,5\n-3,25\n", "two columns, or one number"),
        ("a;b\n1,234;5\n12;-2,500\n", "thousands"),
        ('a\n"1,234.5"\n12.5\n', "thousands"),
        (PLAIN + "7", "line 5: there are 1 values.*cut short"),
        (PLAIN.replace("4.5", "4.5,9"), "line 3: there are 3 values"),
        ("1\n#DIV/0!\n2\n", "line 2, column 1: '#DIV/0!' is not a number"),
        ("1.5,x\n2.5,3\n4.5,5\n", "line 1, column 2: 'x' is not a number"),
        ("1\n2\n-", "line 3, column 1: '-' is not a number"),
        ("1\n1e999\n", "out of range"),
        ("#DIV/0!\n1\n2\n", "line 1, column 1: '#DIV/0!' is not a number"),
        ("a,b\n1,5,2,25\n3,5,4,75\n", "2 column names, but the rows hold 4"),
        ("a,b,c\n1.5,2\n3.5,4\n5,6,7\n", "3 column names"),
        (timed("", [i % 50 / 100 for i in range(100)]), "line 51.*not evenly spaced"),
        ("time\n0\n0.01\n", "no signal"),
        (timed("time_s,a\n", [0, 0.001, 0.002, 0.004, 0.005]), "line 5.*not evenly spaced"),
        (timed("time_s,a\n", [0, 0.001, 0.002, 0, 0.001]), "line 5.*not evenly spaced"),
        ("onset\tduration\teventType\n1\t2\tsz\n", "holds labels.*--events"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "binary format"),
    ],
)
def test_doubtful_files_are_refused_with_the_cause(save, content, message):
    with pytest.raises(InputError, match=message):
        read_recording(save(content))


@pytest.mark.parametrize(
    ("header", "times", "rate_hz"),
    [
        ("time_s,a\n", [f"{i / 256:.3f}" for i in range(2000)], 256),
        ("Time (s),a\n", [f"{i / 173.61:.6f}" for i in range(2000)], 173.61),
        ("t [ms],a\n", range(0, 40, 2), 500),
        ("time,a\nms,uV\n", range(0, 40, 2), 500),
        ("time,a\n", [i / 250 for i in range(20)], 250),
        ("", [i / 250 for i in range(20)], 250),
        ("when,a\n", [f"2024-03-01 23:59:59.{i * 4:03}" for i in range(200)], 250),
        ("clock,a\n", [f"10:00:00.{i * 4:03}" for i in range(200)], 250),
        ("time,a\n", range(0, 40, 2), None),
        ("sample,a\n", range(20), None),
    ],
)
def test_a_time_column_gives_the_rate_and_is_no_channel(save, header, times, rate_hz):
    (channel,) = read_recording(save(timed(header, times))).channels
    assert channel.rate_hz == rate_hz
    assert channel.values()[:2].tolist() == [2.5, -2.5]


def test_the_rate_option_is_checked_against_the_time_column(save):
    path = save(timed("time,a\n", range(0, 40, 2)))
    assert read_recording(path, rate_hz=500).duration_s == 0.04
    with pytest.raises(InputError, match="--rate 250 contradicts"):
        read_recording(path, rate_hz=250)


def test_units_come_from_the_header_or_the_option(save):
    path = save("EEG (µV),emg_mv,ECG V,Cortex (left)\n1.5,2,3,4\n".encode("cp1252"))
    assert [c.unit for c in read_recording(path).channels] == ["µV", "mV", None, None]
    assert [c.unit for c in read_recording(path, unit="mV").channels] == ["µV", "mV", "mV", "mV"]
    with pytest.raises(InputError, match="--unit 'bananas' is unknown"):
        read_recording(path, unit="bananas")


def test_a_row_of_units_is_no_row_of_names(save):
    recording = read_recording(save("time,EEG,EMG\ns,mV,-\n0,1,2\n0.5,3,4\n"))
    found = [(c.name, c.unit, c.rate_hz) for c in recording.channels]
    assert found == [("EEG", "mV", 2), ("EMG", None, 2)]


def test_a_first_sample_with_a_word_is_not_dropped_in_silence(save):
    assert "not a sample" in read_recording(save("about 1.5\n2\n3\n")).warnings[0]


def test_a_missing_rate_is_asked_for_only_when_needed(save):
    recording = read_recording(save(PLAIN))
    assert (recording.channels[0].rate_hz, recording.channels[0].unit) == (None, None)
    with pytest.raises(InputError, match="--rate HZ"):
        _ = recording.duration_s
    for rate_hz in (0, -1, float("nan"), float("inf")):
        with pytest.raises(InputError, match="is not a rate"):
            read_recording(recording.path, rate_hz=rate_hz)


@pytest.mark.parametrize("name", ["bonn/E_S/S001.txt", "mouse-swd/Ronde_4_0008.csv"])
def test_public_text_files_agree_with_numpy(shared_data, name):
    path = shared_data / "eeg" / name
    expected = np.loadtxt(path, delimiter=",", skiprows=int(name.endswith("csv")), ndmin=2)
    assert table(read_recording(path)) == expected.tolist()


def test_other_formats_are_refused_by_name(save):
    with pytest.raises(InputError, match=r"Spike2.*EDF"):
        read_recording(save("1\n", "rat.smr"))


def test_a_folder_gives_each_recording_once_and_nothing_else(save, start_run, tmp_path):
    wanted = [save(PLAIN, "a/one.csv"), save("1\n2\n", "a/sub/Z001.TXT")]
    save("onset\tduration\teventType\n", "a/marks.tsv")
    save("file\trate\none.csv\t500\n", "a/list.tsv")
    for name in ("README.txt", "one_events.tsv", "._one.csv", "photo.png", "one.mat"):
        save("text\n", f"a/{name}")
    start_run().close()
    assert find_recordings([tmp_path, wanted[0]]) == [*wanted, tmp_path / "run"]
    assert find_recordings([wanted[0], tmp_path / "a/one_events.tsv"]) == wanted[:1]
    with pytest.raises(InputError, match="does not exist"):
        find_recordings([tmp_path / "typo"])
    with pytest.raises(InputError, match="holds no recordings"):
        find_recordings([save("", "empty/notes.txt").parent])


def test_the_public_sets_are_found_as_their_index_lists_them(shared_data):
    rows = (shared_data / "eeg/recordings.tsv").read_text().splitlines()[1:]
    listed = {shared_data / "eeg" / row.split("\t")[0] for row in rows}
    assert set(find_recordings([shared_data / "eeg"])) == listed
