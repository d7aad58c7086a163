"""The firmware behind a byte transport."""

import time

from stimloop.sim.chip import Chip
from stimloop.sim.port import SimPort
from stimloop.sim.sources import Source
from stimloop_fw.loop import Loop

_MOST_LAG_S = 0.5


class VirtualBoard:
    """A `Transport` whose board runs only while the host waits for it."""

    patience = 1.0

    def __init__(
        self, source: Source, *, seed: int = 0, realtime: bool = False, keep_edges: bool = False
    ) -> None:
        self.chip = Chip(seed, keep_edges=keep_edges)
        self.port = SimPort(source, self.chip, keep_edges)
        self.is_paced = realtime
        self._wall_start_s = time.monotonic() if realtime else None
        self.reset()

    def reset(self) -> None:
        """Of the microcontroller. The chip keeps its registers, and the flash its content."""
        self.port.halt()
        self.port.gate.stop()
        self.port.boot_id += 1
        self.loop = Loop(self.port)

    def write(self, data: bytes) -> None:
        self.port.from_host += data

    def read(self, timeout_s: float) -> bytes:
        port, give_up_s = self.port, self.now_s() + timeout_s
        while not port.to_host and self.now_s() <= give_up_s:
            if not port.from_host:
                self.loop.wait()
                self._keep_pace()
            self.loop.step()
        data = bytes(port.to_host)
        port.to_host.clear()
        return data

    def now_s(self) -> float:
        return self.port.now_ns / 1e9

    def diagnosis(self) -> str | None:
        return None

    def close(self) -> None:
        pass

    def _keep_pace(self) -> None:
        """After a stall of the PC, as for compiling, the board does not rush to make up for it."""
        if self._wall_start_s is not None:
            lag_s = time.monotonic() - self._wall_start_s - self.now_s()
            self._wall_start_s += max(0.0, lag_s - _MOST_LAG_S)
            time.sleep(max(0.0, -lag_s))
