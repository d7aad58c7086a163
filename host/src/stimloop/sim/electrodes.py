"""The analogue side of the modelled chip: its current sources, and the electrodes on them."""

import math
from typing import Any

import numpy as np
from numba import njit

from stimloop.sim.chip_state import RECOVERY_LIMITS, STEPS, UNTABULATED, look_up, unlocked

_SWITCH_OHMS = 590.0
_HIGHEST_V, _LOWEST_V = 6.4, -5.8  # what the stimulators reach from ±7 V
_FINEST_STEP_NS = 50_000
_TEST_STEP_NS = 500
_DAC_V = 4.785e-3  # a count
_DAC_FILTER_HZ = 10_000
_PIN_FARADS = 10e-12
_TEST_FARADS = np.array([0.1e-12, 1e-12, 0.0, 10e-12])


@njit(cache=True)
def _commanded_amperes(chip: Any, channel: int) -> float:
    if not (chip.enabled and unlocked(chip) and chip.live[42] >> channel & 1):
        return 0.0
    row = look_up(STEPS, chip.buffer[34])
    if row < 0 or chip.buffer[35] != STEPS[row, 4] * 0x11:
        chip.violations[UNTABULATED] += 1
    positive = chip.live[44] >> channel & 1
    setting = chip.live[(96 if positive else 64) + channel]
    trim = (setting >> 8) - 128
    gain = 1 + trim * (0.0022 if trim > 0 else 0.002)
    return float((1 if positive else -1) * (setting & 0xFF) * STEPS[row, 0] * 1e-9 * gain)


@njit(cache=True)
def refresh(chip: Any, edges: Any) -> None:
    """Set each current from the registers, as far as the supply allows."""
    for channel in range(16):
        amperes = _commanded_amperes(chip, channel)
        if amperes:
            chip.stirred |= 0xFFFF if chip.coupling_ohms else 1 << channel
            rail_v = _HIGHEST_V if amperes > 0 else _LOWEST_V
            possible = (rail_v - chip.capacitor_v[channel]) / chip.series_ohms[channel]
            if possible / amperes < 1:
                chip.compliance |= 1 << channel
                amperes *= max(possible / amperes, 0.0)
        if amperes != chip.amperes[channel]:
            chip.amperes[channel] = amperes
            if chip.edge_count < len(edges):
                edge = edges[chip.edge_count]
                edge.time_ns, edge.channel, edge.microamperes = chip.now_ns, channel, amperes * 1e6
                chip.edge_count += 1


@njit(cache=True)
def _recovery_amperes(chip: Any, channel: int) -> tuple[float, float]:
    """A conductance to ground and a constant current. At worst, stim_en gates recovery too."""
    if chip.enabled and unlocked(chip):
        if chip.live[46] >> channel & 1:
            return 1 / (chip.series_ohms[channel] + _SWITCH_OHMS), 0.0
        if chip.live[48] >> channel & 1:
            limit = RECOVERY_LIMITS[look_up(RECOVERY_LIMITS, chip.buffer[37]), 0] * 1e-9
            away_v = ((chip.buffer[36] & 0xFF) - 128) * 9.57e-3 - chip.capacitor_v[channel]
            return 0.0, limit * min(max(away_v / 0.075, -1.0), 1.0)
    return 0.0, 0.0


@njit(cache=True)
def electrode_v(chip: Any, channel: int) -> float:
    siemens, pull = _recovery_amperes(chip, channel)
    amperes = chip.amperes[channel] + pull - siemens * chip.capacitor_v[channel]
    tissue_v = chip.coupling_ohms * chip.amperes.sum() if chip.coupling_ohms else 0.0
    return float(chip.capacitor_v[channel] + amperes * chip.series_ohms[channel] + tissue_v)


