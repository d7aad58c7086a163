"""One stretch of sampling: takes frames from the port's ring and hands them on."""

from array import array

from .link import messages, reasons
from .link.frames import Outbox, Queue
from .link.stream import FEATURES_ONLY, OFF, PACKED, PlainRows, Stream
from .ports.base import Port
from .rhs2116 import registers as reg
from .runtime import const, micropython, ptr16, ptr32
from .settings import Settings
from .therapy.budget import Budget
from .timed_words import channels_in
from .watch import Watch

_STEP_MS = const(40)
_TRAIN_STEP_MS = const(20)
_SMALL = const(1000000000)
_EARLY_MS = const(2)  # the deciding step begins so soon, and waits for its last sample itself
_NEAR_MS = const(7)
_NEAR_BY_RADIO_MS = const(12)  # its steps take longer, and the last must end before the decision
_BUSY_STEP_MS = const(8)
_DECIDING_MS = const(24)
_CHUNKS_PER_STEP = const(4)  # a backlog must not keep the loop from its other duties


@micropython.viper
def _healthy_frames(ring: ptr16, first: int, frames: int, expected: ptr32) -> int:
    """`expected` holds the stride, the compliance bits that matter, and the step register."""
    stride = expected[0]
    at = first + stride - 2
    frame = 0
    while frame < frames:
        if (ring[at] & expected[1]) != 0 or ring[at + 1] != expected[2]:
            break
        at += stride
        frame += 1
    return frame


