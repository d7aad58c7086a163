from array import array

import numpy as np
import pytest

from detect import oracle, rig
from stimloop.config.detectors import Halfwave
from stimloop_fw.detect.bank import Bank
from stimloop_fw.detect.quality import ABNORMAL, FLAT, MAINS, QUIET, SATURATED


def eager(kind, **settings):
    """Either kind, deciding on each 1 s window alone."""
    if "channels" not in settings:
        settings["channel"] = 0
    if kind == "halfwave":
        return Halfwave(more_than_windows=0, **settings)
    return rig.multilevel(stage1=(5, 100, 500), window_s=1, **settings)


both_kinds = pytest.mark.parametrize("kind", ["multilevel", "halfwave"])


def seizure(duration_s):
    return rig.sine(600, 8, duration_s)


def background(duration_s):
    return np.random.default_rng(0).normal(0, 15, 500 * duration_s)


def spikes(count, fall=10, rest=0, depth_uv=-600):
    """One second holding V-shaped spikes. A ripple gives every slope an extremum to start from."""
    slope = np.linspace(0, depth_uv, fall + 1)
    floor = depth_uv + np.resize([9, 18, 9, 0], rest)
    one = np.concatenate([[-9], slope, floor, slope[-2::-1], [-9, 0]])
    uv = np.resize([0.0, -9.0], 500)
    start = (500 - count * len(one)) // 2
    uv[start : start + count * len(one)] = np.tile(one, count)
    return uv


def spike_count(uv, **settings):
    return rig.run(Halfwave(channel=0, **settings), rig.to_codes(uv)).features[0][0]


@both_kinds
def test_results_do_not_depend_on_how_input_is_cut(kind):
    random = np.random.default_rng(2)
    uv = random.normal(0, 300, (5000, 4))
    uv[:, 1] += rig.sine(900, 50, 5, 1000)
    uv[1999, 3] = 6100
    settings = eager(kind, channels=[3, 0, 1])
    whole = rig.run(settings, rig.to_codes(uv), 1000)
    assert whole.ends == [1000, 2000, 3000, 4000, 5000]
    for blocks in [(1,), (7,), (8,), (999,), (0, 3, 40), random.integers(0, 60, 99).tolist()]:
        np.testing.assert_equal(
            vars(rig.run(settings, rig.to_codes(uv), 1000, blocks)), vars(whole)
        )


@both_kinds
def test_sixteen_channels_give_what_each_gives_alone(kind):
    codes = rig.to_codes(np.random.default_rng(3).normal(0, 300, (1500, 16)))
    order = np.random.default_rng(4).permutation(16).tolist()
    together = rig.run(eager(kind, channels=order), codes, blocks=(17,))
    for position, channel in enumerate(order):
        alone = rig.run(eager(kind), codes[:, channel])
        assert np.array_equal(together.units[:, position], alone.units[:, 0])


@both_kinds
def test_restart_forgets_everything(kind):
    settings = eager(kind).model_copy(update={"more_than_windows": 1})
    words = array("i", settings.words([0], 500))
    codes = rig.to_codes(seizure(3))[:, None]
    for before in (seizure(2.31), seizure(1.31) * 20, rig.sine(5000, 50, 1.99)):
        used = Bank(words, 1, 64)
        rig.feed_all(used, rig.to_codes(before)[:, None])
        used.restart()
        assert (used.frames_to_decision, used.window_done, used.detected) == (500, False, False)
        again = rig.feed_all(used, codes)
        assert again == rig.feed_all(Bank(words, 1, 64), codes)
        assert again.detected == [False, True, True]


@both_kinds
@pytest.mark.parametrize(("votes", "detected"), [(1, True), (2, True), (3, False)])
def test_vote_counts_only_usable_abnormal_channels(kind, votes, detected):
    uv = np.column_stack([seizure(2), background(2), seizure(2) * 20, seizure(2), seizure(2)])
    result = rig.run(eager(kind, channels=[3, 2, 1, 0], votes=votes), rig.to_codes(uv))
    assert result.states[-1] == [ABNORMAL, SATURATED, QUIET, ABNORMAL]
    assert result.voters[-1] == 0b1001
    assert result.detected[-1] is detected


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        ("multilevel", {"stage1_std_uv": [900, 100]}),
        ("halfwave", {"low_uv": [-900, -300]}),
        ("halfwave", {"more_than_spikes": [20, 3]}),
    ],
)
def test_each_channel_has_its_own_thresholds(kind, settings):
    codes = rig.to_codes(np.column_stack([seizure(2)] * 2))
    assert rig.run(eager(kind, channels=[0, 1], **settings), codes).voters == [0b10, 0b10]


