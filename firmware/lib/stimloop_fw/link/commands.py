"""Carries out the host's commands, each at most once."""

from struct import calcsize, pack_into

from .. import VERSION
from ..board import Board, Host
from ..ports.base import Inlet
from ..settings import MAX_CONFIG_BYTES
from . import messages, reasons
from .frames import HEADER_BYTES, Inbox, crc32
from .stream import FEATURES_ONLY, OFF, PLAIN

_MOST_PROBLEMS = 19  # what one frame holds
_LOG_ENTRIES = 8
_CONFIG_PART_BYTES = 192
_LARGEST = 0x7FFFFFFF
_ANSWERED = -1


def malformation(frame: bytearray, size: int) -> int:
    if frame[0] not in messages.COMMAND_LAYOUTS:
        return reasons.UNKNOWN_COMMAND
    tail_bytes = size - HEADER_BYTES - calcsize(messages.COMMAND_LAYOUTS[frame[0]])
    may_have_tail = frame[0] in messages.COMMANDS_WITH_TAIL
    sound = frame[1] == 0 and (tail_bytes >= 0 if may_have_tail else tail_bytes == 0)
    return 0 if sound else reasons.MALFORMED


class Commands:
    """Of one host. The cable and the radio each have a session of their own."""

    def __init__(self, board: Board, inlet: Inlet, host: Host) -> None:
        self._board = board
        self.host = host
        self._replies = host.replies
        self.inbox = Inbox(inlet)
        self._nonce = -1  # no session
        self._sequence = 0
        self._last_command = b""
        self._last_reply = b""
        self._upload = bytearray()
        self._upload_size = self._upload_crc = -1

    def serve(self) -> None:
        size = self.inbox.receive()
        while size:
            self.answer(self.inbox.frame, size)
            size = self.inbox.receive() if self.inbox.has_more() else 0

    def answer(self, frame: bytearray, size: int) -> None:
        self.host.silent_ms = 0
        kind, sequence, replies = frame[0], frame[2] | frame[3] << 8, self._replies
        if kind == messages.STOP:  # before any check
            self._board.disarm(reasons.STOPPED)
        if kind >= messages.OK:  # an echo of our own; answering it could go on for ever
            return
        replies.sequence = sequence
        command = bytes(frame[:size])
        is_new = self._nonce >= 0 and 0 < (sequence - self._sequence) & 0xFFFF < 0x8000
        if command == self._last_command:
            replies.frame[: len(self._last_reply)] = self._last_reply
            replies.send(replies.frame[0], len(self._last_reply) - HEADER_BYTES)
            return

        reason = malformation(frame, size)
        if not reason and kind == messages.HELLO:
            self._hello(frame, sequence)
            return
        if not reason and not is_new and kind != messages.STOP:
            reason = reasons.STALE if self._nonce >= 0 else reasons.NO_SESSION
        if is_new:
            self._sequence = sequence  # first, so that a command that raises is not tried again
        reason = reason or self._carry_out(frame, size)
        if reason == 0:
            messages.send_ok(replies)
        elif reason != _ANSWERED:
            messages.send_refused(replies, reason, 0)
        if is_new:
            self._last_command = command
            self._last_reply = bytes(replies.frame[: HEADER_BYTES + replies.last_size])

    def _carry_out(self, frame: bytearray, size: int) -> int:
        board, kind, fields = self._board, frame[0], messages.read(frame)
        if kind == messages.STATUS:
            return self._status()
        if kind == messages.CONFIG_BEGIN:
            return self._begin(*fields)
        if kind == messages.CONFIG_PIECE:
            return self._piece(fields[0], frame[messages.CONFIG_PIECE_TAIL : size])
        if kind == messages.CONFIG_COMMIT:
            return self._commit()
        if kind == messages.START:
            return board.start(*fields)
        if kind == messages.ARM:
            return board.arm(*fields)
        if kind == messages.STIM:
            return board.stimulate(self.host, *fields)
        if kind == messages.DECIDE:
            return board.stimulate(self.host, fields[1], fields[0])
        if kind == messages.STORE:
            return board.store()
        if kind == messages.READ_LOG:
            return self._read_log(*fields)
        if kind == messages.COLLECTED:
            return board.mark_collected(*fields)
        if kind == messages.SET_CLOCK:
            return board.set_clock(*fields)
        if kind == messages.IMPEDANCE:
            return board.test_electrode(self._replies, *fields) or _ANSWERED
        if kind == messages.STREAM:
            return board.stream(self.host, PLAIN if fields[0] else OFF)
        if kind == messages.STREAM_AS:
            (form,) = fields
            return board.stream(self.host, form) if form <= FEATURES_ONLY else reasons.MALFORMED
        if kind == messages.READ_CONFIG:
            return self._read_config(*fields)
        if kind == messages.DELIVERY:
            return self._delivery()
        if kind == messages.STANDBY:
            board.standby()
            return 0
        return 0 if kind == messages.STOP else reasons.UNKNOWN_COMMAND  # the radio's own

    def _hello(self, frame: bytearray, sequence: int) -> None:
        version, nonce = messages.read(frame)
        if version == messages.VERSION and nonce != self._nonce:
            self._nonce, self._sequence, self._last_command = nonce, sequence, b""
            self._board.stream(self.host, OFF)
        port = self._board.port
        able = port.abilities
        name, at = able.name.encode(), messages.CAPABILITIES_TAIL
        self._replies.frame[at : at + len(name)] = name
        messages.send_capabilities(
            self._replies,
            messages.VERSION,
            messages.VERSION,
            VERSION[0],
            VERSION[1],
            VERSION[2],
            port.simulated,
            able.cpu_timed,
            port.board_id,
            port.boot_id,
            able.tick_hz,
            able.word_ticks,
            able.max_words,
            MAX_CONFIG_BYTES,
            len(name),
        )

    def _status(self) -> int:
        board, log = self._board, self._board.storage.log
        messages.send_state(
            self._replies,
            board.port.boot_id,
            board.settings.crc if board.settings else 0,
            board.acquisition is not None,
            board.acquisition is not None and board.acquisition.in_train(),
            board.fault,
            board.samples(),
            board.armed_ms(),
            board.budget.hour_trains,
            min(board.budget.day_charge_nc, _LARGEST),
            board.port.battery_mv(),
            self.inbox.bad_frames,
            board.outbox.events.sequence,
            board.storage.stored_crc,
            log.ring.oldest if log else 0,
            log.ring.note if log else 0,
            log.ring.next if log else 0,
            log.ring.room() if log else 0,
            board.port.late_us,
            board.settings.train_ms if board.settings else 0,
        )
        return _ANSWERED

    def _read_log(self, position: int) -> int:
        log = self._board.storage.log
        if not log:
            return reasons.UNSUPPORTED
        first = min(max(position, log.ring.oldest), log.ring.next)
        entries, after = log.read(first, _LOG_ENTRIES)
        self._replies.frame[messages.LOG_TAIL : messages.LOG_TAIL + len(entries)] = entries
        messages.send_log(self._replies, first, after, len(entries))
        return _ANSWERED

    def _read_config(self, offset: int) -> int:
        if not self._board.settings:
            return reasons.NOT_CONFIGURED
        config, at = self._board.settings.config, messages.CONFIG_PART_TAIL
        part = config[offset : offset + _CONFIG_PART_BYTES]
        self._replies.frame[at : at + len(part)] = part
        messages.send_config_part(self._replies, len(config), len(part))
        return _ANSWERED

    def _delivery(self) -> int:
        if not self._board.settings:
            return reasons.NOT_CONFIGURED
        messages.send_configured(self._replies, *self._board.settings.delivered())
        return _ANSWERED

    def _begin(self, size: int, crc: int) -> int:
        self._upload = bytearray()
        self._upload_size, self._upload_crc = size if size <= MAX_CONFIG_BYTES else -1, crc
        return reasons.BAD_UPLOAD if self._upload_size < 0 else 0

    def _piece(self, offset: int, data: bytearray) -> int:
        if offset != len(self._upload) or offset + len(data) > self._upload_size:
            return reasons.BAD_UPLOAD
        self._upload.extend(data)
        return 0

    def _commit(self) -> int:
        board, replies = self._board, self._replies
        if board.acquisition:  # laying out a train takes too long to do beside sampling
            return reasons.SAMPLING
        if len(self._upload) != self._upload_size or crc32(self._upload) != self._upload_crc:
            return reasons.BAD_UPLOAD
        try:
            settings = board.read_config(self._upload)
        except MemoryError:
            return reasons.NO_MEMORY
        if settings.problems:
            listed = settings.problems[:_MOST_PROBLEMS]
            for index, (problem, value, limit) in enumerate(listed):
                at = messages.REFUSED_TAIL + 12 * index
                pack_into(
                    "<iii", replies.frame, at, problem, min(value, _LARGEST), min(limit, _LARGEST)
                )
            messages.send_refused(replies, reasons.BAD_CONFIG, 12 * len(listed))
            return _ANSWERED
        return board.configure(settings) or self._delivery()
