"""A word-level model of the RHS2116 and its electrodes, written from the datasheet.

It shares no constants with the firmware, so that a wrong one there shows here. Registers are
random at power-up, a command acts during the next word, and nothing ends by itself. Whatever the
datasheet forbids or leaves open is counted in `violations`.

The signal reaches the ADC unfiltered, so that playback gives back a file's exact codes. The
electrode's own voltage is added through the amplifier's high-pass, and so leaves a tail.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from stimloop.sim.chip_state import (
    ABSENT,
    EDGE,
    HIGHPASSES,
    INVALID,
    NOT_CLEARED,
    RANDOM,
    ROM,
    STATE,
    STEP_CHANGED,
    TOO_FAST,
    TRIGGERED,
    UNTABULATED,
    VIOLATIONS,
    WRITABLE,
    look_up,
    unlocked,
)
from stimloop.sim.electrodes import advance, electrode_v, refresh, tested_channel

NEVER_NS = 2**62

_EDGE_ROOM = 1 << 16


@dataclass(frozen=True)
class Electrode:
    """A resistance in series with the interface: a capacitor that leaks by Faradaic reactions."""

    series_ohms: float = 1500.0
    farads: float = 470e-9
    leak_ohms: float = 2e6


class Chip:
    def __init__(self, seed: int = 0, *, keep_edges: bool = False) -> None:
        self._random = np.random.default_rng(seed)
        self.states = np.zeros(1, STATE)  # an array, which numba takes faster than a record
        self.state = self.states[0]
        self.edge_buffer = np.zeros(_EDGE_ROOM, EDGE)
        self._edges: list[NDArray[Any]] | None = [] if keep_edges else None
        self.signal_uv = np.zeros((1, 16))
        self.state["signal_period_ns"] = 1
        self.state["last_word_ns"] = -NEVER_NS
        self.state["bus_timeout_ns"] = NEVER_NS
        for channel in range(16):
            self.attach(channel, Electrode())
        self.power_up()

    def power_up(self) -> None:
        """Also what a brown-out does."""
        state = self.state
        state["buffer"], state["live"] = self._random.integers(0, 1 << 16, (2, 256))
        state["known"], state["cleared"], state["pending"] = False, False, -1
        state["next_result"] = self._random.integers(0, 1 << 32)
        state["compliance"] = self._random.integers(0, 1 << 16)
        state["highpass_hz"], state["test_v"] = 1.0, 0.0

    def attach(self, channel: int, electrode: Electrode) -> None:
        for name, value in vars(electrode).items():
            self.state[name][channel] = value

    def set_signal(self, microvolts: NDArray[np.float64], start_ns: int, period_ns: float) -> None:
        """Rows of 16 channels. Each holds for a period, and the first and last beyond that."""
        self.signal_uv = microvolts
        self.state["signal_start_ns"], self.state["signal_period_ns"] = start_ns, period_ns

    def enable_until(self, now_ns: int, until_ns: int) -> None:
        """From now, stim_en is high up to that time."""
        _set_enable(self.states, self.edge_buffer, now_ns, until_ns)

    def clock(self, start_ns: int, word_ns: int, command: int) -> int:
        """One word. What comes back is `state["next_result"]` as it stood before."""
        arrays = self.states, self.edge_buffer, self.signal_uv
        result = int(_clock_one(*arrays, start_ns, word_ns, command))
        self.collect_edges()
        return result

    def collect_edges(self) -> None:
        if count := self.state["edge_count"]:
            if self._edges is not None:
                self._edges.append(self.edge_buffer[:count].copy())
            self.state["edge_count"] = 0

    def edges(self, channel: int | None = None) -> NDArray[Any]:
        """Every change of an electrode's current so far. Positive is anodic."""
        if self._edges is None:
            raise ValueError("make the chip with keep_edges=True")
        self.collect_edges()
        edges = np.concatenate([self.edge_buffer[:0], *self._edges])
        return edges if channel is None else edges[edges["channel"] == channel]

    @property
    def violations(self) -> list[str]:
        return [text for text, n in zip(VIOLATIONS, self.state["violations"], strict=True) if n]


