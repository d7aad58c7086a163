"""The gate of the virtual board, as the generator sees it, and Zou et al.'s published numbers."""

import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from bench_rig import Rig, Spikes, config_of
from stimloop import InputError, check_config
from stimloop.config.encoding import encode
from stimloop.device import messages
from stimloop.device.client import Refusal
from stimloop.sim.sources import Source
from stimloop_fw.link import problems, reasons
from stimloop_fw.ports.base import REFERENCE, Abilities
from stimloop_fw.settings import Settings

ONCE = {"mode": "open-loop", "trains": 1}
EAGER = {"window_s": 1.0} | {
    f"stage{n}_{name}": value
    for n in (1, 2)
    for name, value in (("cl_uv", 20), ("std_uv", 100), ("e_log", 1))
}


def sound(therapy=None, limits=None, detector=None, **ultrasound):
    tables = {"therapy": therapy or {}, "limits": limits or {}, "ultrasound": ultrasound}
    return config_of("ultrasound", detector=detector, **tables)


def edges_s(rig):
    return rig.port.gate.edges_ns() / 1e9


@pytest.mark.parametrize("pressure_mpa, published", [(0.45, 82.2), (0.9, 328.7), (1.8, 1314.9)])
def test_the_published_intensities_come_out(pressure_mpa, published):
    raised = {"ispta_mw_cm2": 1315}
    given = check_config(sound(limits=raised, pressure_pp_mpa=pressure_mpa))
    assert round(given.ispta_mw_cm2, 1) == published
    assert given.mi == approx(pressure_mpa) and given.isppa_w_cm2 == approx(published / 50, 1e-3)
    as_peak = sound(limits=raised, pressure_pp_mpa=None, pressure_peak_mpa=pressure_mpa / 2)
    assert check_config(as_peak) == given


@pytest.mark.parametrize(
    "changes, words",
    [
        ({"pressure_pp_mpa": 1.8}, "Ispta is 1314.9 mW/cm², over the limit of 720"),
        ({"pressure_pp_mpa": 2, "duty_percent": 1}, "mechanical index is 2, over the limit of 1.9"),
        ({"pressure_pp_mpa": 0.1, "duty_percent": 60}, "duty of 60 %"),
        ({"on_s": 31, "off_s": 31, "duration_s": 62}, "31 s of pulses without a rest"),
        ({"off_s": 0.1}, "60 s of pulses without a rest"),
        ({"duration_s": 1810}, "over the limit of 30 min"),
        ({"prf_hz": 0.5}, "is 200, but must be from 0.01 to 120"),
        ({"prf_hz": 1, "on_s": 0.5}, "whole period"),
        ({"pressure_peak_mpa": 0.4}, "either pressure_pp_mpa"),
        ({"pressure_pp_mpa": None}, "either pressure_pp_mpa"),
        ({"off_s": None}, "both on_s and off_s"),
    ],
)
def test_a_refusal_names_its_cause(changes, words):
    with pytest.raises(InputError, match=words):
        check_config(sound(**changes))


def test_the_board_itself_refuses_and_so_does_a_port_without_hardware():
    rig = Rig()
    config = encode(sound(pressure_pp_mpa=1.8))
    assert Settings(config, REFERENCE).problems == [(problems.ISPTA, 1314936, 720000)]
    rig.client.tell(messages.ConfigBegin(len(config), Settings(config, REFERENCE).crc))
    rig.client.tell(messages.ConfigPiece(0, config[:200]))
    rig.client.tell(messages.ConfigPiece(200, config[200:]))
    reply = rig.client.exchange(messages.ConfigCommit())
    assert struct.unpack("<3i", reply.problems)[0] == problems.ISPTA
    with pytest.raises(InputError, match="no hardware to time"):
        check_config(sound(), Abilities("slow", 1_000_000, 40, 4096, cpu_timed=True))


