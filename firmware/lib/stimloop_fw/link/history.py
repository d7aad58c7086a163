"""The latest frames of one kind, by number, so that the radio can send any of them again."""

from ..dsp.buffers import copy_bytes
from ..ports.base import Port
from ..runtime import const
from .frames import Queue

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

# Small pages fit into whatever heap a config has left. Each holds how many of its bytes are used,
# and then frames, each after its size.
_PAGE_BYTES = const(256)
_PAGE_COST = const(288)  # with what the heap adds
_MOST_PAGES = const(1024)


class History(Queue):
    """It is never full: the oldest page makes way. `sequence` is the number after the newest."""

    def __init__(self, least_pages: int, spare_bytes: "Callable[[], int]") -> None:
        super().__init__(2)
        self._spare_bytes = spare_bytes
        self._first = self._used = 0
        self._own = [bytearray(_PAGE_BYTES) for _ in range(least_pages)]
        self.release_memory()

    def room(self, payload_bytes: int) -> int:
        return _MOST_PAGES

    def put(self, frame: bytearray, size: int) -> None:
        if not self._used or self._page(self._used - 1)[0] + 1 + size >= _PAGE_BYTES:
            if self._used == len(self._pages):
                self._forget(1)
            self._used += 1
            page = self._page(self._used - 1)  # a call left of `=` would allocate
            page[0] = 1
        page = self._page(self._used - 1)
        at = page[0]
        page[at] = size
        page[0] = copy_bytes(frame, 0, page, at + 1, size)
        self.sequence = ((frame[2] | frame[3] << 8) + 1) & 0xFFFF

    def capacity(self) -> int:
        return len(self._pages) * _PAGE_BYTES

    def oldest(self) -> int:
        return self._number(0) if self._used else self.sequence

    def reaches(self, number: int) -> bool:
        """Whether it holds that frame, or makes it next."""
        oldest = self.oldest()
        return (number - oldest) & 0xFFFF <= (self.sequence - oldest) & 0xFFFF

    def send_again(self, number: int, queue: Queue) -> None:
        if number == self.sequence or not self.reaches(number):
            return
        oldest, low, high = self.oldest(), 0, self._used
        while high - low > 1:
            middle = (low + high) // 2
            if (self._number(middle) - oldest) & 0xFFFF <= (number - oldest) & 0xFFFF:
                low = middle
            else:
                high = middle
        page, at = self._page(low), 1
        for _ in range((number - self._number(low)) & 0xFFFF):
            at += 1 + page[at]
        copy_bytes(page, at + 1, queue.frame, 0, page[at])
        queue.put(queue.frame, page[at])

    def forget_a_quarter(self) -> None:
        self._forget(self._used // 4)

    def release_memory(self) -> None:
        self._pages = self._own[:]
        self._from_heap: list[bytearray] = []
        self._first = self._used = 0

    def take_memory(self, port: Port) -> None:
        if len(self._pages) > len(self._own):
            return
        self._unwind()
        self._pages += port.spare_pages(_PAGE_BYTES)
        for _ in range(min(self._spare_bytes() // _PAGE_COST, _MOST_PAGES)):
            self._from_heap.append(bytearray(_PAGE_BYTES))
        self._pages += self._from_heap

    def return_heap(self, short_bytes: int) -> None:
        """It costs the oldest frames, wherever they lie."""
        self._unwind()
        pages = self._pages
        for _ in range(min(1 + short_bytes // _PAGE_COST, len(self._from_heap))):
            leaving, empty = self._from_heap.pop(), pages.pop(-(self._used < len(pages)))
            self._used = min(self._used, len(pages))
            for index in range(len(pages)):
                if pages[index] is leaving:
                    empty[:] = leaving
                    pages[index] = empty

    def _unwind(self) -> None:
        self._pages, self._first = self._pages[self._first :] + self._pages[: self._first], 0

    def _forget(self, pages: int) -> None:
        self._first = (self._first + pages) % len(self._pages)
        self._used -= pages

    def _page(self, index: int) -> bytearray:
        return self._pages[(self._first + index) % len(self._pages)]

    def _number(self, index: int) -> int:
        page = self._page(index)
        return page[4] | page[5] << 8
