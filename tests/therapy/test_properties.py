"""Nothing that is sent straight to the board breaks a limit.

Configs are raw words that pass no check on the host. Limits are measured in floats, from the
currents at the modelled electrodes.
"""

import contextlib
import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bench_rig import Rig, Spikes, upload_unchecked
from stimloop.device import messages
from stimloop.device.client import Refusal
from stimloop.device.wire import to_wire
from stimloop.sim.chip import Electrode
from stimloop_fw.ports.base import REFERENCE
from stimloop_fw.therapy import budget, limits

SPIKE_COUNTER = [2, 1, 1, 0, 250, 1, 1, 0, 16384, 10, 30770, 33, 6, 0, 0, 0, 0]
SPIKE_COUNTER += [2, 150, 0, -4201026, -6301538, 1]
ROUNDING = 1 + 1e-9


@dataclass
class Raw:
    rate_hz: int = 500
    channels: int = 1
    channel: int = 1
    return_channel: int = -1
    anodic_first: int = 0
    amplitude_na: int = 100_000
    phase_ns: int = 300_000
    gap_ns: int = 0
    second_phase_ns: int = 300_000
    second_amplitude_na: int = 0
    frequency_mhz: int = 100_000
    train_ms: int = 300
    ramp_up_ms: int = 0
    ramp_down_ms: int = 0
    allow_unbalanced: int = 0
    recovery_ns: int = 0
    recovery_limit_na: int = 0
    settle: int = 1
    area_um2: int = 200_000
    limits: tuple = (-1,) * 7

    def data(self):
        electrical = [*list(vars(self).values())[2:-1], 1000, 0]
        words = [1, 1, 4, self.rate_hz, self.channels, 500, 100_000, 2, 3, 1, 1, 16384]
        words += [3, len(SPIKE_COUNTER), *SPIKE_COUNTER, 4, 3, 0, 100, 0]
        words += [5, len(electrical), *electrical, 6, 7, *self.limits]
        return struct.pack(f"<{len(words)}i", *words)


def upload(rig, data):
    reply = upload_unchecked(rig.client, data)
    rig.crc = zlib.crc32(data)
    return reply


