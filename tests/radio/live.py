"""A `RadioBoard` in real time, as a Bumble peripheral, on a D-Bus of its own."""

import asyncio
import contextlib
import functools
import os
import shutil
import subprocess
import tempfile
import threading
import time
from unittest import mock

import pytest
from bumble.controller import Controller
from bumble.core import UUID
from bumble.device import Device
from bumble.gatt import Characteristic, CharacteristicValue, Service
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink
from dbus_fast.aio import MessageBus

from bench_rig import config_of
from radio.bluez import Adapter
from radio.board import RadioBoard
from stimloop import run


def program(*names):
    """Only outside CI may a missing one skip the test."""
    found = next(filter(None, map(shutil.which, names)), None)
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[0]} is not installed")
    return found


def _uuid(value):
    return UUID(value) if isinstance(value, str) else UUID.from_16_bits(value)


async def _node(link, address):
    controller = Controller(address, link=link, public_address=address)
    controller.le_acl_data_packet_length = 251
    return Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))


class _Peripheral:
    """Shows the stand-in stack's services, and keeps Bumble's connection and the Air's in step."""

    def __init__(self, device, board):
        self._device, self._air, self._stack = device, board.air, board.stack
        self._connection, self._notifiable, self._outgoing = None, {}, []
        device.gatt_server.max_mtu = min(board.air.mtu, board.stack.most_mtu)
        for uuid, found in board.stack.services:
            device.add_service(Service(_uuid(uuid), [self._characteristic(*c) for c in found]))
        device.on("connection", self._on_connection)
        self._air.on_notification = lambda *packet: self._outgoing.append(packet)

    async def keep_up(self):
        device, air = self._device, self._air
        packets, self._outgoing = self._outgoing, []
        for handle, data in packets if self._connection else ():
            await device.notify_subscriber(self._connection, self._notifiable[handle], data, True)
        if self._connection and not air.is_connected:
            connection, self._connection = self._connection, None
            await connection.disconnect()
        if air.advertised and not self._connection and not device.is_advertising:
            advertisement, response = air.advertised
            # Bumble's link answers a scan with the advertisement, so the name goes there too.
            await device.start_advertising(
                advertising_data=advertisement + response,
                advertising_interval_min=50,
                advertising_interval_max=50,
            )

    def _characteristic(self, uuid, flags, handle):
        value = CharacteristicValue(
            read=lambda _: self._stack.values[handle],
            write=lambda _, data: self._air.write(handle, data),
        )
        permissions = Characteristic.READABLE if flags & 0x02 else Characteristic.Permissions(0)
        permissions |= Characteristic.WRITEABLE if flags & 0x0C else 0
        properties = Characteristic.Properties(flags)
        self._notifiable[handle] = Characteristic(_uuid(uuid), properties, permissions, value)
        return self._notifiable[handle]

    def _on_connection(self, connection):
        def on_disconnection(_):
            if self._connection is connection:
                self._connection = None
                self._air.disconnect()

        self._connection = connection
        connection.on("disconnection", on_disconnection)
        self._air.connect()


async def _serve(board, bus_address, ready, done):
    link = LocalLink()
    device, central = [await _node(link, f"F0:00:00:00:00:0{number}") for number in (1, 2)]
    peripheral = _Peripheral(device, board)
    await device.power_on()
    await central.power_on()
    bus = await MessageBus(bus_address).connect()
    Adapter(bus, central, lambda: board.air.advertised and board.air.is_in_range())
    await bus.request_name("org.bluez")
    ready.set()
    start_s = time.monotonic() - board.now_s()
    try:
        while not done.is_set():
            board.advance()
            await peripheral.keep_up()
            # After a stall of this PC the board does not rush, which would starve its peer.
            start_s = max(start_s, time.monotonic() - board.now_s() - 0.1)
            await asyncio.sleep(max(0.001, start_s + board.now_s() - time.monotonic()))
    finally:
        bus.disconnect()
        await bus.wait_for_disconnect()


@functools.cache
def _compile_kernels():
    """Beforehand, since a peer takes a board that stalls for one that has gone."""
    for kind in ("halfwave", "multilevel"):
        with tempfile.TemporaryDirectory() as folder:
            run(config_of(kind), RadioBoard().device(), f"{folder}/run", duration_s=4)


@contextlib.contextmanager
def on_air(*arguments, prepare=lambda board: None, **options):
    """Yields the board. This process and its children then see no other Bluetooth.

    `prepare` gets the board before it runs on its own.
    """
    _compile_kernels()
    board = RadioBoard(*arguments, delay_s=0.005, **options)  # D-Bus adds its own
    prepare(board)
    ready, done, failures = threading.Event(), threading.Event(), []

    def serve():
        try:
            asyncio.run(_serve(board, address, ready, done))
        except BaseException as error:
            failures.append(error)
            ready.set()

    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        command = [program("dbus-daemon"), "--session", "--nofork", "--print-address"]
        command.append(f"--address=unix:path={folder}/bus")
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        daemon = stack.enter_context(subprocess.Popen(command, **output))
        stack.callback(daemon.terminate)
        address = daemon.stdout.readline().strip()
        stack.enter_context(mock.patch.dict(os.environ, DBUS_SYSTEM_BUS_ADDRESS=address))
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            ready.wait(30)
            if not failures:
                yield board
        finally:
            done.set()
            thread.join()
            if failures:
                raise failures[0]
