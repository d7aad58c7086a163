"""Electrode impedance, and the self-test of a board on the bench (docs/board.md)."""

import cmath
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import tomlkit
from numpy.typing import NDArray

from stimloop.config import Config, parse_config
from stimloop.device import messages
from stimloop.device.client import Client, reason_text
from stimloop.devices import Device, bench_board, connect
from stimloop.errors import DeviceError, InputError
from stimloop.recordings import UV_PER_CODE

_DAC_AMPLITUDE_V = 0.6125
_DAC_FILTER_HZ = 10_000
_PIN_FARADS = 12e-12
_LINEAR_UV = 5000
_CAPACITORS_FF = (100, 1000, 10_000)

_NOISE_UV = (0.5, 10.0)  # the datasheet gives 2.4; none at all is a dead channel
_LOAD_OHMS = 10_000
_TEST_UA = 100
_TEST_PULSES = 4
_DC_V_PER_CODE = -19.23e-3


@dataclass(frozen=True)
class Impedances:
    frequency_hz: float
    ohms: dict[int, float | None]  # by chip channel; None for an open electrode
    simulated: bool


@dataclass(frozen=True)
class Check:
    name: str
    channel: int | None
    passed: bool
    text: str


@dataclass(frozen=True)
class SelfTest:
    checks: tuple[Check, ...]
    simulated: bool

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


def impedance(
    device: str | Device | None = None,
    channels: Sequence[int] = (),
    on_progress: Callable[[float, float | None], None] | None = None,
) -> Impedances:
    """Of these chip channels, or of all. Sampling pauses meanwhile."""
    channels = _checked(channels)
    ohms = {}
    with connect(device) as client:
        was_sampling = _take_over(client)
        for done, channel in enumerate(channels, 1):
            replies = [
                client.ask(messages.Impedance(channel, capacitor_ff), messages.Response)
                for capacitor_ff in _CAPACITORS_FF
            ]
            ohms[channel] = _ohms(replies, client.abilities.word_ticks / client.abilities.tick_hz)
            if on_progress:
                on_progress(done, len(channels))
        if was_sampling:
            client.start()
        return Impedances(replies[0].frequency_hz, ohms, bool(client.board.simulated))


def _ohms(replies: Sequence[messages.Response], word_s: float) -> float | None:
    """Intan's choice of range and corrections, less its empirical factor of 1.1."""
    phasors_uv = []
    for reply in replies:
        sums = np.frombuffer(reply.sums, "<i4")
        phasors_uv.append(np.fft.rfft(sums)[1] * 2 * UV_PER_CODE / (len(sums) * reply.periods))
    usable = [at for at, phasor in enumerate(phasors_uv) if abs(phasor) < _LINEAR_UV]
    if not usable:
        return None
    best = usable[-1]
    if best == 2 and abs(phasors_uv[1]) > 0.2 * abs(phasors_uv[2]):  # the largest has clipped
        best = 1

    frequency_hz, steps = replies[best].frequency_hz, replies[best].dac_steps
    omega = 2 * math.pi * frequency_hz
    # The DAC's staircase lags by half a step, and its filter by more.
    lag = math.pi / steps - omega * word_s + 2 * math.atan(frequency_hz / _DAC_FILTER_HZ)
    amperes = omega * _CAPACITORS_FF[best] * 1e-15 * _DAC_AMPLITUDE_V * cmath.exp(-1j * lag)
    measured = phasors_uv[best] * 1e-6 / amperes * (1 + 18 / steps**2)
    pin_share = 1j * omega * _PIN_FARADS * measured
    # Where the pin's own capacitance takes most of the current, the rest cannot be told from none.
    return None if abs(1 - pin_share) < 0.3 else float(abs(measured / (1 - pin_share)))


def selftest(
    device: str | Device | None = None, channels: Sequence[int] = (), *, arm: bool = False
) -> SelfTest:
    """For channels that have 10 kΩ to ground, and no animal. Pulses need `arm`."""
    if arm and not channels:
        raise InputError("--arm gives pulses, so name each --channel that has the 10 kΩ load.")
    channels = _checked(channels)
    with connect(bench_board(_LOAD_OHMS) if device == "sim:" else device) as client:
        _take_over(client)
        try:
            checks = list(_checks(client, channels, arm))
        finally:
            client.standby()
        return SelfTest(tuple(checks), bool(client.board.simulated))


