"""A study's figures. Each dot, and each unit of every mean and error bar, is an animal."""

import itertools
import math
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stimloop.reports import drawing
from stimloop.reports.wording import p_value
from stimloop.studies.distributions import Spread
from stimloop.studies.statistics import Comparison

_COLOURS = (drawing.GREY, drawing.BLUE, drawing.ORANGE, drawing.GREEN, drawing.PURPLE, drawing.SKY)
_MARKERS = "osD^vP"
_MOST_BRACKETS = 3


def _colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def _label(name: str, width: int) -> str:
    printable = "".join(c if c.isprintable() else " " for c in name)
    return "\n".join(textwrap.wrap(printable, width, max_lines=2, placeholder="…"))


def _axes(width_in: float, bottom_in: float = 0.55) -> tuple[Figure, Axes]:
    figure = Figure((width_in, 3.3))
    left, bottom = 0.72 / width_in, bottom_in / 3.3
    return figure, figure.add_axes((left, bottom, 0.98 - left, 0.9 - bottom))


def draw_comparison(measure: str, comparison: Comparison) -> Figure:
    groups = comparison.groups
    figure, axes = _axes(min(10, max(3.7, 0.95 * len(groups) + 0.9)), 0.62)
    places = []
    for index, group in enumerate(groups):
        # Steps of the golden ratio keep neighbours apart.
        order = np.arange(len(group.values))
        ranks = order if comparison.paired else np.argsort(np.argsort(group.values))
        places.append(index + 0.4 * ((0.5 + 0.618 * ranks) % 1 - 0.5))
        look: dict[str, Any] = {
            "color": _colour(index),
            "markeredgecolor": "white",
            "markeredgewidth": 0.5,
        }
        axes.plot(places[-1], group.values, _MARKERS[index % len(_MARKERS)], markersize=6, **look)
        if group.mean is not None:
            error = (group.sd or 0) / math.sqrt(len(group.values))
            axes.hlines(group.mean, index - 0.3, index + 0.3, color=drawing.INK, zorder=3)
            axes.errorbar(index, group.mean, error, color=drawing.INK, capsize=4, linewidth=1)
    if comparison.paired:
        values = np.array([group.values for group in groups])
        axes.plot(np.array(places), values, color=drawing.PALE, linewidth=0.7, zorder=1)
    every = [value for group in groups for value in group.values]
    low, high = min([0, *every]), max([0, *every])
    step = 0.11 * ((high - low) or 1)
    names = [group.name for group in groups]
    contrasts = comparison.contrasts[: _MOST_BRACKETS if len(groups) <= 4 else 0]
    ends = sorted(
        ((names.index(c.reference), names.index(c.group), c.p) for c in contrasts),
        key=lambda e: e[1] - e[0],
    )
    for level, (left, right, p) in enumerate(ends, 1):
        top = high + level * step
        tips = [top - step / 5, top, top, top - step / 5]
        axes.plot([left, left, right, right], tips, color=drawing.INK, linewidth=0.7)
        text = f"p {'' if p < 0.0001 else '= '}{p_value(p)}"
        axes.text((left + right) / 2, top + step / 12, text, ha="center", va="bottom", size=8)
    labels = [f"{_label(group.name, 14)}\nn = {len(group.values)}" for group in groups]
    axes.set_xticks(range(len(groups)), labels)
    axes.set(
        xlim=(-0.6, len(groups) - 0.4), ylim=(low and low - step, high + (len(ends) + 0.7) * step)
    )
    axes.set_ylabel(_label(measure, 44))
    return figure


def bin_names(edges_s: Sequence[float]) -> list[str]:
    closed = [f"{low:g} to {high:g}" for low, high in itertools.pairwise([0, *edges_s])]
    return [*closed, f"over {edges_s[-1]:g}"]


def draw_histogram(spreads: Sequence[Spread], edges_s: Sequence[float]) -> Figure:
    figure, axes = _axes(5)
    width, bins = 0.8 / len(spreads), np.arange(len(edges_s) + 1)
    bars = [
        axes.bar(
            bins + (index + 0.5) * width - 0.4,
            spread.mean_percent,
            width,
            yerr=spread.sem_percent,
            color=_colour(index),
            error_kw={"linewidth": 0.7, "ecolor": drawing.INK},
        )
        for index, spread in enumerate(spreads)
    ]
    axes.set_xticks(bins, bin_names(edges_s), rotation=0 if len(bins) < 8 else 30)
    axes.set(xlabel="Seizure duration (s)", ylabel="Share of an animal's seizures (%)")
    axes.set_ylim(0, 1.15 * axes.get_ylim()[1])
    axes.legend(bars, [_label(spread.group, 24) for spread in spreads], frameon=False)
    return figure


def draw_ended(spreads: Sequence[Spread]) -> Figure:
    figure, axes = _axes(5)
    lines, names = [], []
    for index, spread in enumerate(spreads):
        if spread.animals:
            mean, error = spread.mean_percent, np.nan_to_num(spread.sem_percent)
            seconds, colour = np.arange(len(mean)), _colour(index)
            axes.fill_between(
                seconds, mean - error, mean + error, color=colour, alpha=0.18, linewidth=0
            )
            marks: dict[str, Any] = {
                "marker": _MARKERS[index % len(_MARKERS)],
                "markevery": 1 + len(mean) // 25,
            }
            lines += axes.plot(seconds, mean, color=colour, linewidth=1.5, markersize=3.5, **marks)
            names.append(f"{_label(spread.group, 24)} (n = {spread.animals})")
    axes.set(xlabel="Time from the first train's start (s)", ylabel="Seizures ended (%)")
    axes.set(ylim=(0, 103), xlim=(0, None))
    axes.legend(lines, names, frameon=False, loc="lower right")
    return figure
