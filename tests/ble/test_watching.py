"""What a user and other programs see of a run over the radio, and stopping one."""

import json
import os
import pty
import re
import subprocess
import sys
import threading

import numpy as np
import pytest
from pytest import approx

from bench_rig import Spikes, config_of
from radio.board import RadioBoard
from radio.commands import result_of, started
from stimloop import DeviceError, operating, read_recording, read_run, run
from stimloop.cli.status_line import describe

LISTEN = """
import json, pylsl
inlets = [
    pylsl.StreamInlet(pylsl.resolve_byprop("type", kind, timeout=60)[0])
    for kind in ("EEG", "Markers")
]
for inlet in inlets:
    inlet.open_stream(10)
info = inlets[0].info()
signals = inlets[0].pull_chunk(timeout=30, max_samples=1500)
markers = inlets[1].pull_chunk(timeout=10, max_samples=1)
print(json.dumps([info.name(), info.nominal_srate(), info.get_channel_labels(), signals, markers]))
"""


def test_the_status_gives_rate_loss_battery_arming_the_last_event_and_silence(tmp_path):
    def watch(status):
        lines.append(describe(status, 500))
        if status.recorded_s > 8 and not board.air.outages_s:
            board.air.outages_s = [(board.now_s(), board.now_s() + 150)]

    board, lines = RadioBoard(Spikes((0, 4))), []
    board.port.battery_mv = lambda: 3870
    config, folder = config_of("halfwave"), tmp_path / "run"
    result = run(config, board.device(), folder, arm=True, duration_s=180, on_status=watch)
    silent = [at for at, line in enumerate(lines) if "NO DATA" in line]
    assert re.fullmatch(
        r"0:00:0\d of 0:03:00 \| (4[5-9]|5[0-4])\d Hz \| lost 0 s \| 3.87 V \| ARMED 23:59:5\d \| "
        r"stimulation at 0:00:03",
        next(line for line in lines if line.startswith("0:00:08")),
    )
    assert re.search("NO DATA for [34] s", lines[silent[0]]) and "NO DATA" not in lines[-1]
    assert 0 < result.lost_s < 150 and "lost 0 s" not in lines[-1]


def test_the_status_line_shows_on_a_terminal(tmp_path):
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "stimloop", "record", "--device", "sim:", "--realtime"]
    command += ["--duration", "2", "-o", tmp_path / "run"]
    terminal = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, env=terminal, check=True)
    os.set_blocking(ours, False)
    shown = os.read(ours, 65536).decode()
    os.close(ours), os.close(theirs)
    assert re.search(r"of 0:00:02 \| \d+ Hz \| lost 0 s \| no battery \| disarmed", shown)


def test_clock_pairs_take_out_a_drift_of_200_ppm_over_a_slow_link(tmp_path, monkeypatch):
    board = RadioBoard(bytes_per_s=1500, dropped=0.02)
    monkeypatch.setattr("stimloop.session.time", clock := type(sys)("time"))
    clock.monotonic, clock.time = board.now_s, lambda: 1.8e9 + board.now_s() * 1.0002
    run(config_of(), board.device(), tmp_path / "run", duration_s=600)
    folder, start_s = read_run(tmp_path / "run"), board.port.start_ns / 1e9
    # The drift comes to 100 ms. A pair is right to half an exchange, which here takes over 80 ms.
    for seconds in (70, 300, 500):
        expected_s = 1.8e9 + (start_s + seconds) * 1.0002
        assert folder.unix_s(500 * seconds) == approx(expected_s, abs=0.04, rel=0)


def test_a_stop_during_an_outage_is_reported_as_owed_and_then_carried_out(tmp_path):
    def stop():
        with pytest.raises(DeviceError) as error:
            operating.stop("ble:rat-01")
        errors.append(str(error.value))

    def watch(status):
        if status.recorded_s > 2 and not board.air.outages_s:
            board.air.outages_s = [(board.now_s(), 1e9)]
            stopper.start()
        if errors and board.air.outages_s[0][1] == 1e9:
            armed_ms.append(board.loop.board.armed_ms())
            board.air.outages_s = [(0, 0)]
        if armed_ms and not status.armed_s and board.loop.board.acquisition:
            armed_ms.append(board.loop.board.armed_ms())
            raise KeyboardInterrupt

    board, stopper, errors, armed_ms = RadioBoard(), threading.Thread(target=stop), [], []
    with pytest.raises(KeyboardInterrupt):
        run(config_of(), board.device(), tmp_path, arm=True, duration_s=3000, on_status=watch)
    stopper.join()
    assert "NOT disarmed yet" in errors[0] and armed_ms[0] > 0 and armed_ms[1] == 0


def test_stop_goes_on_past_a_board_that_fails(monkeypatch):
    def connect(name, **options):
        if name == "serial:A":
            raise DeviceError("A is dead")
        return real(board.device(), **options)

    board, real = RadioBoard(), operating.connect
    operating.configure(config_of(), board.device(), arm=True)
    monkeypatch.setattr(operating, "board_ports", lambda: ["A", "B"])
    monkeypatch.setattr(operating, "connect", connect)
    with pytest.raises(DeviceError, match="A is dead") as error:
        operating.stop()
    assert not board.loop.board.armed_ms() and "Disarmed: 0123" in error.value.__notes__[0]


def test_an_lsl_inlet_gets_signals_and_markers_on_one_clock(tmp_path, local_lsl):
    detector = {"more_than_windows": 0, "more_than_spikes": 0, "high_uv": 5, "low_uv": -5}
    config = config_of("halfwave", recording={"channels": [0, 3]}, detector=detector)
    (tmp_path / "rat.toml").write_text(config.text)
    options = (tmp_path / "rat.toml", "-o", tmp_path / "run")
    with started("run --device sim: --realtime --lsl --json", *options) as running:
        output = subprocess.run([sys.executable, "-c", LISTEN], capture_output=True, timeout=90)
        running.terminate()
        result_of(running)
    name, rate_hz, labels, (rows, times_s), (markers, marked_s) = json.loads(output.stdout)
    assert (name, rate_hz, labels) == ("stimloop rat-01 (simulated)", 500, ["ch0", "ch3"])
    recorded = np.stack([each.values() for each in read_recording(tmp_path / "run").channels], 1)
    starts = range(len(recorded) - 1499)
    (first,) = [at for at in starts if np.allclose(recorded[at : at + 1500], rows, atol=0.01)]
    assert np.diff(times_s) == approx(0.002, abs=0.0015)
    marker = json.loads(markers[0][0])
    assert marker["type"] == "detection"
    assert marked_s[0] - times_s[0] == approx((marker["sample"] - first) / 500, abs=0.01)
