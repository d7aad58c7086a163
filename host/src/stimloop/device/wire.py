"""Frames on the host's side (protocol/SPEC.md). It shares no code with the board's."""

import re
import struct
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Self

FIRST_EVENT_ID = 0x80
FIRST_BULK_ID = 0xA0

_DELIMITER = b"\xc0"
_HEADER = struct.Struct("<BBH")
_LONGEST_FRAME = 248
_ESCAPED = re.compile(b"\xdb(.)", re.DOTALL)


@dataclass(frozen=True)
class Message:
    ID: ClassVar[int]
    LAYOUT: ClassVar[str]
    HAS_TAIL: ClassVar[bool] = False

    def payload(self) -> bytes:
        values = list(vars(self).values())
        tail: bytes = values.pop() if self.HAS_TAIL else b""
        return struct.pack(self.LAYOUT, *values) + tail

    @classmethod
    def from_payload(cls, payload: bytes) -> Self:
        tail = [payload[struct.calcsize(cls.LAYOUT) :]] if cls.HAS_TAIL else []
        return cls(*struct.unpack_from(cls.LAYOUT, payload), *tail)


def to_wire(kind: int, sequence: int, payload: bytes, flags: int = 0) -> bytes:
    frame = _HEADER.pack(kind, flags, sequence) + payload
    frame += zlib.crc32(frame).to_bytes(4, "little")
    for special in b"\xdb\xc0\x03":  # the escape byte first, since the others add more of it
        frame = frame.replace(bytes([special]), bytes([0xDB, special ^ 0x20]))
    return _DELIMITER + frame + _DELIMITER


class Deframer:
    def __init__(self) -> None:
        self.bad_frames = 0
        self._rest = b""

    def feed(self, data: bytes) -> Iterator[tuple[int, int, bytes]]:
        """The type, sequence number and payload of each good frame that `data` completes."""
        *pieces, rest = (self._rest + data).split(_DELIMITER)
        self._rest = rest[: 2 * _LONGEST_FRAME + 1]  # any longer, and it is garbage anyway
        for piece in filter(None, pieces):
            frame = _ESCAPED.sub(lambda match: bytes([match[1][0] ^ 0x20]), piece)
            crc = int.from_bytes(frame[-4:], "little")
            if 8 <= len(frame) <= _LONGEST_FRAME and zlib.crc32(frame[:-4]) == crc:
                kind, _, sequence = _HEADER.unpack_from(frame)
                yield kind, sequence, frame[4:-4]
            else:
                self.bad_frames += 1
