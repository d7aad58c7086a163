"""A week under `make soak`, and else ten minutes. Every counter wraps in the first seconds."""

import gc
import sys
from types import FunctionType, ModuleType, SimpleNamespace

import numpy as np
import pyedflib
import pytest

import stimloop
from bench_rig import Rig, config_of
from campaign import IS_SOAK
from stimloop import running, session
from stimloop.device import messages
from stimloop.device.client import Client
from stimloop.devices import Device
from stimloop.recordings.run_folder import signal_files
from stimloop.sim.board import VirtualBoard
from stimloop.sim.sources import Source
from stimloop_fw import acquisition, settings

RATE_HZ = 250
SECONDS, EVERY_S = (7 * 86_400, 3600) if IS_SOAK else (630, 30)
DRIFT = 1 + 50e-6  # the PC's seconds in one of the board's
EPOCH_S = 1_800_000_000
NOISE_CODES = np.random.default_rng(0).integers(-30, 31, 10_007)
CONFIG = {
    "recording": {"rate_hz": RATE_HZ},
    "detector": {"rate_hz": 250, "window_s": 2.0, "threshold_uv": 50, "more_than_windows": 0}
    | {"ratio": None},
    "electrical": {"train_s": 0.1, "frequency_hz": 50},
}


def codes_at(samples):
    """Noise, and a second of rhythm now and then."""
    is_seizure = samples // RATE_HZ % EVERY_S == EVERY_S // 2
    return NOISE_CODES[samples % len(NOISE_CODES)] + is_seizure * (samples % 8 // 4 * 8000 - 4000)


class Animal(Source):
    sample = 0

    def take_uv(self, frames):
        microvolts = np.zeros((frames, 16))
        microvolts[:, 0] = 0.195 * codes_at(np.arange(self.sample, self.sample + frames))
        self.sample += frames
        return microvolts


class AgedClient(Client):
    def _greet(self, deadline_s):
        self._sequence = 0xFFF0
        return super()._greet(deadline_s)


def firmware_bytes(loop, port):
    """Of everything that the firmware holds on to."""
    seen, waiting = {id(port): 0, id(port.memory): 0}, [loop]
    while waiting:
        each = waiting.pop()
        if id(each) not in seen and not isinstance(each, type | ModuleType | FunctionType):
            seen[id(each)] = sys.getsizeof(each)
            waiting += gc.get_referents(each)
    return sum(seen.values())


def test_memory_stays_flat_and_every_time_is_right_to_the_sample(tmp_path, monkeypatch):
    if IS_SOAK:  # fewer and larger steps between trains, or it would take hours
        monkeypatch.setattr(acquisition, "_STEP_MS", 250)
        monkeypatch.setattr(settings, "_CHUNK_MS", 250)
        monkeypatch.setattr(session, "_STATUS_EVERY_S", 2.0)
    board = VirtualBoard(Animal(), keep_edges=True)
    port, edges, onsets_ns, memory = board.port, board.chip._edges, [], []
    port.now_ns = (2**30 - (EVERY_S // 2 + 1) * 1000) * 1_000_000
    board.reset()
    board.loop.board.outbox.events.sequence = board.loop.board.outbox.bulk.sequence = 0xFFFA
    clock = SimpleNamespace(time=lambda: EPOCH_S + board.now_s() * DRIFT, monotonic=board.now_s)
    monkeypatch.setattr(session, "time", clock)
    monkeypatch.setattr(running, "Client", AgedClient)

    def watch(status):
        """Just before each seizure."""
        if status.recorded_s >= (len(onsets_ns) + 1.3) * EVERY_S:
            onsets_ns.append(int(edges[0]["time_ns"][0]))
            edges.clear()
        if status.recorded_s >= (len(memory) + 1) * SECONDS / 7 - 5:
            gc.collect()
            memory.append((sys.getallocatedblocks(), firmware_bytes(board.loop, port)))

    config, folder = config_of("linelength", **CONFIG), tmp_path / "run"
    result = stimloop.run(
        config, Device(board), folder, arm=True, arm_hours=170, duration_s=SECONDS, on_status=watch
    )
    onsets_ns.append(int(edges[0]["time_ns"][0]))
    assert (result.fault, result.lost_s, result.lost_events) == (None, 0, 0)
    assert port.ticks_ms() < 1000 * SECONDS and board.loop.error is None

    run = stimloop.read_run(folder)
    trains = [event.sample for event in run.events if event.kind == "stimulation"]
    detections = [event.sample for event in run.events if event.kind == "detection"]
    assert len(trains) == SECONDS // EVERY_S and np.array_equal(np.add(detections, 1), trains)
    assert trains == [(ns - port.start_ns) * RATE_HZ // 10**9 for ns in onsets_ns]
    errors_s = [
        run.unix_s(sample) - (EPOCH_S + (port.start_ns / 1e9 + sample / RATE_HZ) * DRIFT)
        for sample in trains
    ]
    worst_ms, drift_s = 1000 * np.abs(errors_s).max(), SECONDS * (DRIFT - 1)
    print(f"{len(trains)} trains; the PC's time within {worst_ms:.2f} ms, of {drift_s:.3g} s drift")
    assert worst_ms < 1000 / RATE_HZ < 1000 * drift_s

    first = 0
    for path in signal_files(folder).values():
        with pyedflib.EdfReader(str(path)) as file:
            stored = file.readSignal(0, digital=True)
        assert np.array_equal(stored, codes_at(np.arange(first, first + len(stored))))
        first += len(stored)
    assert first == SECONDS * RATE_HZ

    # From the second day, by when the host remembers all the 12,000 events that it ever will.
    blocks, board_bytes = (np.array(memory) - memory[1]).T
    print(
        f"After each seventh, growth in the PC's objects {blocks}, the board's bytes {board_bytes}"
    )
    assert len(blocks) == 7 and blocks[2:].max() < 1000 and board_bytes[2:].max() < 1000


@pytest.mark.parametrize("bits", [30, 31, 32])
def test_a_train_across_a_power_of_two_of_samples_is_whole_and_in_its_place(bits):
    rig = Rig(config_of(electrical={"train_s": 0.5}))
    port, skipped = rig.port, (2**bits - 100) // 500 * 500  # whole turns of the ring
    port.start_ns -= skipped * 2_000_000
    port._frames_done += skipped
    rig.client.stream()
    rig.play((2**bits - 100 - port.frames_done()) / 500)
    rig.stim()
    rig.play(1)
    (train,), (end,) = rig.events(messages.Train), rig.events(messages.TrainEnd)
    assert train.sample < 2**bits < end.sample and len(rig.phases()) == 2 * end.pulses == 100
    assert train.sample == (round(rig.phases().start_us[0] * 1000) - port.start_ns) // 2_000_000
    blocks = rig.events(messages.Samples)
    assert np.array_equal(
        np.diff([b.first for b in blocks]), [len(b.codes) // 2 for b in blocks[:-1]]
    )
    assert blocks[0].first < 2**bits < blocks[-1].first
