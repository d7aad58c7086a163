"""CircuitPython's `_bleio`.

Its `write` waits if two packets are still on their way, which on a dying link takes seconds. So
the host answers every packet with a nudge, and no third is written before one has come.
"""

import time

import _bleio

from ..runtime import const
from . import radio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MOST_UNANSWERED = const(2)
_GIVEN_UP_NS = const(300000000)
_INCOMING_PACKETS = const(4)


def _add(service: "Any", uuid: "int | str", properties: int, size: int, value: bytes) -> "Any":
    kind, attribute = _bleio.Characteristic, _bleio.Attribute
    return kind.add_to_service(
        service,
        _bleio.UUID(uuid),
        properties=properties,
        write_perm=attribute.OPEN if properties & kind.WRITE else attribute.NO_ACCESS,
        max_length=size,
        initial_value=value,
    )


class BleioRadio(radio.Radio):
    needs_nudges = True

    def __init__(self, name: str, model: str, board_id: int) -> None:
        kind, most = _bleio.Characteristic, radio.MOST_PACKET_BYTES
        self._adapter = _bleio.adapter
        self._adapter.enabled = True
        self._adapter.name = name
        self._adapter.stop_advertising()  # CircuitPython may be offering its own services
        self._advertisement, self._response = radio.advertisement(), radio.scan_response(name)
        uuids = (radio.SERVICE, radio.BATTERY_SERVICE, radio.INFORMATION_SERVICE)
        self._services: list[Any] = []
        own = self._service(uuids[0])
        to_board = _add(own, radio.TO_BOARD, kind.WRITE | kind.WRITE_NO_RESPONSE, most, b"")
        from_board = _add(own, radio.FROM_BOARD, kind.NOTIFY, most, b"")
        self._level = _add(self._service(uuids[1]), radio.BATTERY_LEVEL, kind.READ, 1, b"\x64")
        facts = self._service(uuids[2])
        for uuid, value in radio.information(model, board_id):
            _add(facts, uuid, kind.READ, len(value), value)
        self._reader = _bleio.PacketBuffer(to_board, buffer_size=_INCOMING_PACKETS)
        self._writer = _bleio.PacketBuffer(from_board, buffer_size=1)

        self._peer: Any = None
        self._connections = self._battery_mv = 0
        self._packet = bytearray(most)
        self._at = self._size = 0
        self._unanswered = self._sent_ns = 0

    def poll(self, battery_mv: int) -> None:
        adapter = self._adapter
        try:
            if self._peer and not self._peer.connected:
                self._peer, self.connection = None, 0
                while self._reader.readinto(self._packet):
                    pass  # the last peer's bytes must not reach the next
            elif not self._peer and adapter.connected:
                self._peer = adapter.connections[0]
                self._connections += 1
                self.connection, self.packet_bytes = self._connections, radio.LEAST_PACKET_BYTES
                self._at = self._size = self._unanswered = 0
            if self._peer:
                self.packet_bytes = min(self._peer.max_packet_length, radio.MOST_PACKET_BYTES)
            elif not adapter.advertising:
                adapter.start_advertising(self._advertisement, scan_response=self._response)
            if battery_mv != self._battery_mv:
                self._battery_mv = battery_mv
                self._level.value = bytes([radio.battery_percent(battery_mv)])
        except (_bleio.BluetoothError, ConnectionError, IndexError):
            pass  # the peer came or went meanwhile

    def read(self, buffer: bytearray) -> int:
        while self._at == self._size:
            self._at, self._size = 0, self._reader.readinto(self._packet)
            if not self._size:
                return 0
            if self._size == 1 and self._packet[0] == 0xC0:
                self._unanswered = max(0, self._unanswered - 1)
            elif self._now_ns() - self._sent_ns > _GIVEN_UP_NS:
                self._unanswered = 0  # the link lives, so they have left, and were lost
        count = min(len(buffer), self._size - self._at)
        buffer[:count] = self._packet[self._at : self._at + count]
        self._at += count
        return count

    def send(self, packet: bytearray, size: int) -> bool:
        if self._unanswered >= _MOST_UNANSWERED:
            return False
        try:
            if not self._writer.write(memoryview(packet)[:size]):
                return False
        except (_bleio.BluetoothError, ConnectionError, ValueError):
            return False
        self._unanswered, self._sent_ns = self._unanswered + 1, self._now_ns()
        return True

    def drop(self) -> None:
        if self._peer:
            self._peer.disconnect()

    def close(self) -> None:
        self.drop()
        self._adapter.stop_advertising()

    def _service(self, uuid: "int | str") -> "Any":
        self._services.append(_bleio.Service(_bleio.UUID(uuid)))  # kept from the collector
        return self._services[-1]

    def _now_ns(self) -> int:
        return int(time.monotonic_ns())  # type: ignore[attr-defined]
