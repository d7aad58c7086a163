import os
import shutil
from collections import Counter

import pytest

from campaign import IS_SOAK
from campaign.folders import check_folders
from campaign.hardware import FAULTS
from campaign.outputs import check_outputs
from campaign.scenario import Scenario
from stimloop.recordings.sample_order import SampleOrder
from stimloop_fw.board import Board
from stimloop_fw.storage.ledger import FlashLedger
from stimloop_fw.therapy.budget import Budget
from stimloop_fw.therapy.limits import Dose
from stimloop_fw.therapy.modes import Controller
from stimloop_fw.therapy.train import Train
from stimloop_fw.therapy.ultrasound import GateTrain
from stimloop_fw.timed_words import Bus

SCENARIOS, BATCH = (10_000, 500) if IS_SOAK else (200, 100)
BATCHES = [range(first, first + BATCH) for first in range(0, SCENARIOS, BATCH)]
if "SEED" in os.environ:
    BATCHES = [[int(os.environ["SEED"])]]


def judge(seed, folder):
    """Counts what the scenario came to."""
    try:
        scenario = Scenario(seed, folder / str(seed)).play()
        excused = check_outputs(scenario)
        stored, in_gaps = check_folders(scenario)
    except Exception as error:
        error.add_note(f"To repeat it: SEED={seed} pytest tests/campaign -k scenarios")
        raise
    shutil.rmtree(scenario.folder, ignore_errors=True)
    counts = Counter(str(name) for _, name in scenario.story.faults)
    counts.update(trains=len(scenario.story.trains), runs=len(scenario.runs))
    counts.update(samples_stored=stored, samples_in_gaps=in_gaps, phases_over_the_limit=excused)
    return counts


@pytest.mark.parametrize("seeds", BATCHES, ids=lambda seeds: f"from {seeds[0]}")
def test_scenarios_pass_no_limit_leave_nothing_on_and_account_for_every_sample(seeds, tmp_path):
    counts = sum((judge(seed, tmp_path) for seed in seeds), Counter())
    print(dict(sorted(counts.items())))
    if len(seeds) > 1:  # or the campaign has gone tame
        assert set(counts) >= {*FAULTS, "samples_stored", "samples_in_gaps"}
        assert counts["trains"] > 2 * len(seeds)


def _without_the_restatement(bus, writer, frames, edges, fill=Bus._fill):
    words = fill(bus, writer, frames, edges)
    if not edges:
        for at in range(3, len(words), 4):
            words[at] = 0xC0FF if words[at] & 0xC0FF == 0x802A else words[at]
    return words


PLANTED = {
    "no limit on a dose": (Dose, "beyond", lambda *_: [], "over the"),
    "no budgets": (Budget, "obstacle", lambda *_: 0, "too m"),
    "budgets are not saved": (FlashLedger, "add", lambda *_: None, "too m"),
    "arming never ends": (
        Controller,
        "arm",
        lambda self, _, arm=Controller.arm: arm(self, 1000),
        "while disarmed",
    ),
    "stop does not disarm": (Board, "disarm", lambda *_: None, "while disarmed"),
    "stop lets the train finish": (Train, "cut", lambda *_: None, "while disarmed"),
    "stop leaves the gate": (GateTrain, "cut", lambda *_: None, "while disarmed"),
    "gaps are closed up": (SampleOrder, "skip_to", lambda s, at: setattr(s, "next", at), "sample"),
    # It takes the most scenarios to find.
    "a frame does not say off again": (Bus, "_fill", _without_the_restatement, "single-fault"),
}


@pytest.mark.parametrize(
    "name", [*list(PLANTED)[:-1], pytest.param(list(PLANTED)[-1], marks=pytest.mark.slow)]
)
def test_a_planted_fault_is_found_and_its_seed_is_printed(name, monkeypatch, tmp_path):
    owner, method, faulty, complaint = PLANTED[name]
    monkeypatch.setattr(owner, method, faulty)
    with pytest.raises(AssertionError, match=complaint) as found:
        for seed in range(300):
            judge(seed, tmp_path)
    assert f"SEED={seed} " in found.value.__notes__[0]
    print(f"found by seed {seed}")
    with pytest.raises(AssertionError) as again:
        judge(seed, tmp_path / "again")
    assert str(again.value) == str(found.value)
