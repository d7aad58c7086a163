# ruff: noqa: F821
# mypy: ignore-errors
"""The ultrasound gate, on the state machine beside the bus's. A cycle is 1 µs."""

import machine
import rp2

from ..runtime import const
from .base import Gate

_CYCLES_HZ = const(1000000)
_HIGH_OVERHEAD_US = const(2)
_LOW_OVERHEAD_US = const(10)
_MOST_WAITING_WORDS = const(5)  # of eight, when a group of three is added


@rp2.asm_pio(
    sideset_init=rp2.PIO.OUT_LOW, out_shiftdir=rp2.PIO.SHIFT_RIGHT, fifo_join=rp2.PIO.JOIN_TX
)
def _pulses():
    pull().side(0)
    out(y, 12).side(0)  # how many
    out(isr, 20).side(0)  # the high time
    pull().side(0)  # the low time
    label("pulse")
    mov(x, isr).side(1)
    label("high")
    jmp(x_dec, "high").side(1)
    mov(x, osr).side(0)
    label("low")
    jmp(x_dec, "low").side(0)
    jmp(y_dec, "again").side(0)
    pull().side(0)
    mov(x, osr).side(0)
    label("rest")
    jmp(x_dec, "rest").side(0)
    wrap()
    label("again")
    jmp("pulse").side(0)[6]  # as long as the way into the next group


class Rp2Gate(Gate):
    """PIO has the pin only during a train."""

    def __init__(self, gpio):
        self._pin = machine.Pin(gpio)
        self._machine = rp2.StateMachine(1, _pulses, _CYCLES_HZ, sideset_base=self._pin)
        self.stop()

    def queue(self, pulses, pulse_us, period_us, rest_us):
        pio = self._machine
        if not pio.active():
            pio.init(_pulses, _CYCLES_HZ, sideset_base=self._pin)
            pio.active(1)
        if pio.tx_fifo() > _MOST_WAITING_WORDS:
            return False
        pio.put(pulse_us - _HIGH_OVERHEAD_US << 12 | pulses - 1)
        pio.put(period_us - pulse_us - _LOW_OVERHEAD_US)
        pio.put(rest_us)
        return True

    def stop(self):
        self._pin.init(machine.Pin.OUT, value=0)
        self._machine.active(0)
