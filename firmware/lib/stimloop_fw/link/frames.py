"""Frames: header, CRC and escapes, in and out of the byte stream."""

from array import array

from ..ports.base import Inlet, Outlet, Port
from ..runtime import const, micropython, ptr8, ptr16, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

HEADER_BYTES = 4
MAX_PAYLOAD = 240
BULK_BYTES = 4096

_CRC_BYTES = const(4)
_MAX_FRAME = const(248)
_DELIMITER = const(0xC0)
_ESCAPE = const(0xDB)
_CTRL_C = const(0x03)


def _crc_table() -> "array[int]":
    """Lower halves, then upper ones: a whole CRC-32 would be a large integer, and allocate."""
    table = array("H", [0] * 512)
    for byte in range(256):
        crc = byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xEDB88320 if crc & 1 else 0)
        table[byte], table[256 + byte] = crc & 0xFFFF, crc >> 16
    return table


_CRC_TABLE = _crc_table()


@micropython.viper
def crc_kernel(data: ptr8, size: int, table: ptr16) -> int:
    low = 0xFFFF
    high = 0xFFFF
    at = 0
    while at < size:
        row = (low ^ data[at]) & 0xFF
        low = (low >> 8 | (high & 0xFF) << 8) ^ table[row]
        high = high >> 8 ^ table[256 + row]
        at += 1
    data[size] = (low ^ 0xFF) & 0xFF
    data[size + 1] = low >> 8 ^ 0xFF
    data[size + 2] = (high ^ 0xFF) & 0xFF
    data[size + 3] = high >> 8 ^ 0xFF
    return size + _CRC_BYTES


def append_crc(data: bytearray, size: int) -> None:
    crc_kernel(data, size, _CRC_TABLE)


def crc32(data: "bytes | bytearray") -> int:
    scratch = bytearray(data) + bytes(_CRC_BYTES)
    crc_kernel(scratch, len(data), _CRC_TABLE)
    return int.from_bytes(scratch[len(data) :], "little")


@micropython.viper
def escape_kernel(frame: ptr8, size: int, ring: ptr8, cursor: ptr32) -> int:
    """The cursor holds where to write, and the ring's size less one. Returns where to go on."""
    to = cursor[0]
    mask = cursor[1]
    ring[to] = _DELIMITER
    at = 0
    while at < size:
        byte = frame[at] + 0  # numba then takes it as a signed integer
        to = (to + 1) & mask
        if byte == _DELIMITER or byte == _ESCAPE or byte == _CTRL_C:  # noqa: SIM109
            ring[to] = _ESCAPE
            to = (to + 1) & mask
            byte ^= 0x20
        ring[to] = byte
        at += 1
    ring[(to + 1) & mask] = _DELIMITER
    return (to + 2) & mask