def random_config(random):
    def spread(lowest, highest):
        return round(math.exp(random.uniform(math.log(lowest), math.log(highest))))

    def sometimes(value, otherwise=0):
        return value if random.random() < 0.3 else otherwise

    phase_ns, amplitude_na = spread(8e3, 3e6), spread(8, 3e6)
    area_um2 = spread(1e3, 1e8)
    if random.random() < 0.5:  # close to the density limit, on either side
        area_um2 = max(1, round(amplitude_na * phase_ns / 3e8 * random.uniform(0.98, 1.05)))
    frequency_mhz = spread(2e3, 7e6)
    if random.random() < 0.8:  # slow enough for the pulse to fit
        frequency_mhz = min(frequency_mhz, 10**12 // (phase_ns * 5))
    train_ms = spread(1, 700)
    return Raw(
        rate_hz=int(random.choice([250, 500, 1000, 8000])),
        channels=int(random.integers(1 << 16)) | 1,
        channel=int(random.integers(16)),
        return_channel=sometimes(int(random.integers(16)), -1),
        anodic_first=int(random.integers(2)),
        amplitude_na=amplitude_na,
        phase_ns=phase_ns,
        gap_ns=sometimes(spread(8e3, 1e6)),
        second_phase_ns=sometimes(sometimes(0, spread(8e3, 1e7)), phase_ns),
        second_amplitude_na=sometimes(round(amplitude_na * random.uniform(0.97, 1.03))),
        frequency_mhz=frequency_mhz,
        train_ms=train_ms,
        ramp_up_ms=sometimes(spread(1, train_ms) // 2),
        ramp_down_ms=sometimes(spread(1, train_ms) * 2 // 3),
        allow_unbalanced=int(random.integers(2)),
        recovery_ns=sometimes(spread(8e3, 1e7)),
        recovery_limit_na=sometimes(1000),
        settle=int(random.integers(3)),
        area_um2=area_um2,
        limits=(-1, -1, -1, 500, -1, -1, 30),
    )


def check_one_train(raw):
    """Whether the board accepted the config."""
    rig = Rig()
    try:
        promised = upload(rig, raw.data())
    except Refusal as refusal:
        assert refusal.problems and rig.board.loop.error is None
        return False
    rig.client.tell(messages.Start(0))
    rig.client.tell(messages.Arm(rig.crc, 60))
    rig.stim()
    rig.play(raw.train_ms / 1000 + 0.1)
    rig.client.standby()
    assert rig.chip.violations == []
    assert set(rig.chip.edges()["channel"]) == {raw.channel, raw.return_channel} - {-1}

    phases = rig.phases(raw.channel)
    charge_uc = abs(phases.charge_nc).max() / 1000
    density = charge_uc / (raw.area_um2 * 1e-8)
    assert density <= 30 * ROUNDING
    assert math.log10(charge_uc * density) <= 1.5
    assert phases.start_us[-1] + phases.width_us[-1] - phases.start_us[0] <= 500_000 * ROUNDING
    assert max(abs(phases.charge_nc[sign * phases.charge_nc > 0].sum()) for sign in (1, -1)) <= (
        30_000 * ROUNDING
    )
    if rig.events(messages.Fault):  # too strong for the modelled electrode, and so cut off
        assert rig.client.status().fault == 65
        return True

    first = phases[:: 2 if raw.second_phase_ns else 1]
    assert len(first) == promised.pulses
    assert first.width_us == pytest.approx(raw.phase_ns / 1000, abs=0.021)
    assert np.diff(first.start_us) == pytest.approx(1e9 / raw.frequency_mhz, rel=0.0105)
    net_nc = abs(phases.charge_nc.sum())
    if not raw.allow_unbalanced:
        assert net_nc <= 0.01 * abs(phases.charge_nc).sum() / 2 * 1.01
    seconds = len(first) * 1000 / raw.frequency_mhz
    if not promised.recovery_ticks:
        assert net_nc / seconds <= 101
    # The limit is on what is left after recovery. What reacts while the electrode is still charged
    # depends on its chemistry, which the board cannot know (docs/safety.md).
    electrode = Electrode()
    charged_s = (promised.first_ticks + promised.second_ticks) / 2 + promised.gap_ticks
    charged_s /= REFERENCE.tick_hz
    if raw.allow_unbalanced and promised.recovery_ticks:
        charged_s += (electrode.series_ohms + 590) * electrode.farads
    during_nc = abs(first.charge_nc).sum() * charged_s / (electrode.leak_ohms * electrode.farads)
    assert (abs(rig.chip.state["leaked_c"][raw.channel]) * 1e9 - during_nc) / seconds <= 100
    return True


@pytest.mark.parametrize("seed", range(4))
def test_no_accepted_config_breaks_a_limit(seed):
    random = np.random.default_rng(seed)
    accepted = sum(check_one_train(random_config(random)) for _ in range(150))
    assert 30 < accepted < 120  # both sides of the limits were tried


@pytest.mark.parametrize(
    "raw",
    [Raw(area_um2=99_000), Raw(second_phase_ns=0, allow_unbalanced=1, recovery_ns=20_000)],
    ids=["density", "direct current"],
)
def test_the_check_of_configs_fails_when_a_limit_is_left_out(monkeypatch, raw):
    monkeypatch.setattr(limits.Dose, "beyond", lambda *_: [])
    with pytest.raises(AssertionError):
        check_one_train(raw)


@settings(max_examples=300)
@given(st.integers(0, len(Raw().data()) // 4 - 1), st.integers(-(2**31), 2**31 - 1), st.booleans())
def test_a_config_with_any_word_changed_or_cut_is_refused_or_taken_without_an_exception(
    index, value, cut
):
    data = bytearray(Raw().data())
    struct.pack_into("<i", data, 4 * index, value)
    rig = Rig()
    with contextlib.suppress(Refusal):
        upload(rig, bytes(data[: 4 * index + value % 4] if cut else data))
    assert rig.board.loop.error is None
    assert len(rig.chip.edges()) == 0


# Trains of 0.3 s and 0.9 or 1.8 µC; at most 2 in an episode, 5 in an hour and 6 µC in a day.
TIGHT = (-1, -1, -1, -1, 2, 5, 6)
CONFIGS = [
    Raw(limits=TIGHT),
    Raw(limits=TIGHT, amplitude_na=200_000),
    Raw(limits=TIGHT, amplitude_na=10_000, rate_hz=1000),
    Raw(limits=TIGHT, amplitude_na=400_000),  # over the density limit
]
ACTIONS = ["stim", "wait"] * 6 + ["arm", "prepare"] * 4 + ["stall", "noise"] * 2
ACTIONS += ["stop", "standby", "start", "config", "reset", "again"]


def check_commands(seed):
    """Returns how many trains were given."""
    random = np.random.default_rng(seed)
    rig = Rig(source=Spikes((2, 4), (15, 40)), seed=seed)
    rig.crc, armed, sent = 0, [], []
    write = rig.board.write
    rig.board.write = lambda data: (sent.append(data), write(data))

    def act(action):
        now_s = rig.board.now_s()
        if action == "prepare":
            for step in ("standby", "config", "start", "arm"):
                act(step)
        elif action == "config":
            upload(rig, CONFIGS[random.integers(len(CONFIGS))].data())
        elif action == "arm":
            seconds = int(random.choice([1, 3, 1000, 1000]))
            rig.client.tell(messages.Arm(rig.crc, seconds))
            armed.append([now_s, rig.board.now_s() + seconds])
        elif action in ("stop", "standby", "reset"):
            for span in armed:
                span[1] = min(span[1], now_s + 0.004)  # the pulse under way ends whole
            stop = {"stop": lambda: rig.client.tell(messages.Stop()), "reset": rig.reset}
            stop.get(action, rig.client.standby)()
        elif action == "start":
            rig.client.tell(messages.Start(int(random.choice([0, 0, 700]))))
        elif action == "stim":
            rig.stim()
        elif action == "wait":
            rig.play(random.choice([0.05, 0.5, 0.5, 11, 11]), silent=random.random() < 0.3)
        elif action == "stall":
            rig.stall(int(random.choice([3, 40, 300])))
        elif action == "again":  # a late copy of an earlier command
            copies = [data for data in sent[-20:] if data[1] not in (1, 2)]
            write(copies[random.integers(len(copies))] if copies else b"")
        elif action == "noise":
            write(random.bytes(30))
            write(to_wire(int(random.integers(12, 256)), 0, random.bytes(random.integers(12))))

    for action in ["prepare", *random.choice(ACTIONS, 110), "standby"]:
        with contextlib.suppress(Refusal):
            act(action)
    assert rig.board.loop.error is None
    assert rig.chip.violations == []

    phases = rig.phases()
    assert len(rig.chip.edges()) == len(rig.chip.edges(1))
    assert (abs(phases.charge_nc) <= 60 * ROUNDING).all()
    assert len(phases) % 2 == 0 and phases.width_us == pytest.approx(300)
    times_s = phases.start_us[::2] / 1e6
    assert all(any(start <= time <= end for start, end in armed) for time in times_s)
    assert abs(phases.charge_nc[::2]).sum() <= 6000 * ROUNDING
    pauses_s = np.diff(times_s, prepend=-99)
    onsets = np.flatnonzero(pauses_s > 0.0101)
    assert len(onsets) <= 5
    assert (np.diff([*onsets, len(times_s)]) <= 30).all()
    episodes = np.cumsum(pauses_s[onsets] >= 10)
    assert np.bincount(episodes, minlength=1).max() <= 2
    return len(onsets)


@pytest.mark.slow
@pytest.mark.parametrize("first_seed", range(0, 120, 30))
def test_no_sequence_of_commands_breaks_a_limit(first_seed):
    trains = [check_commands(seed) for seed in range(first_seed, first_seed + 30)]
    assert sum(trains) > 50 and max(trains) == 5


def test_the_check_of_commands_fails_when_budgets_are_left_out(monkeypatch):
    monkeypatch.setattr(budget.Budget, "obstacle", lambda *_: 0)
    with pytest.raises(AssertionError):
        for seed in range(10):
            check_commands(seed)
