"""The figures of a calibration report."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter
from numpy.typing import NDArray

from stimloop.calibration.fitting.operating_point import Course
from stimloop.calibration.grid import GridPoint
from stimloop.calibration.signals import Signal
from stimloop.recordings import UV_PER_CODE, ZERO_CODE, Interval
from stimloop.reports import drawing

_BINS = 50
_GRID_COLOURS = (drawing.BLUE, drawing.GREEN, drawing.ORANGE)
_CURVE_POINTS = 80
_MOST_TRACE_POINTS = 1200
_PLAIN = FuncFormatter(lambda value, _: f"{value:g}")


def draw_distribution(
    values: NDArray[np.float64],
    is_seizure: NDArray[np.bool_],
    title: str,
    thresholds: dict[str, float],
    is_size: bool,
) -> Figure:
    """Counts are on a log scale, since the few highest background windows are what matters."""
    figure = Figure((4.9, 2.5))
    axes = figure.add_axes((0.12, 0.19, 0.85, 0.64))
    is_log = is_size and bool((values > 0).any())
    if is_log:
        is_seizure, values = is_seizure[values > 0], values[values > 0]
    levels = [level for level in thresholds.values() if level > 0 or not is_log]
    low, high = min([values.min(), *levels]), max([values.max(), *levels])
    edges = (
        np.geomspace(low / 1.05, high * 1.05, _BINS)
        if is_log
        else np.linspace(low - 0.5, high + 0.5, _BINS)
    )
    if not is_log and high - low < _BINS and np.all(values % 1 == 0):
        edges = np.arange(np.floor(low) - 0.5, high + 1)
    for name, rows, colour in (
        ("background", ~is_seizure, drawing.GREY),
        ("seizure", is_seizure, drawing.ORANGE),
    ):
        if rows.any():
            counts = np.histogram(values[rows], edges)[0]
            axes.stairs(counts, edges, fill=True, color=colour, alpha=0.55, label=name)
    for (name, level), dashes in zip(thresholds.items(), ("-", "--"), strict=False):
        axes.axvline(
            level, color=drawing.INK, linestyle=dashes, linewidth=1, label=f"{name}: {level:.4g}"
        )
    axes.set(xlabel=title, ylabel="Windows", xscale="log" if is_log else "linear", yscale="log")
    axes.set_ylim(bottom=0.6)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(_PLAIN)
        axis.set_minor_formatter(NullFormatter())
    if is_log and high / low < 30:
        axes.xaxis.set_minor_formatter(lambda at, _: f"{at:g}" if f"{at:e}"[0] in "235" else "")
    drawing.legend_above(axes)
    return figure


def trade_off(
    decisions: NDArray[np.float64], is_calm: NDArray[np.bool_], course: Course, step_s: float
) -> NDArray[np.float64]:
    """Rows of false triggers an hour, per cent caught and median delay. The first is the fit's."""
    calm = np.sort(decisions[is_calm & ~np.isnan(decisions)])[::-1]
    ranks = np.unique(np.geomspace(1, len(calm), _CURVE_POINTS).astype(int)) - 1
    rows = []
    for level in [0.0, *calm[ranks][np.isfinite(calm[ranks])]]:
        delays_s = course.first_s(decisions > level)
        caught_s = delays_s[np.isfinite(delays_s)]
        per_hour = np.count_nonzero(calm > level) * 3600 / (len(calm) * step_s)
        rows.append(
            [
                per_hour,
                100 * len(caught_s) / len(delays_s),
                np.median(caught_s) if len(caught_s) else np.nan,
            ]
        )
    return np.array(rows)


def draw_trade_off(curve: NDArray[np.float64], column: int, budget: float | None) -> Figure:
    figure = Figure((4.9, 2.6))
    axes = figure.add_axes((0.12, 0.18, 0.85, 0.66))
    axes.plot(
        curve[1:, 0],
        curve[1:, column],
        ".-",
        color=drawing.BLUE,
        markersize=3,
        label="other thresholds",
    )
    axes.plot(
        curve[0, 0],
        curve[0, column],
        "o",
        color=drawing.VERMILION,
        clip_on=False,
        zorder=3,
        label="as fitted",
    )
    if budget:
        axes.axvline(budget, color=drawing.INK, linestyle="--", linewidth=1, label="budget")
    axes.set_xscale("symlog", linthresh=1)
    axes.set(xlabel="False triggers an hour", xlim=(0, None))
    axes.set_ylabel("Seizures caught (%)" if column == 1 else "Median delay (s)")
    axes.set_ylim(0, 104 if column == 1 else 1.1 * np.nanmax(np.append(curve[:, 2], 1)))
    axes.xaxis.set_major_formatter(_PLAIN)
    axes.legend(
        loc="lower right", bbox_to_anchor=(1.02, 0.98), ncols=3, frameon=False, fontsize=7.5
    )
    return figure


