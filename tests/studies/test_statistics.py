"""Against the paper, R's worked examples, and pingouin 0.7 and scikit-posthocs 0.19."""

from dataclasses import astuple

import numpy as np
import pytest
from pytest import approx

from stimloop import InputError, compare_groups
from stimloop.studies import effects

QI = {
    "stimulated": [8.71, 9.70, 10.22, 7.89, 9.43, 14.06, 9.16, 11.80],
    "control": [13.24, 21.52, 14.60, 18.43, 10.60, 13.99, 11.86, 12.65],
}
SKEWED = {
    "control": [1, 1, 2, 2, 3, 3, 4, 40],
    "low": [2, 3, 5, 5, 6, 7, 9, 55],
    "high": [6, 8, 9, 12, 14, 15, 70, 90],
}


def pair_p(comparison):
    return [contrast.p for contrast in comparison.contrasts]


def test_qis_rats_give_the_published_result(stimloop, tmp_path):
    found = compare_groups(QI)
    (contrast,) = found.contrasts
    assert (contrast.group, contrast.reference) == ("stimulated", "control")
    assert (round(contrast.percent_change.value, 1), round(found.p, 4)) == (-30.7, 0.0081)
    assert round(found.statistic, 3) == -3.080
    assert contrast.hedges_g.value == approx(-1.456, abs=0.001)

    rows = [f"{group},{value}\n" for group, values in QI.items() for value in values]
    (tmp_path / "qi.csv").write_text("group,duration_s\n" + "".join(rows))
    status, said, _ = stimloop("stats qi.csv")
    assert not status and "t(14) = −3.08, p = 0.0081" in said and "−30.7 %" in said


def test_anova_and_tukey_agree_with_r_on_its_plant_growth():
    found = compare_groups(
        {
            "ctrl": [4.17, 5.58, 5.18, 6.11, 4.50, 4.61, 5.17, 4.53, 5.33, 5.14],
            "trt1": [4.81, 4.17, 4.41, 3.59, 5.87, 3.83, 6.03, 4.89, 4.32, 4.69],
            "trt2": [6.31, 5.12, 5.54, 5.50, 5.37, 5.29, 4.92, 6.15, 5.80, 5.26],
        }
    )
    assert (found.symbol, found.post_hoc) == ("F(2, 27)", "Tukey")
    assert (found.statistic, found.p) == approx((4.846, 0.01591), rel=1e-3)
    assert pair_p(found) == approx([0.3908711, 0.1979960, 0.0120064], rel=1e-4)


def test_skewed_groups_go_by_ranks():
    found = compare_groups(SKEWED)
    assert found.test == "Kruskal-Wallis test"
    assert pair_p(found) == approx([0.141261, 0.002935, 0.141261], abs=1e-6)

    apart = compare_groups({"sham": [1, 2, 3, 4, 30], "real": [31, 32, 33, 34, 99]})
    assert (apart.test, apart.p) == ("Mann-Whitney test", approx(2 / 252))  # of 10 choose 5
    tied = compare_groups({"sham": [1, 1, 1, 1, 2], "real": [3, 3, 3, 3, 9]})
    assert tied.p == approx(2 / 252)


def test_paired_groups():
    doses = {
        "sham": [21, 18, 25, 30, 19, 23, 27],
        "low": [19, 18.5, 21, 27, 15, 22, 22.5],
        "high": [12, 15, 19, 16, 14, 11, 21],
    }
    found = compare_groups(doses, paired=True)
    assert (found.statistic, found.p) == approx((17.582609, 0.002427), abs=1e-6)
    assert pair_p(found) == approx([0.020021, 0.005882, 0.020021], abs=1e-6)
    ranked = compare_groups(SKEWED, paired=True)
    assert (ranked.test, ranked.statistic) == ("Friedman test", approx(16))

    # R's `sleep`. One person's gain is far out, so the normality test asks for ranks.
    first = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    second = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
    sleep = compare_groups({"1": first, "2": second}, paired=True)
    assert (sleep.test, sleep.p) == ("Wilcoxon signed-rank test", approx(2 / 2**9))
    assert astuple(sleep.contrasts[0].difference) == approx((1.58, 0.7001142, 2.4598858))
    assert sleep.contrasts[0].percent_change is None  # these are not amounts


@pytest.mark.slow
@pytest.mark.parametrize("paired", [False, True])
def test_the_intervals_hold_the_truth_nineteen_times_in_twenty(paired):
    truths = {
        effects.mean_difference: -4,
        effects.percent_change: -20,
        effects.hedges_g: -4 / 3 / (2**0.5 if paired else 1),
        effects.median_shift: -4,
    }
    random, held = np.random.default_rng(0), []
    for _ in range(1000):
        animals = random.normal(0, 2, 8) if paired else 0
        real, sham = random.normal([[16], [20]], 3, (2, 8)) + animals
        found = ((effect(real, sham, paired), truth) for effect, truth in truths.items())
        held.append([each.low <= truth <= each.high for each, truth in found])
    assert np.mean(held, axis=0) == approx([0.95] * 4, abs=0.02)


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ({"sham": [1, 2, 3]}, "needs two groups"),
        ({"sham": [1, 2, 3], "real": [4]}, "real has fewer than two animals"),
        ({"sham": [5, 5, 5], "real": [5, 5, 5]}, "do not differ"),
    ],
)
def test_no_p_is_made_up(groups, words):
    found = compare_groups(groups)
    assert found.p is None and words in " ".join(found.notes)


def test_doubts_are_told():
    assert "cannot give a p under 0.33" in compare_groups({"a": [1, 2], "b": [3, 4]}).notes[-1]
    uneven = compare_groups({"a": [10, 10.1, 9.9, 10.2], "b": [4, 9, 14, 21]})
    assert "Welch" in uneven.notes[0]
    with pytest.raises(InputError, match="not a number"):
        compare_groups({"a": [1, np.nan], "b": [3, 4]})
    with pytest.raises(InputError, match="no group 'c'"):
        compare_groups({"a": [1, 2], "b": [3, 4]}, control="c")
