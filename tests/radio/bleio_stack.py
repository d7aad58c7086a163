"""CircuitPython's `_bleio`, as its documentation describes it."""

from collections import deque
from types import SimpleNamespace

_READ, _WRITE_NO_RESPONSE, _WRITE, _NOTIFY = 0x02, 0x04, 0x08, 0x10


class BluetoothError(Exception):
    pass


class Characteristic:
    def __init__(self, stack, handle, max_length):
        self._stack, self.handle, self.max_length = stack, handle, max_length

    @property
    def value(self):
        return self._stack.values[self.handle]

    @value.setter
    def value(self, data):
        if len(data) > self.max_length:
            raise ValueError("Value length > max_length")
        self._stack.values[self.handle] = bytes(data)


class PacketBuffer:
    def __init__(self, stack, characteristic, buffer_size):
        self._stack, self._characteristic = stack, characteristic
        self.packets, self._room = deque(), buffer_size * (characteristic.max_length + 2)
        stack.buffers[characteristic.handle] = self

    def take(self, data):
        self.packets.append(data[: self._characteristic.max_length])
        while sum(len(packet) + 2 for packet in self.packets) > self._room:
            self.packets.popleft()

    def readinto(self, buffer):
        packet = self.packets.popleft() if self.packets else b""
        if len(packet) > len(buffer):
            raise ValueError("Buffer too short")
        buffer[: len(packet)] = packet
        return len(packet)

    def write(self, data):
        air = self._stack.air
        if not air.is_connected:
            return 0
        if len(data) > min(air.mtu - 3, self._characteristic.max_length):
            raise ValueError("Total data to write is larger than outgoing_packet_length")
        if len(air.waiting()) >= 2:  # one is queued, and one is pending
            self._stack.blocked_writes += 1
        air.notify(self._characteristic.handle, data)
        return len(data)


class Stack:
    """Also the adapter."""

    most_mtu = 512

    def __init__(self, air):
        self.air, air.stack = air, self
        self.services, self.values, self.buffers = [], {}, {}
        self.enabled, self.name, self.connections = False, "CIRCUITPY0001", ()
        self.blocked_writes = 0
        kinds = {"READ": _READ, "WRITE": _WRITE, "NOTIFY": _NOTIFY}
        self.module = SimpleNamespace(
            adapter=self,
            UUID=lambda value: value,
            Service=self._add_service,
            Attribute=SimpleNamespace(NO_ACCESS=0, OPEN=1),
            Characteristic=SimpleNamespace(
                add_to_service=self._add, WRITE_NO_RESPONSE=_WRITE_NO_RESPONSE, **kinds
            ),
            PacketBuffer=lambda found, *, buffer_size: PacketBuffer(self, found, buffer_size),
            BluetoothError=BluetoothError,
        )

    @property
    def connected(self):
        return bool(self.connections)

    @property
    def advertising(self):
        return self.air.advertised is not None

    def start_advertising(self, data, *, scan_response=None):
        if self.advertising or not self.enabled:
            raise BluetoothError("Already advertising")
        self.air.advertised = data, scan_response

    def stop_advertising(self):
        self.air.advertised = None

    def on_connect(self):
        size = self.air.mtu - 3
        peer = SimpleNamespace(
            connected=True, max_packet_length=size, disconnect=self.air.disconnect
        )
        self.connections = (peer,)

    def on_disconnect(self):
        self.connections[0].connected = False
        self.connections = ()

    def on_write(self, handle, data):
        self.buffers[handle].take(data)

    def _add_service(self, uuid):
        self.services.append((uuid, []))
        return self.services[-1]

    def _add(self, service, uuid, *, properties, write_perm, max_length=20, initial_value=None):
        assert bool(write_perm) == bool(properties & _WRITE)
        characteristic = Characteristic(self, 10 + len(self.values), max_length)
        characteristic.value = initial_value or b""
        service[1].append((uuid, properties, characteristic.handle))
        return characteristic
