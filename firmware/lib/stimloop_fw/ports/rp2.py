"""RP2040 and RP2350: PIO and DMA play the timed words, so the CPU cannot stretch a pulse."""

import gc
import os
import time
from array import array

import machine
import rp2
import uctypes

from ..runtime import const
from ..timed_words import KEEP_LOWER
from .base import Abilities, Gate
from .machine_port import MachinePort
from .rp2_dma import Dma
from .rp2_pio import CLOCK_HZ, TICK_HZ, WORD_TICKS, timed_spi

_TICKS_MASK = const(0x3FFFFFFF)
_SLOTS_MS = const(128)  # blocks end at most 100 ms ahead
_QUEUEING_US = const(600)
_EXACT_WAIT_MS = const(4)
_MOST_SPINS = const(50)
_CANCELLING_MS = const(3)
_LEAST_RESULTS = const(10080)  # 16 channels at 1 kHz outlast a flash erase
_ERASE_RING_MS = const(520)  # no shorter ring does
_SHORT_RING_MS = const(700)
_SHORTEST_RING_MS = const(250)


class Rp2Port(MachinePort):
    abilities = Abilities("rp2", TICK_HZ, WORD_TICKS, max_words=4096, cpu_timed=False)

    def __init__(self, pins: "dict[str, int]") -> None:
        if pins["sclk"] != pins["cs"] + 1:
            raise ValueError("PIO needs sclk on the GPIO after cs")
        if machine.freq() != CLOCK_HZ:  # an RP2350 starts at 150 MHz
            machine.freq(CLOCK_HZ)
        # Taken now, while the heap has room in one piece. A range needs no second copy.
        self.results = array("H", range(max(_LEAST_RESULTS, gc.mem_free() // 24)))
        super().__init__(pins)
        if "RISCV" not in os.uname().machine:  # an RP2350 also has such cores
            from . import thumb

            thumb.install()  # type: ignore[no-untyped-call]
        # The radio takes its state machine from the last PIO block.
        self._pio = rp2.StateMachine(
            0,
            timed_spi,
            sideset_base=machine.Pin(pins["cs"]),
            out_base=machine.Pin(pins["mosi"]),
            in_base=machine.Pin(pins["miso"], machine.Pin.IN),
        )
        self._pio.active(1)
        self._dma = Dma()
        self._gate_gpio = pins["ultrasound_gate"]
        self._rate_hz = 0  # while halted

    def transfer(self, command: int) -> int:
        self._pio.put(KEEP_LOWER)  # the CPU, unlike the DMA, then reads both halves
        self._pio.put(command)
        return int(self._pio.get())

    def start(self, idle: "array[int]", rate_hz: int, stride: int) -> None:
        self.ring_frames = len(self.results) // stride
        if self.wants_spare_pages:
            outlasts_erase = self.ring_frames * 1000 >= rate_hz * _ERASE_RING_MS
            ring_ms = _SHORT_RING_MS if outlasts_erase else _SHORTEST_RING_MS
            self.ring_frames = min(self.ring_frames, rate_hz * ring_ms // 1000)
        self._stride, self._done = stride, 0
        self._half_ring_ms = self.ring_frames * 500 // rate_hz
        self._lead_frames = 1 + rate_hz * _QUEUEING_US // 1000000
        self._rate_hz = rate_hz
        kept, slot_count = self.ring_frames * stride, rate_hz * _SLOTS_MS // 1000
        # The slots go after a short ring, since a heap that is nearly full has no room in a piece.
        slots = uctypes.addressof(self.results) + (2 * kept + 3 & ~3)
        self._spare_from = slots + 4 * (slot_count + 1)
        self._slots = None
        if self._spare_from > uctypes.addressof(self.results) + 2 * len(self.results):
            self._spare_from, self._slots = slots, bytearray(4 * (slot_count + 1))
            slots = uctypes.addressof(self._slots)
        self._dma.start(idle, slots, slot_count, self.results, kept)
        self._counted_ms = self.ticks_ms()

    def open_gate(self) -> Gate:
        from .rp2_gate import Rp2Gate

        self.gate = self.gate or Rp2Gate(self._gate_gpio)  # type: ignore[no-untyped-call]
        return self.gate

    def spare_pages(self, page_bytes: int) -> "list[bytearray]":
        end = uctypes.addressof(self.results) + 2 * len(self.results)
        starts = range(self._spare_from, end - page_bytes + 1, page_bytes)
        return [uctypes.bytearray_at(at, page_bytes) for at in starts]

    def halt(self) -> None:
        self._dma.stop()
        pio = self._pio
        for _ in range(1000):  # the words that it already has end whole
            if not pio.tx_fifo():
                break
            time.sleep_us(20)
        time.sleep_us(20)
        pio.restart()
        while pio.rx_fifo():
            pio.get()
        self._rate_hz = 0

    def frames_done(self) -> int:
        if self._rate_hz:
            ring_frames = self.ring_frames
            position = -self._dma.gatherer.count // self._stride  # it counts down to 0
            frames = (position - self._done) % ring_frames
            now_ms: int = time.ticks_ms()  # type: ignore[assignment]
            elapsed_ms, self._counted_ms = (now_ms - self._counted_ms) & _TICKS_MASK, now_ms
            if elapsed_ms > self._half_ring_ms:  # the clock tells how often the ring went round
                missing = elapsed_ms * self._rate_hz // 1000 - frames
                frames += max(0, (missing + ring_frames // 2) // ring_frames) * ring_frames
            self._done += frames
        return self._done

    def free_frame(self) -> int:
        return self.frames_done() + self._lead_frames

    def queue(self, frame: int, head: "array[int]", body: "array[int]", frames: int) -> bool:
        # A frame's slot is picked a few words before the frame ahead of it is done.
        dma = self._dma
        dma.prepare(frame, head, body, frames)
        if self.frames_done() >= frame:
            return False
        dma.place(frame)
        if self.frames_done() < frame - 1:
            return True
        while self.frames_done() < frame and not dma.was_taken(frame):
            pass  # too close to tell; a bus that has died is left to the watchdog
        if dma.was_taken(frame):
            return True
        dma.withdraw_from(frame)
        return False

    def cancel(self) -> int:
        frame = self.frames_done() + 2 + self._rate_hz * _CANCELLING_MS // 1000
        self._dma.withdraw_from(frame)
        return frame

    def wait(self, frames_done: int) -> None:
        if not self._rate_hz:
            self.serial.wait(40)
            return
        wait_ms = -((self.frames_done() - frames_done) * 1000 // self._rate_hz)
        if wait_ms > _EXACT_WAIT_MS:
            self.serial.wait(wait_ms)
        elif wait_ms > 0 and not self.serial.wait(wait_ms - 1):
            # A sleep is out by up to a millisecond, and a decision may be waiting.
            for _ in range(_MOST_SPINS):
                if self.frames_done() >= frames_done:
                    break
