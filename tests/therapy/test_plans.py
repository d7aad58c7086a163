"""Schedules, draws and steps, measured at the electrode."""

import struct
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy import stats

from bench_rig import Rig, Spikes, config_of
from stimloop import InputError, check_config, parse_config, stimulate
from stimloop.config.checking import cautions
from stimloop.config.encoding import encode
from stimloop.device import messages
from stimloop.device.client import Refusal
from stimloop.devices import Device
from stimloop.sim.sources import Source
from stimloop_fw.link import reasons
from stimloop_fw.ports.base import REFERENCE
from stimloop_fw.settings import Settings
from stimloop_fw.therapy.planned import Dice

EAGER = {"window_s": 0.5, "more_than_windows": 0, "more_than_spikes": 1}
ROOMY = {"trains_per_episode": 1000, "trains_per_hour": 10_000}
STEPS = (
    "[[steps]]\namplitude_ua = 150\n[[steps]]\namplitude_ua = 50\nphase_us = 200\ntrain_s = 0.2\n"
)


def planned(steps="", limits=ROOMY, detector=EAGER, **therapy):
    electrical = {"channel": 1, "return_channel": None, "train_s": 0.1}
    tables = {"electrical": electrical, "limits": limits, "detector": detector}
    return parse_config(config_of("halfwave", therapy=therapy, **tables).text + steps)


def trains_s(rig):
    """When current began to flow, from arming."""
    starts_s = rig.phases().start_us / 1e6
    (armed,) = rig.events(messages.Armed)
    return (
        starts_s[np.diff(starts_s, prepend=-9) > 0.2] - rig.port.start_ns / 1e9 - armed.sample / 500
    )


def test_an_open_loop_keeps_its_times_whatever_is_detected():
    config = planned(mode="open-loop", every_s=7, start_after_s=2, trains=4)
    rig = Rig(config, Spikes((0, 40)))
    rig.play(40, silent=True)
    assert trains_s(rig) == approx([2, 9, 16, 23], abs=0.06)
    assert len(rig.events(messages.Pause)) == 4 and len(rig.events(messages.Detection)) > 50
    assert not rig.events(messages.Withheld)


def test_a_schedule_obeys_the_budgets_and_the_check_warns_of_it():
    config = planned(limits={"trains_per_hour": 3}, mode="open-loop", every_s=12)
    assert any("trains_per_hour (3)" in text for text in cautions(config))
    assert not any("withheld" in text for text in cautions(planned(mode="open-loop", every_s=60)))
    rig = Rig(config)
    rig.play(50)
    assert len(trains_s(rig)) == 3
    assert [event.reason for event in rig.events(messages.Withheld)] == [reasons.HOUR_LIMIT] * 2


