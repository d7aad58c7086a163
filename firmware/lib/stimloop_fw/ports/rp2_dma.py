"""DMA that feeds timed words to PIO and gathers the results, with no help from the CPU.

Each frame has a slot, which points to a list of steps. The picker hands the next slot's list to the
loader, and the loader hands each step to the worker. A slot normally points to the idle list. A
block's list first points its own slot back there, so a block plays once even if the CPU stops.
"""

from array import array

import rp2
from machine import mem32
from uctypes import addressof

from ..dsp.buffers import zeros
from ..runtime import const, micropython, ptr16

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any as Channel  # the stubs of rp2.DMA lack its registers

# These are the same on RP2040 and RP2350. Control bits are not, so `pack_ctrl` makes them.
_DMA = 0x50000000
_CHANNEL_BYTES = const(0x40)
_READ_ADDRESS = const(0x00)
_WRITE_ADDRESS_TRIGGER = const(0x2C)
_STEP_REGISTERS = const(0x30)  # control, write address, count, read address with trigger
_READ_ADDRESS_TRIGGER = const(0x3C)
_TO_PIO = 0x50200010
_FROM_PIO = 0x50200020
_PIO_WANTS = const(0)
_PIO_HAS = const(4)

_MOST_BLOCKS = const(40)
# A block's list, in 32-bit words: four steps, its head, and the slot to go on with.
_OWN_SLOT = const(1)
_BODY_COUNT = const(14)
_BODY = const(15)
_HEAD = const(16)
_HEAD_LENGTH = const(12)
_NEXT_SLOT = const(28)
_LIST_LENGTH = const(29)


@micropython.viper
def _copy_head(head: ptr16, lists: ptr16, first: int) -> int:
    at = 0
    while at < 2 * _HEAD_LENGTH:
        lists[2 * first + at] = head[at]
        at += 1
    return at


def _register(channel: "Channel", offset: int) -> int:
    return _DMA + _CHANNEL_BYTES * int(channel.channel) + offset


class Dma:
    """Five channels, of the twelve or more. The radio takes two."""

    def __init__(self) -> None:
        self._channels: list[Channel] = [rp2.DMA() for _ in range(5)]
        self._picker, self._loader, self._worker, self._rewinder, self.gatherer = self._channels
        self._lists = zeros("i", _MOST_BLOCKS * _LIST_LENGTH)
        self._frames = [-1] * _MOST_BLOCKS
        self._cells = zeros("i", 3)  # where the idle list, the slots and the results begin
        self._idle_list = self._rewind_list = self._idle = array("I")
        self._slot_count = self._newest = 0

    def start(
        self, idle: "array[int]", slots: int, slot_count: int, results: "array[int]", kept: int
    ) -> None:
        """`slots` is the address of room for one word more than `slot_count`."""
        picker, loader, worker, cells = self._picker, self._loader, self._worker, self._cells
        self._idle, self._slot_count = idle, slot_count
        next_slot = _register(picker, _READ_ADDRESS)
        self._idle_list = array("I", self._step(addressof(idle), _TO_PIO, len(idle) // 2, picker))
        self._rewind_list = array("I", self._step(addressof(cells) + 4, next_slot, 1, picker))
        cells[0], cells[1] = addressof(self._idle_list), slots
        cells[2] = addressof(results)
        for slot in range(slot_count):
            mem32[slots + 4 * slot] = cells[0]
        mem32[slots + 4 * slot_count] = addressof(self._rewind_list)

        steps = self._step(addressof(cells), 0, 1, loader) + self._step(0, next_slot, 1, loader)
        steps += self._step(0, _TO_PIO, _HEAD_LENGTH, loader) + self._step(0, _TO_PIO, 0, picker)
        template = array("i", steps)
        for block in range(_MOST_BLOCKS):
            first = block * _LIST_LENGTH
            address = addressof(self._lists) + 4 * first
            template[7], template[11] = address + 4 * _NEXT_SLOT, address + 4 * _HEAD
            self._lists[first : first + _HEAD] = template
            self._frames[block] = -1

        gatherer, rewinder = self.gatherer, self._rewinder
        rewinder.config(
            read=addressof(cells) + 8,
            write=_register(gatherer, _WRITE_ADDRESS_TRIGGER),
            count=1,
            ctrl=rewinder.pack_ctrl(inc_read=False, inc_write=False),
        )
        gathering = gatherer.pack_ctrl(
            size=1, inc_read=False, treq_sel=_PIO_HAS, chain_to=rewinder.channel, high_pri=True
        )
        gatherer.config(read=_FROM_PIO, write=results, count=kept, ctrl=gathering, trigger=True)
        loader.config(
            write=_register(worker, _STEP_REGISTERS),
            count=4,
            ctrl=loader.pack_ctrl(ring_sel=True, ring_size=4, high_pri=True),
        )
        picker.config(
            read=slots,
            write=_register(loader, _READ_ADDRESS_TRIGGER),
            count=1,
            ctrl=picker.pack_ctrl(inc_write=False, high_pri=True),
            trigger=True,
        )

    def stop(self) -> None:
        # All are disabled before any is aborted, or one could start another (RP2350-E5).
        for channel in self._channels:
            channel.ctrl = channel.pack_ctrl(enable=False)
        for channel in self._channels:
            channel.active(False)

    def prepare(self, frame: int, head: "array[int]", body: "array[int]", frames: int) -> None:
        lists = self._lists
        first = (self._newest + 1) % _MOST_BLOCKS * _LIST_LENGTH
        lists[first + _OWN_SLOT] = self._slot(frame)
        lists[first + _NEXT_SLOT] = self._slot(frame + frames)
        lists[first + _BODY], lists[first + _BODY_COUNT] = addressof(body), len(body) // 2
        _copy_head(head, lists, first + _HEAD)

    def place(self, frame: int) -> None:
        """The block that was prepared last."""
        self._newest = block = (self._newest + 1) % _MOST_BLOCKS
        mem32[self._slot(frame)] = addressof(self._lists) + 4 * block * _LIST_LENGTH
        self._frames[block] = frame

    def was_taken(self, frame: int) -> bool:
        return bool(mem32[self._slot(frame)] == self._cells[0])

    def withdraw_from(self, frame: int) -> None:
        frames = self._frames
        while frames[self._newest] >= frame:
            mem32[self._slot(frames[self._newest])] = self._cells[0]
            frames[self._newest] = -1
            self._newest = (self._newest - 1) % _MOST_BLOCKS

    def _slot(self, frame: int) -> int:
        return self._cells[1] + 4 * (frame % self._slot_count)

    def _step(self, source: int, target: int, count: int, then: "Channel") -> "list[int]":
        control = self._worker.pack_ctrl(inc_write=False, chain_to=then.channel, high_pri=True)
        if target == _TO_PIO:
            control = self._worker.pack_ctrl(default=control, treq_sel=_PIO_WANTS)
        return [control, target, count, source]
