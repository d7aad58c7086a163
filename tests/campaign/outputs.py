"""Judges a scenario by the currents at the electrodes and the edges of the gate.

The limits are those that the configs ask for, and the bounds are those of docs/safety.md. Nothing
here uses the firmware's own sums.
"""

import math
from dataclasses import dataclass

import numpy as np

from campaign.configs import AREA_MM2, ELECTRODE
from stimloop.device import messages

_MS = 1_000_000
_STOPPING_NS = 45 * _MS  # a block of at most 40 ms may have begun
_NOTICING_NS = 100 * _MS  # after which the cut-off acts for a CPU that has not
_ROUNDING = 1 + 1e-6
_STEPS_UA = (0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10)
_MOST_TRIM = 1.28


@dataclass
class Phase:
    """An unbroken flow in one direction."""

    channel: int
    start_ns: int
    end_ns: int
    charge_nc: float


def check_outputs(scenario):
    """Returns how many phases were over their limit, and within the single-fault bound."""
    story, limits = scenario.story, scenario.limits
    assert not scenario.board.errors, f"the firmware raised {scenario.board.errors[0]!r}"
    assert not scenario.board.chip.state["amperes"].any(), "current is left on"
    phases, gate_ns = _phases(scenario.board.chip), scenario.port.gate.edges_ns()
    armed_ns = _armed_spans(scenario)
    for start_ns, end_ns in [*((p.start_ns, p.end_ns) for p in phases), *gate_ns]:
        for time_ns in (start_ns, end_ns):
            assert any(a <= time_ns <= b for a, b in armed_ns), f"output while disarmed: {time_ns}"

    starts_ns, day_nc, sonicated_ns, excused = [], 0, 0, 0
    ends_ns = [*(train.start_ns for train in story.trains), math.inf]
    assert not phases or phases[0].start_ns >= ends_ns[0], "current without a train"
    for train, next_ns in zip(story.trains, ends_ns[1:], strict=True):
        config = scenario.configs[train.config_crc]
        assert config.therapy.mode != "sham", "a sham train reached the outputs"
        own = [phase for phase in phases if train.start_ns <= phase.start_ns < next_ns]
        pulses_ns = gate_ns[(gate_ns[:, 0] >= train.start_ns) & (gate_ns[:, 0] < next_ns)]
        if own or len(pulses_ns):
            starts_ns.append(train.start_ns)
            train.had_output = True
        if own:
            charge_nc, over = _check_currents(scenario, config, own)
            day_nc, excused = day_nc + charge_nc, excused + over
        if len(pulses_ns):
            highest_ns = 1e7 * limits["duty_percent"] / config.ultrasound.prf_hz
            assert np.diff(pulses_ns).max() <= highest_ns * _ROUNDING, "over the duty limit"
            sonicated_ns += pulses_ns[-1, 1] - pulses_ns[0, 0]

    assert len(starts_ns) <= limits["trains_per_hour"], "too many trains in the hour"
    episodes = np.cumsum(np.diff(starts_ns, prepend=0) >= 10_000 * _MS)
    most = np.bincount(episodes, minlength=1).max()
    assert most <= limits["trains_per_episode"], "too many trains in an episode"
    assert day_nc <= limits["charge_per_day_mc"] * 1e6 * _ROUNDING, "too much charge in the day"
    assert sonicated_ns <= limits["sonication_min_per_hour"] * 60e9, "too much sonication"
    return excused


def single_fault_nc(config, register):
    """The most that one phase can carry after a wrong write to a register, or a lost one."""
    asked = config.electrical
    step_ua = next(step for step in _STEPS_UA if round(asked.amplitude_ua / step) <= 255)
    microamperes = round(asked.amplitude_ua / step_ua) * step_ua
    if register in (34, 35):
        microamperes = _MOST_TRIM * 255 * _STEPS_UA[-1]
    elif register is not None and register >= 64:
        microamperes = _MOST_TRIM * 255 * step_ua
    pulse_us = 2 * asked.phase_us + asked.gap_us
    return microamperes * (pulse_us + 1e6 / config.recording.rate_hz + 50) / 1000


