"""Whole studies of simulated rats."""

import json
from pathlib import Path

import pytest
from pytest import approx
from scipy import stats

from bench_rig import config_of
from html_page import Page
from stimloop import Simulation, analyse_study, read_recording, read_run, run
from stimloop.demonstration.study import GROUPS, RUN_S, rat_seeds
from stimloop.sim.rat import Rat
from stimloop.studies.seizures import Seizure
from stimloop.studies.study import MEAN_DURATION, StudyRun, compare_runs


@pytest.mark.slow
def test_the_documented_study_finds_the_effect_that_is_built_in(stimloop, tmp_path):
    command = "demo --study -o study"
    assert f"stimloop {command}" in (Path(__file__).parents[2] / "docs/studies.md").read_text()
    status, said, _ = stimloop(f"{command} --json")
    found = json.loads(said)["comparisons"][MEAN_DURATION]
    closed, random, _ = found["contrasts"]
    assert not status and (closed["group"], random["group"]) == ("closed-loop", "random")
    assert found["p"] < 0.001 and closed["p"] < 0.001 and random["p"] > 0.05

    # The rat loses 0.6 of what is left at the first train.
    study = analyse_study(tmp_path / "study/study.csv")
    treated = [each for each in study.runs if each.group == "closed-loop"]
    for each, seed in zip(treated, rat_seeds(1, "closed-loop"), strict=True):
        for seizure, natural in zip(
            each.seizures, Rat(seed).untreated_seizures(RUN_S), strict=True
        ):
            if seizure.first_train and natural.end_s < RUN_S - 0.01:
                left_s = natural.end_s - seizure.first_train_s
                assert seizure.duration_s == approx(natural.duration_s - 0.6 * left_s, abs=0.3)
    assert closed["percent_change"]["high"] < -30
    dose = {g: sum(each.charge_uc for each in study.runs if each.group == g) for g in GROUPS}
    assert dose["sham"] == 0 and dose["random"] == approx(dose["closed-loop"], rel=0.05)

    page = Page(tmp_path / "study/study.html")
    assert len(page.figures) == 5 and all("SIMULATED" in figure for figure in page.figures)
    assert "the simulation's own labels" in page.text and "Warning" not in page.text


@pytest.mark.parametrize("therapy", [{}, {"mode": "sham"}, {"mode": "random", "chance": 0.5}])
def test_without_an_effect_every_arm_labels_the_untreated_seizures(tmp_path, therapy):
    """So the next test can do without the signals."""
    rat = Simulation(seed=3, efficacy=0)
    config = config_of("halfwave", therapy=therapy)
    run(config, "sim:", tmp_path, arm=True, duration_s=130, simulation=rat)
    assert any(event.kind in ("stimulation", "sham") for event in read_run(tmp_path).events)
    assert read_recording(tmp_path).seizures == Rat(3).untreated_seizures(130)


@pytest.mark.slow
def test_without_an_effect_one_study_in_twenty_is_significant(monkeypatch):
    def untreated(seed, group):
        spans = Rat(seed).untreated_seizures(RUN_S)
        seizures = tuple(Seizure(s.onset_s, s.duration_s, False, False, "", None) for s in spans)
        return StudyRun(Path(), str(seed), group, group, "", True, RUN_S, seizures, 0, 0, 0, 0, 0)

    def is_significant(seed):
        runs = [untreated(rat, group) for group in GROUPS for rat in rat_seeds(seed, group)]
        return compare_runs(Path(), runs).comparisons[MEAN_DURATION].p < 0.05

    # Tukey's integrals would take most of the time, and the overall p does not need them.
    no_post_hoc = type("Tukey", (), {"pvalue": dict.fromkeys([(0, 1), (0, 2), (1, 2)], 1.0)})
    monkeypatch.setattr(stats, "tukey_hsd", lambda *_: no_post_hoc)
    studies = 300
    significant = sum(map(is_significant, range(studies)))
    print(f"{significant} of {studies} studies without an effect are significant")
    fewest, most = stats.binom.interval(0.95, studies, 0.05)
    assert fewest <= significant <= most
