"""As much of org.bluez as bleak and Chromium use, in front of a Bumble central."""

# ruff: noqa: F722, F821

import asyncio

from bumble.core import AdvertisingData
from bumble.device import Peer
from dbus_fast import DBusError, Message, Variant
from dbus_fast.service import ServiceInterface, dbus_method, dbus_property

_ADAPTER = "/org/bluez/hci0"
_OBJECTS = "org.freedesktop.DBus.ObjectManager"
_FLAGS = {0x02: "read", 0x04: "write-without-response", 0x08: "write", 0x10: "notify"}
_SIGNATURES = {
    "s": "Address Name Alias UUID",
    "o": "Adapter Device Service Characteristic",
    "b": "Powered Discovering Connected ServicesResolved Paired Trusted Primary Notifying",
    "as": "Roles UUIDs Flags",
    "n": "RSSI",
    "q": "MTU",
    "ay": "Value",
}
_SIGNATURE_OF = {name: code for code, names in _SIGNATURES.items() for name in names.split()}


def _long(uuid):
    text = uuid.to_hex_str("-").lower()
    return text if len(text) > 8 else f"{text:0>8}-0000-1000-8000-00805f9b34fb"


def _with_properties(names):
    def one(name):
        def get(self):
            return self.values[name]

        def put(self, value):
            self.values[name] = value

        get.__name__ = put.__name__ = name
        get.__annotations__ = {"return": _SIGNATURE_OF[name]}
        return dbus_property()(get).setter(put)

    return type("WithProperties", (_Object,), {name: one(name) for name in names.split()})


class _Object(ServiceInterface):
    def __init__(self, bus, path, interface, **values):
        super().__init__(f"org.bluez.{interface}")
        self.bus, self.path, self.values = bus, path, values
        bus.export(path, self)
        # Chromium listens for these only from the root.
        variants = {name: Variant(_SIGNATURE_OF[name], value) for name, value in values.items()}
        body = [path, {self.name: variants}]
        bus.send(Message.new_signal("/", _OBJECTS, "InterfacesAdded", "oa{sa{sv}}", body))

    def change(self, **values):
        self.values |= values
        self.emit_properties_changed(values)

    def remove(self):
        self.bus.unexport(self.path)
        body = [self.path, [self.name]]
        self.bus.send(Message.new_signal("/", _OBJECTS, "InterfacesRemoved", "oas", body))


class _Service(_with_properties("UUID Device Primary")):
    pass


class _Descriptor(_with_properties("UUID Characteristic")):
    pass


class _Characteristic(_with_properties("UUID Service Flags MTU Value Notifying")):
    is_writing = False

    @dbus_method()
    async def ReadValue(self, options: "a{sv}") -> "ay":
        return await self.remote.read_value()

    @dbus_method()
    async def WriteValue(self, value: "ay", options: "a{sv}"):
        if self.is_writing:
            raise DBusError("org.bluez.Error.InProgress", "In Progress")
        self.is_writing = True
        try:
            await self.remote.write_value(bytes(value), options["type"].value == "request")
            await asyncio.sleep(0.001)
        finally:
            self.is_writing = False

    @dbus_method()
    async def StartNotify(self):
        await self.remote.subscribe(lambda value: self.change(Value=value))
        self.change(Notifying=True)

    @dbus_method()
    async def StopNotify(self):
        self.change(Notifying=False)


class _Device(
    _with_properties(
        "Address Name Alias Adapter UUIDs RSSI Connected ServicesResolved Paired Trusted"
    )
):
    connection = None

    @dbus_method()
    async def Connect(self):
        if self.connection:
            return
        if not self.is_reachable():
            raise DBusError("org.bluez.Error.Failed", "le-connection-abort-by-local")
        self.connection, self.parts = await self.central.connect(self.address), []
        self.connection.on("disconnection", self._on_disconnection)
        self.change(Connected=True)
        peer = Peer(self.connection)
        mtu = await peer.request_mtu(517)
        for service in await peer.discover_services():
            path = f"{self.path}/service{service.handle:04x}"
            values = {"UUID": _long(service.uuid), "Device": self.path, "Primary": True}
            self.parts.append(_Service(self.bus, path, "GattService1", **values))
            for remote in await service.discover_characteristics():
                await self._add_characteristic(path, remote, mtu)
        self.change(ServicesResolved=True)

    @dbus_method()
    async def Disconnect(self):
        if self.connection:
            await self.connection.disconnect()

    async def _add_characteristic(self, service_path, remote, mtu):
        path = f"{service_path}/char{remote.handle:04x}"
        flags = [name for bit, name in _FLAGS.items() if remote.properties & bit]
        values = {"UUID": _long(remote.uuid), "Service": service_path, "Flags": flags, "MTU": mtu}
        local = _Characteristic(
            self.bus, path, "GattCharacteristic1", Value=b"", Notifying=False, **values
        )
        local.remote = remote
        self.parts.append(local)
        for found in await remote.discover_descriptors():
            values = {"UUID": _long(found.type), "Characteristic": path}
            below = f"{path}/desc{found.handle:04x}"
            self.parts.append(_Descriptor(self.bus, below, "GattDescriptor1", **values))

    def _on_disconnection(self, reason):
        self.connection = None
        self.change(ServicesResolved=False, Connected=False)
        while self.parts:
            self.parts.pop().remove()


class Adapter(_with_properties("Address Powered Discovering Roles")):
    def __init__(self, bus, central, is_reachable):
        values = {"Powered": True, "Discovering": False, "Roles": ["central"]}
        super().__init__(bus, _ADAPTER, "Adapter1", Address="F0:00:00:00:00:02", **values)
        self._central, self._is_reachable, self._devices = central, is_reachable, {}
        central.on("advertisement", self._on_advertisement)

    @dbus_method()
    def SetDiscoveryFilter(self, wanted: "a{sv}"):
        pass

    @dbus_method()
    async def StartDiscovery(self):
        if not self._central.is_scanning:
            await self._central.start_scanning()
        self.change(Discovering=True)

    @dbus_method()
    async def StopDiscovery(self):
        await self._central.stop_scanning()
        self.change(Discovering=False)

    def _on_advertisement(self, seen):
        address = seen.address.to_string(False)
        if not self._is_reachable():
            return
        if address in self._devices:
            self._devices[address].change(RSSI=seen.rssi)
            return
        name = seen.data.get(AdvertisingData.COMPLETE_LOCAL_NAME) or ""
        uuids = seen.data.get(AdvertisingData.COMPLETE_LIST_OF_128_BIT_SERVICE_CLASS_UUIDS) or []
        device = self._devices[address] = _Device(
            self.bus,
            f"{_ADAPTER}/dev_{address.replace(':', '_')}",
            "Device1",
            Address=address,
            Name=name,
            Alias=name,
            Adapter=_ADAPTER,
            UUIDs=[_long(uuid) for uuid in uuids],
            RSSI=seen.rssi,
            **dict.fromkeys(["Connected", "ServicesResolved", "Paired", "Trusted"], False),
        )
        device.central, device.address = self._central, seen.address
        device.is_reachable = self._is_reachable
