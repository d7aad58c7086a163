"""Gives rp2040py's PIO, USB and flash the timing of the real parts."""

from rp2040py.peripherals import ssi
from rp2040py.peripherals import usb as usb_model
from rp2040py.usb.cdc import USBCDC
from rp2040py.utils.fifo import FIFO

CYCLE_NS = 8

_PIO0 = 0x50200
_NEVER = 1 << 62
_JUMP_X_DEC = 0x0040
_JOIN_TX = 1
_PACKET_NS = 53_000  # full speed carries 19 bulk packets in a millisecond
_IN_CONTROLS, _AVAILABLE = 0x80, 1 << 10

# The firmware acknowledges a suspend by writing its bit, which rp2040py does not clear.
usb_model.SIE_WRITECLEAR_MASK |= usb_model.SIE_SUSPENDED


class ExactPio:
    """Runs each instruction of PIO0 on the very cycle that it is due.

    rp2040py steps PIO between CPU instructions, so it jitters, and stops while the CPU sleeps.
    This stands between the bus and the block, and steps it from the clock instead.
    """

    def __init__(self, mcu):
        self._clock = mcu.clock
        self._pio = mcu.pio[0]
        self._alarm = mcu.clock.create_alarm(self._step)
        self._running = []
        mcu.peripherals[_PIO0] = self

    def read_uint32(self, offset):
        self._pio.cycle_fp = self._now()
        value = self._pio.read_uint32(offset)
        self._plan()
        return value

    def write_uint32_atomic(self, offset, value, atomic_type):
        pio = self._pio
        pio.cycle_fp = self._now()
        joins = [machine.shift_ctrl >> 30 for machine in pio.machines]
        pio.write_uint32_atomic(offset, value, atomic_type)
        for machine, before in zip(pio.machines, joins, strict=True):
            if machine.shift_ctrl >> 30 != before:  # a change of the join also empties the FIFO
                machine.tx_fifo = FIFO(8 if machine.shift_ctrl >> 30 == _JOIN_TX else 4)
        pio.check_changed_pins()
        if offset == 0:
            pio.stopped = True  # for rp2040py's own loop
            self._running = [machine for machine in pio.machines if machine.enabled]
        self._plan()

    def _now(self):
        """In 256ths of a cycle, as rp2040py counts."""
        return int(self._clock.nanos * (256 / CYCLE_NS))

    def _plan(self):
        due = self._pio.next_due_fp
        if due < _NEVER:
            self._alarm.schedule(max(0, due * (CYCLE_NS / 256) - self._clock.nanos))

    def _step(self):
        pio = self._pio
        if pio.next_due_fp >= _NEVER:
            return
        pio.cycle_fp = pio.next_due_fp
        pio.advance(0)
        for machine in self._running:
            opcode = pio.instructions[machine.pc]
            if opcode & 0xE0FF == _JUMP_X_DEC | machine.pc and machine.x:
                # A bare countdown changes nothing else, so it is taken in one go.
                turn_cycles = 1 + (opcode >> 8 & 7)  # its delay, beside two bits of side-set
                machine.next_due_fp += machine.x * turn_cycles * machine.div_fp
                machine.x = 0
                pio.recompute_due()
        self._plan()


class UsbHost:
    """The PC's end of the serial port. It is silent unless it has data, and it can stall."""

    def __init__(self, mcu, on_data):
        self.connected = False
        self._mcu = mcu
        self._usb = usb = mcu.usb_ctrl
        self._cdc = cdc = USBCDC(usb)
        self._on_data = on_data
        self._outgoing = bytearray()
        self._read_size = 0
        self._packet = None
        self._stalled = False
        self._alarm = mcu.clock.create_alarm(self._take_packet)
        self._frame_alarm = mcu.clock.create_alarm(self._count_frame)
        cdc.on_device_connected = self._on_connected
        self._control_read, usb.on_endpoint_read = usb.on_endpoint_read, self._on_read
        self._start_transfer, usb.dpram_updated = usb.dpram_updated, self._on_dpram
        self._forget, usb.on_reset = usb.on_reset, self._on_reset

    def send(self, data):
        self._outgoing += data
        if self._read_size and self._outgoing and self.connected:
            size, self._read_size = self._read_size, 0
            packet, self._outgoing = self._outgoing[:size], self._outgoing[size:]
            self._usb.endpoint_read_done(self._cdc._out_endpoint, packet, _PACKET_NS // 1000)

    def stall(self, stalled=True):
        """Stop taking data, like a PC whose program has stopped reading."""
        self._stalled = stalled
        self._alarm.schedule(_PACKET_NS)

    def suspend(self, suspended=True):
        """What a board on a battery sees when its cable is pulled, and when the bus wakes."""
        self.stall(suspended)
        if suspended:  # the controller reports it after 3 ms without a frame
            self._frame_alarm.cancel()
            self._mcu.clock.create_alarm(lambda: self._report(1 << 4)).schedule(3_000_000)
        else:
            self._count_frame()
            self._report(1 << 11)

    def _report(self, status_bit):
        self._usb._sie_status |= status_bit
        self._usb._sie_status_updated()

    def _on_connected(self):
        self.connected = True
        self._count_frame()
        self.send(b"")

    def _count_frame(self):
        self._usb._sof_frame_number += 1
        self._frame_alarm.schedule(1_000_000)

    def _on_reset(self):
        self._forget()
        self.connected, self._read_size, self._packet = False, 0, None
        self._outgoing.clear()

    def _on_read(self, endpoint, size):
        if endpoint == self._cdc._out_endpoint:
            self._read_size = size
            self.send(b"")
        else:
            self._control_read(endpoint, size)

    def _on_dpram(self, offset, value):
        if offset == _IN_CONTROLS + 8 * self._cdc._in_endpoint and value & _AVAILABLE:
            self._packet = offset, value
            self._alarm.schedule(_PACKET_NS)
        else:
            self._start_transfer(offset, value)

    def _take_packet(self):
        if self._packet and not self._stalled:
            packet, self._packet = self._packet, None
            self._cdc.on_serial_data = self._on_data
            self._start_transfer(*packet)


class SlowFlash:
    """Holds the CPU during each erase and page write, while PIO and DMA go on."""

    def __init__(self, mcu):
        self.erase_s = 0.0  # a W25Q16JV takes up to 0.4
        self.program_s = 0.0004  # typical; up to 0.003
        self.erases = self.programs = 0
        self.before_change = None  # called with "erase" or "program", and the address
        self._clock = mcu.clock
        self._ssi = mcu.ssi
        self._apply, mcu.ssi._apply_command = mcu.ssi._apply_command, self._on_command

    def _on_command(self):
        command = self._ssi._tx_buffer
        if len(command) >= 4:
            address = int.from_bytes(command[1:4], "big")
            if command[0] in (ssi.CMD_SECTOR_ERASE, ssi.CMD_BLOCK_ERASE):
                self.erases += 1
                self._change("erase", address, self.erase_s)
            elif command[0] == ssi.CMD_PAGE_PROGRAM:
                self.programs += 1
                self._change("program", address, self.program_s)
        self._apply()

    def _change(self, kind, address, seconds):
        if self.before_change:
            self.before_change(kind, address)
        self._clock.tick(round(seconds * 1e9))
