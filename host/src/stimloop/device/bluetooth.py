"""Bluetooth through bleak, on a thread of its own: finding boards, and staying connected to one."""

import asyncio
import contextlib
import queue
import threading
import time
from dataclasses import dataclass

from bleak import BleakClient, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakError

from stimloop.device.keys import known_names
from stimloop.errors import DeviceError, InputError
from stimloop_fw.ports.radio import FROM_BOARD, SERVICE, TO_BOARD

_FAILURES = (BleakError, OSError, EOFError)  # a timeout is an OSError
_SEARCH_S = 10.0
_CONNECT_S = 15.0
_WRITE_S = 3.0
_FIRST_PAUSE_S = 0.1
_LONGEST_PAUSE_S = 2.0  # the board keeps only some seconds of signal
_STEADY_S = 5.0


@dataclass(frozen=True)
class Sighting:
    """A board that is on air, and has no connection. Its name is whatever it says."""

    name: str
    address: str
    rssi_dbm: int
    has_key: bool


def scan(seconds: float = 4.0) -> list[Sighting]:
    """The boards in range, nearest first."""
    if not 0 < seconds <= 600:
        raise InputError(f"--seconds is {seconds:g}, but must be above 0 and at most 600.")
    try:
        found = asyncio.run(
            BleakScanner.discover(seconds, return_adv=True, service_uuids=[SERVICE])
        )
    except _FAILURES as error:
        raise DeviceError(_no_bluetooth(error)) from None
    names = known_names()
    sightings = [
        Sighting(name := _name(device, seen), device.address, seen.rssi, name.lower() in names)
        for device, seen in found.values()
        if SERVICE in seen.service_uuids
    ]
    return sorted(sightings, key=lambda sighting: -sighting.rssi_dbm)


def _name(device: BLEDevice, seen: AdvertisementData) -> str:
    return seen.local_name or device.name or ""


def _no_bluetooth(error: BaseException) -> str:
    cause = str(error.args[0] if isinstance(error, BleakError) and error.args else error)
    return (
        f"this PC's Bluetooth cannot be used ({cause or type(error).__name__}). Switch it on, and "
        "let this terminal use it."
    )


class BleakCarrier:
    """A `Carrier`."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._address: str | None = None  # once found, no other board of that name will do
        self._connection = self._connections = 0
        self._incoming: queue.SimpleQueue[tuple[int, bytes]] = queue.SimpleQueue()
        self._outgoing: asyncio.Queue[tuple[int, bytes | None]] = asyncio.Queue()
        self._failure: str | None = None
        self.trouble: str | None = None
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self._stay_connected())
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def read(self, timeout_s: float) -> tuple[int, list[bytes]]:
        arrived = []
        with contextlib.suppress(queue.Empty):
            arrived.append(self._incoming.get(timeout=timeout_s))
            while True:
                arrived.append(self._incoming.get_nowait())
        if self._failure:
            raise DeviceError(self._failure)
        connection = self._connection
        return connection, [packet for of, packet in arrived if packet and of == connection]

    def write(self, connection: int, packet: bytes | None) -> None:
        with contextlib.suppress(RuntimeError):  # it has been closed
            self._loop.call_soon_threadsafe(self._outgoing.put_nowait, (connection, packet))

    def drop(self, connection: int) -> None:
        self.write(connection, None)

    def now_s(self) -> float:
        return time.monotonic()

    def close(self) -> None:
        with contextlib.suppress(RuntimeError):
            self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join(_CONNECT_S)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop):
            try:
                self._loop.run_until_complete(self._task)
            except asyncio.CancelledError:
                pass
            except Exception as error:  # the reader must not wait for a thread that has died
                self._failure = _no_bluetooth(error)

    async def _stay_connected(self) -> None:
        pause_s = _FIRST_PAUSE_S
        while True:
            began_s = self.now_s()
            if device := await self._find():
                began_s = self.now_s()
                try:
                    await self._converse(device)
                except _FAILURES as error:
                    self.trouble = f"Bluetooth failed: {str(error) or type(error).__name__}."
            if self.now_s() - began_s > _STEADY_S:
                pause_s = _FIRST_PAUSE_S
            await asyncio.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_PAUSE_S)

    async def _find(self) -> BLEDevice | None:
        def is_ours(device: BLEDevice, seen: AdvertisementData) -> bool:
            if self._address:
                return device.address == self._address
            return SERVICE in seen.service_uuids and _name(device, seen) == self._name

        self.trouble = (
            "It is off, out of range, or connected to another PC or a phone. `stimloop scan` "
            "lists the boards that are free."
        )
        try:
            return await BleakScanner.find_device_by_filter(
                is_ours, _SEARCH_S, service_uuids=[SERVICE]
            )
        except _FAILURES as error:
            if not self._address:  # during a run, an adapter may come back
                raise
            self.trouble = _no_bluetooth(error).capitalize()
            return None

    async def _converse(self, device: BLEDevice) -> None:
        self._connections += 1
        connection = self._connections

        def on_end(_: BleakClient) -> None:
            self._outgoing.put_nowait((connection, None))

        def on_packet(
            _: object, packet: bytearray
        ) -> None:  # not async, which would lose the order
            self._incoming.put((connection, bytes(packet)))

        client = BleakClient(device, on_end, timeout=_CONNECT_S)
        try:
            async with asyncio.timeout(2 * _CONNECT_S):
                await client.connect()
                await client.start_notify(FROM_BOARD, on_packet)
            self._address, self._connection, self.trouble = device.address, connection, None
            self._incoming.put((connection, b""))  # wakes the reader
            while (item := await self._outgoing.get()) != (connection, None):
                if item[0] == connection and item[1]:
                    async with asyncio.timeout(_WRITE_S):
                        await client.write_gatt_char(TO_BOARD, item[1], response=False)
        finally:
            self._connection = 0
            with contextlib.suppress(*_FAILURES):
                async with asyncio.timeout(_WRITE_S):
                    await client.disconnect()
