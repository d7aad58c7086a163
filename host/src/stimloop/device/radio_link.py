"""A `Transport` over Bluetooth packets: proves the key, grants credit, and asks again for losses.

To a `Client` it looks like a cable, except that it falls silent while the board is out of reach.
"""

import secrets
import struct
from typing import Protocol

from stimloop.device import messages
from stimloop.device.keys import Key
from stimloop.device.ordering import InOrder, is_after
from stimloop.device.signing import Signer
from stimloop.device.wire import FIRST_BULK_ID, FIRST_EVENT_ID, Deframer, Message, to_wire
from stimloop.errors import DeviceError
from stimloop_fw.link import reasons

_LEAST_PACKET_BYTES = 20
_NUDGE = b"\xc0"
_WINDOW_BYTES = 4096
_MOST_MISSED = 16
_REPEAT_S = 0.4
_SILENCE_S = 2.5  # the board speaks four times a second
_BUSY_S = 30.0
_SLOW_COMMANDS = (messages.ConfigCommit.ID, messages.Start.ID, messages.Store.ID)
_OWN_REPLIES = (messages.Nonce, messages.Proof, messages.Following, messages.Progress)


class Carrier(Protocol):
    """Moves packets, and connects again by itself whenever it is not connected."""

    trouble: str | None  # why it is not

    def read(self, timeout_s: float) -> tuple[int, list[bytes]]:
        """A number for the present connection, or 0, and what has arrived on it."""

    def write(self, connection: int, packet: bytes) -> None:
        """It is dropped if that connection has ended."""

    def drop(self, connection: int) -> None: ...

    def now_s(self) -> float: ...

    def close(self) -> None: ...