@both_kinds
def test_one_saturated_sample_blocks_its_window_and_the_next(kind):
    for peak_uv, state in [(6000.2, SATURATED), (-6000.2, SATURATED), (5999.9, ABNORMAL)]:
        uv = seizure(4)
        uv[700] = peak_uv
        result = rig.run(eager(kind), rig.to_codes(uv))
        assert result.states == [[ABNORMAL], [state], [state], [ABNORMAL]]
        assert result.detected == [True, state == ABNORMAL, state == ABNORMAL, True]


@pytest.mark.parametrize(("steps", "state"), [(0, FLAT), (10, FLAT), (11, ABNORMAL)])
def test_a_flat_channel_cannot_vote_whatever_its_thresholds(steps, state):
    codes = 40000 + steps * (np.arange(1500) // 25 % 2)
    result = rig.run(rig.multilevel(stage1=(0, 0, -1e9)), codes)
    assert (result.states, result.detected) == ([[state]], [state == ABNORMAL])


@both_kinds
@pytest.mark.parametrize("mains_hz", [49.5, 50, 50.5, 59.5, 60, 60.5])
def test_hum_blocks_a_channel_only_when_it_swamps_it(kind, mains_hz):
    hum = rig.sine(1500, mains_hz, 3) + rig.sine(200, 3 * mains_hz, 3) + background(3) + 2000
    assert rig.run(eager(kind), rig.to_codes(hum)).states == [[MAINS]] * 3
    assert [MAINS] not in rig.run(eager(kind, mains_uv=3000), rig.to_codes(hum)).states
    humming_seizure = seizure(3) + rig.sine(200, mains_hz, 3)
    assert all(rig.run(eager(kind), rig.to_codes(humming_seizure)).detected)


def test_two_stage_rule():
    codes = rig.to_codes(seizure(3))
    features = rig.run(rig.multilevel(), codes).units[0, 0]
    for first in np.ndindex(2, 2, 2):
        for second in np.ndindex(2, 2, 2):
            # A threshold that equals its feature is not exceeded.
            stage1, stage2 = (features - 1e-4 * np.array(over) for over in (first, second))
            detected = rig.run(rig.multilevel(stage1, stage2), codes).detected
            assert detected == [all(first) or sum(second) >= 2]


def test_halfwave_needs_more_than_three_spikes_in_more_than_two_windows():
    counts = [3, 3, 3, 4, 4, 3, 4, 4, 4, 5, 0]
    result = rig.run(Halfwave(channel=0), rig.to_codes(np.concatenate([spikes(n) for n in counts])))
    assert result.features == [[count] for count in counts]
    assert np.flatnonzero(result.detected).tolist() == [8, 9]
    assert [state == ABNORMAL for (state,) in result.states] == [count > 3 for count in counts]


def test_a_bad_window_breaks_a_run():
    uv = seizure(7)
    uv[1100] = 6300
    assert rig.run(Halfwave(channel=0), rig.to_codes(uv)).detected == [False] * 6 + [True]


def test_offset_and_drift_do_not_change_the_spike_count():
    assert spike_count(spikes(5) + np.linspace(4000, -3000, 500)) == 5


def test_polarity():
    assert spike_count(-spikes(2)) == 0
    assert spike_count(-spikes(2), polarity="positive") == 2


def test_shallow_waves_are_not_spikes():
    assert spike_count(spikes(2, depth_uv=-280)) == 0


def test_short_half_waves_are_dropped():
    assert spike_count(spikes(5, fall=1)) == 0
    assert spike_count(spikes(5, fall=2)) == 5
    assert spike_count(spikes(5, fall=2), min_wave_s=0.005) == 0


def test_fall_and_rise_may_be_apart_by_the_span():
    trough = spikes(1, fall=10, rest=40)  # the rise starts 50 samples after the fall
    assert spike_count(trough, span_s=0.1) == 1
    assert spike_count(trough, span_s=0.099) == 0


@pytest.mark.parametrize("length", [16, 17, 501, 1800])
def test_spike_counts_of_full_scale_noise_on_a_slope_equal_the_oracles(length):
    uv = np.random.default_rng(length).uniform(-3000, 3000, (20, length))
    codes = rig.to_codes(uv + np.linspace(-4000, 4000, 20)[:, None] * np.linspace(-1, 1, length))
    settings = Halfwave(channel=0, window_s=length / 500, min_wave_s=0)
    expected = oracle.spike_counts(rig.to_uv(codes.ravel()), length=length, min_wave=1)
    assert expected.sum() > 20
    assert rig.run(settings, codes.ravel()).units.ravel().tolist() == expected.tolist()
