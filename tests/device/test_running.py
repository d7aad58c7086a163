"""A run through a link that misbehaves, and carrying it on afterwards."""

import itertools
import json
import signal
import subprocess
import sys
import time

import edfio
import numpy as np
import pyedflib
import pytest
from pytest import approx

from bench_rig import Spikes, config_of
from stimloop import DeviceError, InputError, Simulation, detect, read_recording, read_run, run
from stimloop.devices import Device
from stimloop.recordings import run_writer
from stimloop.reports import write_report
from stimloop.sim.board import VirtualBoard
from stimloop.sim.sources import Playback

RAMP = (np.arange(30_000) * 7 % 5001 + 30_000).astype(np.uint16)


class Cable:
    """Passes packets of 20 bytes through `spoil`, and calls `at` on each read with the time."""

    patience = 1.0

    def __init__(self, board, spoil=lambda packet: packet, at=lambda time_s: None):
        self.board, self._spoil, self._at = board, spoil, at
        self.now_s, self.diagnosis, self.close = board.now_s, board.diagnosis, board.close

    def write(self, data):
        self._at(self.now_s())
        self.board.write(self._pass(data))

    def read(self, timeout_s):
        self._at(self.now_s())
        return self._pass(self.board.read(timeout_s))

    def _pass(self, data):
        return b"".join(self._spoil(data[at : at + 20]) for at in range(0, len(data), 20))


def edf_codes(path):
    with pyedflib.EdfReader(str(path)) as reader:
        return reader.readSignal(0, digital=True) + 32768


def gaps_in(folder):
    found = read_run(folder)
    return [
        (event.sample, event.sample + round(event.duration_s * found.rate_hz))
        for event in found.events
        if event.kind == "gap"
    ]


def test_a_second_reader_returns_the_samples_that_the_board_took(tmp_path):
    run(config_of(), Device(VirtualBoard(Playback(RAMP[:, None], [0]))), tmp_path, duration_s=60)
    assert edf_codes(tmp_path / "signals.edf").tolist() == RAMP.tolist()


def test_over_a_bad_link_every_sample_is_right_or_in_a_declared_gap(tmp_path):
    random = np.random.default_rng(0)

    def spoil(packet):
        return [b"", packet * 2, packet[::-1], packet][
            np.digitize(random.random(), [0.02, 0.03, 0.04])
        ]

    board = VirtualBoard(Playback(RAMP[:, None], [0]))
    run(config_of(), Device(Cable(board, spoil)), tmp_path, duration_s=60)
    lost = np.zeros(len(RAMP), bool)
    for first, end in gaps_in(tmp_path):
        lost[first:end] = True
    assert 0.03 < lost.mean() < 0.4
    assert lost.sum() == read_run(tmp_path).info["stream"]["lost_samples"]
    assert edf_codes(tmp_path / "signals.edf")[~lost].tolist() == RAMP[~lost].tolist()


def test_a_smaller_stream_keeps_the_boards_clock(tmp_path):
    recording = {"channels": [0, 4], "rate_hz": 2000, "stream_channels": [4], "stream_rate_hz": 250}
    device = Device(VirtualBoard(Spikes((2, 5))))
    run(config_of("halfwave", recording=recording), device, tmp_path, duration_s=6)
    (channel,) = read_recording(tmp_path).channels
    assert (channel.name, channel.rate_hz, channel.samples) == ("ch4", 250, 1500)
    assert np.argmax(channel.values() < -500) / 250 == approx(2.05 + 0.02, abs=0.01)
    assert [event.sample for event in read_run(tmp_path).events] == [10_000]


def test_ctrl_c_ends_a_train_disarms_and_finishes_the_folder(tmp_path):
    board, once = VirtualBoard(Spikes((0, 99)), keep_edges=True), itertools.count()

    def interrupt(time_s):
        if time_s > 4.5 and not next(once):
            signal.raise_signal(signal.SIGINT)

    result = run(config_of("halfwave"), Device(Cable(board, at=interrupt)), tmp_path, arm=True)
    assert result.interrupted and board.loop.board.armed_ms() == 0
    (train,) = [event for event in read_run(tmp_path).events if event.kind == "stimulation"]
    assert train.pulses * 3 == len(board.chip.edges(0)) < 600
    assert read_run(tmp_path).complete


def pulled_at(seconds):
    def pull(time_s):
        if time_s > seconds:
            raise DeviceError("the cable was pulled")

    return pull


def run_alone(board, seconds):
    end_s = board.now_s() + seconds
    while board.now_s() < end_s:
        board.read(1)


def test_resuming_after_a_pulled_cable_adds_the_trains_that_the_board_gave_meanwhile(tmp_path):
    board, config = VirtualBoard(Spikes((0, 4), (30, 34)), keep_edges=True), config_of("halfwave")
    with pytest.raises(DeviceError, match="cable") as caught:
        run(config, Device(Cable(board, at=pulled_at(20))), tmp_path, arm=True)
    assert "--resume" in caught.value.__notes__[-1]
    assert read_recording(tmp_path).duration_s == approx(19.5, abs=1)
    run_alone(board, 20)

    result = run(config, Device(board), tmp_path, arm=True, duration_s=10, resume=True)
    found = read_run(tmp_path)
    trains = [event for event in found.events if event.kind == "stimulation"]
    ((first, end),) = gaps_in(tmp_path)
    assert trains[0].sample == 1501 and 32 < trains[1].sample / 500 < 34
    assert first < trains[1].sample < end and trains[2].sample == end + 1501
    assert sum(train.pulses for train in trains) * 3 == len(board.chip.edges(0))
    assert (result.stimulations, found.complete) == (1, True)
    assert read_recording(tmp_path).duration_s == end / 500 + 10
    replayed = detect(config, [tmp_path]).recordings[0].detections
    assert [event.sample for event in replayed] == [1500, end + 1500]
    write_report([tmp_path])


