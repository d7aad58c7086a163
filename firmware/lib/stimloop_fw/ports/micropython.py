"""Any MicroPython board: bit-banged GPIO, or hardware SPI, played from a timer."""

import time
from array import array

import machine

from ..heap import Hurry
from ..runtime import const, micropython, ptr8, ptr16, ptr32
from .cpu_timed import CpuTimedBus
from .machine_port import MachinePort

_SPI_HZ = 8000000
_TICKS_MASK = const(0x1FFFFFFF)

# The plan's fields.
_END = const(0)
_DUE_US = const(1)
_WORD_US = const(2)  # negative for no pacing
_KEPT = const(3)
_RING = const(4)


@micropython.viper
def _clock(halves: ptr16, plan: ptr32, results: ptr16, sent: ptr8, received: ptr8, calls) -> int:  # type: ignore[no-untyped-def]
    """What `CpuTimedBus._play` does, in half the time."""
    select, exchange, sent_buffer, received_buffer, now_us, sleep_us = calls
    due_us = plan[_DUE_US]
    at = 0
    while at < plan[_END]:
        sent[0] = halves[at + 3] >> 8
        sent[1] = halves[at + 3] & 0xFF
        sent[2] = halves[at + 2] >> 8
        sent[3] = halves[at + 2] & 0xFF
        if plan[_WORD_US] >= 0:
            wait_us = (due_us - int(now_us())) & _TICKS_MASK
            if wait_us >= _TICKS_MASK >> 1:
                due_us -= wait_us
                wait_us = 0
            sleep_us(wait_us)
            due_us = (
                due_us + plan[_WORD_US] + (halves[at + 1] << 14 | halves[at] >> 2)
            ) & _TICKS_MASK
        select(0)
        exchange(sent_buffer, received_buffer)
        select(1)
        if halves[at] & 3:
            first = halves[at] & 2  # the lower half comes second
            results[plan[_KEPT]] = received[first] << 8 | received[first + 1]
            plan[_KEPT] = plan[_KEPT] + 1 if plan[_KEPT] + 1 < plan[_RING] else 0
        at += 4
    return due_us


class MicroPythonPort(CpuTimedBus, MachinePort):
    """`spi` is the number of the hardware SPI that has these pins, or None to bit-bang."""

    def __init__(self, pins: "dict[str, int]", spi: "int | None" = None) -> None:
        MachinePort.__init__(self, pins)
        self._select = machine.Pin(pins["cs"], machine.Pin.OUT, value=1)
        sclk, mosi, miso = (machine.Pin(pins[name]) for name in ("sclk", "mosi", "miso"))
        self._spi: machine.SoftSPI | machine.SPI
        if spi is None:  # the runtime's own loop over GPIO, over twice as fast as one in viper
            self._spi = machine.SoftSPI(baudrate=_SPI_HZ, sck=sclk, mosi=mosi, miso=miso)
        else:
            self._spi = machine.SPI(spi, baudrate=_SPI_HZ, sck=sclk, mosi=mosi, miso=miso)
        try:
            self._timer = machine.Timer(0)
        except ValueError:  # it has only virtual ones
            self._timer = machine.Timer(-1)
        self._hurry = Hurry()
        self._error: BaseException | None = None
        self._plan = array("i", [0] * 5)
        self._out, self._in = bytearray(4), bytearray(4)
        exchange = self._spi.write_readinto
        self._calls = self._select, exchange, self._out, self._in, time.ticks_us, time.sleep_us
        CpuTimedBus.__init__(self, "micropython")

    now_us = staticmethod(time.ticks_us)  # type: ignore[assignment]

    def clock_word(self, sent: bytearray, received: bytearray) -> None:
        self._select(0)
        self._spi.write_readinto(sent, received)
        self._select(1)

    def enable_stimulation(self, on: bool) -> None:
        MachinePort.enable_stimulation(self, on)

    def start(self, idle: "array[int]", rate_hz: int, stride: int) -> None:
        CpuTimedBus.start(self, idle, rate_hz, stride)
        self._timer.init(period=self.period_us, tick_hz=1000000, callback=self._on_timer)  # type: ignore[call-overload]

    def halt(self) -> None:
        self._timer.deinit()
        self._select(1)
        CpuTimedBus.halt(self)

    def wait(self, frames_done: int) -> None:
        if not self.period_us:
            self.serial.wait(40)
        elif frames_done > self.frames_done():
            self.serial.wait((frames_done - self.frames_done()) * self.period_us // 1000)

    def heartbeat(self) -> None:
        error, self._error = self._error, None
        if error:
            raise error
        MachinePort.heartbeat(self)

    def _play(self, halves: "array[int]", due_us: int, timed: bool) -> int:
        plan = self._plan
        plan[_END], plan[_DUE_US], plan[_KEPT] = len(halves), due_us, self._kept
        plan[_WORD_US], plan[_RING] = self._word_us if timed else -1, len(self.results)
        due_us = _clock(halves, plan, self.results, self._out, self._in, self._calls)
        self._kept = plan[_KEPT]
        return due_us

    def _on_timer(self, _timer: object) -> None:
        try:
            self._hurry.is_safe = self._done < 1000000000
            with self._hurry:
                self.play_due()
        except BaseException as error:  # the runtime would swallow it, Ctrl-C too
            self.enable_stimulation(False)
            self.halt()
            self._error = error
