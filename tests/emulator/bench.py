"""An emulated board with a client on it."""

import numpy as np

from bench_rig import phases_of
from emulator.files import firmware_files, main_script
from emulator.pico import Pico
from stimloop.device import messages

_SCRATCH = 0x4005800C  # a register of the watchdog that nothing else uses

# The firmware, with a way to make it misbehave from outside.
MISCHIEF = f"""
import gc, machine, micropython
from stimloop_fw import launch
from stimloop_fw.ports.machine_port import MachinePort

def battery_low(port, honest=MachinePort.battery_low, mem=machine.mem32, at={_SCRATCH}):
    while mem[at] == 1:
        pass
    order = mem[at]
    if order == 2:
        mem[at] = 0
        raise ZeroDivisionError
    elif order == 3:
        mem[at] = 0
        machine.soft_reset()
    elif order == 4:
        gc.collect()
    elif order == 5:
        mem[at] = 0
        port.memory.erase(63)
    elif order == 6:
        micropython.heap_lock()
        mem[at] = 0
    elif order == 7:
        micropython.heap_unlock()
        mem[at] = 0
    elif order == 8:
        gc.collect()
        mem[at] = 100 + gc.mem_free()
    elif order == 9:
        mem[at] = 100 + launch.loop.board.listener.bulk.capacity()
    return honest(port)

MachinePort.battery_low = battery_low
"""
ORDERS = (
    *("behave", "hang", "raise", "soft reset", "collect", "erase"),
    *("lock heap", "unlock heap", "measure heap", "measure history"),
)


class Bench:
    def __init__(self, driver="rp2", spi=None, patch="", **options):
        """`patch` runs before the firmware starts, and may use its private names."""
        main = MISCHIEF + patch + main_script(driver, spi)
        self.pico = Pico(firmware_files(main, driver, keep_names=bool(patch)), **options)
        self.headstage = self.pico.headstage
        self.client = self.pico.client()
        self.heard = []

    def order(self, name):
        self.pico.mcu.write_uint32(_SCRATCH, ORDERS.index(name))

    def measure(self, order):
        self.order(order)
        self.pico.run(1, lambda: self.pico.mcu.read_uint32(_SCRATCH) >= 100)
        return self.pico.mcu.read_uint32(_SCRATCH) - 100

    def cpu_during(self, seconds):
        """With a host that asks for the state twice a second."""
        busy_s, start_s = self.pico.busy_s, self.pico.now_s
        for _ in range(round(2 * seconds)):
            self.client.status()
            self.play(0.5)
        return (self.pico.busy_s - busy_s) / (self.pico.now_s - start_s)

    def free_heap_bytes(self):
        return self.measure("measure heap")

    def begin(self, config, microvolts=None, *, samples=0, arm=True):
        self.order("behave")
        self.client.standby()
        self.crc = self.client.configure(config)
        self.client.forget_earlier(self.client.status())
        self.heard, self._since_us = [], self.pico.now_s * 1e6
        if microvolts is not None:
            self.headstage.play(microvolts, config.recording.rate_hz, config.recording.channels)
        self.client.stream()
        self.client.start(samples)
        if arm and config.therapy:
            self.client.tell(messages.Arm(self.crc, 3600))

    def play(self, seconds):
        self.pico.run(seconds)
        self._listen()

    def finish(self):
        state = self.client.standby()
        self.play(0.01)  # the last samples follow the reply
        return state

    def play_to_the_end(self):
        while not self.events(messages.Halted):
            self.play(0.05)
        return self.finish()

    def events(self, kind):
        return [message for message in self.heard if isinstance(message, kind)]

    def codes(self):
        """Rows of all that was streamed, which must have no gap."""
        blocks = self.events(messages.Samples)
        rows = [np.frombuffer(block.codes, "<u2").reshape(-1, block.channels) for block in blocks]
        assert [block.first for block in blocks] == np.cumsum([0, *map(len, rows[:-1])]).tolist()
        return np.concatenate(rows)

    def phases(self, channel=1):
        """Since `begin`."""
        self.headstage.edges()
        phases = phases_of(self.headstage.chip, channel)
        return phases[phases.start_us >= self._since_us]

    def _listen(self):
        while arrived := self.client.receive(0):
            self.heard += arrived