def _checks(client: Client, channels: list[int], arm: bool) -> Iterator[Check]:
    slow = client.abilities.cpu_timed
    groups = [[channel] for channel in channels] if slow else [channels]
    for group in groups:
        client.configure(_config(group, 500, highpass_hz=10))
        if group is groups[0]:
            yield Check("chip", None, True, "its ROM is right, and every register reads back")
        codes = _record(client, 500)[200:]  # the amplifiers settle first
        for channel, noise_uv in zip(group, codes.std(axis=0) * UV_PER_CODE, strict=True):
            text = f"{noise_uv:.2f} µV rms, against {_NOISE_UV[0]:g} to {_NOISE_UV[1]:g}"
            yield Check("noise", channel, bool(_NOISE_UV[0] < noise_uv < _NOISE_UV[1]), text)
    for channel in channels if arm else ():
        yield _pulses(client, channel, 500 if slow else 4000)


def _pulses(client: Client, channel: int, rate_hz: int) -> Check:
    frequency_hz = rate_hz / 25
    electrical = {
        "channel": channel,
        "amplitude_ua": _TEST_UA,
        "phase_us": 2e6 / rate_hz,
        "frequency_hz": frequency_hz,
        "train_s": _TEST_PULSES / frequency_hz,
    }
    tables: dict[str, object] = {
        "therapy": {"mode": "closed-loop", "allow_cpu_timed": True},
        "electrical": electrical,
        "electrode": {"area_mm2": 100},  # a resistor has no limit of density
        "limits": {"trains_per_episode": 100},
    }
    crc = client.configure(_config([channel], rate_hz, tables), low_gain=True)
    volts = (_record(client, 0, crc)[:, 0] - 512) * _DC_V_PER_CODE
    if fault := client.status().fault:
        return Check("pulses", channel, False, reason_text(fault))

    expected_v = _TEST_UA * 1e-6 * _LOAD_OHMS
    volts -= np.median(volts)
    cathodic, anodic = volts < -expected_v / 4, volts > expected_v / 4
    sizes_v = [
        float(np.median(volts[phase])) if phase.any() else 0.0 for phase in (cathodic, anodic)
    ]
    count = int(np.count_nonzero(np.diff(cathodic.astype(int)) == 1))
    passed = (
        count == _TEST_PULSES
        and cathodic.argmax() < anodic.argmax()
        and abs((sizes_v[1] - sizes_v[0]) / 2 - expected_v) < 0.1 * expected_v
        and abs(sizes_v[0] + sizes_v[1]) < 0.3 * expected_v  # a blocking capacitor shifts both
    )
    text = (
        f"{count} of {_TEST_PULSES} seen, at {sizes_v[0]:+.2f} then {sizes_v[1]:+.2f} V, against "
        f"{-expected_v:+g} and {expected_v:+g}"
    )
    return Check("pulses", channel, bool(passed), text)


def _record(client: Client, samples: int, crc_to_arm: int | None = None) -> NDArray[np.float64]:
    """So many samples, or all from before a train to after it."""
    client.stream()
    client.start(samples)
    if crc_to_arm is not None:
        client.tell(messages.Arm(crc_to_arm, 60))
        client.tell(messages.Stim(0))
    heard = []
    while (state := client.status()).sampling and (samples or state.in_train):
        heard += client.receive(0.1)
    client.standby()
    heard += client.receive_rest()
    blocks = [message for message in heard if isinstance(message, messages.Samples)]
    rows = [np.frombuffer(block.codes, "<u2").reshape(-1, block.channels) for block in blocks]
    if sum(map(len, rows)) < max(samples * 3 // 4, 1):
        cause = reason_text(state.fault) if state.fault else "the link lost them"
        raise DeviceError(f"the board sent too few samples: {cause}.")
    return np.concatenate(rows).astype(np.float64)


def _config(
    channels: list[int], rate_hz: int, tables: dict[str, object] | None = None, **recording: float
) -> Config:
    content = {
        "format": 1,
        "subject": {"id": "self-test"},
        "recording": {"channels": channels, "rate_hz": rate_hz, **recording},
        **(tables or {}),
    }
    return parse_config(tomlkit.dumps(content), "the self-test")


def _checked(channels: Sequence[int]) -> list[int]:
    if wrong := [channel for channel in channels if not 0 <= channel <= 15]:
        raise InputError(f"--channel is {wrong[0]}, but the chip's channels are 0 to 15.")
    return sorted(set(channels)) or list(range(16))


def _take_over(client: Client) -> bool:
    """Whether the board was sampling."""
    state = client.status()
    if state.armed_ms:
        raise InputError("the board is armed, and this would end that. Run `stimloop stop` first.")
    client.standby()
    client.forget_earlier(client.status())
    return bool(state.sampling and not state.fault)
