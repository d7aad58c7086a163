"""Lossless compression: a predictor that learns, and Rice codes. protocol/RADIO.md has the format.

Each block stands alone, so a lost one costs no others.
"""

from array import array

from ..runtime import const, micropython, ptr8, ptr16, ptr32
from .buffers import zeros

# The plan: these fields, then each channel's state.
_AT = const(0)
_END = const(1)
_CHANNELS = const(2)
_ROWS = const(3)
_MOST_ROWS = const(4)
_MOST_BYTES = const(5)
_BYTES = const(6)  # whole ones
_SPARE = const(7)  # the bits after them...
_SPARE_COUNT = const(8)  # ...and how many
_STATES = const(9)

_LAST = const(0)
_STEP1 = const(1)
_STEP2 = const(2)
_WEIGHT1 = const(3)  # in 128ths
_WEIGHT2 = const(4)
_SPREAD = const(5)  # 16 times the mean of the folded errors
_STATE_SIZE = const(6)

_ESCAPE_ZEROS = const(12)


@micropython.viper
def compress_kernel(plan: ptr32, codes: ptr16, output: ptr8) -> int:
    """Adds rows until the block is full, and returns how many."""
    at = plan[_AT]
    taken = 0
    while at < plan[_END] and plan[_ROWS] < plan[_MOST_ROWS]:
        to = plan[_BYTES]
        bits = plan[_SPARE]
        count = plan[_SPARE_COUNT]
        state = _STATES
        row_end = at + plan[_CHANNELS]
        while at < row_end:
            code = codes[at] + 0
            spread = plan[state + _SPREAD]
            weight1 = plan[state + _WEIGHT1]
            weight2 = plan[state + _WEIGHT2]
            shift = 0
            while shift < 15 and 32 << shift <= spread:
                shift += 1
            tail = code
            tail_count = 16
            if plan[_ROWS] == 0:
                weight1 = (weight1 + 4) >> 3
                weight2 = (weight2 + 4) >> 3
                head = shift << 12 | (weight1 + 32) << 6 | (weight2 + 32)
                head_count = 16
                weight1 <<= 3
                weight2 <<= 3
                spread = 24 << shift
                step = 0
                step1 = 0
            else:
                step = code - plan[state + _LAST]
                step1 = plan[state + _STEP1]
                step2 = plan[state + _STEP2]
                error = step - ((weight1 * step1 + weight2 * step2 + 64) >> 7)
                folded = error << 1
                nudge = 1 if error > 0 else 0
                if error < 0:
                    folded = -1 - folded
                    nudge = -1
                head = 0
                head_count = _ESCAPE_ZEROS
                if folded >> shift < _ESCAPE_ZEROS:
                    head = 1
                    head_count = (folded >> shift) + 1
                    tail = folded & ((1 << shift) - 1)
                    tail_count = shift + 0
                spread += folded - (spread >> 4)
                if step1 != 0:
                    weight1 += nudge if step1 > 0 else 0 - nudge
                    weight1 = 248 if weight1 > 248 else -256 if weight1 < -256 else weight1
                if step2 != 0:
                    weight2 += nudge if step2 > 0 else 0 - nudge
                    weight2 = 248 if weight2 > 248 else -256 if weight2 < -256 else weight2
            plan[state + _LAST] = code
            plan[state + _STEP1] = step
            plan[state + _STEP2] = step1
            plan[state + _WEIGHT1] = weight1
            plan[state + _WEIGHT2] = weight2
            plan[state + _SPREAD] = spread

            bits = bits << head_count | head
            count += head_count
            while count >= 8:
                count -= 8
                output[to] = bits >> count & 0xFF
                to += 1
            bits = (bits & 0x7F) << tail_count | tail
            count += tail_count
            while count >= 8:
                count -= 8
                output[to] = bits >> count & 0xFF
                to += 1
            bits &= 0x7F
            state += _STATE_SIZE
            at += 1
        # A row that overflows opens the next block, which passes on the state that it has left.
        if to + ((count + 7) >> 3) > plan[_MOST_BYTES]:
            break
        plan[_BYTES] = to
        plan[_SPARE] = bits
        plan[_SPARE_COUNT] = count
        plan[_ROWS] += 1
        taken += 1
    output[plan[_BYTES]] = plan[_SPARE] << (8 - plan[_SPARE_COUNT]) & 0xFF
    return taken


class Compressor:
    """Gathers rows of codes into one block after another, in `output`."""

    def __init__(self, channels: int, most_rows: int, most_bytes: int) -> None:
        if channels < 1 or most_rows < 1 or most_bytes < 4 * channels:
            raise ValueError("a block must hold at least one row")
        self._plan = plan = zeros("i", _STATES + _STATE_SIZE * channels)
        plan[_CHANNELS], plan[_MOST_ROWS], plan[_MOST_BYTES] = channels, most_rows, most_bytes
        for channel in range(channels):
            plan[_STATES + _STATE_SIZE * channel + _SPREAD] = 1024
        self.output = bytearray(most_bytes + 4 * channels + 1)  # and the row that overflows

    def add(self, codes: "array[int]", first_row: int, end_row: int) -> int:
        """How many rows it took. If not all, the block is full."""
        plan = self._plan
        plan[_AT], plan[_END] = first_row * plan[_CHANNELS], end_row * plan[_CHANNELS]
        if first_row < 0 or plan[_END] > len(codes):
            raise ValueError("rows run past the end of their buffer")
        return compress_kernel(plan, codes, self.output)

    def rows(self) -> int:
        return self._plan[_ROWS]

    def size(self) -> int:
        return self._plan[_BYTES] + (self._plan[_SPARE_COUNT] + 7 >> 3)

    def next_block(self) -> None:
        plan = self._plan
        plan[_ROWS] = plan[_BYTES] = plan[_SPARE] = plan[_SPARE_COUNT] = 0