@njit(cache=True)
def _convert(chip: Any, signal_uv: Any, command: int) -> int:
    channel = command >> 16 & 0x3F
    if channel == 63:
        channel = (chip.last_channel + 1) % 16
    if channel > 15:
        chip.violations[ABSENT] += 1
        return 0
    if not chip.cleared:
        chip.violations[NOT_CLEARED] += 1
    chip.last_channel = channel
    row = int((chip.now_ns - chip.signal_start_ns) // chip.signal_period_ns)
    microvolts = signal_uv[min(max(row, 0), len(signal_uv) - 1), channel]
    volts = electrode_v(chip, channel) if chip.stirred >> channel & 1 else 0.0
    microvolts += (volts - chip.baseline_v[channel]) * 1e6
    if channel == tested_channel(chip):
        microvolts += chip.test_v[2] * 1e6
    if chip.live[10] >> channel & 1 or not chip.buffer[8] >> channel & 1:
        microvolts = 0.0
    level = round(min(max(microvolts / 0.195, -32768.0), 32767.0))
    if chip.buffer[1] & 0x20:
        level = min(abs(level), 32767)
    code = level & 0xFFFF if chip.buffer[1] & 0x40 else level + 32768
    dc_code = min(max(512 - round(volts / 0.01923), 0), 1023) if command >> 27 & 1 else 0
    return int(code << 16 | dc_code)


@njit(cache=True)
def _write(chip: Any, register: int, value: int) -> None:
    if not WRITABLE[register]:
        return
    if register in (34, 35) and unlocked(chip) and value != chip.buffer[register]:
        chip.violations[STEP_CHANGED] += 1
    chip.buffer[register], chip.known[register] = value, True
    if register in (6, 7):
        row = look_up(HIGHPASSES, value)
        chip.violations[UNTABULATED] += row < 0
        chip.highpass_hz[register - 6] = HIGHPASSES[row, 0] / 1000
    if register in (32, 33) and unlocked(chip):
        for other in range(256):
            chip.violations[RANDOM] += WRITABLE[other] and not chip.known[other]


@njit(cache=True)
def _read(chip: Any, register: int) -> int:
    if register >= 251:
        return int(ROM[register - 251])
    if register == 40:
        return int(chip.compliance)
    if WRITABLE[register]:
        return int(chip.buffer[register])
    chip.violations[ABSENT] += register != 50
    return 0


@njit(cache=True)
def clock_word(
    chip: Any, edges: Any, signal_uv: Any, start_ns: int, word_ns: int, command: int
) -> int:
    """Carry out the command of the word before, and return the result of the one before that."""
    advance(chip, edges, start_ns)
    chip.violations[TOO_FAST] += start_ns - chip.last_word_ns < 1400
    chip.last_word_ns = start_ns
    returned, acting, chip.pending = chip.next_result, chip.pending, command
    if acting < 0:
        return int(returned)

    kind, register = acting >> 30, acting >> 16 & 0xFF
    if kind == 0:
        chip.next_result = _convert(chip, signal_uv, acting)
    elif kind == 1:
        chip.cleared |= acting == 0x6A000000
        chip.violations[INVALID] += acting != 0x6A000000
        chip.next_result = 0 if chip.buffer[1] & 0x40 else 0x80000000
        return int(returned)
    elif kind == 2:
        if 32 <= register <= 35:  # not triggered, and they change the current at once
            advance(chip, edges, start_ns + word_ns * 4 // 32)
            _write(chip, register, acting & 0xFFFF)
            refresh(chip, edges)
        else:
            _write(chip, register, acting & 0xFFFF)
        chip.next_result = 0xFFFF0000 | acting & 0xFFFF
    else:
        chip.next_result = _read(chip, register)

    if acting >> 28 & 1:
        chip.compliance = 0
    if acting >> 29 & 1:
        advance(chip, edges, start_ns + word_ns * 17 // 32)
        for triggered in TRIGGERED:
            chip.live[triggered] = chip.buffer[triggered]
        if chip.enabled:
            refresh(chip, edges)
    return int(returned)


@njit(cache=True)
def _clock_one(
    states: Any, edges: Any, signal_uv: Any, start_ns: int, word_ns: int, command: int
) -> int:
    return int(clock_word(states[0], edges, signal_uv, start_ns, word_ns, command))


@njit(cache=True)
def _set_enable(states: Any, edges: Any, now_ns: int, until_ns: int) -> None:
    advance(states[0], edges, now_ns)
    states[0].enabled_until_ns = until_ns
    advance(states[0], edges, now_ns)


@njit(cache=True)
def play_block(
    states: Any, edges: Any, signal_uv: Any, halves: Any, ring: Any, cursor: Any
) -> None:
    """Clock timed words, over and over, up to a time.

    The cursor holds: the next word, its start, the next place in the ring, when to stop, and the
    lengths of a tick and of a word. Times are in ns.
    """
    at, start_ns, kept = cursor[0], cursor[1], cursor[2]
    while start_ns < cursor[3]:
        control = np.int64(halves[4 * at]) | np.int64(halves[4 * at + 1]) << 16
        command = np.int64(halves[4 * at + 2]) | np.int64(halves[4 * at + 3]) << 16
        result = clock_word(states[0], edges, signal_uv, start_ns, cursor[5], command)
        if control & 3:
            ring[kept] = result >> 16 if control & 1 else result & 0xFFFF
            kept = (kept + 1) % len(ring)
        start_ns += cursor[5] + (control >> 2) * cursor[4]
        at = (at + 1) % (len(halves) // 4)
    cursor[0], cursor[1], cursor[2] = at, start_ns, kept
