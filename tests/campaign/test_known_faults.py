"""Faults that users of other tools have met. tests/README.md lists them all, with their tests."""

import csv
import errno
import re
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pynwb
import pytest

import stimloop
from bench_rig import config_of
from stimloop.device.clock import Clock
from stimloop.devices import Device
from stimloop.recordings import Event, files, to_codes
from stimloop.sim.board import VirtualBoard
from stimloop.sim.sources import Playback

TESTS = Path(__file__).parents[1]
RAMP = np.arange(10_000, 30_000, dtype=np.uint16)[:, None]
KILLED = """
import os, signal, sys
import stimloop

def die(status):
    if status.recorded_s >= float(sys.argv[2]):
        print(status.recorded_s, flush=True)
        os.kill(os.getpid(), signal.SIGKILL)

stimloop.run(stimloop.recording_config(), "sim:", sys.argv[1], duration_s=60, on_status=die)
"""


def stored(folder):
    recording = stimloop.read_recording(folder)
    return to_codes(recording, recording.channels, 500).values


def test_every_test_that_the_table_names_exists():
    table = (TESTS / "README.md").read_text(encoding="utf-8").partition("## Known faults")[2]
    sources = "".join(path.read_text(encoding="utf-8") for path in TESTS.rglob("test_*.py"))
    rows = [re.findall(r"`(\w+)`", row) for row in table.splitlines() if row.startswith("| ")][1:]
    assert len(rows) == 20 and all(rows)
    assert [name for row in rows for name in row if f"def test_{name}" not in sources] == []


@pytest.mark.parametrize("form", ["bids", "nwb", "csv"])
def test_350_events_in_a_minute_and_a_long_note_are_all_exported(form, make_run, tmp_path):
    notes = [f"note {number}" for number in range(349)] + ["long µ " * 28 + "note"]
    events = [Event("marker", 85 * number, note=note) for number, note in enumerate(notes)]
    written = stimloop.export([make_run(seconds=60, events=events)], tmp_path / "out", form)
    if form == "nwb":
        with pynwb.NWBHDF5IO(written[0]) as file:
            table = file.read().intervals["board_events"]
            found = list(zip(table["start_time"][:], table["note"][:], strict=True))
    else:
        (path,) = (path for path in written if re.search(r"events\.[ct]sv$", path.name))
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = csv.DictReader(file, delimiter="," if form == "csv" else "\t")
            found = [(float(row["onset"]), row["note"]) for row in rows]
    assert len(notes[-1]) == 200 and found == [(e.sample / 500, e.note) for e in events]


def test_a_slow_disk_costs_a_declared_gap_and_no_memory(tmp_path, monkeypatch):
    board, append = VirtualBoard(Playback(RAMP, [0])), files.GrowingFile.append

    def dawdle(file, data):
        """For 20 s the PC takes nothing from the board."""
        if file.path.name == "signals.edf" and 3000 < file.size < 4000:
            tracemalloc.start()
            with monkeypatch.context() as patch:
                patch.setattr(board.port, "write", lambda *_: 0)
                board.read(20)
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
        append(file, data)

    peaks, folder = [], tmp_path / "run"
    stimloop.run(stimloop.recording_config(), "sim:", tmp_path / "compiled", duration_s=1)
    monkeypatch.setattr(files.GrowingFile, "append", dawdle)
    result = stimloop.run(stimloop.recording_config(), Device(board), folder, duration_s=30)
    assert len(peaks) == 1 and peaks[0] < 100_000
    assert 15 < result.lost_s < 20 and "lost so far" in result.warnings[0]
    is_kept = np.ones(15_000, bool)
    for gap in stimloop.read_run(folder).events:
        is_kept[gap.sample : gap.sample + round(500 * gap.duration_s)] = False
    assert np.array_equal(stored(folder)[is_kept], RAMP[:15_000][is_kept])
    assert (~is_kept).sum() == round(500 * result.lost_s)


def test_a_full_disk_ends_a_run_with_its_reason_disarmed_and_within_a_second(tmp_path, monkeypatch):
    board, full_at_s = VirtualBoard(Playback(RAMP, [0])), []

    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    def fill_up(status):
        if status.recorded_s > 5.5 and not full_at_s:
            full_at_s.append(status.recorded_s)
            monkeypatch.setattr(files.GrowingFile, "overwrite", refuse)
            monkeypatch.setattr(files.os, "fsync", refuse)

    folder = tmp_path / "run"
    with pytest.raises(stimloop.StimloopError, match="the disk is full"):
        stimloop.run(config_of(), Device(board), folder, arm=True, duration_s=30, on_status=fill_up)
    assert board.loop.board.armed_ms() == 0
    codes = stored(folder)
    assert len(codes) >= 500 * (full_at_s[0] - 1) and np.array_equal(codes, RAMP[: len(codes)])


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="Windows has no such signal")
def test_kill_9_costs_at_most_the_last_second(tmp_path):
    command = [sys.executable, "-c", KILLED, tmp_path / "killed", "5.5"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert ended.returncode == -signal.SIGKILL, ended.stderr
    stimloop.run(stimloop.recording_config(), "sim:", tmp_path / "whole", duration_s=7)
    codes = stored(tmp_path / "killed")
    assert len(codes) >= 500 * (float(ended.stdout) - 1)
    assert np.array_equal(codes, stored(tmp_path / "whole")[: len(codes)])
    assert stimloop.write_report([tmp_path / "killed"]).is_file()


def test_a_day_of_50_ppm_is_taken_out_of_the_times(make_run):
    def true_s(sample):
        return 1.8e9 + sample / 500 * (1 + 50e-6)

    def exchange_clocks(writer):
        clock, dice = Clock(), np.random.default_rng(0)
        for second in range(0, 86_401, 2):
            there_s, back_s = 0.0005 + dice.exponential(0.005, 2)
            clock.add(500 * second, true_s(500 * second) - there_s, true_s(500 * second) + back_s)
            if second % 60 == 0:
                writer.add_clock_pair(*clock.pair())

    run, samples = (
        stimloop.read_run(make_run(fill=exchange_clocks)),
        range(5000, 43_000_000, 99_991),
    )
    assert max(abs(run.unix_s(sample) - true_s(sample)) for sample in samples[1:]) < 0.002


def test_a_shared_current_step_shows_in_the_check_and_in_the_limits(stimloop, tmp_path):
    def check(smaller_ua, area_mm2=3):
        electrical = {"amplitude_ua": 2000, "phase_us": 20, "train_s": 0.05}
        text = config_of(electrical=electrical, electrode={"area_mm2": area_mm2}).text
        steps = f"[[steps]]\namplitude_ua = {smaller_ua}\nphase_us = 3000\n"
        (tmp_path / "rat.toml").write_text(text + steps, encoding="utf-8")
        return stimloop("check rat.toml")

    status, _, errors = check(1)
    assert status == 2 and "1 µA" in errors and "10 µA" in errors
    status, output, _ = check(46)
    assert status == 0 and re.search(r"50 µA.*46", output)
    # 46 µA would be 28.75 µC/cm², but 50 µA flow.
    status, _, errors = check(46, area_mm2=0.48)
    assert status == 2 and "31.2" in errors
