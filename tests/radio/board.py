"""The virtual board with a radio, and a way to reach it in simulated time."""

import importlib
import sys

from bench_rig import phases_of
from radio import bleio_stack, micropython_stack
from radio.air import Air
from stimloop.device.keys import Key
from stimloop.device.radio_link import RadioTransport
from stimloop.devices import Device
from stimloop.sim.board import VirtualBoard
from stimloop.sim.sources import Noise
from stimloop_fw.loop import Loop
from stimloop_fw.ports.radio import TO_BOARD

KEY = Key("rat-01", bytes(range(16)))
# What is left for keeping samples: no more than tests/board/test_radio.py finds for a Pico W.
SPARE_BYTES = 24_000

_CONNECTING_S = 0.5  # to be found, connect, and have the services discovered


def _with_module(name, module, port_module):
    sys.modules[name] = module
    try:
        imported = importlib.import_module(f"stimloop_fw.ports.{port_module}")
    finally:
        del sys.modules[name]
    setattr(imported, name, module)
    return imported


class RadioBoard(VirtualBoard):
    """It is also its own USB cable."""

    def __init__(self, source=None, stack="pico", key=KEY, now_s=None, **air):
        self._stack_name, self.key = stack, key
        self.air = Air(now_s or self.now_s, **air)
        super().__init__(source or Noise(), keep_edges=True)

    def reset(self):
        self.air.disconnect()
        self.air.advertised = None
        self.port.halt()
        self.port.boot_id += 1
        self.port.board_id = 0x0123456789ABCDEF
        identity = (self.key.name, "sim", self.port.board_id)
        if self._stack_name == "bleio":
            self.port.halted_wait_ns = 10_000_000  # as in the CircuitPython port
            self.stack = bleio_stack.Stack(self.air)
            radio = _with_module("_bleio", self.stack.module, "bleio_radio").BleioRadio(*identity)
            radio._now_ns = lambda: round(self.air.now_s() * 1e9)
        else:
            self.stack = micropython_stack.Stack(self.air, self._stack_name)
            port = _with_module("bluetooth", self.stack.module, "bluetooth_radio")
            radio = port.BluetoothRadio(*identity)
        radio.spare_bytes = self._spare_bytes
        self.loop = Loop(self.port, radio, self.key.secret)

    def advance(self):
        self.loop.wait()
        self.air.advance()
        self.loop.step()
        del self.port.to_host[:-4096]
        assert self.loop.error is None, repr(self.loop.error)

    def keep_conversions(self, channels):
        """`converted` then gets every row that the chip gives, with what stimuli do to it."""
        port, wait, self.converted = self.port, self.port.wait, []

        def wait_and_keep(frames_done):
            wait(frames_done)
            del self.converted[port.frames_done() :]  # sampling has started again
            for frame in range(len(self.converted), port.frames_done()):
                at = frame % port.ring_frames * (len(port.results) // port.ring_frames)
                self.converted.append(port.results[at : at + channels].tolist())

        port.wait = wait_and_keep

    def play(self, seconds):
        end_s = self.now_s() + seconds
        while self.now_s() < end_s:
            self.advance()

    def handle_of(self, uuid):
        return next(h for _, found in self.stack.services for u, _, h in found if u == uuid)

    def phases(self, channel=1):
        return phases_of(self.chip, channel)

    def transport(self, key=KEY):
        transport = RadioTransport(SimulatedLink(self), key)
        transport.connect(20)
        return transport

    def device(self):
        return Device(self.transport(), f"ble:{self.key.name}")

    def _spare_bytes(self):
        taken = self.loop._wireless._bulk.capacity()
        return (SPARE_BYTES - taken) * 288 // 256 - getattr(self.stack, "leaked_bytes", 0)


class SimulatedLink:
    """A `Carrier`. The board runs while the host waits for it."""

    trouble = None

    def __init__(self, board):
        self._board, self._air = board, board.air
        self._connection = self._connections = 0
        self._packets, self._seen_s = [], None
        self.is_away = False

    def read(self, timeout_s):
        end_s = self.now_s() + timeout_s
        while not self._packets and self.now_s() < end_s:
            self._board.advance()
            self._connect()
        packets, self._packets = self._packets, []
        return self._connection, packets

    def write(self, connection, packet):
        if connection and connection == self._connection:
            self._air.write(self._board.handle_of(TO_BOARD), packet)

    def drop(self, connection):
        if connection and connection == self._connection:
            if self._air.is_in_range():
                self._air.disconnect()
            self._hang_up()

    def now_s(self):
        return self._board.now_s()

    def close(self):
        self.drop(self._connection)

    def _connect(self):
        air = self._air
        if self._connection or self.is_away or not air.advertised or not air.is_in_range():
            self._seen_s = self.now_s()
        elif self._seen_s is None or self.now_s() - self._seen_s >= _CONNECTING_S:
            self._connections += 1
            self._connection = self._connections
            air.on_notification = lambda _, data: self._packets.append(data)
            air.on_hang_up = self._hang_up
            air.connect()

    def _hang_up(self):
        self._connection, self._packets = 0, []
