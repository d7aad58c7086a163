"""Fills the radio's packets as far as the host's credit goes: replies, then events, then bulk."""

from struct import unpack_from

from ..dsp.buffers import copy_bytes
from ..ports.base import Outlet
from ..ports.radio import Radio
from ..runtime import const
from . import messages
from .frames import Queue
from .history import History

_TICKS_MASK = const(0x3FFFFFFF)
_MOST_WINDOW_BYTES = const(2560)  # a Pico keeps them on the heap until they are sent
_MOST_WINDOW_PACKETS = const(64)
_OVERDRAFT_BYTES = const(1536)  # replies and `progress` need no credit
_PROGRESS_MS = const(250)
_MOST_PROBE_MS = const(5000)
_IS_BULK = const(0x10000)
_FILLER = bytearray(b"\xc0" * 244)


class Sender(Outlet):
    """Lives for one connection."""

    def __init__(self, radio: Radio, replies: Queue, events: History, bulk: History) -> None:
        self._radio = radio
        self._queue = replies
        self._events = events
        self._bulk = bulk
        self._packet = bytearray(len(_FILLER))
        self._filled = self._packets_left = 0
        self._following = False
        self._next_event = self._next_bulk = 0
        self._began = (0, 0)
        self._missed: list[int] = []
        self._sent = self._confirmed = self._reported = 0  # bytes, modulo 65,536
        self._window = self._credit_heard = 0
        self._reported_ms = self._probe_start_ms = self._probe_ms = 0

    def follow(self, afresh: int, next_event: int, next_bulk: int, window: int) -> None:
        events, bulk = self._events, self._bulk
        if afresh:
            next_event, next_bulk = events.sequence, bulk.sequence
        if not self._following:  # a repeat must skip nothing
            self._next_event = next_event if events.reaches(next_event) else events.oldest()
            self._next_bulk = next_bulk if bulk.reaches(next_bulk) else bulk.oldest()
            self._began = (self._next_event, self._next_bulk)
            self._following, self._confirmed = True, self._sent
        self._set_window(window)
        messages.send_following(self._queue, *self._began)

    def credit(self, frame: bytearray, size: int) -> None:
        confirmed, window, missed_events = messages.read(frame)
        if (self._sent - confirmed) & 0xFFFF <= self._in_flight():
            self._confirmed = confirmed
        self._set_window(window)
        self._credit_heard = frame[2] | frame[3] << 8
        count = (size - messages.CREDIT_TAIL) // 2
        if count:
            self._missed = list(unpack_from("<%dH" % count, frame, messages.CREDIT_TAIL))
            for index in range(missed_events, count):
                self._missed[index] |= _IS_BULK

    def probe(self, now_ms: int, milliseconds: int) -> None:
        self._probe_start_ms, self._probe_ms = now_ms, min(milliseconds, _MOST_PROBE_MS)

    def is_overdrawn(self) -> bool:
        """The peer asks and asks, and takes nothing."""
        return self._in_flight() > self._window + _OVERDRAFT_BYTES

    def is_busy(self) -> bool:
        return self._filled + self._probe_ms > 0 or (self._following and not self._has_sent_all())

    def pump(self, now_ms: int, most_packets: int) -> None:
        self._packets_left = most_packets
        if (now_ms - self._probe_start_ms) & _TICKS_MASK >= self._probe_ms:
            self._probe_ms = 0
        while self._queue.drain(self, False):
            if not self._following or not (self._report(now_ms) or self._queue_next()):
                self._send_packet()
                return

    def write(self, buffer: bytearray, start: int, end: int) -> int:
        at, size = start, self._radio.packet_bytes
        while at < end and (self._filled < size or self._send_packet()):
            count = min(end - at, size - self._filled)
            self._filled = copy_bytes(buffer, at, self._packet, self._filled, count)
            at += count
        self._sent = (self._sent + at - start) & 0xFFFF
        return at - start

    def _send_packet(self) -> bool:
        if self._filled and self._packets_left and self._radio.send(self._packet, self._filled):
            self._filled = 0
            self._packets_left -= 1
        return not self._filled

    def _report(self, now_ms: int) -> bool:
        """All that was sent before `progress` has arrived by then, or never will."""
        self._skip_what_is_gone()
        is_due = (now_ms - self._reported_ms) & _TICKS_MASK >= _PROGRESS_MS
        if not is_due and (self._sent - self._reported) & 0xFFFF < max(self._window // 3, 128):
            return False
        self._reported, self._reported_ms = self._sent, now_ms
        self._queue.sequence = self._credit_heard
        messages.send_progress(
            self._queue,
            self._sent,
            self._events.oldest(),
            self._next_event,
            self._bulk.oldest(),
            self._next_bulk,
            self._has_sent_all(),
        )
        return True

    def _queue_next(self) -> bool:
        if self._in_flight() >= self._window:
            return False
        missed = self._missed
        if missed and missed[0] < _IS_BULK:
            self._events.send_again(missed.pop(0), self._queue)
        elif self._next_event != self._events.sequence:
            self._events.send_again(self._next_event, self._queue)
            self._next_event = (self._next_event + 1) & 0xFFFF
        elif missed:
            self._bulk.send_again(missed.pop(0) & 0xFFFF, self._queue)
        elif self._next_bulk != self._bulk.sequence:
            self._bulk.send_again(self._next_bulk, self._queue)
            self._next_bulk = (self._next_bulk + 1) & 0xFFFF
        else:
            return self._probe_ms > 0 and self.write(_FILLER, 0, len(_FILLER)) > 0
        return True

    def _skip_what_is_gone(self) -> None:
        if not self._events.reaches(self._next_event):
            self._next_event = self._events.oldest()
        if not self._bulk.reaches(self._next_bulk):
            self._bulk.forget_a_quarter()  # a slow link then leaves few gaps, not one in each block
            self._next_bulk = self._bulk.oldest()

    def _has_sent_all(self) -> bool:
        if self._missed or self._next_event != self._events.sequence:
            return False
        return self._next_bulk == self._bulk.sequence

    def _in_flight(self) -> int:
        return (self._sent - self._confirmed) & 0xFFFF

    def _set_window(self, asked: int) -> None:
        most = min(_MOST_WINDOW_BYTES, _MOST_WINDOW_PACKETS * self._radio.packet_bytes)
        self._window = min(asked, most)
