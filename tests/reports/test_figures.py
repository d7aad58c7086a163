import re
import tracemalloc

import edfio
import numpy as np
import pytest

from stimloop.config import preset_text
from stimloop.recordings import ZERO_CODE, Event, Interval, run_writer
from stimloop.reports import envelopes, write_report
from stimloop.reports.moments import first_moments
from stimloop.reports.plots import draw_pulse
from stimloop.reports.timeline import draw_timeline
from stimloop.studies.runs import load_run


def bars(axes, name):
    (collection,) = (each for each in axes.collections if each.get_gid() == name)
    return [tuple(path.get_extents().intervalx) for path in collection.get_paths()]


def test_the_envelope_matches_a_second_reader_across_pieces_and_files(make_run, monkeypatch):
    monkeypatch.setattr(run_writer, "FILE_S", 7)
    monkeypatch.setattr(envelopes, "_READ_BYTES", 1)
    toml = preset_text("qi2014").replace("rate_hz = 500", "rate_hz = 500\nstream_rate_hz = 250")
    folder = make_run(toml=toml)
    files = sorted(folder.glob("signals*.edf"))
    assert len(files) == 3
    values = np.concatenate([edfio.read_edf(file).signals[2].data for file in files])
    expected = values[625:4125].reshape(50, 70)

    envelope = envelopes.signal_envelope(load_run(folder), 2, Interval(2.5, 14), bins=50)
    np.testing.assert_allclose(envelope.clean, [expected.min(1), expected.max(1)], atol=0.02)
    np.testing.assert_allclose(envelope.time_s, np.arange(625, 4125).reshape(50, 70).mean(1) / 250)


def test_artefacts_set_no_scale_and_gaps_stay_empty(make_run):
    def fill(writer):
        writer.add_samples(2500, np.full((1000, 1), 65535, np.uint16))
        writer.add_samples(4500, np.full((500, 1), ZERO_CODE, np.uint16))

    run = load_run(make_run(seconds=5, events=[Event("stimulation", 2500, 2)], fill=fill))
    envelope = envelopes.signal_envelope(run, 0, Interval(0, 10), bins=10)
    assert list(np.isfinite(envelope.clean[0])) == [True] * 5 + [False] * 4 + [True]
    assert list(np.flatnonzero(envelope.stimulated[1] > 6000)) == [5, 6]

    lanes, trace = draw_timeline(run, Interval(0, 10), [0], [], 10).axes
    assert 97.5 < trace.get_ylim()[1] < 130  # the noise reaches 500 steps of 0.195 µV
    assert bars(lanes, "stimulation") == [(5, 7)]
    assert bars(lanes, "gap") == [(7, 9)]


def test_each_channel_has_its_own_features_and_threshold(make_run):
    toml = """
        format = 1
        subject.id = "rat"
        recording = {channels = [0, 3], rate_hz = 1000, stream_rate_hz = 250}
        detector = {kind = "halfwave", channels = [3, 0], more_than_spikes = [4, 9]}
    """

    def fill(writer):
        for second, state, spikes in ((1, "quiet", 2), (2, "abnormal", 6), (3, "mains", 50)):
            writer.add_features(second * 1000, 3, state, [spikes])
            writer.add_features(second * 1000, 0, "quiet", [1])
        writer.add_pause(3000, 4500)

    run = load_run(make_run(toml=toml, seconds=5, fill=fill))
    lanes, ch0, ch3 = draw_timeline(run, Interval(0, 5), [], [0, 3], 10).axes
    windows, abnormal, threshold = ch3.lines
    drawn = [point for point in windows.get_xydata().tolist() if np.isfinite(point).all()]
    assert drawn == [[0, 2], [1, 2], [1, 6], [2, 6]]
    assert abnormal.get_xydata().tolist() == [[2, 6]]
    assert (threshold.get_ydata()[0], ch0.lines[-1].get_ydata()[0]) == (4, 9)
    assert (bars(lanes, "mains"), bars(lanes, "paused")) == ([(2, 3)], [(3, 4.5)])
    assert lanes.get_xlim() == ch0.get_xlim() == ch3.get_xlim()


def test_every_one_of_many_watched_channels_is_drawn(make_run, report):
    toml = preset_text("multilevel").replace("channels = [0]", "channels = [0, 1, 2]")
    page = report(make_run(toml=toml.replace("channel = 0", "channels = [0, 1, 2]")))
    with_thresholds = [figure for figure in page.figures if "stage 2: 250" in figure]
    assert [f"ch{n}" in figure for n, figure in enumerate(with_thresholds)] == [True] * 3


def test_early_triggers_do_not_crowd_out_the_seizure(make_run):
    events = [Event("detection", second * 500) for second in (10, 11, 30, 50, 70, 92)]
    moments = first_moments(
        load_run(make_run(seconds=99, events=events, seizures=[Interval(90, 5)]))
    )
    assert [moment.span.onset_s for moment in moments] == [10, 30, 50, 90]


def test_the_pulse_is_drawn_to_scale():
    phases = {"amplitude_ua": 100, "phase_us": 200, "gap_us": 50}
    delivery = phases | {"second_amplitude_ua": 25, "second_phase_us": 800}
    levels, edges, _ = draw_pulse(delivery, is_cathodic_first=True).axes[0].patches[0].get_data()
    assert list(levels) == [0, -100, 0, 25, 0]
    assert list(edges[1:-1]) == pytest.approx([0, 200, 250, 1050])


@pytest.mark.slow
def test_a_day_needs_less_memory_than_its_signal_and_gives_a_small_page(make_run):
    hour = np.random.default_rng(0).integers(32000, 33000, (3600 * 500, 1)).astype(np.uint16)

    def fill(writer):
        for index in range(24):
            writer.add_samples(index * len(hour), hour)
        for second in range(1, 86400, 30):
            writer.add_features(second * 500, 0, "abnormal" if second % 7 else "flat", [second % 9])
            writer.add_event(Event("detection", second * 500, channels=(0,)))

    folder = make_run(seconds=0, fill=fill)
    run = load_run(folder)
    tracemalloc.start()
    envelope = envelopes.signal_envelope(run, 0, Interval(0, 86400), bins=1000)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.isfinite(envelope.clean).all()
    assert peak_bytes < (folder / "signals.edf").stat().st_size / 3
    page = write_report([folder]).read_text("utf-8")
    assert len(re.sub('href="data:[^"]*"', "", page)) < 700_000  # without the files to save
    assert len(page) < 2_000_000
    (folder / "signals.edf").unlink()  # pytest keeps its folders, and this is 100 MB
