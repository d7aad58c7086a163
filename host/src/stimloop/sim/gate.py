"""The ultrasound gate of the virtual board, as the generator sees it behind the cut-off."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from stimloop_fw.ports.base import Gate

_LONGEST_HIGH_NS = 150_000_000
_MOST_GROUPS = 3


class SimGate(Gate):
    def __init__(self, now_ns: Callable[[], int], keep_edges: bool) -> None:
        self._now_ns = now_ns
        self._keep_edges = keep_edges
        self._groups: deque[tuple[int, int, int, int, int]] = deque()
        self._spans: list[NDArray[np.int64]] = []

    def queue(self, pulses: int, pulse_us: int, period_us: int, rest_us: int) -> bool:
        if len(self._groups) == _MOST_GROUPS:
            return False
        start_ns = self._groups[-1][1] if self._groups else self._now_ns()
        end_ns = start_ns + 1000 * (pulses * period_us + rest_us)
        high_ns = min(1000 * pulse_us, _LONGEST_HIGH_NS)
        self._groups.append((start_ns, end_ns, pulses, high_ns, 1000 * period_us))
        return True

    def stop(self) -> None:
        self._groups.clear()

    def play(self, from_ns: int, to_ns: int, allowed_until_ns: int) -> bool:
        """Whether the output was high at any moment of this time."""
        was_high, until_ns = False, min(to_ns, allowed_until_ns)
        for start_ns, _, pulses, high_ns, period_ns in self._groups:
            first = max(0, (from_ns - high_ns - start_ns) // period_ns + 1)
            stop = min(pulses, -((start_ns - until_ns) // period_ns))
            if first < stop and from_ns < until_ns:
                was_high = True
                if self._keep_edges:
                    rises_ns = start_ns + period_ns * np.arange(first, stop)
                    spans_ns = rises_ns[:, None] + (0, high_ns)
                    self._spans.append(np.maximum(np.minimum(spans_ns, until_ns), from_ns))
        while self._groups and self._groups[0][1] <= to_ns:
            self._groups.popleft()
        return was_high

    def edges_ns(self) -> NDArray[np.int64]:
        """A row for each pulse so far, with its rise and its fall."""
        edges = np.concatenate([np.zeros((0, 2), np.int64), *self._spans]).ravel()
        joins = np.flatnonzero(np.diff(edges) == 0)  # where a pulse was played in two parts
        return np.delete(edges, np.r_[joins, joins + 1]).reshape(-1, 2)
