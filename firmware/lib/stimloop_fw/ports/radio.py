"""What the firmware needs from a Bluetooth stack, and what every board shows on air."""

import gc

from .. import VERSION
from ..runtime import const
from .base import Inlet

SERVICE = "5e1f0001-7116-4c5b-9d0e-57131009c0de"
TO_BOARD = "5e1f0002-7116-4c5b-9d0e-57131009c0de"
FROM_BOARD = "5e1f0003-7116-4c5b-9d0e-57131009c0de"
BATTERY_SERVICE = 0x180F
BATTERY_LEVEL = 0x2A19
INFORMATION_SERVICE = 0x180A
LEAST_PACKET_BYTES = 20
MOST_PACKET_BYTES = 244

_RESERVED_BYTES = const(10000)  # for commands, and for packets that wait in the stack
_HEAP_OF_A_PC = const(60000)
# A lithium cell's voltage at rest, at each fifth of the charge that the board may use.
_CELL_MV = (3400, 3720, 3790, 3870, 4000, 4200)


def advertisement() -> bytes:
    uuid = bytes(reversed(bytes.fromhex(SERVICE.replace("-", ""))))
    return b"\x02\x01\x06\x11\x07" + uuid  # flags, and the one service


def scan_response(name: str) -> bytes:
    return bytes([len(name) + 1, 0x09]) + name.encode()


def information(model: str, board_id: int) -> "list[tuple[int, bytes]]":
    """Manufacturer, model, serial number and firmware revision, by their UUIDs."""
    return [
        (0x2A29, b"stimloop"),
        (0x2A24, model.encode()),
        (0x2A25, ("%016x" % board_id).encode()),
        (0x2A26, ("%d.%d.%d" % VERSION).encode()),
    ]


def battery_percent(millivolts: int) -> int:
    """A board without a battery counts as full."""
    for step in range(len(_CELL_MV) - 1 if millivolts else 0):
        low, high = _CELL_MV[step], _CELL_MV[step + 1]
        if millivolts < high:
            return max(0, 20 * step + 20 * (millivolts - low) // (high - low))
    return 100


class Radio(Inlet):
    """A peripheral for one peer. No method waits, and none raises over what a peer does."""

    connection = 0  # another number for each, and 0 while there is none
    packet_bytes = LEAST_PACKET_BYTES
    needs_nudges = False  # the host must answer each packet; see protocol/RADIO.md

    def poll(self, battery_mv: int) -> None:
        """Bring `connection` and the battery level up to date, and advertise if nobody is there."""
        raise NotImplementedError

    def send(self, packet: bytearray, size: int) -> bool:
        """False if the stack has no room now. True does not mean that it has been sent."""
        raise NotImplementedError

    def drop(self) -> None:
        """End the connection. It may take some calls of `poll`."""
        raise NotImplementedError

    def close(self) -> None:
        raise NotImplementedError

    def spare_bytes(self) -> int:
        """The heap that may go to keeping samples. Negative if too little is left as it is."""
        free = getattr(gc, "mem_free", None)
        if not free:
            return _HEAP_OF_A_PC
        gc.collect()
        return int(free()) - _RESERVED_BYTES
