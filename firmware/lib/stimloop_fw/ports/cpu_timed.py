"""Plays timed words by the CPU, for ports without hardware that can.

An idle frame's words go out one after another. A block's keep their spacing from wherever it
starts, so a late pulse is whole. A stall within a pulse stretches it, until the cut-off acts.
"""

from array import array

from ..dsp.buffers import zeros
from ..heap import Hurry
from ..rhs2116.commands import DUMMY
from ..runtime import const
from ..timed_words import KEEP_UPPER
from .base import Abilities

_TICK_HZ = const(1000000)
_TICKS_MASK = const(0x1FFFFFFF)
_MOST_LATE_US = const(10000)  # a frame that is later counts as lost
_MOST_BLOCKS = const(24)
_HEAD_HALVES = const(24)
_TRIAL_WORDS = const(16)


def _signed(ticks: int) -> int:
    ticks &= _TICKS_MASK
    return ticks if ticks <= _TICKS_MASK >> 1 else ticks - _TICKS_MASK - 1


class CpuTimedBus:
    """The bus half of a `Port`. Its owner calls `play_due` at least once a frame."""

    late_us = lost_until = 0
    missed_block = False

    def __init__(self, name: str) -> None:
        self._sent, self._received = bytearray(4), bytearray(4)
        self._heads = [zeros("H", _HEAD_HALVES) for _ in range(_MOST_BLOCKS)]
        self._bodies = list(self._heads)
        self._starts, self._lengths = [0] * _MOST_BLOCKS, [0] * _MOST_BLOCKS
        self._oldest = self._count = self._done = self._kept = 0
        self.period_us = 0  # while halted
        self._busy = False
        self._word_us = 0
        self._word_us = self._measure_word_us()
        self.abilities = Abilities(name, _TICK_HZ, self._word_us, max_words=256, cpu_timed=True)

    def clock_word(self, sent: bytearray, received: bytearray) -> None:
        raise NotImplementedError

    def now_us(self) -> int:
        """Of which 29 bits count."""
        raise NotImplementedError

    def delay_us(self, microseconds: int) -> None:
        raise NotImplementedError

    def enable_stimulation(self, on: bool) -> None:
        raise NotImplementedError

    def transfer(self, command: int) -> int:
        self._sent[:] = command.to_bytes(4, "big")
        self.clock_word(self._sent, self._received)
        return int.from_bytes(self._received, "big")

    def start(self, idle: "array[int]", rate_hz: int, stride: int) -> None:
        self.ring_frames = rate_hz
        self.results = zeros("H", rate_hz * stride)
        self._idle, self._stride = idle, stride
        self._count = self._done = self.late_us = self.lost_until = 0
        self.period_us = _TICK_HZ // rate_hz
        self._due_us = self.now_us() + self.period_us & _TICKS_MASK

    def halt(self) -> None:
        self.period_us = self._count = 0
        self._busy = False

    def frames_done(self) -> int:
        return self._done

    def free_frame(self) -> int:
        return self._done + 1 + max(0, -self.until_due_us() // self.period_us)

    def queue(self, frame: int, head: "array[int]", body: "array[int]", frames: int) -> bool:
        self._busy = True  # a timer must not play meanwhile
        in_time = frame >= self._done and self._count < _MOST_BLOCKS
        at = (self._oldest + self._count) % _MOST_BLOCKS
        if in_time:
            copy = self._heads[at]
            for half in range(2, _HEAD_HALVES, 4):
                copy[half], copy[half + 1] = head[half], head[half + 1]
            self._bodies[at], self._starts[at], self._lengths[at] = body, frame, frames
            self._count += 1
        self._busy = False
        self.play_due()
        return in_time

    def cancel(self) -> int:
        self._count = 0
        return self._done

    def until_due_us(self) -> int:
        return _signed(self._due_us - self.now_us())

    def play_due(self) -> None:
        if self._busy or not self.period_us:
            return
        self._busy = True
        try:
            late_us = -self.until_due_us()
            least_us = -self.period_us // 4  # a timer may fire a little early
            while late_us > least_us:
                self._play_next(late_us)
                late_us, least_us = -self.until_due_us(), 0  # catching up must not run ahead
        finally:
            self._busy = False

    def _play_next(self, late_us: int) -> None:
        at, frames = self._oldest, 1
        is_block = self._count > 0 and self._starts[at] == self._done
        self._kept = self._done % self.ring_frames * self._stride
        if is_block:
            if late_us > _MOST_LATE_US:  # it must still play, to leave the chip's state right
                self.enable_stimulation(False)
                self.missed_block = True
            frames = self._lengths[at]
            due_us = self._play(self._heads[at], self.now_us() & _TICKS_MASK, True)
            self._play(self._bodies[at], due_us, True)
            self._oldest, self._count = (at + 1) % _MOST_BLOCKS, self._count - 1
        elif late_us > _MOST_LATE_US:
            frames = late_us // self.period_us
            if self._count:
                frames = min(frames, self._starts[at] - self._done)
        else:
            self._play(self._idle, 0, False)
        self._done += frames
        self._due_us = self._due_us + frames * self.period_us & _TICKS_MASK
        if late_us > _MOST_LATE_US:
            self.lost_until = self._done
        elif late_us > self.late_us:
            self.late_us = late_us

    def _play(self, halves: "array[int]", due_us: int, timed: bool) -> int:
        """Returns when the next word is due."""
        sent, received = self._sent, self._received
        at = 0
        while at < len(halves):
            control, low, high = halves[at], halves[at + 2], halves[at + 3]
            sent[0], sent[1] = high >> 8, high & 0xFF
            sent[2], sent[3] = low >> 8, low & 0xFF
            if timed:
                wait_us = due_us - self.now_us() & _TICKS_MASK
                if wait_us < _TICKS_MASK >> 1:
                    self.delay_us(wait_us)
                else:  # making up for a late word would shorten the phase that it begins
                    due_us -= wait_us
                due_us = (
                    due_us + self._word_us + (halves[at + 1] << 14 | control >> 2) & _TICKS_MASK
                )
            self.clock_word(sent, received)
            if control & 3:
                first = 0 if control & KEEP_UPPER else 2
                self.results[self._kept] = received[first] << 8 | received[first + 1]
                self._kept = (self._kept + 1) % len(self.results)
            at += 4
        return due_us

    def _measure_word_us(self) -> int:
        """The median of a few tries, with a margin, in steps coarse enough to be the same again."""
        words = array("H", [KEEP_UPPER, 0, DUMMY & 0xFFFF, DUMMY >> 16] * _TRIAL_WORDS)
        self.results = zeros("H", 1)
        tries, hurry = [], Hurry()
        for _ in range(5):
            with hurry:
                start_us = self.now_us() & _TICKS_MASK
                self._play(words, start_us, True)
                taken_us = self.now_us() - start_us & _TICKS_MASK
            tries.append(taken_us)
        return (sorted(tries)[2] * 11 // (10 * _TRIAL_WORDS) // 10 + 1) * 10
