"""Withholds trains from an animal whose heart is slow, or is not known not to be."""

from array import array

from ..detect.bank import Bank
from ..detect.section import HEART, WITH_OPTIONS
from ..dsp.formats import UNKNOWN
from ..link import reasons


class HeartFloor:
    def __init__(self, values: "list[int]", recorded_channels: int, max_frames: int) -> None:
        """Raises ValueError unless the section's words are those of a heart detector."""
        if len(values) < 2 or values[1] & ~WITH_OPTIONS != HEART:
            raise ValueError("the floor needs a heart detector")
        self._least = 16 * values[0]
        self._bank = Bank(array("i", values[1:]), recorded_channels, max_frames)
        self.begin()

    def begin(self) -> None:
        self._bank.begin()
        self._rate, self._is_fresh = UNKNOWN, True

    def obstacle(self) -> int:
        if self._rate == UNKNOWN:
            return reasons.HEART_UNKNOWN
        return reasons.HEART_SLOW if self._rate < self._least else 0

    def lose(self) -> None:
        """Samples were skipped."""
        if not self._is_fresh:
            self._bank.restart()
        self._rate, self._is_fresh = UNKNOWN, True

    def feed(self, ring: "array[int]", first: int, stride: int, frames: int) -> None:
        bank, used = self._bank, 0
        self._is_fresh = False
        while used < frames:
            used += bank.feed(ring, first + used * stride, stride, frames - used)
            if bank.window_done:
                self._rate = bank.features[0]
