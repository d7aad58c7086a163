"""The ultrasound gate at the emulated RP2040's own pin, ahead of the cut-off."""

import numpy as np
import pytest
from pytest import approx

from bench_rig import Rig, config_of
from emulator.bench import Bench
from stimloop import parse_config
from stimloop.device import messages
from stimloop.device.client import Refusal
from stimloop_fw.link import reasons


@pytest.fixture(scope="module")
def bench():
    return Bench()


def begin(bench, **ultrasound):
    tables = {"recording": {"rate_hz": 250}, "therapy": {"mode": "open-loop", "trains": 1}}
    tables["limits"] = {"trains_per_episode": 99}
    bench.headstage.changes["ultrasound_gate"].clear()
    bench.begin(
        config_of("ultrasound", detector=None, ultrasound={"example": None, **ultrasound}, **tables)
    )


def edges_us(bench):
    changes = bench.headstage.changes["ultrasound_gate"]
    assert not bench.headstage.level("ultrasound_gate")
    return np.array([ns for ns, _ in changes]).reshape(-1, 2) / 1000


@pytest.mark.parametrize("prf_hz, on_s, off_s", [(1, 2, 0.3), (20, 0.5, 0.5), (1000, 0.33, 0.2)])
def test_the_edges_are_exact_while_the_cpu_collects_garbage(bench, prf_hz, on_s, off_s):
    duration_s = on_s + off_s + max(1 / prf_hz, 0.15)
    begin(bench, prf_hz=prf_hz, on_s=on_s, off_s=off_s, duration_s=duration_s, pressure_pp_mpa=0.5)
    bench.order("collect")
    bench.play(0.3)
    bench.order("behave")
    bench.play(duration_s + off_s - 0.15)
    assert bench.finish().fault == 0
    bursts_s = [np.arange(round(s * prf_hz)) / prf_hz for s in (on_s, duration_s - on_s - off_s)]
    rises_us = 1e6 * np.r_[bursts_s[0], on_s + off_s + bursts_s[1]]
    edges = edges_us(bench)
    assert edges - edges[0, 0] == approx(rises_us[:, None] + (0, 1e5 / prf_hz), abs=0.05)
    assert bench.events(messages.TrainEnd)[0].pulses == len(edges)


def _interrupt(bench):
    bench.pico.usb.send(b"\x03")


@pytest.mark.parametrize(
    "mishap, within_ms, needs_restart",
    [
        (lambda bench: bench.client.tell(messages.Stop()), 25, False),
        (lambda bench: bench.order("raise"), 25, False),
        (lambda bench: bench.headstage.press_stop(), 25, False),
        (lambda bench: bench.order("soft reset"), 25, True),
        (_interrupt, 25, True),
        (lambda bench: bench.pico.power_cycle(), 1, True),
    ],
    ids=["stop", "exception", "stop input", "soft reset", "interrupt", "reset"],
)
def test_a_pulse_ends_early_and_none_follows(bench, mishap, within_ms, needs_restart):
    begin(bench, prf_hz=4, duty_percent=48, pressure_pp_mpa=0.2)
    assert bench.pico.run(1, lambda: bench.headstage.level("ultrasound_gate"))
    at_us = bench.pico.now_s * 1e6
    bench.pico.take()
    mishap(bench)
    bench.pico.run(0.4)
    assert len(edges_us(bench)) == 1 and edges_us(bench)[0, 1] - at_us < 1000 * within_ms
    bench.headstage.press_stop(False)
    if mishap is _interrupt:
        bench.pico.take()
        bench.pico.soft_reset()
    if needs_restart:
        bench.pico.take()
        bench.client = bench.pico.client()


def test_after_a_hang_the_pin_runs_dry_by_itself(bench):
    begin(bench, prf_hz=1000)
    bench.play(0.2)
    at_us = bench.pico.now_s * 1e6
    bench.order("hang")
    bench.pico.run(0.4)
    assert edges_us(bench)[-1, 1] - at_us < 200_000
    count = len(edges_us(bench))
    bench.order("behave")
    bench.play(0.2)
    assert bench.finish().fault == reasons.LATE_BLOCK and len(edges_us(bench)) == count


def test_draws_and_steps_are_those_of_the_virtual_board(bench):
    therapy = {"mode": "random", "every_s": 0.4, "chance": 0.8, "pause_after_s": 0.1}
    tables = {"electrical": {"train_s": 0.03}, "electrode": {"example": None}, "detector": None}
    config = config_of(therapy=therapy | {"sham_fraction": 0.4, "seed": 3}, **tables)
    config = parse_config(
        config.text + "[limits]\ntrains_per_episode = 99\n[[steps]]\namplitude_ua = 60"
    )
    rig = Rig(config)
    rig.play(2.6)
    bench.begin(config)
    bench.play(2.5)
    assert bench.finish().fault == 0
    real, virtual = (each.events(messages.Train) for each in (bench, rig))
    assert [train.sham for train in real] == [train.sham for train in virtual]
    assert {train.sham for train in real} == {0, 1}
    assert [t.sample for t in real] == approx([t.sample for t in virtual], abs=40)
    given_ua = [(100, 60)[train.stimulus] for train in real if not train.sham]
    assert -bench.phases().microamperes[::6] == approx(given_ua) and 60 in given_ua


def test_a_hosts_decision_triggers_an_outside_stimulator_unless_it_is_late(bench):
    trigger = {"pulses": 3, "every_ms": 20, "lasts_s": 0.2, "example": None}
    bench.headstage.changes["ultrasound_gate"].clear()
    bench.begin(config_of("decoder", trigger=trigger, decoder={"late_s": 0.2}))
    bench.play(0.4)
    with pytest.raises(Refusal) as refusal:
        bench.client.tell(messages.Decide(0, 0))
    assert refusal.value.reason == reasons.TOO_LATE
    bench.client.tell(messages.Decide(bench.client.status().samples, 0))
    bench.play(0.4)
    assert bench.finish().fault == 0
    edges = edges_us(bench)
    assert edges - edges[0, 0] == approx(np.c_[[0, 2e4, 4e4]] + (0, 5000), abs=0.05)
