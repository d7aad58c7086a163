"""MicroPython's `bluetooth`, with the faults of a Pico W's BTstack or an ESP32's NimBLE."""

import errno
from types import SimpleNamespace

_NIMBLE_BUFFERS = 6
_BTSTACK_TABLE_BYTES = 512


class Stack:
    """`services` lists (uuid, [(uuid, flags, handle)]), and `values` holds each by its handle."""

    def __init__(self, air, board):
        self._air, self.is_pico = air, board == "pico"
        air.stack = self
        self.module = SimpleNamespace(BLE=lambda: self, UUID=lambda value: value)
        self.services, self.values, self._buffers = [], {}, {}
        self.name, self.most_mtu = None, 1017 if self.is_pico else 256
        self.handler = self._connection = None
        self._connections = 0
        self.is_active = self.is_starved = False
        self.leaked_bytes = self.refusals = 0

    def active(self, on):
        self.is_active = on

    def config(self, *, gap_name, mtu):
        assert self.is_active
        self.name, self.most_mtu = gap_name, mtu

    def irq(self, handler):
        self.handler = handler

    def gatts_register_services(self, services):
        assert self.is_active
        table_bytes = 110  # the stack's own two services
        for service, characteristics in services:
            self.services.append((service, []))
            table_bytes += 24 if isinstance(service, str) else 10
            for uuid, flags in characteristics:
                handle = 10 + len(self.values)
                self.values[handle], self._buffers[handle] = b"", (20, False)
                self.services[-1][1].append((uuid, flags, handle))
                table_bytes += (49 if isinstance(uuid, str) else 21) + (10 if flags & 0x10 else 0)
        assert not self.is_pico or table_bytes <= _BTSTACK_TABLE_BYTES
        return [[handle for *_, handle in found] for _, found in self.services]

    def gatts_set_buffer(self, handle, size, append=False):
        self._buffers[handle] = size, append

    def gatts_write(self, handle, data):
        self.values[handle] = bytes(data)

    def gatts_read(self, handle):
        value = self.values[handle]
        if self._buffers[handle][1]:
            self.values[handle] = b""
        return value

    def gatts_notify(self, connection, handle, data):
        if connection != self._connection:
            raise OSError(errno.EINVAL)
        if not self.is_pico and (self.is_starved or len(self._air.waiting()) >= _NIMBLE_BUFFERS):
            self.refusals += 1
            raise OSError(errno.ENOMEM)
        self._air.notify(handle, data)

    def gap_advertise(self, interval_us, *, adv_data, resp_data):
        assert len(adv_data) <= 31 and len(resp_data) <= 31
        self._air.advertised = adv_data, resp_data

    def gap_disconnect(self, connection):
        if connection == self._connection:
            self._air.disconnect()

    def on_connect(self):
        self._connection = self._connections + (64 if self.is_pico else 0)
        self._connections += 1
        self._tell(1, (self._connection, 0, memoryview(bytes(6))))
        if self._air.mtu > 23:
            self._tell(21, (self._connection, min(self._air.mtu, self.most_mtu)))

    def on_disconnect(self):
        if self.is_pico:
            self.leaked_bytes += sum(map(len, self._air.waiting()))
        connection, self._connection = self._connection, None
        self._tell(2, (connection, 0, memoryview(bytes(6))))

    def on_write(self, handle, data):
        size, append = self._buffers[handle]
        self.values[handle] = ((self.values[handle] if append else b"") + data)[:size]
        self._tell(3, (self._connection, handle))

    def _tell(self, event, data):
        try:
            if self.handler:
                self.handler(event, data)
        except Exception:
            self.handler = None