@pytest.mark.parametrize(
    "prf_hz, minutes, pressure_mpa",
    [
        (20, 1, 0.9),
        (20, 1, 1.8),
        (20, 15, 0.9),
        pytest.param(20, 15, 0.45, marks=pytest.mark.slow),
        pytest.param(20, 30, 0.9, marks=pytest.mark.slow),
        pytest.param(1, 15, 0.9, marks=pytest.mark.slow),
        (1000, 15, 0.9),
    ],
)
def test_the_edges_are_those_of_table_1(prf_hz, minutes, pressure_mpa):
    limits = {"ispta_mw_cm2": 1315} if pressure_mpa > 1 else None
    changes = {"prf_hz": prf_hz, "duration_s": 60 * minutes, "pressure_pp_mpa": pressure_mpa}
    rig = Rig(sound(ONCE, limits, **changes), Source())
    rig.play(60 * minutes + 12, silent=True)
    edges = rig.port.gate.edges_ns()
    rises_ns = 10**10 * np.arange(6 * minutes)[:, None] + 10**9 // prf_hz * np.arange(5 * prf_hz)
    assert np.array_equal(edges - edges[0, 0], np.add.outer(rises_ns.ravel(), (0, 10**8 // prf_hz)))
    (start,), (end,) = rig.events(messages.Train), rig.events(messages.TrainEnd)
    assert (end.reason, end.pulses, end.sample - start.sample) == (0, len(edges), 30_000 * minutes)
    assert not len(rig.chip.edges())


@settings(max_examples=25, derandomize=True, deadline=None)
@given(
    st.sampled_from([2, 7, 33, 300, 2000, 10_000]),
    st.floats(0.6, 1.5),
    st.sampled_from([0, 0.01, 0.3, 1.2]),
    st.floats(0.7, 4),
)
def test_trains_in_a_row_never_pass_the_stated_average(prf_hz, on_s, off_s, duration_s):
    config = sound(prf_hz=prf_hz, on_s=on_s, off_s=off_s, duration_s=duration_s)
    planned, rig = check_config(config), Rig(config)
    rig.stim()
    rig.play(planned.train_s + 0.1)
    edges, (end,) = edges_s(rig), rig.events(messages.TrainEnd)
    assert len(edges) == end.pulses == planned.pulses and end.reason == 0
    average = np.diff(edges).sum() / planned.train_s * 1000 * planned.isppa_w_cm2
    assert average <= planned.ispta_mw_cm2 * 1.001


def test_detection_goes_on_and_trains_repeat_while_the_seizure_lasts():
    rig = Rig(sound(detector=EAGER, duration_s=10), Spikes((2, 27)))
    rig.play(50)
    assert [event.sample // 500 for event in rig.events(messages.Detection)][:25] == [*range(3, 28)]
    assert [event.sample // 500 for event in rig.events(messages.Train)] == [3, 14, 25]
    assert not rig.events(messages.Pause) and not rig.events(messages.Withheld)
    assert len(edges_s(rig)) == 300


def test_a_sham_has_the_same_events_and_no_edge():
    real, sham = (
        Rig(sound({"mode": mode}, detector=EAGER, duration_s=10), Spikes((2, 15)))
        for mode in ("closed-loop", "sham")
    )
    for rig in (real, sham):
        rig.play(30)
    for kind in (messages.Detection, messages.TrainEnd):
        assert real.events(kind) == sham.events(kind) != []
    assert len(edges_s(real)) == 200 and len(edges_s(sham)) == 0


def _raise(rig):
    rig.port.battery_low = lambda: 1 / 0


MISHAPS = {
    "stop": (lambda rig: rig.client.tell(messages.Stop()), 0.001),
    "standby": (lambda rig: rig.client.standby(), 0.001),
    "stop input": (lambda rig: setattr(rig.port, "stop_input", True), 0.001),
    "low battery": (lambda rig: setattr(rig.port, "battery_is_low", True), 0.021),
    "exception": (_raise, 0.021),
    "chip brown-out": (lambda rig: rig.chip.power_up(), 0.021),
    "reset": (Rig.reset, 0.001),
    "hang": (lambda rig: rig.stall(2000), 0.101),
}


@pytest.mark.parametrize("prf_hz", [1, 1000])
@pytest.mark.parametrize("name", MISHAPS)
def test_the_gate_goes_low_and_stays_low(name, prf_hz):
    rig, (mishap, within_s) = Rig(sound(ONCE, prf_hz=prf_hz)), MISHAPS[name]
    rig.play(0.05)
    rig.play(edges_s(rig)[0, 0] + 1.01 - rig.board.now_s())
    at_s = rig.board.now_s()
    mishap(rig)
    rig.play(12)
    edges = edges_s(rig)
    assert at_s - 0.001 <= edges[-1, 1] <= at_s + within_s
    for end in rig.events(messages.TrainEnd):  # after a fault the count is an upper bound
        assert end.reason and len(edges) <= end.pulses <= len(edges) + prf_hz // 5


def test_the_cut_off_ends_a_gate_that_is_stuck_high():
    rig = Rig(sound(), arm_s=0)
    rig.port.gate.queue(1, 900_000, 1_000_000, 0)
    rig.play(1)
    assert np.diff(edges_s(rig)) == approx(0.15)


def test_the_hours_sonication_outlives_a_reset_and_then_ages():
    config = sound(limits={"sonication_min_per_hour": 0.5}, duration_s=20)
    rig = Rig(config)
    rig.stim()
    rig.play(1)
    rig.reset()
    rig.begin(config)
    with pytest.raises(Refusal) as refused:
        rig.stim()
    assert refused.value.reason == reasons.SONICATION_LIMIT
    rig.board.loop.board.budget.age(60 * 60_000)
    with pytest.raises(Refusal):
        rig.stim()
    rig.board.loop.board.budget.age(2 * 60_000)
    rig.stim()


def test_a_physical_board_is_not_armed_with_the_example_pressure():
    rig = Rig(sound(), arm_s=0)
    rig.port.simulated = False
    with pytest.raises(Refusal, match="example"):
        rig.client.tell(messages.Arm(rig.crc, 10))
