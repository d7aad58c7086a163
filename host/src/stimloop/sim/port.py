"""The firmware's port on the virtual board: timed words go to the chip model.

Time passes only in `wait` and `transfer`, so a run is the same however fast the PC is.
"""

from array import array
from collections import deque

import numpy as np
from numpy.typing import NDArray

from stimloop.sim.chip import Chip, play_block
from stimloop.sim.flash import SimFlash
from stimloop.sim.gate import SimGate
from stimloop.sim.sources import Source
from stimloop_fw.ports.base import REFERENCE, Flash, Keepsake, Port

_HEARTBEAT_TIMEOUT_NS = 100_000_000
_BUS_TIMEOUT_NS = 5_000_000
_TICK_NS = 10**9 // REFERENCE.tick_hz
_WORD_NS = REFERENCE.word_ticks * _TICK_NS
_RING_S = 1


class SimPort(Port):
    abilities = REFERENCE
    simulated = True
    halted_wait_ns = 40_000_000

    def __init__(self, source: Source, chip: Chip, keep_edges: bool = False) -> None:
        self.source = source
        self.gate: SimGate = SimGate(lambda: self.now_ns, keep_edges)
        self.chip = chip
        chip.state["bus_timeout_ns"] = _BUS_TIMEOUT_NS
        chip.state["coupling_ohms"] = source.coupling_ohms
        self.now_ns = 0
        self.from_host = bytearray()
        self.to_host = bytearray()
        self.stop_input = False
        self.battery_is_low = False
        self.start_ns = 0
        self.memory: Flash | Keepsake = SimFlash()
        self.chip_is_powered = True
        self.light = False
        self._enabled = False
        self._heartbeat_ns = 0
        self._sampling = False
        self._frames_done = 0
        self._queued: deque[tuple[int, int, NDArray[np.uint16]]] = deque()
        self._playing: tuple[int, NDArray[np.uint16]] | None = None  # with the frame after it

    def transfer(self, command: int) -> int:
        if self._sampling:
            raise RuntimeError("the bus is playing timed words")
        result = self.chip.clock(self.now_ns, _WORD_NS, command)
        self.now_ns += _WORD_NS
        return result

    def start(self, idle: "array[int]", rate_hz: int, stride: int) -> None:
        self.ring_frames = rate_hz * _RING_S
        self.results = array("H", bytes(2 * self.ring_frames * stride))
        self._ring = np.frombuffer(self.results, np.uint16)
        self._idle = np.array(idle, np.uint16)
        self._frame_ns = 10**9 // rate_hz
        self._cursor = np.array([0, self.now_ns, 0, 0, _TICK_NS, _WORD_NS], np.int64)
        self.start_ns, self._frames_done, self._sampling = self.now_ns, 0, True
        self.source.start(rate_hz)
        for first in range(0, self.source.skipped_frames, rate_hz):
            self.source.take_uv(min(rate_hz, self.source.skipped_frames - first))

    def halt(self) -> None:
        if self._sampling:
            self.now_ns += _WORD_NS  # the word under way ends first
        self._sampling, self._playing = False, None
        self._queued.clear()

    def frames_done(self) -> int:
        return self._frames_done

    def free_frame(self) -> int:
        return self._frames_done + 1  # a real board is always part-way through a frame

    def queue(self, frame: int, head: "array[int]", body: "array[int]", frames: int) -> bool:
        if frame < self.free_frame():
            return False
        before = self._queued[-1][1] if self._queued else self._playing[0] if self._playing else 0
        if frame < before:
            raise ValueError(f"a block at frame {frame} overlaps one that ends at {before}")
        self._queued.append((frame, frame + frames, np.frombuffer(head + body, np.uint16)))
        return True

    def cancel(self) -> int:
        while self._queued and self._queued[-1][0] >= self.free_frame():
            self._queued.pop()
        return self.free_frame()

    def wait(self, frames_done: int) -> None:
        if not self._sampling:
            self.now_ns += self.halted_wait_ns
            self._drive_enable()
            return
        if frames_done <= self._frames_done:
            return
        chip = self.chip
        signal_uv = self.source.take_uv(frames_done - self._frames_done)
        chip.set_signal(
            signal_uv, self.start_ns + self._frames_done * self._frame_ns, self._frame_ns
        )
        delivered_c, before_ns = chip.state["delivered_c"], self.now_ns
        while self._frames_done < frames_done:
            self._play_up_to(frames_done)
        allowed_until_ns = 0 if self.stop_input else self._heartbeat_ns + _HEARTBEAT_TIMEOUT_NS
        was_open = self.gate.play(before_ns, self.now_ns, allowed_until_ns)
        if was_open or chip.state["delivered_c"] > delivered_c:
            self.source.stimulate(1e9 * (chip.state["delivered_c"] - delivered_c) / 2)  # of a phase

    def enable_stimulation(self, on: bool) -> None:
        self._enabled = on
        self._drive_enable()

    def open_gate(self) -> SimGate:
        return self.gate

    def heartbeat(self) -> None:
        self._heartbeat_ns = self.now_ns
        if self._enabled:
            self._drive_enable()

    def ticks_ms(self) -> int:
        return self.now_ns // 1_000_000 & 0x3FFFFFFF

    def read(self, buffer: bytearray) -> int:
        count = min(len(buffer), len(self.from_host))
        if count:
            buffer[:count] = self.from_host[:count]
            del self.from_host[:count]
        return count

    def write(self, buffer: bytearray, start: int, end: int) -> int:
        self.to_host += buffer[start:end]
        return end - start

    def power_chip(self, on: bool) -> None:
        if on and not self.chip_is_powered:
            self.chip.power_up()
        self.chip_is_powered = on

    def show(self, light: bool) -> None:
        self.light = light

    def stop_pressed(self) -> bool:
        return self.stop_input

    def battery_low(self) -> bool:
        return self.battery_is_low

    def _drive_enable(self) -> None:
        until_ns = self._heartbeat_ns + _HEARTBEAT_TIMEOUT_NS if self._enabled else 0
        self.chip.enable_until(self.now_ns, until_ns)

    def _play_up_to(self, end_frame: int) -> None:
        """Or only as far as one block goes."""
        queued = self._queued
        if queued and queued[0][0] == self._frames_done:
            self._playing = queued.popleft()[1:]
        if self._playing:
            end_frame, words = min(end_frame, self._playing[0]), self._playing[1]
        else:
            end_frame, words = min(end_frame, queued[0][0]) if queued else end_frame, self._idle
        chip = self.chip
        self.now_ns = self._cursor[3] = self.start_ns + end_frame * self._frame_ns
        play_block(chip.states, chip.edge_buffer, chip.signal_uv, words, self._ring, self._cursor)
        chip.collect_edges()
        self._frames_done = end_frame
        if self._playing and self._playing[0] == end_frame:
            self._playing = None
            if self._cursor[0] or self._cursor[1] != self.now_ns:
                raise ValueError("a block's words do not add up to its frames")
