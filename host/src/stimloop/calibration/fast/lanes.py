"""Four second-order filters side by side, in one vector.

A filter cannot take several samples at once, since each needs the last, and numba does not pair up
independent ones by itself. So this one loop is written in LLVM's portable vector instructions:

    total = gain (x + b1 x1 + b2 x2) - a1 y1 - a2 y2 + rounding + carry
    y = total >> shift, held within ±limit
    carry = total & mask
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4
WORDS = 9  # gain, b1, b2, a1, a2, rounding, shift, mask, limit
MEMORY = 5  # x1, x2, y1, y2, carry

_WIDE, _NARROW = ir.VectorType(ir.IntType(64), LANES), ir.VectorType(ir.IntType(32), 2 * LANES)
_INDEX = ir.IntType(32)


@intrinsic
def filter_lanes(
    typing: Any, samples: Any, places: Any, words: Any, memory: Any, count: Any
) -> Any:
    """`samples` is int32. `places`, `words` and `memory` are int64, with a column for each lane.

    The rows of `places` are where in `samples` each lane's `count` inputs and outputs begin.
    """
    return types.none(samples, places, words, memory, count), _generate


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    samples, places, words, memory = (
        context.make_array(kind)(context, builder, value).data
        for kind, value in zip(signature.args[:4], arguments[:4], strict=True)
    )

    def row(table: Any, number: int) -> Any:
        return builder.bitcast(builder.gep(table, [_INDEX(LANES * number)]), _WIDE.as_pointer())

    def times(one: Any, other: Any) -> Any:
        """Only the lower half of a lane counts, which makes this a single instruction."""
        half = _WIDE([32] * LANES)
        return builder.mul(*(builder.ashr(builder.shl(each, half), half) for each in (one, other)))

    starts = [builder.load(builder.gep(places, [_INDEX(at)])) for at in range(2 * LANES)]
    streams = [builder.gep(samples, [start]) for start in starts]
    gain, b1, b2, a1, a2, rounding, shift, mask, limit = (
        builder.load(row(words, number), align=8) for number in range(WORDS)
    )
    cells = [
        cgutils.alloca_once_value(builder, builder.load(row(memory, number), align=8))
        for number in range(MEMORY)
    ]
    with cgutils.for_range(builder, arguments[4]) as loop:
        x = _NARROW(None)
        for lane in range(LANES):
            sample = builder.load(builder.gep(streams[lane], [loop.index]))
            x = builder.insert_element(x, sample, _INDEX(2 * lane))
        x = builder.bitcast(x, _WIDE)
        x1, x2, y1, y2, carry = map(builder.load, cells)
        drive = builder.add(x, builder.add(times(b1, x1), times(b2, x2)))
        total = builder.add(times(gain, drive), builder.add(rounding, carry))
        total = builder.sub(builder.sub(total, times(a2, y2)), times(a1, y1))
        y, high = (builder.bitcast(each, _NARROW) for each in (builder.lshr(total, shift), limit))
        for comparison, bound in (("<", high), (">", builder.neg(high))):
            y = builder.select(builder.icmp_signed(comparison, y, bound), y, bound)
        for lane in range(LANES):
            output = builder.gep(streams[LANES + lane], [loop.index])
            builder.store(builder.extract_element(y, _INDEX(2 * lane)), output)
        updated = (x, x1, builder.bitcast(y, _WIDE), y1, builder.and_(total, mask))
        for value, cell in zip(updated, cells, strict=True):
            builder.store(value, cell)
    for number, cell in enumerate(cells):
        builder.store(builder.load(cell), row(memory, number), align=8)
    return context.get_dummy_value()
