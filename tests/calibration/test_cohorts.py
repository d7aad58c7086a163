"""Long files, many files, other processes, and the report."""

import json
import re
import tracemalloc

import numpy as np
import pytest
from distributed import LocalCluster

from rat_day import write_edf
from stimloop import InputError, calibrate, detect, parse_config, preset_text, read_recording
from stimloop.recordings import Channel, CodeStream, Interval, Recording, to_codes


@pytest.fixture
def cohort(eeg, tmp_path):
    """Two short texts, a streamed EDF, and a file that is damaged."""
    codes = np.random.default_rng(0).normal(32768, 100, 500 * 240)
    codes[50_000:60_000] += 3000 * np.sin(np.arange(10_000) / 10)
    write_edf(tmp_path / "long.edf", codes.astype(np.uint16), [Interval(100, 20)])
    eeg("a"), eeg("b"), eeg("bad").write_text("time_s,A (uV)\n0,1\n0.002,oops\n")
    return tmp_path


def outcome(folder, **options):
    fitted = calibrate([folder], detector="halfwave", **options)
    return fitted.config.text, fitted.held_out, detect(fitted.config, [folder], **options).as_dict()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_cores_and_a_cluster_give_the_same_and_a_bad_file_sinks_none(cohort):
    alone = outcome(cohort)
    (failure,) = alone[2]["failed"]
    assert failure["path"].endswith("bad.csv") and "line 3" in failure["reason"]
    assert len(alone[2]["recordings"]) == 3 and "LEFT OUT: 1" in alone[0]
    assert outcome(cohort, jobs=2) == alone
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        **loopback,
    ) as cluster:
        assert outcome(cohort, scheduler=cluster.scheduler_address) == alone
        assert cluster.scheduler.n_tasks > 10


def test_the_command_names_what_it_left_out_and_fails_only_if_that_is_all(stimloop, cohort):
    status, output, errors = stimloop("calibrate . -o rat.toml")
    assert status == 0 and "LEFT OUT: 1" in output and "bad.csv was LEFT OUT" in errors
    assert stimloop("detect rat.toml bad.csv")[0] == stimloop("detect rat.toml . --jobs 0")[0] == 2


def test_one_table_labels_a_cohort(eeg, tmp_path):
    paths = [eeg(name, [(onset_s, 15)], labels=False) for name, onset_s in (("a", 30), ("b", 60))]
    (tmp_path / "all.csv").write_text("file,start,end\na.csv,30,45\nb,60,75\n")
    assert calibrate(paths, events=tmp_path / "all.csv").held_out.windows.accuracy == 1


@pytest.mark.parametrize("from_hz", [173.61, 256, 500, 2000])
def test_codes_taken_in_pieces_are_those_of_the_whole(tmp_path, from_hz):
    random = np.random.default_rng(0)
    values = random.normal(20_000, 100, 30_000)
    values[9000:9400] = np.nan
    channel = Channel.from_values("a", from_hz, "uV", values, ((5000, 700), (20_000, 3)))
    recording = Recording(tmp_path, (channel,))
    stream, whole = CodeStream(recording, [channel], 500), to_codes(recording, [channel], 500)
    edges = [0, *sorted(random.integers(0, len(stream), 40)), len(stream)]
    pieces = [stream[first:end] for first, end in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    assert np.array_equal(np.concatenate(pieces), whole.values) and len(whole.gaps) == 3


def test_memory_does_not_grow_with_the_signal(tmp_path):
    codes = np.random.default_rng(0).normal(32768, 100, 500 * 3600).astype(np.uint16)
    config, peaks = parse_config(preset_text("multilevel")), []
    for hours in (1, 2, 12):  # the first also loads what is needed
        path = write_edf(tmp_path / "a.edf", codes, [], hours)
        tracemalloc.start()
        assert detect(config, [path]).scores.windows.tn == 1200 * hours
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.1 * 10 * codes.nbytes
    assert read_recording(path).channels[0].samples == 12 * len(codes)


def test_the_report_shows_each_miss_and_false_alarm_and_keeps_text_as_text(stimloop, eeg, tmp_path):
    eeg("a"), eeg("b"), eeg("<b>weak", spike_uv=0)
    eeg("unlabelled", [(20, 9), (60, 9)]).with_name("unlabelled_events.tsv").write_text(
        "onset\tduration\n"
    )
    status, output, _ = stimloop("calibrate . -o rat.toml --report rat.html --json")
    page = (tmp_path / "rat.html").read_text()
    assert status == 0 and json.loads(output)["held_out"]["triggers"]["delays_s"].count(None) == 1
    assert re.findall(r"<h2>(Missed seizures|False alarms): (\d+)", page) == [
        ("Missed seizures", "1"),
        ("False alarms", "2"),
    ]
    assert page.count("<svg") == 3 + 2 + 3 and "&lt;b&gt;weak.csv, ch0, at 30.0 s" in page
    assert "stage 2: " in page and "<b>weak" not in page
    status, _, errors = stimloop("calibrate . -o other.toml --report rat.html")
    assert status == 2 and "--force" in errors and not (tmp_path / "other.toml").exists()


def test_wrong_options_are_named(eeg):
    for options, message in (
        ({"false_per_hour": 0}, "above 0"),
        ({"detector": "learned", "method": "published"}, "published recipe"),
        ({"relative": True}, "linelength or dwv"),
        ({"jobs": 2, "scheduler": "tcp://127.0.0.1:1"}, "only one"),
    ):
        with pytest.raises(InputError, match=message):
            calibrate([eeg("a")], **options)
