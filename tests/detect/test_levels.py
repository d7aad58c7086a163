"""`linelength` and `dwv`."""

import numpy as np
import pytest
from pytest import approx

from detect import oracle, rig
from stimloop import InputError
from stimloop.config import parse_config, preset_text
from stimloop.config.detectors import Dwv, LineLength


def noise(*spells):
    """Each spell is (seconds, µV)."""
    sizes = np.repeat([size for _, size in spells], [500 * seconds for seconds, _ in spells])
    return rig.to_codes(np.random.default_rng(0).normal(size=len(sizes)) * sizes)


def test_the_features_are_those_of_the_formulas():
    codes = noise((3, 2), (3, 50), (3, 1200))
    uv = rig.to_uv(codes)
    lengths = np.abs(np.diff(oracle.windows(uv, 500))).mean(axis=1)
    variances = oracle.windows(np.diff(uv, prepend=uv[0]), 500).var(axis=1)
    for detector, expected, level in (
        (LineLength(channel=0, threshold_uv=30), lengths, 30),
        (Dwv(channel=0, threshold_uv2=9000), variances, 9000),
    ):
        found = rig.run(detector, codes)
        assert found.units[:, 0, 0] == approx(expected, rel=1e-3)
        assert found.detected == (expected > level).tolist() and any(found.detected)


@pytest.mark.parametrize(("kind", "power"), [(LineLength, 1), (Dwv, 2)])
def test_seizures_do_not_drag_the_background_up(kind, power):
    # They fill three quarters of the time, so a mean or a plain median would be theirs.
    codes = noise((60, 20), *[(90, 100), (30, 20)] * 5)
    found = rig.run(kind(channel=0, ratio=3**power), codes)
    assert found.detected == [False] * 60 + ([True] * 90 + [False] * 30) * 5
    assert found.units[-45, 0, 1] == approx(5**power, rel=0.2)


def test_the_background_follows_a_drift_and_at_last_a_lasting_step():
    detector = LineLength(channel=0, ratio=2)
    assert not any(rig.run(detector, noise(*[(10, 20 * 1.03**n) for n in range(60)])).detected)
    detected = rig.run(detector, noise((60, 20), (540, 60))).detected
    assert all(detected[60:360]) and not any(detected[450:])


def test_a_flat_spell_does_not_pull_the_background_down():
    assert not any(
        rig.run(LineLength(channel=0, ratio=2), noise((30, 20), (300, 0), (30, 20))).detected
    )


def test_the_background_outlasts_a_pause_but_not_a_new_start():
    bank = rig.bank_of(LineLength(channel=0, ratio=3))
    rig.feed_all(bank, noise((30, 20))[:, None])
    for forget, expected in ((bank.restart, True), (bank.begin, False)):
        forget()
        assert rig.feed_all(bank, noise((2, 100))[:, None]).detected == [expected] * 2


def test_without_a_threshold_nothing_triggers_and_a_ratio_must_exceed_one():
    assert not any(rig.run(Dwv(channel=0), noise((12, 5), (5, 1500))).detected)
    with pytest.raises(InputError, match="ratio must be above 1"):
        parse_config(preset_text("dwv").replace("ratio = 9", "ratio = 0.5"))
