"""Undoes the board's compression (protocol/RADIO.md). It shares no code with the board's."""

import struct
from dataclasses import dataclass

_ESCAPE_ZEROS = 12


@dataclass(slots=True)
class _Channel:
    code: int
    spread: int
    weight1: int
    weight2: int
    step1: int = 0
    step2: int = 0


def _nudged(weight: int, direction: int) -> int:
    return min(max(weight + (direction > 0) - (direction < 0), -256), 248)


def unpack(block: bytes, channels: int, rows: int) -> bytes:
    """Rows of codes, as in `samples`. Raises ValueError unless the block is exactly those."""
    if not channels or not rows or len(block) < 4 * channels:
        raise ValueError("the block has no first row")
    states = [
        _Channel(code, 24 << (head >> 12), (head >> 6 & 63) * 8 - 256, (head & 63) * 8 - 256)
        for head, code in struct.iter_unpack(">HH", block[: 4 * channels])
    ]
    codes = [state.code for state in states]
    bits, at = f"{int.from_bytes(block):0{8 * len(block)}b}", 32 * channels
    for _ in range(rows - 1):
        for state in states:
            shift = min(max((state.spread >> 4).bit_length() - 1, 0), 15)
            guess = (state.weight1 * state.step1 + state.weight2 * state.step2 + 64) >> 7
            one = bits.find("1", at, at + _ESCAPE_ZEROS)
            end = at + _ESCAPE_ZEROS + 16 if one < 0 else one + 1 + shift
            if end > len(bits):
                raise ValueError("the block ends early")
            if one < 0:
                error = int(bits[end - 16 : end], 2) - state.code - guess
                folded = 2 * error if error >= 0 else -2 * error - 1
            else:
                folded = (one - at) << shift | int(bits[one + 1 : end] or "0", 2)
                error = -(folded + 1) // 2 if folded & 1 else folded // 2
            at = end
            state.spread += folded - (state.spread >> 4)
            state.weight1 = _nudged(state.weight1, error * state.step1)
            state.weight2 = _nudged(state.weight2, error * state.step2)
            state.step1, state.step2 = guess + error, state.step1
            state.code += guess + error
            codes.append(state.code)
    if len(bits) - at >= 8 or min(codes) < 0 or max(codes) > 0xFFFF:
        raise ValueError("the block holds something else")
    return struct.pack(f"<{len(codes)}H", *codes)
