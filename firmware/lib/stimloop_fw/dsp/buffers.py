"""Fixed buffers, and the index check that viper leaves out."""

from array import array

from ..runtime import micropython, ptr8, ptr16

_SMALL_COUNT = 256


@micropython.viper
def _clear(items: ptr16, count: int) -> int:
    for at in range(count):
        items[at] = 0
    return count


@micropython.viper
def copy_bytes(source: ptr8, at: int, target: ptr8, to: int, count: int) -> int:
    """Unlike a slice it allocates nothing, and checks nothing. Returns where to go on."""
    end = to + count
    while to < end:
        target[to] = source[at]
        at += 1
        to += 1
    return to


def zeros(typecode: str, count: int) -> "array[int]":
    """An array of 16-bit ("H") or 32-bit ("i") zeros."""
    if typecode == "H" and _SMALL_COUNT < count <= 65536:
        items = array("H", range(count))  # anything else would take its room twice over
        _clear(items, count)
        return items
    return array(typecode, bytes(count * (2 if typecode == "H" else 4)))


def check_block(length: int, first: int, stride: int, frames: int, last_slot: int) -> None:
    """Raises ValueError unless every slot of every frame lies within `length` codes."""
    if first < 0 or frames < 0 or stride <= last_slot:
        raise ValueError("block has a negative start or length, or too short a stride")
    if frames and first + (frames - 1) * stride + last_slot >= length:
        raise ValueError("block runs past the end of its buffer")
