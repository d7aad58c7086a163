"""Tells the owner's frames from anyone else's (protocol/RADIO.md)."""

import hashlib
import os

from ..runtime import const

NONCE_BYTES = 16

_SIGNED = const(0x01)
_COUNTER_BYTES = const(4)
_MAC_BYTES = const(8)
_SHORTEST = const(16)  # a header, a counter and a MAC

_new = getattr(hashlib, "new", None)  # CircuitPython has only this, and MicroPython only sha256


def _sha256(first: bytes, second: "bytes | bytearray") -> bytes:
    total = _new("sha256", first) if _new else hashlib.sha256(first)
    total.update(second)
    return bytes(total.digest())


class Hmac:
    """HMAC-SHA256 (RFC 2104), for keys of up to 64 bytes."""

    def __init__(self, key: bytes) -> None:
        padded = key + bytes(64 - len(key))
        self._inner = bytes(byte ^ 0x36 for byte in padded)
        self._outer = bytes(byte ^ 0x5C for byte in padded)

    def of(self, data: "bytes | bytearray") -> bytes:
        return _sha256(self._outer, _sha256(self._inner, data))


class Gate:
    """Lives for one connection, so that nothing recorded from another is of use."""

    def __init__(self, key: Hmac) -> None:
        self._key = key
        self._session: Hmac | None = None
        self._counter = 0
        self.nonce = os.urandom(NONCE_BYTES)
        self.is_open = False

    def challenge(self, host_nonce: bytearray) -> None:
        """Only the first counts: a later one could set the counter back."""
        if not self._session:
            self._session = Hmac(self._key.of(b"stimloop session" + host_nonce + self.nonce))

    def admit(self, frame: bytearray, size: int) -> int:
        """If the owner has just signed the frame, make it a plain one and give its size. Else 0."""
        if not self._session or frame[1] != _SIGNED or size < _SHORTEST:
            return 0
        signed = size - _MAC_BYTES
        expected, difference = self._session.of(frame[:signed]), 0
        for at in range(_MAC_BYTES):  # in the same time, wherever they differ
            difference |= expected[at] ^ frame[signed + at]
        counter = int.from_bytes(frame[signed - _COUNTER_BYTES : signed], "little")
        if difference or counter <= self._counter:
            return 0
        self._counter, self.is_open, frame[1] = counter, True, 0
        return signed - _COUNTER_BYTES

    def proof(self) -> bytes:
        """That the board has the key too. No frame begins like this, so it signs none."""
        return self._session.of(b"stimloop board")[:_MAC_BYTES] if self._session else b""
