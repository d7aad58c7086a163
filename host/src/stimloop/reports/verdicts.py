"""A comparison in sentences, for the page and the terminal alike."""

from stimloop.reports.wording import estimate, number, p_value
from stimloop.studies.statistics import Comparison


def _p(p: float) -> str:
    return f"p {'' if p < 0.0001 else '= '}{p_value(p)}"


def verdict(comparison: Comparison) -> list[str]:
    """The overall test, and then each group against the control."""
    if comparison.p is None or comparison.statistic is None:
        return ["No test was made."]
    statistic = number(comparison.statistic).replace("-", "−")
    test = comparison.test[0].upper() + comparison.test[1:]
    lines = [f"{test}: {comparison.symbol} = {statistic}, {_p(comparison.p)}."]
    for contrast in comparison.contrasts:
        if contrast.reference == comparison.contrasts[0].reference:
            size = f"a difference of {estimate(contrast.difference)}"
            if change := contrast.percent_change:
                size = "a change of " + estimate(change).replace(" [", " % [")
            own = f", {_p(contrast.p)} ({comparison.post_hoc})" if comparison.post_hoc else ""
            lines.append(f"{contrast.group} against {contrast.reference}: {size}{own}.")
    return lines
