"""Blinding and matched doses, through runs of the virtual board."""

import json

import pytest
from pytest import approx

from bench_rig import config_of
from html_page import Page
from stimloop import InputError, Simulation, load_config, match_dose, read_run, run, write_report
from stimloop.recordings import Event
from stimloop.recordings.sealing import unblinded
from stimloop.review.viewed import Viewed


def trains(folder):
    return [event for event in folder.events if event.kind in ("stimulation", "sham", "train")]


def blinded(folder, mode, **options):
    """A rat that does not respond, so that nothing else could tell the arms apart."""
    config = config_of("halfwave", therapy={"mode": mode, "blind": True})
    rat = Simulation(seed=1, efficacy=0)
    return run(config, "sim:", folder, arm=True, duration_s=60, simulation=rat, **options)


def test_the_arms_look_alike_until_the_report(tmp_path):
    folders = real, sham = tmp_path / "one", tmp_path / "two"
    results = [blinded(real, "closed-loop"), blinded(sham, "sham")]
    assert all(each.blinded_trains and not each.stimulations + each.shams for each in results)
    for name in ("config.toml", "events.tsv", "pauses.tsv"):
        assert (real / name).read_bytes() == (sham / name).read_bytes(), name
    assert len({(each / "assignment.sealed").stat().st_size for each in folders}) == 1
    for folder in folders:
        for name in ("run.json", "config.toml", "events.tsv", "assignment.sealed"):
            text = (folder / name).read_text()
            assert "sham" not in text and "closed-loop" not in text, name
        first, *_ = trains(read_run(folder))
        tile, _ = Viewed(folder).tiles[0].trace(0, (first.sample + 5) // 1024)
        assert str(tile[(first.sample + 5) % 1024, 0]) == "nan"  # where the artefact would be

    for folder, mode in zip(folders, ("closed-loop", "sham"), strict=True):
        kept = Page(write_report([folder], folder / "blind.html", keep_blind=True))
        assert "Mode blinded" in kept.text and "Blinded:" in kept.text
        assert f"Mode {mode}" in Page(write_report([folder])).text
    with pytest.raises(InputError, match="blinded"):
        match_dose([real])


def test_a_blinded_run_resumes_only_as_it_began_and_a_damaged_seal_guesses_nothing(tmp_path):
    first = blinded(tmp_path, "sham")
    with pytest.raises(InputError, match="differs from the config sealed"):
        blinded(tmp_path, "closed-loop", resume=True)
    with pytest.raises(InputError, match="copy that a blinded run keeps"):
        run(
            load_config(tmp_path / "config.toml"),
            "sim:",
            tmp_path / "again",
            duration_s=1,
            arm=True,
        )
    count = first.blinded_trains + blinded(tmp_path, "sham", resume=True).blinded_trains
    assert [each.kind for each in trains(unblinded(read_run(tmp_path)))] == ["sham"] * count

    seal = tmp_path / "assignment.sealed"
    seal.write_bytes(seal.read_bytes()[:-40])
    opened = unblinded(read_run(tmp_path))
    assert trains(opened)[-1].kind == "train" and "lacks 1 trains" in opened.warnings[-1]


def test_a_matched_random_run_gets_the_same_charge(stimloop, tmp_path):
    def charge_nc(name):
        return sum(event.charge_nc for event in trains(read_run(tmp_path / name)))

    (tmp_path / "rat.toml").write_text(config_of("halfwave").text)
    options = "--device sim: --arm --duration 200 --json"
    assert json.loads(stimloop(f"run rat.toml -o closed {options}")[1])["stimulations"] > 1
    assert not stimloop("match closed -o random.toml --seed 4")[0]
    assert not stimloop(f"run random.toml -o random {options}")[0]
    assert charge_nc("random") == approx(charge_nc("closed"))
    assert {event.reason for event in trains(read_run(tmp_path / "random"))} == {"random"}


def test_the_dose_is_what_was_delivered_in_the_time_that_was_armed(make_run):
    def given(kind, second, pulses=200):
        return Event(kind, 500 * second, 2, (0, 1), "detection", 100, 300, 100, pulses, 30 * pulses)

    events = [given("stimulation", 5), given("sham", 10), given("stimulation", 20, 100)]
    events += [given("stimulation", 30, 100), Event("marker", 500 * 60, reason="stopped")]
    folder = make_run(seconds=100, events=events)
    therapy = match_dose([folder]).therapy
    assert (therapy.mode, therapy.trains, therapy.within_s) == ("random", 2, 60)
    weaker = config_of("halfwave", electrical={"amplitude_ua": 50})
    assert match_dose([folder], base=weaker).therapy.trains == 4
    with pytest.raises(InputError, match="different outputs"):
        match_dose([folder], base=config_of("ultrasound"))
    with pytest.raises(InputError, match="too few"):
        match_dose([make_run("quiet")])
