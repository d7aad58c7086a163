"""Keeps the dose budgets through a reset.

An entry is the powered minute, the episode's trains, and the whole values of two buckets, so
writing one again does no harm. When bookings cannot be saved, the ledger says so beforehand, and
after a reset the budgets then count as spent.
"""

from struct import pack, pack_into, unpack_from

from ..link.frames import crc32
from ..ports.base import Keepsake
from .ring import FORMAT, PER_BLOCK, RECORD_BYTES, Ring, is_sound

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    Entries = Callable[[], list[tuple[int, ...]]]

_ENTRY = 1
_INCOMPLETE = 2
_COMPLETE = 3
_LAYOUT = "<iiBiBi"
_ENTRY_BYTES = 18
_REWRITE_RECORDS = 114  # enough for every bucket


class Ledger:
    is_complete = True  # known once `entries` has been read

    def entries(self) -> "Iterator[tuple[int, ...]]":
        raise NotImplementedError

    def add(self, minute: int, episode: int, at_a: int, a: int, at_b: int, b: int) -> None:
        """Never erases."""
        raise NotImplementedError

    def before_arming(self, entries: "Entries") -> None:
        pass

    def needs_tidying(self) -> bool:
        raise NotImplementedError

    def tidy(self, entries: "Entries") -> None:
        """Erases at most once."""
        raise NotImplementedError


class FlashLedger(Ledger):
    def __init__(self, ring: Ring) -> None:
        self._ring = ring
        self._record = bytearray(RECORD_BYTES)
        self._needed_from = ring.oldest

    def entries(self) -> "Iterator[tuple[int, ...]]":
        ring, record = self._ring, self._record
        for position in range(ring.oldest, ring.next):
            ring.read(position, record)
            if record[0] == _ENTRY and is_sound(record):
                yield unpack_from(_LAYOUT, record, 1)
            elif record[0] in (_COMPLETE, _INCOMPLETE) and is_sound(record):
                self.is_complete = record[0] == _COMPLETE
        if ring.is_foreign:
            self.is_complete = False

    def add(self, minute: int, episode: int, at_a: int, a: int, at_b: int, b: int) -> None:
        if not self.is_complete:
            return
        if self._ring.room() > 2 * _REWRITE_RECORDS:
            pack_into(_LAYOUT, self._record, 1, minute, episode, at_a, a, at_b, b)
            self._append(_ENTRY)
        else:
            self._append(_INCOMPLETE)
            self.is_complete = False

    def needs_tidying(self) -> bool:
        return not self.is_complete or self._ring.free_blocks < self._ring.blocks - 3

    def tidy(self, entries: "Entries") -> None:
        """Write the present state again, and then erase what came before it."""
        ring = self._ring
        superseded = ring.next_erase_ends_at() <= self._needed_from
        if ring.room() < _REWRITE_RECORDS or (superseded and ring.free_blocks < ring.blocks):
            ring.erase()
            return
        first = ring.next
        for entry in entries():
            pack_into(_LAYOUT, self._record, 1, *entry)
            self._append(_ENTRY)
        self._append(_COMPLETE)
        self._needed_from, self.is_complete = first - first % PER_BLOCK, True

    def _append(self, kind: int) -> None:
        self._record[0] = kind
        if not self._ring.append(self._record):
            raise OSError("the ledger is full")


class KeepsakeLedger(Ledger):
    """Every write erases, so it is incomplete for as long as the board is armed."""

    def __init__(self, keepsake: Keepsake) -> None:
        self._keepsake = keepsake
        self._is_stale = False

    def entries(self) -> "Iterator[tuple[int, ...]]":
        data = self._keepsake.load()
        if not data.strip(b"\0\xff"):
            return
        end = 3 + _ENTRY_BYTES * data[2] if len(data) > 2 else 0
        sound = data[0] == FORMAT and data[end : end + 4] == pack("<I", crc32(data[:end]))
        self.is_complete = sound and data[1] == _COMPLETE
        self._is_stale = not self.is_complete
        for at in range(3, end if sound else 0, _ENTRY_BYTES):
            yield unpack_from(_LAYOUT, data, at)

    def add(self, minute: int, episode: int, at_a: int, a: int, at_b: int, b: int) -> None:
        self._is_stale = True

    def before_arming(self, entries: "Entries") -> None:
        self._save(_INCOMPLETE, entries())

    def needs_tidying(self) -> bool:
        return self._is_stale

    def tidy(self, entries: "Entries") -> None:
        self._save(_COMPLETE, entries())

    def _save(self, kind: int, entries: "list[tuple[int, ...]]") -> None:
        data = bytes([FORMAT, kind, len(entries)])
        data += b"".join(pack(_LAYOUT, *entry) for entry in entries)
        self._keepsake.save(data + pack("<I", crc32(data)))
        self._is_stale, self.is_complete = kind == _INCOMPLETE, True