def _check_currents(scenario, config, phases):
    """Returns the charge that counts towards the day's, and how many phases the bound excused."""
    story, limits, asked = scenario.story, scenario.limits, config.electrical
    area_cm2 = AREA_MM2 / 100
    limit_nc = 1000 * min(
        limits["charge_density_uc_cm2"] * area_cm2, math.sqrt(10 ** limits["shannon_k"] * area_cm2)
    )
    faults = [(time_ns, name) for time_ns, name in story.faults if time_ns <= phases[-1].end_ns]
    sound, excused = [], 0
    for phase in phases:
        wounds = [
            wound
            for wound in story.wounds
            if wound.time_ns <= phase.end_ns
            and phase.start_ns <= _after(story, wound.time_ns, _STOPPING_NS + _NOTICING_NS)
        ]
        if wounds:
            bound_nc = max(single_fault_nc(config, wound.register) for wound in wounds)
            if (wounds[-1].time_ns, "kill_bus") in faults:
                bound_nc += asked.amplitude_ua * 5 * 1.01
            assert abs(phase.charge_nc) <= bound_nc, f"over the single-fault bound: {phase}"
            excused += abs(phase.charge_nc) > limit_nc * _ROUNDING
        else:
            assert phase.channel in (asked.channel, asked.return_channel), f"stray current: {phase}"
            assert abs(phase.charge_nc) <= limit_nc * _ROUNDING, f"over the charge limit: {phase}"
            sound.append(phase)
    if not sound:
        return 0, excused

    first_ns, last_ns = sound[0].start_ns, sound[-1].end_ns
    assert last_ns - first_ns <= limits["train_s"] * 1e9, "over the limit of a train's length"
    charges_nc = np.array([phase.charge_nc for phase in sound if phase.channel == ELECTRODE])
    opened_ns = [start for start, end in story.open_ns if start <= last_ns and end >= first_ns]
    for start_ns, end_ns in story.open_ns:
        later = [p.start_ns for p in sound if start_ns < p.start_ns and p.end_ns < end_ns]
        if later and len(sound) == len(phases):
            assert last_ns <= _after(story, later[0], _NOTICING_NS), "an open electrode is driven"
    if asked.waveform == "biphasic" and len(sound) == len(phases) and not opened_ns:
        # A fault may cut the last pulse short. A stop may not.
        cuts_ns = [*story.cuts_ns, *(start for start, _ in story.stalls_ns)]
        is_cut = any(first_ns - _NOTICING_NS <= time_ns <= last_ns for time_ns in cuts_ns)
        left_nc = abs(charges_nc.sum()) - is_cut * abs(charges_nc).max()
        assert left_nc <= 0.005 * abs(charges_nc).sum(), "a train is unbalanced"
    return max(charges_nc[charges_nc > 0].sum(), -charges_nc[charges_nc < 0].sum()), excused


def _phases(chip):
    phases, flowing = [], {}
    for time_ns, channel, microamperes in chip.edges().tolist():
        phase, before_ua = flowing.pop(channel, (None, 0))
        if phase:
            phase.charge_nc += before_ua * (time_ns - phase.end_ns) / 1e6
            phase.end_ns = time_ns
        if microamperes * before_ua <= 0 and microamperes:
            phases.append(phase := Phase(channel, time_ns, time_ns, 0.0))
        if microamperes:
            flowing[channel] = phase, microamperes
    return phases


def _armed_spans(scenario):
    """From each `arm` that reached the board, to the first reason for it to end."""
    story, orders = scenario.story, scenario.cable.orders
    spans = []
    for index, (time_ns, order) in enumerate(orders):
        if isinstance(order, messages.Arm):
            ends_ns = [at for at, later in orders[index:] if not isinstance(later, messages.Arm)]
            ends_ns += [at for at in story.cuts_ns if at > _after(story, time_ns, 0)]
            ends_ns.append(_after(story, time_ns, 0) + order.seconds * 1000 * _MS)
            spans.append((time_ns, _after(story, min(ends_ns), _STOPPING_NS)))
    return spans


def _after(story, time_ns, span_ns):
    """When the CPU has run for so long."""
    end_ns = time_ns + span_ns
    for start_ns, stop_ns in story.stalls_ns:
        if start_ns <= end_ns and stop_ns > time_ns:
            end_ns += stop_ns - max(start_ns, time_ns)
    return end_ns
