"""From a signal, through a decoder on the host, to a logged stimulus of the virtual board."""

import csv
import json
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from bench_rig import Rig, config_of
from stimloop import (
    InputError,
    Simulation,
    parse_config,
    read_recording,
    read_run,
    run,
    write_report,
)
from stimloop.calibration import comparing
from stimloop.device import messages
from stimloop.device.client import Refusal
from stimloop.responsiveness.preprocessing import Preprocessor
from stimloop_fw.link import reasons

pytestmark = pytest.mark.ml
BRIEF = {"trigger": {"lasts_s": 1}, "decoder": {"window_s": 1, "every_s": 1, "late_s": 0.5}}


def decisions_of(folder):
    with (folder / "decisions.tsv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def stimuli_of(folder):
    return [event for event in read_run(folder).events if event.kind == "stimulation"]


def signals_of(folder):
    return np.stack([channel.values() for channel in read_recording(folder).channels], 1)


@pytest.mark.parametrize("seed", [pytest.param(11, marks=pytest.mark.slow), 12])
def test_a_stack_beats_always_and_never_on_other_participants(seed, stack, tmp_path):
    always = config_of("decoder", decoder=None, therapy={"mode": "open-loop", "every_s": 36.5})
    arms = {
        "stack": (
            config_of("decoder", decoder={"late_s": 10}),
            {"arm": True, "decoder": stack.path},
        ),
        "always": (always, {"arm": True}),
        "never": (always, {}),
    }
    errors, counts = {}, {}
    for name, (config, options) in arms.items():
        folder = tmp_path / f"{name}{seed}"
        result = run(
            config, "sim:", folder, duration_s=900, simulation=Simulation(seed=seed), **options
        )
        errors[name], counts[name] = signals_of(folder)[:, 4].mean() / 1000, result.stimulations
    print(f"participant {seed}: mean error {errors}, stimuli {counts}")
    assert errors["stack"] < min(errors["always"], errors["never"]) - 0.03
    assert 0 == counts["never"] < counts["stack"] < counts["always"]

    folder = tmp_path / f"stack{seed}"
    rows, recorded = decisions_of(folder), signals_of(folder)[:, :4]
    accepted = [int(row["sample"]) for row in rows if row["outcome"] == "accepted"]
    assert [event.sample for event in stimuli_of(folder)] == approx(accepted, abs=100)
    for row in rows[::40]:  # as training would cut it from the file
        window = Preprocessor(stack.recipe, 250).feed(recorded[: int(row["sample"])])[-400:]
        expected = {name: p[0] for name, p in stack.chances(window.T[None]).items()}
        assert json.loads(row["probabilities"]) == approx(expected, abs=1e-4)
        assert 0 < float(row["delay_s"]) < 10


@pytest.mark.parametrize(
    "tables, words",
    [
        ({"recording": {"channels": [0, 1, 2, 7]}}, "channels ch3 must each be once"),
        ({"recording": {"rate_hz": 500}}, "come at 500 Hz.*trained on 250 Hz"),
        ({"decoder": {"window_s": 9}}, "takes 4 s"),
    ],
)
def test_a_stack_that_does_not_fit_is_refused_before_anything_is_recorded(
    stack, tmp_path, tables, words
):
    with pytest.raises(InputError, match=words):
        run(
            config_of("decoder", **tables),
            "sim:",
            tmp_path / "run",
            duration_s=9,
            decoder=stack.path,
        )
    assert not (tmp_path / "run").exists()


@pytest.mark.parametrize(
    "body, outcome, words",
    [
        ("1 / 0", "failed", "ZeroDivisionError"),
        ("while True: pass", "failed", "no answer in 1.3 s"),
        ("os._exit(1)", "failed", "its process ended"),
        ("time.sleep(0.15)", "late", ""),
        ("return 'tms'", "failed", "it chose 'tms'"),
        ("return {'tes': float('nan')}", "failed", "not all from 0 to 1"),
    ],
)
def test_a_bad_decoder_gives_no_stimulus_and_loses_no_recording(tmp_path, body, outcome, words):
    source = f"import os, time\ndef decide(window, rate_hz):\n    {body}\n    return 'tes'\n"
    (tmp_path / "own.py").write_text(source)
    config = config_of("decoder", decoder={"window_s": 1, "every_s": 2, "late_s": 0.1})
    options = {"duration_s": 3, "arm": True, "decoder": f"{tmp_path}/own.py:decide"}
    result = run(config, "sim:", tmp_path / "run", **options)
    run(config, "sim:", tmp_path / "alone", duration_s=3)
    assert result.stimulations == 0 and list(result.decisions) == [outcome]
    assert all(words in row["note"] for row in decisions_of(tmp_path / "run"))
    assert any(f"A decision is {outcome}" in text for text in result.warnings)
    assert np.array_equal(signals_of(tmp_path / "run"), signals_of(tmp_path / "alone"))


def test_by_the_clock_the_recording_goes_on_while_a_decoder_hangs(tmp_path):
    def hang(window, rate_hz):
        while True:
            pass

    config, by_the_clock = config_of("decoder", **BRIEF), Simulation(realtime=True)
    result = run(
        config,
        "sim:",
        tmp_path / "run",
        duration_s=7,
        arm=True,
        decoder=hang,
        simulation=by_the_clock,
    )
    assert result.decisions["failed"] and (result.stimulations, result.lost_s) == (0, 0)
    assert len(signals_of(tmp_path / "run")) == 1750


def test_a_function_picks_among_named_pulses_within_the_boards_limits(tmp_path):
    tables = {
        "therapy": {"mode": "host"},
        "electrical": {"train_s": 0.2},
        "decoder": BRIEF["decoder"] | {"late_s": 10},
    }
    named = (
        '[[stimuli]]\nname = "Weak"\namplitude_ua = 20\n[[stimuli]]\nname = "<strong>"\ncost = 0.2'
    )
    config = parse_config(config_of(detector=None, **tables).text + named)
    choices = [{"Weak": 0.8, "<strong>": 0.9}, "<strong>", None]
    options = {
        "duration_s": 30,
        "arm": True,
        "decoder": lambda *_: choices.pop(0) if choices else "Weak",
    }
    result = run(config, "sim:", tmp_path / "run", **options)
    assert [event.amplitude_ua for event in stimuli_of(tmp_path / "run")] == [20, 100, 20, 20, 20]
    assert result.decisions["accepted"] == 5 and result.decisions["withheld"] > 3
    write_report(tmp_path / "run", tmp_path / "run.html")
    assert "&lt;strong&gt;" in (tmp_path / "run.html").read_text()


def test_the_board_refuses_what_is_late_unarmed_or_unknown():
    rig = Rig(config_of("decoder"), arm_s=0)
    rig.play(3)

    def reason(age, stimulus=0):
        with pytest.raises(Refusal) as refusal:
            rig.client.tell(messages.Decide(rig.client.status().samples - age, stimulus))
        return refusal.value.reason

    assert reason(0) == reasons.NOT_ARMED
    rig.client.tell(messages.Arm(rig.crc, 100))
    assert [reason(251), reason(-500), reason(0, 1)] == [
        reasons.TOO_LATE,
        reasons.MALFORMED,
        reasons.NO_THERAPY,
    ]
    rig.play(1)
    assert not len(rig.port.gate.edges_ns())
    rig.client.tell(messages.Decide(rig.client.status().samples - 200, 0))
    rig.play(40)
    ((rise_ns, fall_ns),) = rig.port.gate.edges_ns().reshape(-1, 2)
    assert fall_ns - rise_ns == 5e6 and not len(rig.phases())


def test_the_board_stops_when_the_host_goes_quiet():
    tables = {"therapy": {"mode": "host"}, "decoder": {"every_s": 1}, "detector": None}
    rig = Rig(
        config_of("ultrasound", ultrasound={"prf_hz": 20, "off_s": 0, "duration_s": 9}, **tables)
    )
    rig.client.tell(messages.Decide(rig.client.status().samples, 0))
    rig.play(9, silent=True)
    (end,) = rig.events(messages.TrainEnd)
    assert end.reason == reasons.HOST_SILENT
    assert np.ptp(rig.port.gate.edges_ns()) / 1e9 == approx(2, abs=0.2)


AMPLIFIER = """
import time, numpy as np, pylsl
info = pylsl.StreamInfo("amplifier", "EEG", 2, 200, "float32", "one")
info.set_channel_labels(["Cz", "Oz"])
info.set_channel_units("millivolts")
outlet, noise = pylsl.StreamOutlet(info), np.random.default_rng(0)
outlet.wait_for_consumers(60)
began = pylsl.local_clock()
for chunk in range(1, 2000):
    time.sleep(max(0, began + chunk / 20 - pylsl.local_clock()))
    values = noise.normal(0, 0.01, (10, 2)) + (0, 0.5 * (chunk > 60))
    outlet.push_chunk(values.tolist(), began + chunk / 20)
"""
DECODER = """
def decide(window, rate_hz):
    assert window.shape == (2, 200) and rate_hz == 200
    return {"tes": 0.9 if 400 < window[1].mean() < 600 else 0.1}
"""


def test_any_amplifier_through_lsl(tmp_path, local_lsl):
    (tmp_path / "own.py").write_text(DECODER)
    tables = BRIEF | {"decoder": BRIEF["decoder"] | {"late_s": 2}}
    (tmp_path / "c.toml").write_text(config_of("decoder", **tables).text)
    line = (
        "run c.toml --device sim: --realtime --arm --duration 9 -o run --decoder own.py:decide "
        "--from-lsl amplifier"
    )
    with subprocess.Popen([sys.executable, "-c", AMPLIFIER]) as amplifier:
        try:
            subprocess.run(
                [sys.executable, "-m", "stimloop", *line.split()],
                cwd=tmp_path,
                check=True,
                timeout=90,
            )
        finally:
            amplifier.kill()
    rows = decisions_of(tmp_path / "run")
    assert rows[0]["outcome"] == "none" and json.loads(rows[0]["probabilities"]) == {"tes": 0.1}
    first = next(row for row in rows if row["outcome"] == "accepted")
    assert 0 <= stimuli_of(tmp_path / "run")[0].sample - int(first["sample"]) <= 500
    assert read_run(tmp_path / "run").info["decoders"][0]["signals"] == ["Cz", "Oz"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_the_svm_and_the_lstm_answer_seizures_live(stimloop, tmp_path, monkeypatch):
    monkeypatch.setattr(comparing, "_LSTM_UNITS", 16)
    monkeypatch.setattr(comparing, "_LSTM_EPOCHS", 12)
    for seed in (1, 2):
        run(
            config_of(),
            "sim:",
            tmp_path / f"day{seed}",
            duration_s=240,
            simulation=Simulation(seed=seed),
        )
    assert stimloop("calibrate day1 day2 -o rat.toml --decoders models")[0] == 0
    tables = {"therapy": {"mode": "sham"}, "decoder": {"every_s": 2, "late_s": 10}}
    for name in ("svm", "lstm"):
        options = {"duration_s": 240, "arm": True, "simulation": Simulation(seed=3)}
        run(
            config_of(detector=None, **tables),
            "sim:",
            tmp_path / name,
            decoder=f"models/{name}.npz",
            **options,
        )
        seizures = read_recording(tmp_path / name).seizures
        rows = decisions_of(tmp_path / name)
        onsets_s = np.array([float(row["onset"]) for row in rows])
        chosen = np.array([row["outcome"] == "accepted" for row in rows])
        within = np.array([(s.onset_s < onsets_s) & (onsets_s < s.end_s + 5) for s in seizures])
        assert len(seizures) == 3 and (within & chosen).any(axis=1).all()
        false_share = chosen[~within.any(axis=0)].mean()
        assert false_share <= {"svm": 0, "lstm": 0.1}[name]  # the LSTM is a toy, to be quick
