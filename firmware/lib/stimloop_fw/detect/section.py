"""The config's detector section, a list of 32-bit words. docs/detectors.md gives the layout."""

from array import array

from ..dsp.formats import checked

# The module and class of each kind. Its id is its place here, from 1, and stands for one layout for
# good: a changed layout is a new kind.
KINDS = (
    "multilevel.Multilevel",
    "halfwave.Halfwave",
    "level.LineLength",
    "level.Dwv",
    "learned.Learned",
    "breathing.Breathing",
    "firing.Firing",
    "heart.Heart",
)
FIRING = 7  # the two that therapy also needs
HEART = 8
WITH_OPTIONS = 256  # added to any of them
COMBINED = 128

MAX_RUN_WINDOWS = 1000
MAX_PARTS = 4


class Section:
    """Hands out the words in order. Raises ValueError for any that is missing or out of range."""

    def __init__(self, words: "array[int]") -> None:
        self._words = words
        self._at = 0

    def take(self, name: str, lowest: int, highest: int) -> int:
        return checked(name, self.take_many(name, 1)[0], lowest, highest)

    def take_many(self, name: str, count: int) -> "array[int]":
        start = self._at
        self._at += count
        if self._at > len(self._words):
            raise ValueError("detector section ends before its " + name)
        return self._words[start : self._at]

    def peek(self, count: int) -> "array[int]":
        return self._words[self._at : self._at + count]

    def close(self) -> None:
        if self._at != len(self._words):
            raise ValueError("detector section has words left over")