@njit(cache=True)
def _flow(chip: Any, channel: int, seconds: float) -> None:
    before_v, charged_v = electrode_v(chip, channel), chip.capacitor_v[channel]
    siemens, pull = _recovery_amperes(chip, channel)
    siemens += 1 / chip.leak_ohms[channel]
    final_v = (chip.amperes[channel] + pull) / siemens
    rate = siemens / chip.farads[channel]
    part = -math.expm1(-rate * seconds)
    chip.capacitor_v[channel] += (final_v - charged_v) * part
    volt_seconds = final_v * seconds + (charged_v - final_v) * part / rate
    chip.leaked_c[channel] += volt_seconds / chip.leak_ohms[channel]
    chip.delivered_c += abs(chip.amperes[channel]) * seconds

    after_v = electrode_v(chip, channel)
    if chip.amperes[channel] and not _LOWEST_V <= after_v <= _HIGHEST_V:
        chip.compliance |= 1 << channel
        chip.capacitor_v[channel] = min(max(chip.capacitor_v[channel], _LOWEST_V), _HIGHEST_V)
    if chip.live[10] >> channel & 1:
        chip.baseline_v[channel] = after_v
    else:
        cutoff_hz = chip.highpass_hz[1 - (chip.live[12] >> channel & 1)]
        part = -math.expm1(-2 * math.pi * cutoff_hz * seconds)
        chip.baseline_v[channel] += ((before_v + after_v) / 2 - chip.baseline_v[channel]) * part


@njit(cache=True)
def tested_channel(chip: Any) -> int:
    """The one that the impedance DAC drives, or -1."""
    return int(chip.buffer[2] >> 8 & 15) if chip.known[2] and chip.buffer[2] & 0x41 == 0x41 else -1


@njit(cache=True)
def _drive_test(chip: Any, channel: int, nanoseconds: int) -> None:
    """The DAC, through its low-pass and a capacitor, into the pin's capacitance and electrode."""
    volts, test_farads = chip.test_v, _TEST_FARADS[chip.buffer[2] >> 3 & 3]
    ohms, pin_farads = chip.series_ohms[channel], test_farads + _PIN_FARADS
    steps = -(-nanoseconds // _TEST_STEP_NS)
    for _ in range(steps):
        seconds = nanoseconds * 1e-9 / steps
        part = -math.expm1(-2 * math.pi * _DAC_FILTER_HZ * seconds)
        volts[0] += (((chip.buffer[3] & 0xFF) - 128) * _DAC_V - volts[0]) * part
        rise_v = (volts[0] - volts[1]) * part
        volts[1] += rise_v
        amperes = test_farads * rise_v / seconds
        change_v = (volts[3] + amperes * ohms - volts[2]) * -math.expm1(
            -seconds / ohms / pin_farads
        )
        volts[2] += change_v
        coulombs = (amperes - volts[3] / chip.leak_ohms[channel]) * seconds - change_v * pin_farads
        volts[3] += coulombs / chip.farads[channel]


@njit(cache=True)
def advance(chip: Any, edges: Any, to_ns: int) -> None:
    if tested_channel(chip) >= 0:
        _drive_test(chip, tested_channel(chip), to_ns - chip.now_ns)
    while True:
        off_ns = min(chip.enabled_until_ns, chip.last_word_ns + chip.bus_timeout_ns)
        if chip.enabled != (chip.now_ns < off_ns):
            chip.enabled = not chip.enabled
            refresh(chip, edges)
        if chip.now_ns >= to_ns:
            return
        end_ns = to_ns
        if chip.enabled:
            end_ns = min(end_ns, off_ns)
            if chip.live[42] | chip.live[46] | chip.live[48]:
                end_ns = min(end_ns, chip.now_ns + _FINEST_STEP_NS)
        for channel in range(16):
            if chip.stirred >> channel & 1:
                _flow(chip, channel, (end_ns - chip.now_ns) * 1e-9)
                left_v = abs(chip.capacitor_v[channel]) + abs(chip.baseline_v[channel])
                if left_v < 1e-12 and not chip.enabled:
                    chip.stirred &= ~(1 << channel)
        chip.now_ns = end_ns
