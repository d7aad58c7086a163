"""Commands with deadlines and repeats, and the messages that a board sends unasked."""

import contextlib
import secrets
import struct
import time
import zlib
from typing import TypeVar

from stimloop.config import Config
from stimloop.config.checking import board_settings
from stimloop.config.encoding import encode
from stimloop.config.reading import refusal
from stimloop.config.refusals import explain
from stimloop.device import messages
from stimloop.device.radio_link import RadioTransport
from stimloop.device.transport import Transport
from stimloop.device.unpacking import unpack
from stimloop.device.wire import FIRST_BULK_ID, FIRST_EVENT_ID, Deframer, Message, to_wire
from stimloop.errors import DeviceError
from stimloop_fw.link import reasons, sections, stream
from stimloop_fw.ports.base import Abilities

_REPEAT_S = 0.5
_DEADLINE_S = 5.0
_LONG_DEADLINE_S = 30.0  # the board lays out a train, or erases flash, first
_PIECE_BYTES = 96

_JOBS: dict[type[Message], str] = {
    messages.ConfigCommit: "the config",
    messages.Start: "to start",
    messages.Stream: "to stream",
    messages.StreamAs: "to stream",
    messages.Arm: "to be armed",
    messages.Stim: "the train",
    messages.Decide: "the decision",
    messages.Store: "to store the config",
    messages.Impedance: "to measure impedance",
}

_SLOW = (messages.ConfigCommit, messages.Start, messages.Store)

_Reply = TypeVar("_Reply", bound=Message)


def board_id_of(board: messages.Capabilities) -> str:
    return f"{board.board_id:016x}"


def reason_name(reason: int) -> str:
    return messages.REASONS.get(reason, (f"reason_{reason}", ""))[0]


def reason_text(reason: int) -> str:
    return messages.REASONS.get(reason, ("", f"reason {reason}"))[1]


class Refusal(DeviceError):
    def __init__(self, command: Message, reply: messages.Refused) -> None:
        job = _JOBS.get(type(command), f"`{type(command).__name__.lower()}`")
        super().__init__(f"the board refused {job}: {reason_text(reply.reason)}.")
        self.reason = reply.reason
        self.problems = list(struct.iter_unpack("<iii", reply.problems))


class NoAnswer(DeviceError):
    pass


class BoardReset(DeviceError):
    def __init__(self) -> None:
        super().__init__("ALARM: the board was reset. It is disarmed, and gives no therapy.")


