"""What the firmware needs from a board.

Sampling and stimulation share one SPI bus, so a port plays one schedule of timed words
(see `timed_words`). Time on the bus is counted in frames: one frame is one sample period.
Methods that the running loop calls must not allocate.
"""

from array import array


class Abilities:
    """What a port can do. A config that needs more is refused."""

    def __init__(
        self, name: str, tick_hz: int, word_ticks: int, max_words: int, cpu_timed: bool
    ) -> None:
        self.name = name
        self.tick_hz = tick_hz
        self.word_ticks = word_ticks  # from the start of a word to the earliest start of the next
        self.max_words = max_words  # room for a train's blocks
        self.cpu_timed = cpu_timed  # a stall can stretch a pulse


# The virtual board's, and what a config is checked against when no board is at hand.
REFERENCE = Abilities("sim", tick_hz=25000000, word_ticks=80, max_words=4096, cpu_timed=False)


FLASH_BLOCK_BYTES = 4096
FLASH_BLOCKS = 64


class Flash:
    """FLASH_BLOCKS blocks that outlive a reset and an update. Erased bytes read 0xFF."""

    def read(self, offset: int, buffer: bytearray) -> None:
        """Fill the buffer. It lies within one block."""
        raise NotImplementedError

    def program(self, offset: int, record: bytearray) -> None:
        """Write 32 bytes at a multiple of 32, over erased ones. It must erase nothing."""
        raise NotImplementedError

    def erase(self, block: int) -> None:
        """May stop the CPU for 400 ms. Never called while armed."""
        raise NotImplementedError


class Keepsake:
    """For a board without a `Flash`: up to 3 kB that outlive a reset."""

    def load(self) -> bytes:
        """What was saved, perhaps with more after it. Empty, zeros or 0xFF if nothing was."""
        raise NotImplementedError

    def save(self, data: bytes) -> None:
        """May erase. Never called while armed."""
        raise NotImplementedError


class Gate:
    """The ultrasound gate, timed by hardware. It is low once what was queued has been played."""

    def queue(self, pulses: int, pulse_us: int, period_us: int, rest_us: int) -> bool:
        """Whole periods and then a rest, straight after what is queued. False if there is no room.

        There is room for two groups beside the one under way. A group has up to 4096 pulses.
        """
        raise NotImplementedError

    def stop(self) -> None:
        """Go low now, and forget what is queued."""
        raise NotImplementedError


class Inlet:
    def read(self, buffer: bytearray) -> int:
        """Fill `buffer` with what the host has sent, without waiting. Returns the count."""
        raise NotImplementedError


class Outlet:
    def write(self, buffer: bytearray, start: int, end: int) -> int:
        """Send as much of buffer[start:end] as fits, without waiting. Returns the count."""
        raise NotImplementedError


class Port(Inlet, Outlet):
    abilities: Abilities
    memory: "Flash | Keepsake"
    gate: "Gate | None" = None  # set by `open_gate`
    simulated = False
    board_id = 0
    boot_id = 0
    woken_by_watchdog = False
    wants_spare_pages = False  # asks `start` for a short ring

    # Only a CPU-timed port changes these.
    late_us = 0  # the most by which a frame was late
    lost_until = 0  # it skipped frames before this one
    missed_block = False  # it was too late with a block, and so played it without current

    # Set by `start`. Frame f's kept results begin at (f % ring_frames) * stride. The loop gives up
    # on frames that are more than seven eighths of the ring behind.
    results: "array[int]"
    ring_frames: int

    def transfer(self, command: int) -> int:
        """Clock one word now, and return the 32 bits that came back. Only while halted."""
        raise NotImplementedError

    def start(self, idle: "array[int]", rate_hz: int, stride: int) -> None:
        """Repeat the one-frame block `idle`, which keeps `stride` results, from frame 0 on.

        The rate divides `tick_hz`.
        """
        raise NotImplementedError

    def spare_pages(self, page_bytes: int) -> "list[bytearray]":
        """What the ring leaves of the room set aside for it, to use until the next `start`."""
        return []

    def halt(self) -> None:
        """Stop playing, and forget what is queued."""
        raise NotImplementedError

    def frames_done(self) -> int:
        """How many frames have all their results in the ring."""
        raise NotImplementedError

    def free_frame(self) -> int:
        """The earliest frame for which a `queue` that follows at once is still in time."""
        raise NotImplementedError

    def queue(self, frame: int, head: "array[int]", body: "array[int]", frames: int) -> bool:
        """Play `head` and `body` once, in place of `frames` idle frames from `frame` on.

        The head is copied; the body is not. Blocks come in order, and end at most 100 ms ahead.
        If it is too late, play nothing and return False.
        """
        raise NotImplementedError

    def cancel(self) -> int:
        """Drop the blocks that start at or after the frame returned. Earlier ones play whole."""
        raise NotImplementedError

    def wait(self, frames_done: int) -> None:
        """Return once so many frames are done, or sooner. While halted, wait at most 40 ms."""
        raise NotImplementedError

    def enable_stimulation(self, on: bool) -> None:
        """The CPU's input to stim_en."""
        raise NotImplementedError

    def open_gate(self) -> Gate:
        """Not on a CPU-timed port."""
        raise NotImplementedError

    def cut_outputs(self) -> None:
        self.enable_stimulation(False)
        if self.gate:
            self.gate.stop()

    def heartbeat(self) -> None:
        """Hardware drops both outputs 100 ms after the last call. Also feeds the watchdog."""
        raise NotImplementedError

    def ticks_ms(self) -> int:
        """Powered time, modulo 2**30."""
        raise NotImplementedError

    def power_chip(self, on: bool) -> None:
        """Only while halted. When it returns from switching on, the supplies have settled."""

    def show(self, light: bool) -> None:
        """The status LED."""

    def sync(self, high: bool) -> None:
        """The output by which a camera or another recorder is lined up."""

    def stop_pressed(self) -> bool:
        return False

    def battery_mv(self) -> int:
        return 0

    def battery_low(self) -> bool:
        return False

    def close(self) -> None:
        """The firmware is ending: leave every output off, and the prompt usable."""
