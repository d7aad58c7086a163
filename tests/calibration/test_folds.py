import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stimloop.calibration import calibrate
from stimloop.calibration.folds import GUARD, Timeline, make_folds
from stimloop.calibration.signals import as_sampled
from stimloop.calibration.training import Trainer
from stimloop.config import parse_config, preset_text
from stimloop.recordings import Interval, read_recording


def timeline(duration_s, seizures=()):
    ends_s = np.arange(3.0, duration_s + 1, 3)
    seizure = np.zeros(len(ends_s), bool)
    for onset_s, length_s in seizures:
        seizure |= (ends_s - 1.5 >= onset_s) & (ends_s - 1.5 <= onset_s + length_s)
    return Timeline(ends_s, seizure, ~seizure, [Interval(*each) for each in seizures])


def dealt_out(timelines, groups=None):
    folds = make_folds(timelines, 3, 3, groups)
    return folds.deal([each.ends_s for each in timelines], 3)


def test_whole_recordings_are_dealt_into_five_stratified_folds():
    timelines = [timeline(24, [(0, 24)] if n % 5 == 0 else []) for n in range(50)]
    assert all(len(set(of)) == 1 for of in dealt_out(timelines))
    dealt = np.array([of[0] for of in dealt_out(timelines)])
    assert np.bincount(dealt[::5]).tolist() == [2] * 5
    assert np.bincount(dealt).tolist() == [10] * 5


def test_two_recordings_with_seizures_are_not_cut():
    folds = dealt_out([timeline(300, [(50, 20), (200, 20)])] * 2)
    assert [set(of) for of in folds] == [{0}, {1}]


@given(st.lists(st.tuples(st.floats(14, 200), st.floats(4, 60)), min_size=2, max_size=12))
def test_blocks_are_contiguous_guarded_and_hold_whole_seizures(rests_and_lengths):
    seizures, now_s = [], 30
    for rest_s, length_s in rests_and_lengths:
        seizures.append((now_s + rest_s, length_s))
        now_s += rest_s + length_s
    line = timeline(now_s + 30, seizures)
    folds = make_folds([line], 3, 3)
    (of,) = dealt_out([line])
    assert folds.count == min(len(seizures), 5)
    assert set(of[line.seizure]) == set(range(folds.count))
    steps = np.diff(of[of != GUARD])
    assert set(steps) == {0, 1}
    assert (np.diff(line.ends_s[of != GUARD])[steps == 1] - 3 >= 10).all()
    for seizure in seizures:
        assert len(set(of[timeline(now_s + 30, [seizure]).seizure])) == 1


def test_one_background_recording_is_shared_out_in_blocks():
    folds = dealt_out([timeline(600), *[timeline(24, [(0, 24)])] * 3])
    assert set(folds[0]) == {GUARD, 0, 1, 2}
    assert np.count_nonzero(np.diff(folds[0])) == 4


@pytest.mark.parametrize(
    "timelines",
    [
        [timeline(300, [(50, 20)]), timeline(300)],
        [timeline(300, [(50, 20), (75, 20)])],
        [timeline(24, [(0, 24)]), timeline(24, [(0, 24)]), timeline(12)],
    ],
    ids=["one seizure", "no room for a guard", "too little background"],
)
def test_there_are_no_folds_without_enough_to_hold_out(timelines):
    assert make_folds(timelines, 3, 3) is None


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("kind", ["multilevel", "halfwave"])
def test_a_held_out_recording_has_no_say_in_its_fit(eeg, kind, published):
    config = parse_config(preset_text(kind))
    others = [eeg(name, [(12, 12)], 36) for name in "bcd"]

    def fits(first):
        signals = [as_sampled(config, read_recording(path), ()) for path in [first, *others]]
        trainer = Trainer(config.detector, [0], signals)
        trainer.prepare(published, lambda share: None)
        return trainer.fit(held_out=0), trainer.fit()

    usual = fits(eeg("a", [(12, 12)], 36))
    weak = fits(eeg("a", [(6, 24)], 36, spike_uv=-130))
    assert usual[0] == weak[0]
    assert usual[1] != weak[1]


def test_the_reported_score_is_the_held_out_one(eeg):
    weak = eeg("weak", spike_uv=-200)
    result = calibrate([eeg("a"), eeg("b"), weak], method="published")
    assert result.held_out.triggers.delays_s[2] is None
    assert result.training.triggers.delays_s[2] is not None
    assert "2 of 3 triggered" in result.config.text