class Acquisition:
    def __init__(
        self, port: Port, outbox: Outbox, budget: Budget, settings: Settings, limit: int
    ) -> None:
        self._port = port
        self._outbox = outbox
        bus = settings.bus
        self._stride = bus.stride
        self._chunk_frames = settings.chunk_frames
        self._train_step_frames = bus.frames(_TRAIN_STEP_MS)
        self._near_frames = bus.frames(_NEAR_BY_RADIO_MS if port.wants_spare_pages else _NEAR_MS)
        self._early_frames = 0 if port.abilities.cpu_timed else bus.frames(_EARLY_MS)
        self._busy_step_frames = bus.frames(_BUSY_STEP_MS)
        self.rate_hz = bus.rate_hz
        step_register = reg.STEP_NA[settings.step_na()][0]
        self._expected = array("i", [bus.stride, reg.ALL_CHANNELS, step_register])
        self.frame = 0  # the next one to process
        self._unsent = 0  # the next one to stream; the ring holds samples while the host is slow
        self.end_frame = limit or -1
        self.alarm_detail = 0

        self._has_short_trains = 255 * settings.most_pulses < _SMALL  # their amplitudes are summed
        self.therapy = settings.controller(port, outbox.events, budget)
        self._watch = None
        self._deciding_frames = 0
        if settings.detector:
            step_frames = settings.detector.step_frames
            self._deciding_frames = min(bus.frames(_DECIDING_MS), step_frames // 4)
            self._watch = Watch(settings.detector, settings.channels, outbox.events, self.therapy)
        self._settings = settings
        self._stream: Stream | None = None
        port.start(bus.idle(), bus.rate_hz, bus.stride)
        # An eighth of the ring is a margin, since the port goes on writing while we read.
        self._most_behind = port.ring_frames * 7 // 8
        self._step_frames = min(bus.frames(_STEP_MS), port.ring_frames // 4)

    def stream_to(self, bulk: Queue, form: int) -> None:
        if self._stream:
            self._stream.rows.flush()
        self._stream = None
        if self._watch:
            self._watch.bulk = None if form == OFF else bulk
        if form in (OFF, FEATURES_ONLY):
            return
        asked = self._settings.streaming
        channels = len(channels_in(asked.channels))
        rows = PlainRows(bulk, channels)
        if form == PACKED:
            from .link.packing import PackedRows  # a cable has no need to fill the heap with it

            rows = PackedRows(bulk, channels, self.rate_hz // asked.factor)
        self._stream = Stream(rows, self._settings.stream_filter, asked.factor)

    def stimulate(self, index: int, decided_at: int) -> int:
        """`decided_at` is -1 for a manual train. Returns the reason for refusing, or 0."""
        if not self.therapy:
            return reasons.NO_THERAPY
        if decided_at < 0:
            reason = self.therapy.on_request(index)
        else:
            reason = self.therapy.on_decision(decided_at, index)
        if not reason:
            self._pause_for_train()
        return reason

    def has_small_numbers(self) -> bool:
        """Whether its counts stay well under 2**30, from where MicroPython allocates them."""
        return self._has_short_trains and self.frame < _SMALL and self.end_frame < _SMALL

    def is_deciding(self) -> bool:
        """A decision is so close that streaming and logging wait for it."""
        ahead = self._watch.frames_to_decision() if self._watch else 0
        return 0 < ahead <= self._deciding_frames and self.frame != self.end_frame

    def ms_to_decision(self) -> int:
        """0 if none is coming."""
        return self._watch.frames_to_decision() * 1000 // self.rate_hz if self._watch else 0

    def in_train(self) -> bool:
        return self.therapy is not None and self.therapy.train.active

    def is_ending(self) -> bool:
        return 0 <= self.end_frame <= self._port.frames_done()

    def process(self) -> int:
        """Returns a fault that the chip shows at `frame`, or 0."""
        port, stride = self._port, self._stride
        done = port.frames_done()
        deciding = self.frame + self._watch.frames_to_decision() if self._watch else 0
        if 0 < deciding - done <= self._early_frames and not 0 <= self.end_frame < deciding:
            port.wait(deciding)
            done = port.frames_done()
        overrun = done - self.frame > self._most_behind or self.frame < port.lost_until
        if 0 <= self.end_frame < done:
            done = self.end_frame
        if overrun and self.frame < done:
            if self._watch:
                self._watch.lose(self.frame)
            self.frame = self._unsent = done
        for _ in range(_CHUNKS_PER_STEP):
            position = self.frame % port.ring_frames
            frames = min(done - self.frame, port.ring_frames - position, self._chunk_frames)
            if frames <= 0:
                break
            ring, first = port.results, position * stride
            healthy = _healthy_frames(ring, first, frames, self._expected)
            if self.therapy:
                self.therapy.listen(self.frame, ring, first, stride, healthy)
            if self._watch:
                self._watch.feed(self.frame, ring, first, stride, healthy)
            self.frame += healthy
            if healthy < frames:
                return self._diagnose(first + (healthy + 1) * stride)
        if self.therapy and self.therapy.is_due and self.therapy.give_due():
            self._pause_for_train()
        return 0

    def stream(self) -> None:
        """Send as many processed frames as the link has room for."""
        port, stream = self._port, self._stream
        for turn in range(2 * _CHUNKS_PER_STEP):
            if self._unsent == self.frame:
                break
            if turn:
                self._outbox.flush()  # which can take long, so the ring is checked after it
            if not stream or port.frames_done() - self._unsent > self._most_behind:
                self._unsent = self.frame
                break
            position = self._unsent % port.ring_frames
            frames = min(self.frame - self._unsent, port.ring_frames - position, self._chunk_frames)
            frames = min(frames, stream.frames_that_fit())
            if frames <= 0:
                break
            first = position * self._stride
            stream.feed(self._unsent, port.results, first, self._stride, frames)
            self._unsent += frames

    def is_over(self) -> bool:
        return self._unsent == self.end_frame and not self.in_train()

    def spare_ms(self) -> int:
        """How long the CPU could stop without the loss of a sample."""
        if self._port.abilities.cpu_timed:
            return 0
        behind = self._port.frames_done() - self._unsent
        return (self._most_behind - behind) * 1000 // self.rate_hz

    def wake_frame(self, link_is_busy: bool) -> int:
        """How far the port may get before the loop must run again."""
        frames = self._train_step_frames if self.in_train() else self._step_frames
        if link_is_busy or self._unsent < self.frame:
            frames = self._busy_step_frames
        if self.frame == self.end_frame:
            return self._port.frames_done() + frames
        ahead = self._watch.frames_to_decision() if self._watch else 0
        if ahead > self._near_frames:
            # Steps shorten towards a decision, so that little is left to do when it is due.
            ahead -= max(self._near_frames, ahead // 3)
        elif ahead:
            frames = max(1, ahead - self._early_frames)  # one more step would be in the way
        frames = min(frames, ahead or frames)
        if self.end_frame >= 0:
            frames = min(frames, self.end_frame - self.frame)
        return self.frame + frames

    def close(self) -> None:
        if self._stream:
            self._stream.rows.flush()
        if self._watch:
            self._watch.resume(self.frame)
        messages.send_halted(self._outbox.events, self.frame)

    def _pause_for_train(self) -> None:
        if self._watch and self.therapy and self.therapy.pauses_detector:
            self._watch.pause(self.frame, 0)

    def _diagnose(self, frame_end: int) -> int:
        ring = self._port.results
        if ring[frame_end - 1] != self._expected[2]:
            self.alarm_detail = ring[frame_end - 1]
            return reasons.READBACK
        self.alarm_detail = ring[frame_end - 2]
        self._expected[1] = 0  # the chip's flag stays set, and recording goes on
        return reasons.COMPLIANCE