class Client:
    """Opens a session on a transport."""

    def __init__(self, transport: Transport, deadline_s: float = _DEADLINE_S) -> None:
        self.transport = transport
        self.radio = transport if isinstance(transport, RadioTransport) else None
        self.deframer = Deframer()
        self.lost_events = 0
        self.lost_bulk = 0
        self._sequence = 0
        self._boot_id: int | None = None
        self._reply: Message | None = None
        self._unasked: list[Message] = []
        self._next_numbers: dict[bool, int] = {}  # for events, and for bulk

        self.board = board = self._greet(deadline_s)
        if not board.oldest_version <= messages.VERSION <= board.newest_version:
            raise DeviceError(
                f"the board speaks protocol {board.oldest_version} to {board.newest_version}, and "
                f"this stimloop speaks {messages.VERSION}. Use firmware and host of one release."
            )
        self._boot_id = board.boot_id
        port = board.port.decode("ascii", "replace")
        self.abilities = Abilities(
            port, board.tick_hz, board.word_ticks, board.max_words, bool(board.cpu_timed)
        )

    @property
    def board_id(self) -> str:
        return board_id_of(self.board)

    @property
    def next_event(self) -> int | None:
        return self._next_numbers.get(False)

    def ask(self, command: Message, kind: type[_Reply], deadline_s: float = _DEADLINE_S) -> _Reply:
        reply = self.exchange(command, deadline_s, kind)
        if isinstance(reply, messages.Refused):
            raise Refusal(command, reply)
        assert isinstance(reply, kind)
        return reply

    def exchange(
        self, command: Message, deadline_s: float = _DEADLINE_S, kind: type[Message] = Message
    ) -> Message:
        """A reply of that kind, or a refusal."""
        if isinstance(command, _SLOW):
            deadline_s = _LONG_DEADLINE_S
        reply = self._repeat(command, kind, deadline_s)
        reason = reply.reason if isinstance(reply, messages.Refused) else 0
        if reason == reasons.STALE and self.radio and self.radio.connections > 1:
            self._greet(deadline_s)  # another host has visited the board during an outage
            return self._repeat(command, kind, deadline_s)
        if reason == reasons.NO_SESSION:
            raise BoardReset
        return reply

    def tell(self, command: Message) -> None:
        self.ask(command, messages.Ok)

    def status(self, deadline_s: float = _DEADLINE_S) -> messages.State:
        state = self.ask(messages.Status(), messages.State, deadline_s)
        self._check_boot(state.boot_id)
        return state

    def stream(self, with_signals: bool = True) -> None:
        if not with_signals:
            self.tell(messages.StreamAs(stream.FEATURES_ONLY))
        else:  # a cable has room, and saves the board the work of compressing
            self.tell(messages.StreamAs(stream.PACKED) if self.radio else messages.Stream(on=True))

    def start(self, samples: int = 0) -> None:
        self.tell(messages.Start(samples))

    def store(self) -> None:
        self.tell(messages.Store())

    def set_clock(self) -> None:
        """Lets the board's log tell the time of day. A board in standby has no use for it."""
        with contextlib.suppress(Refusal):
            self.tell(messages.SetClock(round(time.time() * 1000)))

    def receive(self, timeout_s: float) -> list[Message]:
        """Events and bulk messages, each once."""
        if not self._unasked:
            self._read(timeout_s)
        return self.take_received()

    def receive_rest(self) -> list[Message]:
        """In standby: all that the board still has to send."""
        arrived, radio = [], self.radio
        if radio:
            radio.is_caught_up, give_up_s = False, radio.now_s() + _LONG_DEADLINE_S
            while not radio.is_caught_up and radio.now_s() < give_up_s:
                arrived += self.receive(_REPEAT_S / 5)
        while more := self.receive(_REPEAT_S / 5):
            arrived += more
        return arrived

    def has_received(self) -> bool:
        return bool(self._unasked)

    def take_received(self) -> list[Message]:
        arrived, self._unasked = self._unasked, []
        return arrived

    def expect_event(self, next_number: int) -> None:
        """Count as lost the events before this one that have not come."""
        self.lost_events += (next_number - self._next_numbers.get(False, next_number)) & 0xFFFF
        self._next_numbers[False] = next_number

    def forget_earlier(self, state: messages.State) -> None:
        """In standby: drop what an earlier user of the board left behind."""
        self.receive_rest()
        self._next_numbers[False] = state.next_event
        self.lost_events = self.lost_bulk = self.deframer.bad_frames = 0

    def standby(self) -> messages.State:
        """Disarm, and wait until sampling has ended. What arrives meanwhile is kept."""
        self.tell(messages.Standby())
        give_up_s = self.transport.now_s() + _DEADLINE_S * self.transport.patience
        while (state := self.status()).sampling:
            if self.transport.now_s() >= give_up_s:
                raise DeviceError("the board is disarmed, but does not stop sampling. Reset it.")
            self._read(0.05)
        return state

    def configure(self, config: Config, low_gain: bool = False) -> int:
        """Send a config to a board in standby. Returns the CRC by which to arm it."""
        expected = board_settings(config, self.abilities).delivered()
        data = encode(config)
        if low_gain:
            data += struct.pack("<3i", sections.Diagnostics.TAG, 1, 1)
        crc = zlib.crc32(data)
        self.tell(messages.ConfigBegin(len(data), crc))
        for offset in range(0, len(data), _PIECE_BYTES):
            self.tell(messages.ConfigPiece(offset, data[offset : offset + _PIECE_BYTES]))
        try:
            reply = self.ask(messages.ConfigCommit(), messages.Configured)
        except Refusal as error:
            if error.reason != reasons.BAD_CONFIG:
                raise
            raise refusal(config.source, [explain(config, *p) for p in error.problems]) from None
        if reply != messages.Configured(*expected):
            raise DeviceError(
                "the board would deliver other pulses than `stimloop check` shows. Use firmware "
                "and host of one release."
            )
        return crc

    def _greet(self, deadline_s: float) -> messages.Capabilities:
        hello = messages.Hello(messages.VERSION, secrets.randbits(32))
        board = self.ask(hello, messages.Capabilities, deadline_s)
        self._check_boot(board.boot_id)
        return board

    def _check_boot(self, boot_id: int) -> None:
        if self._boot_id not in (None, boot_id):
            raise BoardReset

    def _repeat(self, command: Message, kind: type[Message], deadline_s: float) -> Message:
        """Send a command until it is answered. The board carries it out only once."""
        self._sequence = (self._sequence + 1) & 0xFFFF
        frame = to_wire(command.ID, self._sequence, command.payload())
        now_s = self.transport.now_s
        deadline_s *= self.transport.patience
        give_up_s = now_s() + deadline_s
        repeat_s, interval_s = 0.0, _REPEAT_S
        self._reply = None
        while not isinstance(reply := self._reply, kind | messages.Refused):
            if now_s() >= give_up_s:
                advice = "Check its power and connection, and that the firmware is installed."
                raise NoAnswer(
                    f"the board did not answer for {deadline_s:g} s. "
                    f"{self.transport.diagnosis() or advice}"
                )
            if now_s() >= repeat_s:
                self.transport.write(frame)
                repeat_s = now_s() + interval_s
                interval_s = min(2 * interval_s, deadline_s / 10)  # a busy board reads every copy
            self._read(_REPEAT_S / 5)
        return reply

    def _read(self, timeout_s: float) -> None:
        for kind, sequence, payload in self.deframer.feed(self.transport.read(timeout_s)):
            unasked = kind >= FIRST_EVENT_ID
            if kind == messages.Booted.ID:
                self._check_boot(int.from_bytes(payload[:4], "little"))
            if unasked and not self._is_new(kind >= FIRST_BULK_ID, sequence):
                continue
            try:
                message = messages.BY_ID[kind].from_payload(payload)
                if isinstance(message, messages.Packed):
                    codes = unpack(message.block, message.channels, message.rows)
                    message = messages.Samples(message.first, message.channels, codes)
            except KeyError:  # from a later release
                continue
            except (struct.error, ValueError):
                self.deframer.bad_frames += 1
                continue
            if unasked:
                self._unasked.append(message)
            elif sequence == self._sequence:
                self._reply = message

    def _is_new(self, is_bulk: bool, number: int) -> bool:
        skipped = (number - self._next_numbers.get(is_bulk, number)) & 0xFFFF
        if skipped >= 0xFF00:  # a repeat; anything further back is a long loss that wrapped
            return False
        self._next_numbers[is_bulk] = (number + 1) & 0xFFFF
        if is_bulk:
            self.lost_bulk += skipped
        else:
            self.lost_events += skipped
        return True
