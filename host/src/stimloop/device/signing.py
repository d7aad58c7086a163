"""The owner's side of the challenge, and the MAC on each command (protocol/RADIO.md)."""

import hmac
import struct

from stimloop.device.wire import to_wire

_SIGNED = 0x01
_MAC_BYTES = 8


class Signer:
    """For one connection."""

    def __init__(self, secret: bytes, host_nonce: bytes, board_nonce: bytes) -> None:
        self._key = hmac.digest(secret, b"stimloop session" + host_nonce + board_nonce, "sha256")
        self._counter = 0

    def to_wire(self, kind: int, sequence: int, payload: bytes) -> bytes:
        self._counter += 1
        payload += struct.pack("<I", self._counter)
        mac = self._mac(struct.pack("<BBH", kind, _SIGNED, sequence) + payload)
        return to_wire(kind, sequence, payload + mac, _SIGNED)

    def is_the_boards(self, proof: bytes) -> bool:
        return hmac.compare_digest(proof[:_MAC_BYTES], self._mac(b"stimloop board"))

    def _mac(self, data: bytes) -> bytes:
        return hmac.digest(self._key, data, "sha256")[:_MAC_BYTES]
