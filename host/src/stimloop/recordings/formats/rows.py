"""What the readers of other programs' text share: lines in, numbers out."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.files import text_pieces
from stimloop.recordings.tables import plain_characters
from stimloop.recordings.text_numbers import parse_numbers

_BATCH_ROWS = 100_000


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """All but the blank ones."""
    pieces = (plain_characters(text).removesuffix("\n").split("\n") for text in text_pieces(path))
    lines = enumerate(itertools.chain.from_iterable(pieces), 1)
    return ((number, line) for number, line in lines if line.strip(' \t,;"'))


def delimiter_of(line: str) -> str:
    return next((each for each in "\t;|," if each in line), "\t")


def number(text: str) -> float:
    return float(text.strip(' "').replace(",", "."))


class Rows:
    """Gathers rows of cells, and turns them into numbers before they fill the memory."""

    def __init__(self, path: Path, width: int) -> None:
        self._path, self._width = path, width
        self._rows: list[str] = []
        self._lines: list[int] = []
        self._done: list[NDArray[np.float64]] = []
        self.count = 0

    def add(self, line: int, cells: list[str]) -> None:
        self._rows.append("\t".join(cells))
        self._lines.append(line)
        self.count += 1
        if len(self._rows) == _BATCH_ROWS:
            self._parse()

    def values(self) -> NDArray[np.float64]:
        if not self.count:
            raise InputError(f"{self._path} has a header but no samples. Export it again.")
        self._parse()
        return np.concatenate(self._done)

    def _parse(self) -> None:
        if self._rows:
            self._done.append(parse_numbers(self._path, self._rows, self._lines, "\t", self._width))
        self._rows, self._lines = [], []
