"""The heart-rate floor, the pressure loop and combined detectors, on the virtual board."""

import json

import numpy as np
import pytest
from pytest import approx

from bench_rig import Rig, config_of
from detect import rig as detectors
from html_page import Page
from nerve_rig import ecg_uv
from stimloop import InputError, Simulation, check_config, detect, read_run, run, write_report
from stimloop.device import messages
from stimloop.device.client import Refusal
from stimloop.sim.sources import Playback
from stimloop.sim.vagus import Vagus
from stimloop_fw.link import reasons


def floor_rig(microvolts):
    """It is offered a train every 2 s."""
    therapy = {"mode": "open-loop", "every_s": 2, "start_after_s": 0.5}
    limits = {"trains_per_episode": 100, "trains_per_hour": 2000}
    config = config_of(
        "heart", detector=None, therapy=therapy, electrical={"train_s": 0.1}, limits=limits
    )
    return Rig(config, Playback(detectors.to_codes(microvolts)[:, None], [0]))


def outcomes(rig):
    """By the second at which each train was due."""
    due = [*rig.events(messages.Train), *rig.events(messages.Withheld)]
    return {event.sample // 1000: getattr(event, "reason", 0) for event in due}


def test_no_current_flows_while_the_heart_is_slow_or_silent():
    rig = floor_rig(ecg_uv(np.r_[0.1:10:0.17, 10:20:0.33, 20:30:0.17, 40:50:0.17], 50))
    rig.play(50)
    found = outcomes(rig)
    assert found[0] == reasons.HEART_UNKNOWN
    assert {found[at] for at in (12, 14, 16, 18)} == {reasons.HEART_SLOW}
    assert all(found[at] for at in range(32, 42, 2))
    assert not any(found[at] for at in (2, 4, 6, 8, 22, 24, 26, 28, 44, 46, 48))
    flowed_s = (rig.phases(4).start_us / 1e6 - rig.port.start_ns / 1e9) // 1
    assert set(flowed_s) == {at for at, reason in found.items() if not reason}


@pytest.mark.parametrize(
    "microvolts",
    [
        np.zeros(20_000),
        np.random.default_rng(0).normal(0, 400, 20_000),
        900 * np.sin(np.arange(20_000) * np.pi / 10),
        9000 * (np.arange(20_000) % 170 < 5),
    ],
    ids=["flat", "noise", "mains", "saturated"],
)
def test_a_failing_lead_does_not_pass_for_a_heart(microvolts):
    rig = floor_rig(microvolts)
    rig.play(19)
    with pytest.raises(Refusal, match="heart rate is not known"):
        rig.stim()
    assert set(outcomes(rig).values()) == {reasons.HEART_UNKNOWN} and not len(rig.phases(4))


def test_one_train_by_hand_waits_to_hear_the_heart(stimloop, tmp_path):
    (tmp_path / "p.toml").write_text(config_of("pressure", electrical={"train_s": 0.2}).text)
    assert json.loads(stimloop("stim p.toml --device sim: --arm --json")[1])["pulses"] == 6
    (tmp_path / "p.toml").write_text(
        config_of("pressure", heart_floor={"min_bpm": 500, "usual_bpm": 510}).text
    )
    assert "under the floor" in stimloop("stim p.toml --device sim: --arm")[2]


def pressure_rig(seconds, seed=1, **tables):
    animal = Vagus(seed, has_seizures=False, has_boluses=True, wiring={0: "cuff", 1: "ecg"})
    rig = Rig(config_of("pressure", **tables), animal)
    rig.play(seconds, silent=True)
    phases = rig.phases(4)
    above_s = np.count_nonzero(animal.truth().pressures_mmhg > 120) / 4
    return rig, above_s, -phases.charge_nc[phases.microamperes < 0].sum() / 1000


@pytest.mark.slow
def test_the_pressure_loop_halves_the_time_above_target_with_less_charge():
    rig, loop_s, loop_uc = pressure_rig(240)
    _, sham_s, sham_uc = pressure_rig(240, therapy={"mode": "sham"})
    highest = check_config(config_of("pressure"))
    continuous_uc = highest.charge_nc * highest.frequency_hz * 240 / 1000
    print(f"Above 120 mmHg: {loop_s} s, and {sham_s} s under sham")
    print(f"Charge: {loop_uc:.0f} µC, and {continuous_uc:.0f} µC if continuous")
    assert sham_s > 30 and loop_s <= sham_s / 2 and not sham_uc and loop_uc < continuous_uc

    # At the electrode: within the bounds and the slew, up and then down again.
    phases = rig.phases(4)
    is_first = np.diff(phases.start_us, prepend=-1e9) > 1e6
    amplitudes_ua = -phases.microamperes[is_first]
    assert amplitudes_ua[0] == approx(60) and 120 < amplitudes_ua.max() <= 256.01
    assert np.abs(np.diff(amplitudes_ua)).max() <= 56.01 and amplitudes_ua[-1] < amplitudes_ua.max()
    assert 60 < (phases.start_us[0] * 1000 - rig.port.start_ns) / 1e9 < 80  # after the bolus


def test_the_frequency_can_be_steered_and_the_budgets_still_hold():
    steering = {"lowest_ua": None, "slew_ua": None, "lowest_hz": 9, "slew_hz": 7}
    tables = {"detector": {"above_hz": 10}, "electrical": {"train_s": 1}, "regulation": steering}
    rig, *_ = pressure_rig(35, limits={"trains_per_hour": 6}, **tables)
    phases = rig.phases(4)
    starts_us = phases.start_us[phases.microamperes < 0]
    firsts = np.flatnonzero(np.diff(starts_us, prepend=-1e9) > 1e6)
    assert 1e6 / (starts_us[firsts + 1] - starts_us[firsts]) == approx(
        [9, 15, 21, 27, 30, 30], rel=0.01
    )
    assert {event.reason for event in rig.events(messages.Withheld)} == {reasons.HOUR_LIMIT}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"regulation": None}, r"needs a \[regulation\]"),
        ({"regulation": {"slew_ua": 10}}, "28 apart"),
        ({"regulation": {"lowest_ua": 300}}, "upper bound"),
        ({"regulation": {"slew_hz": 5}}, "lowest_ua and slew_ua"),
        ({"detector": {"above_hz": None, "firing_ratio": 2}}, "set point"),
        ({"electrical": {"amplitude_ua": 1000}, "regulation": {"slew_ua": 200}}, "µC/cm²"),
        ({"recording": {"channels": [0]}}, "ECG on channel 1, which is not recorded"),
        ({"recording": {"rate_hz": 2000}}, "too low for the nerve's band"),
    ],
)
def test_a_wrong_loop_is_refused_in_words(tables, words):
    with pytest.raises(InputError, match=words):
        check_config(config_of("pressure", **tables))


