"""Plays one train at a time, queueing its blocks shortly before they are due.

Nothing repeats by itself, so stimulation ends when the CPU stops. A sham train takes the same
steps at the same times, and only leaves out the calls that reach the chip.
"""

from array import array

from ..link import messages, reasons
from ..link.frames import Queue
from ..ports.base import Port
from ..runtime import const
from ..timed_words import Bus
from .stimulus import Stimulus

# A queued block ends before the heartbeat's 100 ms run out, so a stall leaves whole pulses.
_HORIZON_MS = const(90)
_LEEWAY_MS = const(2)
_START_TRIES = const(5)

_OVER = const(0)
_PULSING = const(1)
_AWAITING_HOLD = const(2)
_AWAITING_RELEASE = const(3)
_RELEASING = const(4)


class Train:
    def __init__(self, port: Port, events: Queue, stimulus: Stimulus, bus: Bus) -> None:
        # Set here too, since a new attribute would need the heap when a train starts.
        self._stimulus, self._pattern, self._sham = stimulus, stimulus.pattern, False
        self._port = port
        self._events = events
        self._horizon_frames = _HORIZON_MS * bus.rate_hz // 1000
        self._leeway_frames = bus.frames(_LEEWAY_MS)
        self._stage = _OVER
        self.active = False
        self.next_frame = 0  # where the next block may go; after a train, the end of its recovery
        self._start_frame = self._queued = self._played = self._pulses = self._step_sum = 0
        self._end_frame = 0

    def start(self, stimulus: Stimulus, sham: bool) -> int:
        """Returns the frame of its first pulse. `advance` must follow at once."""
        self._stimulus, self._pattern, self._sham = stimulus, stimulus.pattern, sham
        self._queued = self._played = self._pulses = self._step_sum = 0
        self._stage, self.active = _PULSING, True
        self._port.enable_stimulation(not self._sham)
        self._port.heartbeat()
        head, block = stimulus.opening, stimulus.first_block
        for attempt in range(_START_TRIES):  # the bus may move on between asking and queueing
            frame = self._port.free_frame() + self._leeway_frames * (attempt // 2)
            self._start_frame = self._end_frame = frame
            if self._queue(frame, head, block.words, block.frames):
                self._queued = 1
                break
        return self._start_frame

    def advance(self) -> bool:
        """Queue what is due. False if a block came too late."""
        if not self.active:
            return True
        self._port.heartbeat()
        now = self._port.frames_done()
        horizon = now + self._horizon_frames
        stimulus, pattern = self._stimulus, self._pattern
        if self._stage == _PULSING:
            while self._queued < pattern.block_count:
                block = pattern.block(self._queued)
                frame = self._start_frame + pattern.first_frame(self._queued)
                if frame + block.frames > horizon:
                    break
                if not self._queue(frame, stimulus.head(self._queued), block.words, block.frames):
                    return False
                self._queued += 1
            self._count_before(now)
            if self._played == pattern.block_count:
                self._end(0)
        if self._stage == _AWAITING_HOLD and self._queue_soon(stimulus.hold, horizon):
            self.next_frame += stimulus.hold_frames
            self._stage = _AWAITING_RELEASE
        if self._stage == _AWAITING_RELEASE and self._queue_soon(stimulus.release, horizon):
            self._stage = _RELEASING
        if self._stage == _RELEASING and now > self.next_frame:
            self._port.enable_stimulation(False)
            self._stage, self.active = _OVER, False
        return True

    def cut(self, reason: int) -> None:
        """End after the block under way, and then recover as usual."""
        if self._stage == _PULSING:
            self._count_before(self._port.cancel())
            whole = self._played == self._pattern.block_count and reason < reasons.EXCEPTION
            self._end(0 if whole else reason)

    def abandon(self, reason: int) -> None:
        """The bus is about to halt."""
        self.cut(reason)
        self._stage, self.active = _OVER, False

    def _queue(self, frame: int, head: "array[int]", body: "array[int]", frames: int) -> bool:
        return self._sham or self._port.queue(frame, head, body, frames)

    def _queue_soon(self, head: "array[int]", horizon: int) -> bool:
        frame = max(self.next_frame, self._port.free_frame() + self._leeway_frames)
        if frame >= horizon or not self._queue(frame, head, self._stimulus.quiet_body, 1):
            return False
        self.next_frame = frame + 1
        return True

    def _count_before(self, frame: int) -> None:
        """Count the blocks that can no longer be cancelled."""
        pattern = self._pattern
        while self._played < self._queued:
            first_frame = self._start_frame + pattern.first_frame(self._played)
            if first_frame >= frame:
                break
            block = pattern.block(self._played)
            self._pulses += block.pulses
            self._step_sum += block.pulses * self._stimulus.first_steps(self._played)
            self._end_frame = first_frame + block.frames
            self._played += 1

    def _end(self, reason: int) -> None:
        self._stage, self.next_frame = _AWAITING_HOLD, self._end_frame
        messages.send_train_end(self._events, self._end_frame, reason, self._pulses, self._step_sum)
