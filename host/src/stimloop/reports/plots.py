"""The small figures: one pulse, and seizure durations by run."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from stimloop.reports import drawing
from stimloop.studies.runs import Run

_MOST_DOTS = 300


def draw_pulse(delivery: dict[str, float], is_cathodic_first: bool) -> Figure:
    sign = -1 if is_cathodic_first else 1
    widths_us = [delivery[key] for key in ("phase_us", "gap_us", "second_phase_us")]
    rest_us = 0.2 * sum(widths_us)
    edges_us = np.cumsum([-rest_us, rest_us, *widths_us, rest_us])
    levels_ua = [0, sign * delivery["amplitude_ua"], 0, -sign * delivery["second_amplitude_ua"], 0]
    figure = Figure((4.4, 2.3))
    axes = figure.add_axes((0.16, 0.2, 0.81, 0.66))
    axes.stairs(levels_ua, edges_us, fill=True, color=drawing.BLUE, alpha=0.18, linewidth=0)
    axes.stairs(levels_ua, edges_us, baseline=None, color=drawing.BLUE, linewidth=1.5)
    reach_ua = 1.15 * max(map(abs, levels_ua))
    axes.set(xlabel="Time (µs)", ylabel="Current (µA)", ylim=(-reach_ua, reach_ua))
    axes.locator_params(nbins=5)
    return figure


def draw_seizure_durations(runs: Sequence[Run]) -> Figure:
    """A row for each run, with a dot for each seizure and a bar at their mean."""
    height_in = 0.8 + 0.55 * len(runs)
    figure = Figure((5.2, height_in))
    axes = figure.add_axes((0.2, 0.47 / height_in, 0.77, 1 - 0.8 / height_in))
    for row, run in enumerate(runs):
        seizures = run.recording.seizures
        if not seizures:
            text = "not labelled" if seizures is None else "no seizures"
            across = axes.get_yaxis_transform()
            axes.text(0.02, row, text, transform=across, va="center", color=drawing.GREY)
            continue
        lengths_s = np.array([seizure.duration_s for seizure in seizures])
        is_cut = np.array([run.is_cut_off(seizure) for seizure in seizures])
        ranks = np.linspace(0, len(seizures) - 1, min(len(seizures), _MOST_DOTS))
        shown = np.argsort(lengths_s)[np.rint(ranks).astype(int)]
        # Steps of the golden ratio keep neighbours apart, and are the same every time.
        heights = row + 0.44 * ((0.5 + 0.618 * np.arange(len(shown))) % 1 - 0.5)
        colour = drawing.BLUE if run.events("stimulation") else drawing.GREY
        for is_chosen, marker, fill in ((~is_cut[shown], "o", colour), (is_cut[shown], ">", "w")):
            dots = lengths_s[shown][is_chosen], heights[is_chosen]
            axes.plot(*dots, marker, color=colour, markerfacecolor=fill, markersize=4.5, alpha=0.8)
        axes.vlines(lengths_s.mean(), row - 0.36, row + 0.36, color=drawing.INK, zorder=1)
    labels = [f"Run {n}, {run.mode}".replace(", ", "\n") for n, run in enumerate(runs, 1)]
    axes.set_yticks(range(len(runs)), labels)
    axes.tick_params(axis="y", length=0)
    axes.set(ylim=(len(runs) - 0.5, -0.5), xlabel="Seizure duration (s)")
    axes.set_xlim(0, 1.03 * axes.get_xlim()[1])
    axes.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    axes.grid(axis="x", color="#e3e6ea", linewidth=0.6)
    axes.set_axisbelow(True)
    return figure