class RadioTransport:
    patience = 1.0

    def __init__(self, carrier: Carrier, key: Key) -> None:
        self._carrier = carrier
        self._key = key
        self._events, self._bulk = InOrder(), InOrder()
        self._boot_id: int | None = None  # of the board whose numbers those follow
        self._ready = b""
        self._busy_until_s = 0.0
        self.connections = 0  # on which the key was proved
        self.received_bytes = 0
        self.is_caught_up = False  # set it to False, and it tells when all so far has arrived
        self._meet(0)

    @property
    def is_up(self) -> bool:
        return self._step is None and self._connection > 0

    def connect(self, seconds: float) -> None:
        give_up_s = self.now_s() + seconds
        while not self.is_up:
            if self.now_s() >= give_up_s:
                raise DeviceError(f"{self._key.name} cannot be reached. {self.diagnosis()}")
            self._pump(0.1)

    def write(self, data: bytes) -> None:
        """Without a connection it goes nowhere, and whoever asked will ask again."""
        for kind, sequence, payload in Deframer().feed(data) if self.is_up else ():
            self._send(kind, sequence, payload)
            if kind in _SLOW_COMMANDS:
                self._busy_until_s = self.now_s() + _BUSY_S

    def read(self, timeout_s: float) -> bytes:
        give_up_s = self.now_s() + timeout_s
        self._pump(0)
        while not self._ready and (left_s := give_up_s - self.now_s()) > 0:
            self._pump(min(left_s, 0.1))
        ready, self._ready = self._ready, b""
        return ready

    def now_s(self) -> float:
        return self._carrier.now_s()

    def diagnosis(self) -> str | None:
        if self.is_up:
            return None
        return self._carrier.trouble or "Its Bluetooth link is down. Move closer to it."

    def close(self) -> None:
        self._carrier.close()

    def _meet(self, connection: int) -> None:
        self._connection = connection
        self._deframer = Deframer()
        self._signer: Signer | None = None
        self._nonce = secrets.token_bytes(16)
        self._packet_bytes, self._nudges = _LEAST_PACKET_BYTES, True
        self._step: Message | None = messages.Challenge(self._nonce)  # of the greeting
        self._heard_s, self._spoke_s = self.now_s(), -_REPEAT_S
        self._progress: messages.Progress | None = None
        self._credits = self._credit_heard = self._asked_in_credit = 0

    def _pump(self, timeout_s: float) -> None:
        connection, packets = self._carrier.read(timeout_s)
        if connection != self._connection:
            self._meet(connection)
        if not connection:
            return
        now_s, progress = self.now_s(), self._progress
        for packet in packets:
            self._heard_s = now_s
            self.received_bytes += len(packet)
            if self._nudges:
                self._carrier.write(connection, _NUDGE)
            for frame in self._deframer.feed(packet):
                self._hear(*frame)
        if now_s > max(self._heard_s + _SILENCE_S, self._busy_until_s):
            self._carrier.drop(connection)
        elif self._progress is not progress or now_s - self._spoke_s >= _REPEAT_S:
            self._spoke_s = now_s
            if self._step:
                self._send(self._step.ID, 0, self._step.payload())
            elif self._progress:
                self._grant_credit(self._progress)

    def _hear(self, kind: int, sequence: int, payload: bytes) -> None:
        if kind >= FIRST_EVENT_ID:
            if self.is_up:
                order = self._bulk if kind >= FIRST_BULK_ID else self._events
                self._ready += order.add(sequence, to_wire(kind, sequence, payload))
            return
        if self.is_up and messages.BY_ID.get(kind) not in _OWN_REPLIES:
            self._ready += to_wire(kind, sequence, payload)
            self._busy_until_s = 0.0
            return
        try:
            reply = messages.BY_ID[kind].from_payload(payload)
        except (KeyError, struct.error):
            return
        if self._step:
            self._greet(self._step, reply)
        elif isinstance(reply, messages.Progress):
            self._progress, self._credit_heard = reply, sequence
            self._ready += self._events.give_up_before(reply.oldest_event)
            self._ready += self._bulk.give_up_before(reply.oldest_bulk)
            nexts = (self._events.next, self._bulk.next)
            self.is_caught_up = bool(reply.idle) and nexts == (reply.next_event, reply.next_bulk)

    def _greet(self, step: Message, reply: Message) -> None:
        name = self._key.name
        match step, reply:
            case messages.Challenge(), messages.Nonce(nudges, nonce):
                self._signer = Signer(self._key.secret, self._nonce, nonce[:16])
                self._nudges, self._step = bool(nudges), messages.Prove()
            case messages.Prove(), messages.Refused(reasons.NOT_OWNER):
                raise DeviceError(
                    f"{name} refuses this PC's key: it has a new one, or is another board of that "
                    "name. Plug it in and run `stimloop flash`, which fetches its key."
                )
            case messages.Prove(), messages.Proof(boot_id, packet_bytes, mac) if self._signer:
                if not self._signer.is_the_boards(mac):
                    raise DeviceError(f"what calls itself {name} does not have that board's key.")
                self._packet_bytes = max(packet_bytes, _LEAST_PACKET_BYTES)
                self._proved_boot_id = boot_id
                afresh = boot_id != self._boot_id
                self._step = messages.Follow(
                    afresh, self._events.next, self._bulk.next, _WINDOW_BYTES
                )
            case messages.Follow(afresh), messages.Following(event, bulk):
                if afresh:
                    self._events, self._bulk = InOrder(), InOrder()
                self._ready += self._events.begin_at(event) + self._bulk.begin_at(bulk)
                self._boot_id, self._step = self._proved_boot_id, None
                self.connections += 1
            case _:
                return
        self._spoke_s = -_REPEAT_S

    def _grant_credit(self, progress: messages.Progress) -> None:
        events, bulk = [], []
        self._credits = (self._credits + 1) & 0xFFFF
        # Until the board has heard the last request, what it names may still be on its way.
        if not is_after(self._asked_in_credit, self._credit_heard):
            events = self._events.missing(progress.next_event, _MOST_MISSED)
            bulk = self._bulk.missing(progress.next_bulk, _MOST_MISSED - len(events))
            self._asked_in_credit = self._credits if events or bulk else self._credit_heard
        missed = struct.pack(f"<{len(events) + len(bulk)}H", *events, *bulk)
        credit = messages.Credit(progress.sent, _WINDOW_BYTES, len(events), missed)
        self._send(credit.ID, self._credits, credit.payload())

    def _send(self, kind: int, sequence: int, payload: bytes) -> None:
        wire = (self._signer.to_wire if self._signer else to_wire)(kind, sequence, payload)
        for at in range(0, len(wire), self._packet_bytes):
            self._carrier.write(self._connection, wire[at : at + self._packet_bytes])
