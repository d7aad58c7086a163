"""A virtual board whose parts fail at any call that the firmware makes to them."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from stimloop.sim.board import VirtualBoard
from stimloop.sim.chip import Chip, Electrode
from stimloop.sim.flash import SimFlash
from stimloop.sim.port import SimPort
from stimloop_fw.ports.base import FLASH_BLOCK_BYTES

# Each is a method of FaultyPort.
FAULTS = ("stall",) * 4 + ("corrupt_word",) * 4 + ("reset", "cut_power_in_a_write") * 2
FAULTS += ("brown_out", "open_electrode", "throw", "press_stop", "drain_battery", "kill_bus")
_CALLS = ("heartbeat", "frames_done", "free_frame", "queue", "cancel", "enable_stimulation")
_CALLS += ("ticks_ms", "read", "write", "wait", "transfer")


class Reset(BaseException):
    """No handler of the firmware may see it."""


class Planted(Exception):
    pass


@dataclass(eq=False)
class Stretch:
    """What the chip gave between a start and a halt."""

    boot_id: int
    rows: list = field(default_factory=list)


@dataclass
class Train:
    start_ns: int
    config_crc: int
    stretch: Stretch
    had_output: bool = False  # known once the outputs are judged


@dataclass
class Wound:
    """A corrupted word or a brown-out. `register` is what was wrongly written, if any."""

    time_ns: int
    register: int | None


@dataclass
class Story:
    """What was done to the board, and what its pins did."""

    faults: list = field(default_factory=list)  # (time, name)
    stalls_ns: list = field(default_factory=list)  # (start, end)
    cuts_ns: list = field(default_factory=list)  # from which it must be disarmed
    open_ns: list = field(default_factory=list)  # [start, end]
    wounds: list = field(default_factory=list)
    trains: list = field(default_factory=list)
    stretches: list = field(default_factory=list)


class FaultyFlash(SimFlash):
    def __init__(self, random):
        super().__init__()
        self.random = random
        self.writes_left = math.inf

    def program(self, offset, record):
        super().program(offset, record)
        self._tear(offset, len(record))

    def erase(self, block):
        offset = block * FLASH_BLOCK_BYTES
        before = self.data[offset : offset + FLASH_BLOCK_BYTES]
        super().erase(block)
        self._tear(offset, FLASH_BLOCK_BYTES, before)

    def _tear(self, offset, size, before=b"\xff" * 32):
        """Either the first bytes have changed and the rest not, or some bits of each."""
        self.writes_left -= 1
        if self.writes_left < 0:
            self.writes_left = math.inf
            changed = self.random.integers(256, size=size)
            if self.random.random() < 0.5:
                changed = 255 * (np.arange(size) < self.random.integers(size + 1))
            now, then = np.array(self.data[offset : offset + size]), np.array(list(before))
            self.data[offset : offset + size] = bytes((now & changed | then & ~changed).tolist())
            raise Reset("power")


def _fallible(method):
    @functools.wraps(method)
    def call(port, *arguments):
        port.count_call()
        return method(port, *arguments)

    return call


class FaultyPort(SimPort):
    def __init__(self, source, chip, random, electrode):
        super().__init__(source, chip, keep_edges=True)
        self.random, self.electrode = random, electrode
        self.memory, self.story = FaultyFlash(random), Story()
        self.config_crc = lambda: 0
        self.planned = []  # [calls until it strikes, name, whether only calls in a train count]
        self._is_wounded = self._is_corrupting = self._bus_is_dead = self._gate_is_fed = False
        queue, stop = self.gate.queue, self.gate.stop
        self.gate.queue = lambda *group: self._note_gate(True) or queue(*group)
        self.gate.stop = lambda: self._note_gate(False) or stop()

    def count_call(self):
        if self.planned and (self._enabled or self._gate_is_fed or not self.planned[0][2]):
            self.planned[0][0] -= 1
            if self.planned[0][0] < 0:
                name = self.planned.pop(0)[1]
                self.story.faults.append((self.now_ns, name))
                getattr(self, name)()

    def stall(self):
        start_ns, seconds = self.now_ns, self.random.choice([0.003, 0.03, 0.08, 0.12, 0.9, 1.5])
        if self._sampling and not self._bus_is_dead:
            self._run_bus(self._frames_done + math.ceil(seconds * 1e9 / self._frame_ns))
        else:
            self.now_ns += round(seconds * 1e9)
        self.story.stalls_ns.append((start_ns, self.now_ns))

    def corrupt_word(self):
        self._is_corrupting = not self._is_wounded

    def brown_out(self):
        if self._wound(34):  # the step is random, like all the rest
            self.chip.power_up()

    def open_electrode(self):
        self.chip.attach(self.electrode, Electrode(series_ohms=1e9))
        self.story.open_ns.append([self.now_ns, math.inf])

    def mend_electrode(self):
        self.chip.attach(self.electrode, Electrode())
        for span in self.story.open_ns:
            span[1] = min(span[1], self.now_ns)

    def reset(self):
        raise Reset

    def cut_power_in_a_write(self):
        self.memory.writes_left = self.random.integers(3)

    def throw(self):
        self.story.cuts_ns.append(self.now_ns)
        raise Planted

    def press_stop(self):
        self.story.cuts_ns.append(self.now_ns)
        self.stop_input = True

    def drain_battery(self):
        self.story.cuts_ns.append(self.now_ns)
        self.battery_is_low = True

    def kill_bus(self):
        self._bus_is_dead |= self._sampling and self._wound(None)

    def stop_pressed(self):
        pressed, self.stop_input = self.stop_input, False  # a board latches it
        return pressed

    def battery_low(self):
        low, self.battery_is_low = self.battery_is_low, False
        return low

    def power_chip(self, on):
        self._is_wounded &= on  # the bound is for one such fault, and setting up mends it
        super().power_chip(on)

    def enable_stimulation(self, on):
        super().enable_stimulation(on)
        if on:
            self._note_train()

    def transfer(self, command):
        return super().transfer(self._corrupted(command) if self._is_corrupting else command)

    def start(self, idle, rate_hz, stride):
        super().start(idle, rate_hz, stride)
        self.story.stretches.append(Stretch(self.boot_id))

    def halt(self):
        self._bus_is_dead = False
        super().halt()

    def wait(self, frames_done):
        if not self._bus_is_dead:
            self._run_bus(frames_done)
            return
        before_ns, self.now_ns = self.now_ns, self.now_ns + 20_000_000
        self.gate.play(before_ns, self.now_ns, self._heartbeat_ns + 100_000_000)
        self._drive_enable()

    def _run_bus(self, end_frame):
        if not self._sampling:
            super().wait(end_frame)
        while self._sampling and self._frames_done < end_frame:
            first = self._frames_done
            super().wait(min(end_frame, first + self.ring_frames - first % self.ring_frames))
            ring, at = self._ring.reshape(self.ring_frames, -1), first % self.ring_frames
            self.story.stretches[-1].rows.append(ring[at : at + self._frames_done - first].copy())

    def _play_up_to(self, end_frame):
        queued, frame = self._queued, self._frames_done
        is_due = queued and queued[0][0] == frame
        # Mostly it waits for a block with pulses, where a wrong word does the most harm.
        is_time = is_due or not queued or self.random.random() < 0.2
        if self._is_corrupting and not self._playing and is_time:
            first, end, words = queued.popleft() if is_due else (frame, frame + 1, self._idle)
            pairs = words.copy().view("<u4")
            writes = 2 * np.flatnonzero(pairs[1::2] >> 30 == 2) + 1
            at = self.random.choice([*writes, *writes, *range(1, len(pairs), 2)])
            pairs[at] = self._corrupted(int(pairs[at]))
            queued.appendleft((first, end, pairs.view(np.uint16)))
        super()._play_up_to(end_frame)

    def _corrupted(self, command):
        """A flipped bit, any other word, or a write to a register that sets a current."""
        self._is_corrupting, random = False, self.random
        register = random.choice([34, 42, 44, 64 + self.electrode, 96 + self.electrode])
        choices = (
            command ^ 1 << random.integers(32),
            random.integers(1 << 32),
            0xA0000000 | register << 16 | random.integers(1 << 16),
        )
        wrong = int(choices[random.integers(3)])
        return wrong if self._wound(wrong >> 16 & 0xFF if wrong >> 30 == 2 else None) else command

    def _wound(self, register):
        if self._is_wounded:
            return False
        self._is_wounded = True
        self.story.wounds.append(Wound(self.now_ns, register))
        return True

    def _note_train(self):
        self.story.trains.append(Train(self.now_ns, self.config_crc(), self.story.stretches[-1]))

    def _note_gate(self, is_fed):
        if is_fed and not self._gate_is_fed:
            self._note_train()
        self._gate_is_fed = is_fed


for _name in _CALLS:
    setattr(FaultyPort, _name, _fallible(getattr(FaultyPort, _name)))


class FaultyBoard(VirtualBoard):
    """It starts again after a reset, a power cut, or an error that escapes the loop."""

    def __init__(self, source, random, electrode):
        self.chip = Chip(int(random.integers(1 << 32)), keep_edges=True)
        self.port = FaultyPort(source, self.chip, random, electrode)
        self.port.config_crc = lambda: self.loop.board.settings.crc
        self.is_paced, self._wall_start_s = False, None
        self.loop, self.errors = None, []

    def reset(self, cause=None):
        port = self.port
        self.note_error()
        while True:
            port.story.cuts_ns.append(port.now_ns)
            SimPort.enable_stimulation(port, False)  # by its pull-down
            if cause and cause.args:
                port.power_chip(False)
            try:
                return super().reset()
            except (Reset, Planted) as error:
                cause = error

    def read(self, timeout_s):
        try:
            return super().read(timeout_s)
        except (Reset, Planted) as cause:
            self.reset(cause)
            return b""

    def note_error(self):
        if self.loop and self.loop.error and not isinstance(self.loop.error, Planted):
            self.errors.append(self.loop.error)
