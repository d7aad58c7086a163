"""All of a MicroPython port but the bus: pins, link, flash, watchdog and battery."""

import os
import sys
import time

import machine

from .base import Flash, Keepsake, Port
from .battery import Battery
from .raw_flash import RawFlash
from .usb_serial import UsbSerial

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_WATCHDOG_MS = 8000  # laying out a train takes seconds; the cut-off guards the animal
_SUPPLIES_SETTLE_MS = 20
_KEEPSAKE = "/stimloop.budget"


class _FileKeepsake(Keepsake):
    def load(self) -> bytes:
        if _KEEPSAKE[1:] not in os.listdir("/"):
            return b""
        with open(_KEEPSAKE, "rb") as file:
            return bytes(file.read())

    def save(self, data: bytes) -> None:
        with open(_KEEPSAKE, "wb") as file:
            file.write(data)


def _memory() -> "Flash | Keepsake":
    if sys.platform == "rp2":
        return RawFlash(__import__("rp2").Flash())
    if sys.platform == "esp32":
        try:
            return RawFlash(__import__("flashbdev").bdev)
        except OSError:  # the filesystem is FAT
            pass
    return _FileKeepsake()


def _serial() -> UsbSerial:
    if sys.platform == "rp2":
        from .rp2_usb import Rp2UsbSerial

        return Rp2UsbSerial()
    return UsbSerial()


class MachinePort(Port):
    def __init__(self, pins: "dict[str, int]") -> None:
        def output(name: str) -> machine.Pin:
            return machine.Pin(pins[name], machine.Pin.OUT, value=0)

        self._enable = output("stim_enable")
        output("ultrasound_gate")
        self._beat, self._power = output("heartbeat"), output("chip_power")
        self._sync, self._led = output("sync"), output("led")

        self._was_stopped = False
        self._stop = machine.Pin(pins["stop"], machine.Pin.IN, machine.Pin.PULL_UP)
        if sys.platform == "rp2":  # a soft one would wait for `heap.Undisturbed`
            self._stop.irq(self._on_stop, machine.Pin.IRQ_FALLING, hard=True)
        else:
            self._stop.irq(self._on_stop, machine.Pin.IRQ_FALLING)
        self._battery = Battery()
        self._adc = machine.ADC(machine.Pin(pins["battery"])) if "battery" in pins else None
        if self._adc and sys.platform == "esp32":
            self._adc.atten(machine.ADC.ATTN_11DB)  # type: ignore[attr-defined]

        self.board_id = int.from_bytes(machine.unique_id()[-8:], "big")
        self.boot_id = int.from_bytes(os.urandom(4), "big") >> 2
        self.woken_by_watchdog = machine.reset_cause() == machine.WDT_RESET
        self.serial = _serial()
        self.memory = _memory()
        self._watchdog = machine.WDT(timeout=_WATCHDOG_MS)

    def enable_stimulation(self, on: bool) -> None:
        self._enable(on and not self._was_stopped)

    def heartbeat(self) -> None:
        self._beat(1)
        self._watchdog.feed()
        self._beat(0)

    def ticks_ms(self) -> int:
        return time.ticks_ms()  # type: ignore[return-value]

    def read(self, buffer: bytearray) -> int:
        return self.serial.read(buffer)

    def write(self, buffer: bytearray, start: int, end: int) -> int:
        return self.serial.write(buffer, start, end)

    def power_chip(self, on: bool) -> None:
        self._power(on)
        if on:
            time.sleep_ms(_SUPPLIES_SETTLE_MS)

    def show(self, light: bool) -> None:
        self._led(light)

    def sync(self, high: bool) -> None:
        self._sync(high)

    def stop_pressed(self) -> bool:
        if self._was_stopped:
            self._was_stopped = False
            return True
        return not self._stop()

    def battery_mv(self) -> int:
        return self._battery.millivolts

    def battery_low(self) -> bool:
        adc: Any = self._adc  # the stubs are the RP2's
        if adc and self._battery.is_due(self.ticks_ms()):
            calibrated = sys.platform == "esp32"
            self._battery.take(adc.read_uv() // 1000 if calibrated else adc.read_u16() * 3300 >> 16)
        return self._battery.is_low

    def close(self) -> None:
        self.cut_outputs()
        for pin in (self._sync, self._led):
            pin(0)
        self.halt()
        self._power(0)
        self._stop.irq(None)
        # The watchdog would otherwise reset the board in the middle of mpremote's work.
        if sys.platform == "rp2":
            is_rp2040 = "RP2040" in os.uname().machine
            machine.mem32[0x40058000 if is_rp2040 else 0x400D8000] = 0
        elif sys.platform == "esp32":
            machine.WDT(timeout=3600000)

    def _on_stop(self, _pin: object) -> None:
        """So that no press is too short to count."""
        self._enable(0)
        self._was_stopped = True
