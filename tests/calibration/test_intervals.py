import numpy as np
from pytest import approx
from scipy import stats

from stimloop.calibration import intervals


def test_shares_and_rates_are_the_exact_ones():
    for right, total in ((0, 5), (1, 1), (13, 20), (69, 70)):
        assert intervals.of_share(right, total) == approx(
            stats.binomtest(right, total).proportion_ci()
        )
    assert intervals.of_rate(0, 0, 2) == approx((0, 3.689 / 2), abs=1e-3)  # from Garwood's table
    assert intervals.of_rate(30, 10, 1) == approx((3 * 4.795, 3 * 18.39), abs=0.01)


def test_a_median_needs_six_values():
    assert intervals.of_median(range(5)) is None and intervals.of_median(range(6)) == (0, 5)
    assert intervals.of_median(range(1, 101)) == (40, 61)


def test_windows_that_fail_together_still_get_an_interval_that_covers():
    random, covered = np.random.default_rng(0), np.zeros(2)
    for _ in range(400):
        right = random.binomial(50, random.beta(1.8, 0.2, 30))
        found = (
            intervals.of_clustered_share([(n, 50) for n in right]),
            intervals.of_share(right.sum(), 1500),
        )
        covered += [low <= 0.9 <= high for low, high in found]
    assert covered[0] / 400 > 0.9 and covered[1] / 400 < 0.6
