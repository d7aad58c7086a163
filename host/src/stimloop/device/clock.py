"""Ties the board's sample numbers to the PC's time."""

from collections import deque

_REMEMBERED = 100  # under a minute of them, in which 50 ppm come to 3 ms


class Clock:
    """A reply can wait behind samples, so the quickest of the recent ones is believed."""

    def __init__(self) -> None:
        self._exchanges: deque[tuple[float, int, float]] = deque(maxlen=_REMEMBERED)

    def add(self, sample: int, asked_unix_s: float, answered_unix_s: float) -> None:
        if answered_unix_s >= asked_unix_s:  # or the PC's clock was set back meanwhile
            middle_s = (asked_unix_s + answered_unix_s) / 2
            self._exchanges.append((answered_unix_s - asked_unix_s, sample, middle_s))

    def pair(self) -> tuple[int, float] | None:
        """A sample and its Unix time, right to half of that exchange's duration."""
        newest_first = reversed(self._exchanges)
        return min(newest_first, key=lambda each: each[0])[1:] if self._exchanges else None
