"""Sends rows of codes compressed, or plain where that is shorter."""

from array import array

from ..dsp.buffers import copy_bytes
from ..dsp.compress import Compressor
from ..runtime import const
from . import messages
from .frames import Queue
from .stream import PlainRows

_BLOCK_BYTES = const(219)  # framed and escaped, it then usually fits one packet of 244
_MOST_PLAIN_BLOCKS = const(32)


class PackedRows(PlainRows):
    def __init__(self, bulk: Queue, channels: int, rate_hz: int) -> None:
        super().__init__(bulk, channels)
        # Shorter blocks would compress less, and longer ones make a live trace late.
        self._compressor = Compressor(channels, max(1, rate_hz // 2), _BLOCK_BYTES)
        self._first = 0
        self._plain_rows = 0  # before it tries again
        self._plain_blocks = 0

    def add(self, first: int, codes: "array[int]", row: int, end: int) -> None:
        compressor, origin = self._compressor, first - row
        if first != self._first + compressor.rows():
            self.flush()
        while row < end:
            if self._plain_rows > 0:
                self._plain_rows -= end - row
                PlainRows.add(self, origin + row, codes, row, end)
                return
            if not compressor.rows():
                self._first = origin + row
            row += compressor.add(codes, row, end)
            if row < end:
                self.flush()

    def flush(self) -> None:
        compressor, bulk = self._compressor, self._bulk
        rows, size = compressor.rows(), compressor.size()
        if not rows:
            return
        copy_bytes(compressor.output, 0, bulk.frame, messages.PACKED_TAIL, size)
        messages.send_packed(bulk, self._first, self._channels, rows, size)
        compressor.next_block()
        # One artefact costs nothing, and lasting noise is tried ever more seldom.
        if size > 2 * rows * self._channels:
            self._plain_rows = self._plain_blocks * rows
            self._plain_blocks = min(2 * self._plain_blocks + 1, _MOST_PLAIN_BLOCKS)
        else:
            self._plain_blocks = 0