def draw_grid(grid: Sequence[GridPoint]) -> Figure:
    """Points that coincide are drawn larger."""
    figure = Figure((4.9, 3.2))
    axes = figure.add_axes((0.12, 0.15, 0.84, 0.7))
    lengths_s = sorted({point.settings["foreground_s"] for point in grid})
    for length_s, colour, marker in zip(lengths_s, _GRID_COLOURS, "os^", strict=False):
        own = (point for point in grid if point.settings["foreground_s"] == length_s)
        places = Counter(_place(point) for point in own if point.precision is not None)
        sizes = [14 * count**0.8 for count in places.values()]
        style: Any = {"facecolors": "none", "edgecolors": colour, "marker": marker}
        axes.scatter([x for x, _ in places], [y for _, y in places], sizes, **style)
        axes.scatter([], [], 25, label=f"foreground {length_s:g} s", **style)
    for point in grid:
        if point.is_chosen and point.precision is not None:
            axes.plot(*_place(point), "*", color=drawing.VERMILION, markersize=9, label="chosen")
    axes.set(xlabel="Precision (%)", ylabel="Sensitivity (%)", xlim=(-4, 106), ylim=(-4, 108))
    drawing.legend_above(axes)
    return figure


def draw_grid_delays(grid: Sequence[GridPoint]) -> Figure:
    figure = Figure((4.9, 3.2))
    axes = figure.add_axes((0.12, 0.15, 0.84, 0.7))
    lines: dict[tuple[float, float], list[tuple[float, float]]] = {}
    for point in grid:
        own, delay_s = point.settings, point.median_delay_s or np.nan
        lines.setdefault((own["foreground_s"], own["background_s"]), []).append(
            (own["ratio_below"], delay_s)
        )
    lengths_s = sorted({foreground_s for foreground_s, _ in lines})
    for length_s, colour in zip(lengths_s, _GRID_COLOURS, strict=False):
        for index, rows in enumerate(rows for key, rows in lines.items() if key[0] == length_s):
            label = "" if index else f"foreground {length_s:g} s"
            axes.plot(*np.transpose(rows), ".-", color=colour, linewidth=0.8, label=label)
    axes.set(
        xlabel="ratio_below; a line for each background", ylabel="Median delay (s)", ylim=(0, None)
    )
    drawing.legend_above(axes)
    return figure


def _place(point: GridPoint) -> tuple[float, float]:
    return 100 * (point.precision or 0), 100 * (point.sensitivity or 0)


def draw_trace(
    signal: Signal, columns: list[int], view: Interval, triggers_s: NDArray[np.float64]
) -> Figure:
    """The first column, less the second if there is one."""
    first, end = (round(at_s * signal.rate_hz) for at_s in (view.onset_s, view.end_s))
    own, *reference = (signal.codes[first:end][:, columns] - float(ZERO_CODE)).T * UV_PER_CODE
    microvolts = own - sum(reference)
    starts = np.arange(0, len(microvolts), -(-2 * len(microvolts) // _MOST_TRACE_POINTS))
    extremes = np.c_[
        np.minimum.reduceat(microvolts, starts), np.maximum.reduceat(microvolts, starts)
    ]
    figure = Figure((4.9, 1.9))
    axes = figure.add_axes((0.14, 0.23, 0.83, 0.6))
    axes.plot(
        np.repeat((first + starts) / signal.rate_hz, 2),
        extremes.ravel(),
        color=drawing.INK,
        linewidth=0.5,
    )
    for seizure in signal.seizures or ():
        if seizure.end_s > view.onset_s and seizure.onset_s < view.end_s:
            axes.axvspan(
                seizure.onset_s, seizure.end_s, color=drawing.ORANGE, alpha=0.25, linewidth=0
            )
    shown_s = triggers_s[(triggers_s >= view.onset_s) & (triggers_s <= view.end_s)]
    marks: Any = {"color": drawing.VERMILION, "markersize": 4, "clip_on": False}
    axes.plot(
        shown_s, np.full(len(shown_s), 1.04), "v", transform=axes.get_xaxis_transform(), **marks
    )
    axes.set(xlim=(view.onset_s, view.end_s), xlabel="Time (s)", ylabel="µV")
    axes.locator_params(nbins=5)
    return figure