@pytest.mark.parametrize("rule", ["and", "or"])
@pytest.mark.slow
def test_a_combined_run_is_replayed_to_the_sample(tmp_path, rule):
    short = {"foreground_s": 1, "background_s": 6}
    parts = [
        {"kind": "breathing", "channel": 0, "ratio_below": 0.9, **short},
        {"kind": "firing", "channel": 0, "above_hz": 58, "window_s": 0.2, **short},
        {"kind": "heart", "channel": 1, "above_bpm": 100, **short},
    ]
    detector = {"kind": "combined", "rule": rule, "within_s": 1, "parts": parts}
    detector |= dict.fromkeys(("channel", "foreground_s", "background_s", "ratio_below"))
    config = config_of("vagus", detector=detector, electrical={"train_s": 0.3})
    found = run(config, "sim:", tmp_path, arm=True, duration_s=30, simulation=Simulation(seed=2))
    folder = read_run(tmp_path)
    on_board = [event for event in folder.events if event.kind == "detection"]
    replayed = detect(config, [tmp_path]).recordings[0].detections
    assert list(replayed) == on_board and found.stimulations >= 3
    bpm = folder.features().values[:, folder.feature_names.index("heart.bpm")]
    assert (
        np.nanmedian(bpm) == approx(360, abs=50)
        and np.isnan(bpm[folder.features().channel == 0]).all()
    )
    if rule == "and":
        assert "breathing on channel 0 and firing" in Page(write_report([tmp_path])).text
