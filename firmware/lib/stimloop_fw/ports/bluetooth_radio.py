"""MicroPython's `bluetooth`: BTstack on a Pico W, NimBLE on an ESP32."""

import bluetooth

from ..runtime import const
from . import radio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CONNECT = const(1)
_DISCONNECT = const(2)
_WRITE = const(3)
_MTU_EXCHANGED = const(21)
_READABLE = const(0x02)
_WRITABLE = const(0x0C)  # with or without a response
_NOTIFIES = const(0x10)
_ADVERTISING_US = const(100000)
_INCOMING_BYTES = const(512)
_NOBODY = const(-1)  # 0 is a valid handle


class BluetoothRadio(radio.Radio):
    def __init__(self, name: str, model: str, board_id: int) -> None:
        self._peer = self._stranger = _NOBODY
        self._connections = 0
        self._peer_packet_bytes = radio.LEAST_PACKET_BYTES
        self._is_advertising = self._was_written = self._is_dropped = False
        self._incoming, self._battery_mv = b"", -1
        self._advertisement, self._response = radio.advertisement(), radio.scan_response(name)

        ble: Any = bluetooth.BLE()
        self._ble, uuid = ble, bluetooth.UUID
        ble.active(True)
        ble.config(gap_name=name, mtu=radio.MOST_PACKET_BYTES + 3)
        facts = radio.information(model, board_id)
        # Hosts remember this layout and a Pico cannot tell them of a change, so it must stay.
        own = ((uuid(radio.TO_BOARD), _WRITABLE), (uuid(radio.FROM_BOARD), _NOTIFIES))
        (self._to_board, self._from_board), (self._level,), handles = ble.gatts_register_services(
            (
                (uuid(radio.SERVICE), own),
                (uuid(radio.BATTERY_SERVICE), ((uuid(radio.BATTERY_LEVEL), _READABLE),)),
                (uuid(radio.INFORMATION_SERVICE), [(uuid(fact[0]), _READABLE) for fact in facts]),
            )
        )
        for handle, fact in zip(handles, facts):
            ble.gatts_write(handle, fact[1])
        # Otherwise a write is cut to 20 bytes, and replaces the one before it.
        ble.gatts_set_buffer(self._to_board, _INCOMING_BYTES, True)
        ble.irq(self._on_event)

    def poll(self, battery_mv: int) -> None:
        connection = self._connections if self._peer != _NOBODY else 0
        if connection != self.connection:
            self.connection, self._incoming, self._is_dropped = connection, b"", False
        self.packet_bytes = self._peer_packet_bytes
        try:
            if self._stranger != _NOBODY:
                stranger, self._stranger = self._stranger, _NOBODY
                self._ble.gap_disconnect(stranger)
            if not connection and not self._is_advertising:
                self._ble.gatts_read(
                    self._to_board
                )  # the last peer's bytes must not reach the next
                self._is_advertising = True
                self._ble.gap_advertise(
                    _ADVERTISING_US, adv_data=self._advertisement, resp_data=self._response
                )
            if battery_mv != self._battery_mv:
                self._battery_mv = battery_mv
                self._ble.gatts_write(self._level, bytes([radio.battery_percent(battery_mv)]))
        except OSError:
            self._is_advertising = False

    def read(self, buffer: bytearray) -> int:
        if self._was_written and not self._incoming:
            self._was_written = False
            self._incoming = self._ble.gatts_read(self._to_board)
        count = min(len(buffer), len(self._incoming))
        if count:
            buffer[:count], self._incoming = self._incoming[:count], self._incoming[count:]
        return count

    def send(self, packet: bytearray, size: int) -> bool:
        if self._peer == _NOBODY or self.connection != self._connections:
            return False  # it was meant for the peer before
        try:
            data = packet if size == len(packet) else memoryview(packet)[:size]
            self._ble.gatts_notify(self._peer, self._from_board, data)
        except OSError:  # an ESP32's buffers are full, or the peer has just gone
            return False
        return True

    def drop(self) -> None:
        if self._peer != _NOBODY and not self._is_dropped:
            try:
                self._ble.gap_disconnect(self._peer)
                self._is_dropped = True
            except OSError:
                pass

    def close(self) -> None:
        self._ble.active(False)

    def _on_event(self, event: int, data: "Any") -> None:
        """It only takes notes: it may run at any time, and is removed if it ever raises."""
        if event == _WRITE:
            self._was_written = True
        elif event == _CONNECT and self._peer == _NOBODY:
            self._peer_packet_bytes, self._is_advertising = radio.LEAST_PACKET_BYTES, False
            self._connections += 1
            self._peer = data[0]
        elif event == _CONNECT:
            self._stranger = data[0]
        elif event == _DISCONNECT and data[0] == self._peer:
            self._peer = _NOBODY
        elif event == _MTU_EXCHANGED and data[0] == self._peer:
            self._peer_packet_bytes = min(data[1] - 3, radio.MOST_PACKET_BYTES)
