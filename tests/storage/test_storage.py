"""The board's flash, with the power cut at every write."""

import contextlib
import itertools

import numpy as np
import pytest

from bench_rig import Rig, Spikes, config_of
from stimloop import status
from stimloop.config.encoding import encode
from stimloop.device import messages
from stimloop.device.client import Refusal
from stimloop.devices import Device
from stimloop.sim.flash import SimFlash
from stimloop_fw.link import reasons
from stimloop_fw.ports.base import FLASH_BLOCK_BYTES, Keepsake
from stimloop_fw.storage import slots
from stimloop_fw.storage.ledger import FlashLedger
from stimloop_fw.storage.ring import Ring
from stimloop_fw.therapy.budget import Budget


class PowerCut(BaseException):
    pass


class FailingFlash(SimFlash):
    """After so many changes the power fails, and leaves the one under way partly done."""

    def __init__(self, data=None, changes=-1):
        super().__init__()
        self.data = bytearray(data or self.data)
        self.changes, self.erases = changes, []

    def program(self, offset, record):
        self._change(offset, 32, lambda: SimFlash.program(self, offset, record))

    def erase(self, block):
        self.erases.append(block)
        offset = block * FLASH_BLOCK_BYTES
        self._change(offset, FLASH_BLOCK_BYTES, lambda: SimFlash.erase(self, block))

    def _change(self, offset, size, action):
        before = np.frombuffer(self.data[offset : offset + size], np.uint8)
        action()
        self.changes -= 1
        if self.changes == -1:
            after = np.frombuffer(self.data[offset : offset + size], np.uint8)
            undone = np.random.default_rng(offset).random(size) < (0.5, 0.02)[offset // size % 2]
            self.data[offset : offset + size] = np.where(undone, before, after).tobytes()
            raise PowerCut


def cuts(data, action):
    """The flash after a cut at each change in turn, and last of all after none."""
    for changes in itertools.count():
        flash = FailingFlash(data, changes)
        with contextlib.suppress(PowerCut):
            action(flash)
        yield FailingFlash(flash.data)
        if flash.changes >= 0:
            return


@pytest.mark.parametrize("earlier", [1, 2])
def test_a_power_cut_leaves_the_old_config_or_the_new(earlier):
    flash, new = SimFlash(), bytearray(np.random.default_rng(0).bytes(8192))
    for number in range(earlier):
        slots.save(flash, old := bytearray(encode(config_of(limits={"train_s": 10 + number}))))
    found = [slots.newest(each)[1] for each in cuts(flash.data, lambda f: slots.save(f, new))]
    assert len(found) > 250
    assert found[:-2] == [old] * (len(found) - 2) and found[-1] == new and found[-2] in (old, new)


def budget_on(flash):
    return Budget(FlashLedger(Ring(flash, 6, 16)))


def tidy(budget):
    while budget.needs_tidying():
        budget.tidy()


def test_no_power_cut_in_the_ledgers_upkeep_gives_any_budget_back():
    flash = SimFlash()
    budget = budget_on(flash)
    for _ in range(600):
        budget.age(100_000)
        budget.book(7)
    assert (budget.day_charge_nc, budget.needs_tidying()) == (4200, True)
    trials = 0
    for cut in cuts(flash.data, lambda each: tidy(budget_on(each))):
        trials += 1
        for _ in range(2):
            restored = budget_on(cut)
            assert (restored.hour_trains, restored.day_charge_nc) == (budget.hour_trains, 4200)
            tidy(restored)
    assert trials > 50


def test_months_of_use_with_resets_match_a_budget_that_is_never_reset_and_wear_evenly():
    flash, steady = FailingFlash(), budget_on(SimFlash())
    budget, random = budget_on(flash), np.random.default_rng(1)
    for _ in range(3000):
        minutes, charge_nc = int(random.choice([0, 1, 7, 20, 200])), int(random.integers(1, 9000))
        for each in (budget, steady):
            each.age(minutes * 60_000)
            each.book(charge_nc)
            tidy(each)
        if random.random() < 0.05:
            budget = budget_on(flash)
        assert (budget.hour_trains, budget.day_charge_nc) == (
            steady.hour_trains,
            steady.day_charge_nc,
        )
    erases = np.bincount(flash.erases)[6:]
    assert len(erases) == 16 and np.ptp(erases) <= 1 and erases.max() < 15


def test_a_ledger_that_fills_while_armed_counts_as_spent_only_after_a_reset():
    flash = FailingFlash()
    budget = budget_on(flash)
    for _ in range(2500):
        budget.book(1)
    assert (flash.erases, budget.day_charge_nc) == ([], 2500)
    assert budget_on(FailingFlash(flash.data)).day_charge_nc >= 10**9
    tidy(budget)
    assert budget_on(flash).day_charge_nc == 2500


EAGER = {"window_s": 0.2, "span_s": 0.1, "more_than_spikes": 0, "more_than_windows": 0}


@pytest.fixture
def busy_rig():
    """Armed, and detecting so often that its log fills up."""
    rig = Rig(source=Spikes((0, 1e9)))
    rig.port.memory = FailingFlash()
    rig.reset()
    limits = {"trains_per_episode": 999, "trains_per_hour": 20}
    rig.begin(config_of("halfwave", detector=EAGER, limits=limits), arm_s=700)
    rig.play(690, silent=True)
    return rig


def test_nothing_is_erased_while_armed_and_a_full_log_says_so_and_keeps_the_trains(busy_rig):
    assert busy_rig.port.memory.erases == []
    busy_rig.play(20, silent=True)
    log = status(Device(busy_rig.board)).log
    names = [entry.event for entry in log]
    assert names.count("stimulation") == names.count("train end") == 20
    assert sum(entry.charge_nc or 0 for entry in log) == pytest.approx(20 * 6000)
    assert names[-2:] == ["log full", "disarmed"]


@pytest.mark.slow
def test_collecting_frees_the_log_without_losing_a_sample(busy_rig):
    board = Device(busy_rig.board)
    busy_rig.client.tell(messages.Stop())
    assert len(status(board).log) > 4000
    rig = busy_rig
    rig.client = type(rig.client)(rig.board)
    rig.play(3)
    assert rig.client.status().log_room > 4000
    assert [pause for pause in rig.events(messages.Pause) if pause.reason] == []
    newer = status(board).log
    assert 0 < len(newer) < 100 and all(entry.time for entry in newer)
    assert len(status(board, whole_log=True).log) > 800


def test_a_board_starts_its_stored_config_disarmed_and_logs_without_a_host():
    rig = Rig(source=Spikes((0, 1e9)))
    rig.client.configure(config_of("halfwave"))
    rig.client.store()
    rig.reset()
    rig.play(5, silent=True)
    assert [
        entry.onset_s for entry in status(Device(rig.board)).log if entry.event == "detection"
    ] == [3, 4, 5]
    assert len(rig.chip.edges()) == 0


class Nvm(Keepsake):
    data, saves = b"\xff" * 3072, 0

    def load(self):
        return self.data

    def save(self, data):
        self.data, self.saves = data + self.data[len(data) :], self.saves + 1


@pytest.mark.parametrize("ending", ["stop", "reset", "damage"])
def test_without_flash_budgets_are_saved_on_disarming_or_else_count_as_spent(ending):
    rig, config = Rig(), config_of(detector=None)
    rig.port.memory = nvm = Nvm()
    rig.reset()
    rig.begin(config)
    rig.stim()
    rig.play(3)
    assert nvm.saves == 1  # before arming, and none since
    if ending != "reset":
        rig.client.tell(messages.Stop())
        rig.play(0.1)
    if ending == "damage":
        nvm.data = nvm.data[:9] + b"?" + nvm.data[10:]
    rig.reset()
    rig.begin(config)
    if ending == "stop":
        assert rig.client.status().charge_in_day_nc == 6000
        rig.stim()
    else:
        with pytest.raises(Refusal) as caught:
            rig.stim()
        assert caught.value.reason == reasons.HOUR_LIMIT