class Queue:
    """Frames waiting to go out. Fill the payload of `frame`, then call `send`."""

    def __init__(self, size: int) -> None:
        """`size` is a power of two."""
        self.frame = bytearray(_MAX_FRAME)
        self.sequence = 0
        self.last_size = 0
        self.tap: Callable[[bytearray, int], None] | None = None  # sees even what is dropped
        self.mirror: Queue | None = None  # gets every frame too
        self.resize(size)

    def resize(self, size: int) -> None:
        """It drops what is waiting."""
        self._ring = bytearray(size)
        self._cursor = array("i", [0, size - 1])
        self._read = 0
        self.mid_frame = False

    def room(self, payload_bytes: int) -> int:
        """How many such frames are sure to fit."""
        free = (self._read - self._cursor[0] - 1) & self._cursor[1]
        return free // (2 * (HEADER_BYTES + payload_bytes + _CRC_BYTES) + 2)

    def is_empty(self) -> bool:
        return self._read == self._cursor[0]

    def send(self, kind: int, payload_bytes: int) -> None:
        """Without room the frame is dropped, and the host sees a jump in the sequence."""
        frame = self.frame
        frame[0], frame[2], frame[3] = kind, self.sequence & 0xFF, self.sequence >> 8
        self.sequence = (self.sequence + 1) & 0xFFFF
        self.last_size = payload_bytes
        if self.tap:
            self.tap(frame, payload_bytes)
        if self.mirror:
            self.mirror.put(frame, HEADER_BYTES + payload_bytes)
        self.put(frame, HEADER_BYTES + payload_bytes)

    def put(self, frame: bytearray, size: int) -> None:
        """A frame that has its header, and room after it for the CRC."""
        if self.room(size - HEADER_BYTES):
            size = crc_kernel(frame, size, _CRC_TABLE)
            self._cursor[0] = escape_kernel(frame, size, self._ring, self._cursor)

    def clear(self) -> None:
        self._read = self._cursor[0]

    def take_memory(self, port: Port) -> None:
        """It is to carry the stream, and sampling has what it needs."""

    def release_memory(self) -> None:
        """Sampling is about to be set up, or the stream goes elsewhere."""

    def drain(self, port: Outlet, rest_of_frame: bool) -> bool:
        """Write everything, or only up to the next delimiter. False if the port is full."""
        ring = self._ring
        while self._read != self._cursor[0] and (self.mid_frame or not rest_of_frame):
            start = self._read
            end = self._cursor[0] if self._cursor[0] > start else len(ring)
            if rest_of_frame:
                last, end = end, start + 1
                while end < last and ring[end - 1] != _DELIMITER:
                    end += 1
            written = port.write(ring, start, end)
            if written:
                self.mid_frame = ring[start + written - 1] != _DELIMITER
                self._read = (start + written) & self._cursor[1]
            if start + written < end:
                return False
        return True


class Outbox:
    """Replies go ahead of events, and events ahead of bulk."""

    def __init__(self, port: Outlet) -> None:
        self._port = port
        self.replies = Queue(1024)
        self.events = Queue(2048)
        self.bulk = Queue(BULK_BYTES)

    def is_empty(self) -> bool:
        return self.bulk.is_empty() and self.events.is_empty() and self.replies.is_empty()

    def flush(self) -> None:
        port = self._port  # assigning four names at once would allocate a tuple
        replies, events, bulk = self.replies, self.events, self.bulk
        if replies.is_empty() and events.is_empty():
            bulk.drain(port, False)
            return
        # A frame that is half sent is finished first.
        room = bulk.drain(port, True) and events.drain(port, True)
        if room and replies.drain(port, False) and events.drain(port, False):
            bulk.drain(port, False)


class Inbox:
    """Gathers the host's bytes into checked frames."""

    def __init__(self, port: Inlet) -> None:
        self._port = port
        self.frame = bytearray(_MAX_FRAME + _CRC_BYTES)
        self.bad_frames = 0
        self._chunk = bytearray(128)  # bounds the time that a flood can take from one step
        self.clear()

    def clear(self) -> None:
        self._at = self._count = self._size = 0
        self._escaped = False

    def receive(self) -> int:
        """The size, without its CRC, of a good frame now in `frame`; or 0."""
        if self._at == self._count:
            self._at, self._count = 0, self._port.read(self._chunk)
        while self._at < self._count:
            byte = self._chunk[self._at]
            self._at += 1
            if byte == _DELIMITER:
                size, dangling = self._size, self._escaped
                self._size, self._escaped = 0, False
                if not dangling and self._is_sound(size):
                    return size - _CRC_BYTES
                if size:
                    self.bad_frames += 1
            elif byte == _ESCAPE and not self._escaped:
                self._escaped = True
            elif self._size <= _MAX_FRAME:
                self.frame[self._size] = byte ^ 0x20 if self._escaped else byte
                self._size += 1
                self._escaped = False
        return 0

    def has_more(self) -> bool:
        return self._at < self._count

    def _is_sound(self, size: int) -> bool:
        if not HEADER_BYTES + _CRC_BYTES <= size <= _MAX_FRAME:
            return False
        # The CRC of any data followed by its own CRC is one fixed number.
        frame = self.frame
        crc_kernel(frame, size, _CRC_TABLE)
        return (
            frame[size] == 0x1C
            and frame[size + 1] == 0xDF
            and frame[size + 2] == 0x44
            and frame[size + 3] == 0x21
        )
