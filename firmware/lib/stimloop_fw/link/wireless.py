"""The link over the radio: one peer at a time, who must prove the key and keep talking."""

import gc

from ..board import Board, Host
from ..ports.radio import Radio
from ..runtime import const
from . import messages, packing, reasons  # noqa: F401 - loaded now, while the heap has room
from .commands import Commands, malformation
from .frames import HEADER_BYTES, Queue
from .history import History
from .owner import NONCE_BYTES, Gate, Hmac
from .sender import Sender

_TICKS_MASK = const(0x3FFFFFFF)
_PROOF_MS = const(10000)  # a phone first discovers the services, which can take seconds
_SILENCE_MS = const(5000)
_LAST_WORDS_MS = const(500)
_LONGEST_STEP_MS = const(200)  # beyond this the board was busy, and not the peer silent
_PACKETS_WHILE_SAMPLING = const(8)  # in one step
_PACKETS_IN_STANDBY = const(64)
_COLLECT_FROM_MS = const(160)  # before a decision
_COLLECT_UNTIL_MS = const(70)
_EVENT_PAGES = const(8)
_LEAST_BULK_PAGES = const(2)

_OWN = (messages.PROVE, messages.CREDIT, messages.FOLLOW, messages.PROBE)


class Wireless:
    def __init__(self, board: Board, radio: Radio, key: bytes) -> None:
        self._board = board
        board.has_radio = True
        self._radio = radio
        self._key = Hmac(key)
        self._replies = Queue(1024)
        self._bulk = History(_LEAST_BULK_PAGES, radio.spare_bytes)
        self._events = board.outbox.events.mirror = History(_EVENT_PAGES, radio.spare_bytes)
        self._events.sequence = board.outbox.events.sequence
        self.commands = Commands(board, radio, Host(self._replies, self._bulk))
        self._last_ms = board.port.ticks_ms()
        self._is_dismissed = self._has_collected = False
        self._meet_peer()

    def is_busy(self) -> bool:
        return self._connection > 0 and self._sender.is_busy()

    def serve(self) -> None:
        radio, inbox, board = self._radio, self.commands.inbox, self._board
        now_ms = board.port.ticks_ms()
        elapsed_ms, self._last_ms = (now_ms - self._last_ms) & _TICKS_MASK, now_ms
        radio.poll(board.port.battery_mv())
        if radio.connection != self._connection:
            self._meet_peer()
        if not self._connection:
            return
        self._collect_in_good_time()

        self._patience_ms -= min(elapsed_ms, _LONGEST_STEP_MS)
        size = inbox.receive()
        while size:
            if not self._is_dismissed:
                self._hear(inbox.frame, size)
            size = inbox.receive() if inbox.has_more() else 0
        if self._patience_ms < 0 or self._sender.is_overdrawn():
            self._is_dismissed = True
            radio.drop()
            return
        most = _PACKETS_WHILE_SAMPLING if board.acquisition else _PACKETS_IN_STANDBY
        self._sender.pump(now_ms, most)

    def _collect_in_good_time(self) -> None:
        """The radio makes garbage. Its collection takes 30 ms, which a decision must not meet."""
        acquisition = self._board.acquisition
        ahead_ms = acquisition.ms_to_decision() if acquisition else 0
        if not 0 < ahead_ms <= _COLLECT_FROM_MS:
            self._has_collected = False
        elif ahead_ms > _COLLECT_UNTIL_MS and not self._has_collected and self._board.armed_ms():
            self._has_collected = True
            if hasattr(gc, "mem_free"):  # not on a PC
                gc.collect()

    def _meet_peer(self) -> None:
        radio = self._radio
        self._connection = radio.connection
        self._replies.clear()
        self.commands.inbox.clear()
        self._gate = Gate(self._key)
        self._sender = Sender(radio, self._replies, self._events, self._bulk)
        self._patience_ms = _PROOF_MS
        self._is_dismissed = False

    def _hear(self, frame: bytearray, size: int) -> None:
        gate, replies = self._gate, self._replies
        replies.sequence = frame[2] | frame[3] << 8
        was_open = gate.is_open
        plain_size = gate.admit(frame, size)
        if plain_size:
            self._patience_ms = _SILENCE_MS
            if not was_open:
                self._make_room()
            self._obey(frame, plain_size)
        elif gate.is_open:
            self.commands.inbox.bad_frames += 1
        elif frame[0] == messages.CHALLENGE and size == HEADER_BYTES + NONCE_BYTES:
            gate.challenge(frame[HEADER_BYTES:size])
            self._fill_tail(messages.NONCE_TAIL, gate.nonce)
            messages.send_nonce(replies, self._radio.needs_nudges, NONCE_BYTES)
        else:  # one guess for each connection
            messages.send_refused(replies, reasons.NOT_OWNER, 0)
            self._patience_ms, self._is_dismissed = min(self._patience_ms, _LAST_WORDS_MS), True

    def _obey(self, frame: bytearray, size: int) -> None:
        kind, replies = frame[0], self._replies
        if kind not in _OWN:
            self.commands.answer(frame, size)
        elif malformation(frame, size):
            messages.send_refused(replies, reasons.MALFORMED, 0)
        elif kind == messages.CREDIT:
            self._sender.credit(frame, size)
        elif kind == messages.FOLLOW:
            self._sender.follow(*messages.read(frame))
        elif kind == messages.PROBE:
            self._sender.probe(self._last_ms, *messages.read(frame))
            messages.send_ok(replies)
        else:
            proof = self._gate.proof()
            self._fill_tail(messages.PROOF_TAIL, proof)
            messages.send_proof(
                replies, self._board.port.boot_id, self._radio.packet_bytes, len(proof)
            )

    def _make_room(self) -> None:
        """A Pico's stack may keep for ever what it had queued when a connection broke."""
        spare_bytes = self._radio.spare_bytes()
        if spare_bytes < 0:
            self._bulk.return_heap(-spare_bytes)

    def _fill_tail(self, at: int, data: bytes) -> None:
        self._replies.frame[at : at + len(data)] = data