def test_resuming_says_so_if_the_log_no_longer_reaches_back(tmp_path):
    board, config = VirtualBoard(Spikes()), config_of("halfwave")
    run(config, Device(board), tmp_path, duration_s=1)
    info = json.loads((tmp_path / "run.json").read_text())
    info["stretches"][-1]["log_position"] = -1
    (tmp_path / "run.json").write_text(json.dumps(info))
    result = run(config, Device(board), tmp_path, duration_s=1, resume=True)
    assert any("no longer reaches back" in warning for warning in result.warnings)


def test_a_board_that_answers_but_takes_no_samples_is_not_left_recording(tmp_path):
    board = VirtualBoard(Spikes())

    def freeze(time_s):
        if time_s > 2:
            board.port.frames_done = lambda: 900
            board.port.wait = lambda _: setattr(board.port, "now_ns", board.port.now_ns + 10**7)

    with pytest.raises(DeviceError, match="stopped sampling"):
        run(config_of(), Device(Cable(board, at=freeze)), tmp_path)


def test_a_reset_raises_an_alarm_and_the_run_can_be_resumed(tmp_path):
    board, once, config = VirtualBoard(Spikes()), itertools.count(), config_of()

    def reset(time_s):
        if time_s > 5 and not next(once):
            board.reset()

    with pytest.raises(DeviceError, match="ALARM: the board was reset"):
        run(config, Device(Cable(board, at=reset)), tmp_path, arm=True)
    assert [event.reason for event in read_run(tmp_path).events] == ["reset"]
    result = run(config, Device(board), tmp_path, duration_s=2, resume=True)
    assert any("ALARM" in warning for warning in result.warnings)


@pytest.mark.parametrize("first_s", [0.3, 2.5, 4, 4.5, 7.9])
def test_resumed_signals_keep_their_time_in_other_readers_across_files(
    tmp_path, monkeypatch, first_s
):
    monkeypatch.setattr(run_writer, "FILE_S", 4)
    np.savetxt(tmp_path / "ramp.csv", (RAMP - 32768.0) * 0.195)
    folder, playback = tmp_path / "run", Simulation(rate_hz=500, unit="uV")
    for seconds, resume in ((first_s, False), (1.2, True), (3, True)):
        device = f"sim:{tmp_path / 'ramp.csv'}"
        run(config_of(), device, folder, duration_s=seconds, simulation=playback, resume=resume)
    files = sorted(folder.glob("signals*.edf"))
    codes = np.concatenate([edf_codes(path) for path in files])[: round((first_s + 6.2) * 500)]
    kept = np.ones(len(codes), bool)
    for first, end in gaps_in(folder):
        kept[first:end] = False
    assert kept.sum() == round((first_s + 4.2) * 500)
    assert codes[kept].tolist() == RAMP[: len(codes)][kept].tolist()
    notes = [note for path in files for note in edfio.read_edf(path).annotations]
    assert sum(note.duration for note in notes if note.text == "gap") == approx(2)
    assert [note.text for note in notes].count("padding") <= 1
    assert read_recording(folder).warnings == ()


def test_resuming_is_refused_with_another_config_and_changes_nothing(tmp_path):
    run(config_of(), "sim:", tmp_path, duration_s=2)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match=r"differs .* in \[electrical\]"):
        run(config_of(electrical={"train_s": 1}), "sim:", tmp_path, duration_s=2, resume=True)
    with pytest.raises(InputError, match="only one"):
        run(config_of(), "sim:", tmp_path, duration_s=2, resume=True, force=True)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_other_commands_go_through_a_run_and_a_killed_run_is_resumed(stimloop, tmp_path):
    stimloop("init multilevel -o rat.toml")
    line = "run rat.toml --device sim: --realtime --arm -o run"
    with subprocess.Popen([sys.executable, "-m", "stimloop", *line.split()]) as process:
        try:
            while (
                not (tmp_path / "run/signals.edf").exists()
                or not read_run("run").info["duration_s"]
            ):
                assert process.poll() is None
                time.sleep(0.1)
            assert json.loads(stimloop("status --device sim: --json")[1])["armed_s"] > 0
            assert stimloop("mark --device sim:", "=kainate, 10 mg/kg")[0] == 0
            assert "begun" in stimloop("stim --device sim:")[1]
            assert "Disarmed the board of run" in stimloop("stop --device sim:")[1]
            status, _, errors = stimloop("stim --device sim:")
            assert status == 1 and "not armed" in errors
        finally:
            process.kill()
    with (tmp_path / "run/events.tsv").open("a") as events:
        events.write("12.5\t0\tdetec")
    assert stimloop("run rat.toml --device sim: --duration 3 --resume -o run")[0] == 0
    events = read_run("run").events
    assert "=kainate, 10 mg/kg" in [event.note for event in events]
    assert {"stimulation", "marker", "withheld", "gap"} == {event.kind for event in events}
    assert read_run("run").complete
