"""`init` and `check`, and what a refusal leaves behind."""

import json
import math

import pytest
from pytest import approx

from stimloop import InputError, check_config, load_config, parse_config, preset_text
from stimloop.config import preset_names


def edited(before, after, preset="multilevel"):
    assert before in preset_text(preset)
    return preset_text(preset).replace(before, after, 1)


@pytest.mark.parametrize("preset", preset_names())
def test_every_preset_is_accepted(stimloop, preset):
    assert stimloop(f"init {preset} -o rat.toml")[0] == 0
    status, output, errors = stimloop("check rat.toml")
    assert (status, "acceptable" in output, "example" in errors) == (0, True, True)
    assert stimloop(f"init {preset} -o rat.toml")[0] == 2


def test_check_gives_the_dose_worked_out_by_hand(stimloop, tmp_path):
    (tmp_path / "rat.toml").write_text(
        edited("[electrical]", "allow_cpu_timed = true\n[electrical]")
    )
    found = json.loads(stimloop("check rat.toml --json")[1])
    assert (found["charge_nc"], found["density_uc_cm2"]) == approx(
        (30, 15)
    )  # 100 µA, 300 µs, 0.2 mm²
    assert found["shannon_k"] == approx(math.log10(0.03 * 15))
    assert "up to 530 nC" in stimloop("check rat.toml")[1]  # and 5 ms more


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("amplitude_ua = 100", "amplitude_ua = 300", "45 µC/cm² a phase is over the 30"),
        ("amplitude_ua", "amplitude_mA", "the nearest is 'amplitude_ua'"),
        ("[electrode]", "[elektrode]", "the nearest is 'electrode'"),
        ("train_s = 2", "train_s = 2\narea_mm2 = 1", "belongs in [electrode]"),
        ("train_s = 2", "train_s = 90", "over the 60 s limit"),
        ("train_s = 2", "train_s = 2,5", "decimal point"),
        ("train_s = 2", "train_s = nan", "finite"),
        ("train_s = 2", 'train_s = "2"', "valid number"),
        ("train_s = 2", 'train_s = 2\nwaveform = "monophasic"', "allow_unbalanced"),
        ("phase_us = 300", "phase_us = 0", "greater than 0"),
        ("frequency_hz = 100", "frequency_hz = 2000", "one comes every 500 µs"),
        ("format = 1", "format = 2", "newer stimloop"),
    ],
)
def test_a_bad_config_ends_with_status_2_and_leaves_an_earlier_run(
    stimloop, tmp_path, before, after, message
):
    stimloop("record --device sim: --duration 1 -o run")
    (tmp_path / "rat.toml").write_text(edited(before, after))
    files = {path: path.read_bytes() for path in (tmp_path / "run").iterdir()}
    for line in ("check rat.toml", "run rat.toml --device sim: --duration 1 --arm -o run --force"):
        status, output, errors = stimloop(line)
        assert (status, output) == (2, "") and message in errors
    assert {path: path.read_bytes() for path in (tmp_path / "run").iterdir()} == files


def test_every_reason_is_listed_and_the_advice_holds():
    text = edited("amplitude_ua = 100", "amplitude_ua = 300")
    with pytest.raises(InputError, match=r"(?s)about 198 µA.*60 s limit"):
        check_config(parse_config(text.replace("train_s = 2", "train_s = 90")))
    assert check_config(parse_config(text.replace("= 300", "= 198", 1))).density_uc_cm2 <= 30


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_by_another_editor_reads_the_same(tmp_path, encoding):
    text = edited("rat-01", "Maus-µ1")
    (tmp_path / "rat.toml").write_text(text, encoding=encoding, newline="\r\n")
    assert load_config(tmp_path / "rat.toml").model_dump() == parse_config(text).model_dump()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("sim:bare.txt --unit uV", "--rate"),
        ("sim:bare.txt --rate 500", "--unit"),
        ("sim:cut.edf", "truncated"),
        ("sim:", "--duration"),
        ("COM3", "serial:PORT"),
    ],
)
def test_a_bad_device_ends_with_status_2_and_writes_nothing(stimloop, tmp_path, options, message):
    stimloop("init multilevel -o rat.toml")
    stimloop("record --device sim: --duration 5 -o whole")
    (tmp_path / "cut.edf").write_bytes((tmp_path / "whole/signals.edf").read_bytes()[:-700])
    (tmp_path / "bare.txt").write_text("3\n1\n4\n1\n5\n")
    status, _, errors = stimloop(f"run rat.toml -o run --device {options}")
    assert status == 2 and message in errors
    assert not (tmp_path / "run").exists()


def test_letter_case_changes_nothing_but_the_subjects_own_text():
    text = preset_text("halfwave").replace('"rat-01"', '"Rat-01"')
    shouted = parse_config(text.upper().replace("TRUE", "true").replace("RAT-01", "Rat-01"))
    assert (
        shouted.model_dump()
        == parse_config(text).model_dump()
        == parse_config(shouted.text).model_dump()
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("area_mm2 = 0.2", "area_mm2 = 0,2", "write 0.2 if the comma is a decimal point"),
        ("format = 1", "Rat 7, day 3\nformat = 1", "begin it with #"),
        ("train_s = 2", "train_s = 2\nTrain_S = 3", "both Train_S and train_s"),
    ],
)
def test_a_doubtful_line_is_named(old, new, message):
    with pytest.raises(InputError, match=message):
        parse_config(preset_text("multilevel").replace(old, new))
