"""An emulated Pico that has a Pico W's heap, and a stand-in `bluetooth` wired to an `Air`."""

from collections import deque

from emulator.bench import MISCHIEF, Bench
from emulator.files import firmware_files, main_script
from emulator.pico import Pico
from radio.air import Air
from radio.board import KEY, SimulatedLink
from stimloop.device import messages
from stimloop.device.client import Client
from stimloop.device.radio_link import RadioTransport
from stimloop.flashing.building import compile_module

_ADDRESS_AT = 0x40058010  # another of the watchdog's scratch registers
_CONNECTED, _INCOMING, _NOTIFIED, _STARVED, _ADVERTISING, _HANG_UP = range(6)
_INCOMING_AT, _SLOTS_AT, _SLOTS = 8, 256, 12

# A Pico W's heap is reported as 205,440 bytes. BTstack's tables and the packets that wait in it are
# taken to need as much as this module, which is 4.7 kB.
_BALLAST = "import gc\nballast = bytearray(gc.mem_free() + gc.mem_alloc() - 205440)\n"

# As BTstack does, it runs from the scheduler, and allocates there.
_BLUETOOTH = f"""
import machine, uctypes
box = bytearray({_SLOTS_AT + 256 * _SLOTS})
machine.mem32[{_ADDRESS_AT}] = uctypes.addressof(box)
UUID = lambda value: value

class BLE:
    connected, incoming = 0, b""
    def active(self, on):
        if not on:
            self.timer.deinit()
    def config(self, **_): pass
    def gatts_write(self, *_): pass
    def gatts_set_buffer(self, *_): pass
    def gatts_register_services(self, services):
        return [[1] * len(found) for _, found in services]
    def irq(self, handler):
        self.handler = handler
        self.timer = machine.Timer(period=7, callback=self.poll)
    def gap_advertise(self, *_, **__): box[{_ADVERTISING}] = 1
    def gap_disconnect(self, _): box[{_HANG_UP}] = 1
    def gatts_read(self, _):
        data, self.incoming = self.incoming, b""
        return data
    def gatts_notify(self, connection, handle, data):
        at = {_SLOTS_AT} + 256 * box[{_NOTIFIED}]
        box[at] = len(data)
        box[at + 1 : at + 1 + len(data)] = bytes(data)
        box[{_NOTIFIED}] = (box[{_NOTIFIED}] + 1) % {_SLOTS}
    def poll(self, _):
        try:
            event = [64, 247]
        except MemoryError:
            box[{_STARVED}] = 1
            return
        if box[{_CONNECTED}] != self.connected:
            self.connected = box[{_CONNECTED}]
            self.handler(1 if self.connected else 2, event)
            self.handler(21, event)
        elif box[{_INCOMING}]:
            self.incoming += box[{_INCOMING_AT} : {_INCOMING_AT} + box[{_INCOMING}]]
            box[{_INCOMING}] = 0
            self.handler(3, event)
"""


class RadioBench(Bench):
    def __init__(self):
        files = firmware_files(_BALLAST + MISCHIEF + main_script())
        files["lib/bluetooth.mpy"] = compile_module(_BLUETOOTH, "bluetooth.py", "none")
        self.pico = Pico(files | {"stimloop.key": KEY.file_content()})
        self.headstage, self.heard = self.pico.headstage, []
        self.client = self.pico.client()
        self.air = Air(self.now_s)
        self.air.stack = self
        self._box = self.pico.mcu.read_uint32(_ADDRESS_AT)
        self._slot, self._writes = 0, deque()

    def go_wireless(self):
        if self.client.radio:
            return
        self.client.tell(messages.Stream(on=False))
        transport = RadioTransport(SimulatedLink(self), KEY)
        transport.connect(5)
        self.client = Client(transport)

    def found_the_heap_locked(self):
        return bool(self._get(_STARVED))

    def play(self, seconds):
        end_s = self.now_s() + seconds
        while self.now_s() < end_s:
            self.heard += self.client.receive(0.02)

    def finish(self):
        state = self.client.standby()
        self.heard += self.client.receive_rest()
        return state

    def now_s(self):
        return self.pico.now_s

    def handle_of(self, uuid):
        return 1

    def advance(self):
        self.pico.run(0.002)
        while self._slot != self._get(_NOTIFIED):
            at = _SLOTS_AT + 256 * self._slot
            self.air.notify(1, bytes(self._get(at + 1 + n) for n in range(self._get(at))))
            self._slot = (self._slot + 1) % _SLOTS
        if self._get(_ADVERTISING):
            self._set(_ADVERTISING, 0)
            self.air.advertised = True
        if self._get(_HANG_UP):
            self._set(_HANG_UP, 0)
            self.air.disconnect()
        self.air.advance()
        if self._writes and not self._get(_INCOMING):
            data = self._writes.popleft()
            for n, byte in enumerate(data):
                self._set(_INCOMING_AT + n, byte)
            self._set(_INCOMING, len(data))

    def on_connect(self):
        self._set(_CONNECTED, 1)

    def on_disconnect(self):
        self._set(_CONNECTED, 0)

    def on_write(self, handle, data):
        self._writes.append(data)

    def _get(self, at):
        return self.pico.mcu.read_uint8(self._box + at)

    def _set(self, at, value):
        self.pico.mcu.write_uint8(self._box + at, value)