def test_random_trains_follow_the_seed_and_each_period_has_its_number():
    def times_s(seed):
        config = planned(mode="random", every_s=0.5, trains=5, within_s=20, seed=seed)
        rig = Rig(config, Source())
        rig.play(59.9)
        assert not rig.events(messages.Withheld)
        return trains_s(rig)

    first = times_s(1)
    assert np.bincount((first // 20).astype(int)).tolist() == [5, 5, 5]
    assert np.array_equal(first, times_s(1)) and not np.allclose(first, times_s(2), atol=0.3)


def _intervals_with_trains(count, **therapy):
    therapy = Rig(
        planned(mode="random", every_s=0.5, **therapy)
    ).board.loop.board.acquisition.therapy
    therapy._draws_left = therapy._blocked = 0
    return np.array([therapy._interval_has_train() for _ in range(count)])


def test_every_placing_of_random_trains_is_as_likely():
    # A train with its pause takes two intervals, so two go into six in 4! / (2! 2!) ways.
    periods = _intervals_with_trains(36_000, trains=2, within_s=3).reshape(-1, 6)
    placings = Counter(tuple(np.flatnonzero(period)) for period in periods)
    assert sorted(placings) == [(0, 2), (0, 3), (0, 4), (1, 3), (1, 4), (2, 4)]
    assert stats.chisquare(list(placings.values())).pvalue > 0.01


def test_a_chance_is_that_of_each_free_draw():
    trains = _intervals_with_trains(40_000, chance=0.1).sum()
    assert stats.binomtest(trains, 40_000 - trains, 0.1).pvalue > 0.01


def test_the_dice_are_wichmann_and_hills():
    dice, state = Dice(1, 2, 3), np.array([1, 2, 3])
    for _ in range(2000):
        state = state * (171, 172, 170) % (30269, 30307, 30323)
        published = (state / (30269, 30307, 30323)).sum() % 1
        assert (published * 2**14 - dice._bits()) % 2**14 < 3


def test_a_sham_draw_delivers_nothing_and_pauses_the_detector_alike():
    mixed, real = (Rig(planned(sham_fraction=f, blind=True), Spikes((0, 99))) for f in (0.3, 0))
    for rig in (mixed, real):
        rig.play(99)
        rig.client.standby()
        rig.play(0.1)
    shams = [train.sham for train in mixed.events(messages.Train)]
    assert len(shams) > 80 and stats.binomtest(sum(shams), len(shams), 0.3).pvalue > 0.01
    assert len(trains_s(mixed)) == shams.count(0)
    for kind in (messages.Detection, messages.Pause, messages.TrainEnd):
        assert mixed.events(kind) == real.events(kind)


SEIZURES = [(16 * n + 1, 16 * n + 4.9) for n in range(7)]


def by_seizure(rig, field):
    trains = rig.events(messages.Train)
    count = 1 + trains[-1].sample // 8000
    return [[getattr(t, field) for t in trains if t.sample // 8000 == n] for n in range(count)]


def test_an_episode_can_be_drawn_as_a_whole():
    rig = Rig(planned(sham_fraction=0.5, randomise="episode"), Spikes(*SEIZURES))
    rig.play(112)
    assert {tuple(shams) for shams in by_seizure(rig, "sham")} == {(0,) * 4, (1,) * 4}


def test_an_animal_keeps_its_draw():
    config = planned(sham_fraction=0.5, randomise="animal")
    named = [parse_config(config.text.replace("rat-01", f"rat-{n}")) for n in range(60)]
    shams = [Settings(encode(each), REFERENCE).therapy.mode for each in named]
    assert stats.binomtest(sum(shams), 60).pvalue > 0.01
    for sham in (0, 1):
        rig = Rig(named[shams.index(sham)], Spikes((0, 9)))
        rig.play(9.9)
        assert {train.sham for train in rig.events(messages.Train)} == {sham}
        assert bool(len(rig.phases())) != sham


def test_steps_go_up_within_an_episode_and_start_again():
    rig = Rig(planned(STEPS), Spikes(*SEIZURES[:2]))
    rig.play(32)
    assert by_seizure(rig, "stimulus") == [[0, 1, 2, 2], [0, 1, 2]]
    first = rig.phases()[::2][:60]
    assert first.microamperes == approx(np.repeat([-100, -150, -50], [10, 10, 40]), abs=0.01)
    assert first.width_us == approx(np.repeat([300, 200], [20, 40]), abs=0.1)
    assert rig.phases().charge_nc.sum() == approx(0, abs=0.01)
    assert rig.client.status().charge_in_day_nc == 2 * (300 + 450) + 3 * 200


def test_episodes_can_take_the_steps_in_turn_and_a_request_can_name_one():
    rig = Rig(planned(STEPS, step_each="episode"), Spikes(*SEIZURES[:4]))
    rig.play(64)
    assert [set(each) for each in by_seizure(rig, "stimulus")] == [{0}, {1}, {2}, {0}]
    rig.client.tell(messages.Stim(1))
    rig.play(1)
    assert rig.phases().microamperes[-1] == approx(150)
    with pytest.raises(Refusal, match="no such stimulus"):
        rig.client.tell(messages.Stim(3))


def test_one_train_by_hand_does_not_start_a_schedule():
    rig = Rig()
    config = planned(mode="open-loop", every_s=1)
    assert stimulate(Device(rig.board), config, arm=True).pulses == 10
    assert len(rig.phases()) == 20
    rig = Rig(config, arm_s=0)
    with pytest.raises(InputError, match="would start the board's schedule"):
        stimulate(Device(rig.board), arm=True)


@pytest.mark.parametrize(
    "steps, therapy, words",
    [
        (
            "[[steps]]\namplitude_ua = 2000",
            {},
            r"step 1 of \[\[steps\]\]: .* µC/cm² a phase is over",
        ),
        ("[[steps]]\namplitude = 20", {}, "the nearest that it can is 'amplitude_ua'"),
        ("[[steps]]\nchannel = 3", {}, "cannot set 'channel'"),
        ("[[steps]]\nphase_us = -1", {}, "phase_us must be greater than 0"),
        ("[steps]\nphase_us = 100", {}, "double brackets"),
        ("[[steps]]\n" * 8, {}, "7 may be"),
        ("", {"mode": "random"}, "either chance, or both"),
        ("", {"mode": "random", "trains": 3}, "either chance, or both"),
        ("", {"mode": "random", "trains": 30, "within_s": 60}, "only 20"),
        ("", {"mode": "open-loop"}, "needs every_s"),
        ("", {"mode": "open-loop", "every_s": 0.5}, "needs 0.811 s"),
        ("", {"every_s": 3}, "no meaning in closed-loop mode"),
        ("", {"mode": "sham", "sham_fraction": 0.5}, "every train is sham"),
        ("", {"randomise": "episode"}, "needs a sham_fraction"),
        ("", {"output": "ultrasound"}, "would not be used"),
    ],
)
def test_a_wrong_plan_is_refused_in_words(steps, therapy, words):
    with pytest.raises(InputError, match=words):
        check_config(planned(steps, **therapy))


SOUND = encode(parse_config(config_of("ultrasound", detector=None).text + "[[steps]]\nprf_hz = 5"))
PULSES = encode(planned(STEPS, detector=None, mode="random", trains=3, within_s=60))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.sampled_from([SOUND, PULSES]),
    st.integers(0, 200),
    st.one_of(st.integers(-2, 20), st.integers(-(2**31), 2**31 - 1)),
)
def test_the_board_never_raises_on_a_damaged_plan(config, place, word):
    damaged = bytearray(config)
    struct.pack_into("<i", damaged, 4 * place % len(config), word)
    found = Settings(damaged, REFERENCE)
    assert found.problems or found.train_ms > 0
