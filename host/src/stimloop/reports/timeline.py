"""Events, signals and features on one time axis: of a whole run, or of a few seconds."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator, MultipleLocator

from stimloop.recordings import Interval
from stimloop.reports import drawing
from stimloop.reports.envelopes import Floats, binned_extremes, signal_envelope, visible_spans
from stimloop.reports.wording import number
from stimloop.studies.runs import Run

UNUSABLE = ("flat", "saturated", "mains")

_COLOURS = {
    "seizure": drawing.ORANGE,
    "detection": drawing.INK,
    "stimulation": drawing.BLUE,
    "sham": drawing.GREEN,
    "train": drawing.GREY,
    "withheld": drawing.VERMILION,
    "paused": drawing.PALE,
    **dict.fromkeys(UNUSABLE, drawing.PURPLE),
    "gap": drawing.GREY,
    "fault": drawing.VERMILION,
    "marker": drawing.SKY,
}
FEATURE_TITLES = {
    "cl_uv": "CL (µV)",
    "std_uv": "STD (µV)",
    "e_log": "E_log",
    "ll_uv": "LL (µV)",
    "dwv_uv2": "DWV (µV²)",
    "ratio": "× background",
    "rhythm_uv": "Rhythm (µV)",
    "bpm": "Beats / min",
    "firing_hz": "Spikes / s",
    "spike_uv": "Spike (µV)",
    "level_uv": "Level (µV)",
    "firing_ratio": "Rate (×)",
    "spike_ratio": "Spike (×)",
    "level_ratio": "Level (×)",
}
_BINS_PER_IN = 120
_LEAST_MARK_IN = 0.016
_LEFT_IN, _RIGHT_IN, _TOP_IN, _BOTTOM_IN = 0.85, 0.9, 0.3, 0.45
_LANE_IN, _BETWEEN_IN = 0.17, 0.14


@dataclass(frozen=True)
class _Frame:
    view: Interval
    width_in: float  # of the axes

    @property
    def bins(self) -> int:
        return round(self.width_in * _BINS_PER_IN)

    def bars(self, spans: Sequence[Interval]) -> list[tuple[float, float]]:
        least_s = self.view.duration_s * _LEAST_MARK_IN / self.width_in
        return [(s.onset_s, s.duration_s) for s in visible_spans(spans, self.view, least_s)]


def draw_timeline(
    run: Run, view: Interval, traces: Sequence[int], watched: Sequence[int], width_in: float
) -> Figure:
    """Rows of events, then the signals of `traces`, then the features of `watched`."""
    frame = _Frame(view, width_in - _LEFT_IN - _RIGHT_IN)
    marks = {name: frame.bars(spans) for name, spans in _marks(run, view, watched).items()}
    lanes = {name: bars for name, bars in marks.items() if bars}
    features = [(channel, name) for channel in watched for name in run.features_of(channel)]
    heights_in = [
        *([_LANE_IN * len(lanes)] if lanes else []),
        *[max(0.5, 1.35 / len(traces) ** 0.5) for _ in traces],
        *[0.9 if len(features) == 1 else 0.7 for _ in features],
    ]
    figure, panels = _stack(heights_in or [_LANE_IN], width_in)
    remaining = iter(panels)
    if lanes:
        _draw_lanes(next(remaining), lanes)
    for channel in traces:
        axes = next(remaining)
        _shade(axes, marks["seizure"], facecolor=drawing.ORANGE, alpha=0.22)
        _shade(axes, marks["gap"], facecolor="none", edgecolor=drawing.GREY, hatch="////")
        _draw_trace(axes, run, channel, frame)
    for channel, name in features:
        axes = next(remaining)
        _shade(axes, marks["seizure"], facecolor=drawing.ORANGE, alpha=0.22)
        _shade(axes, marks["paused"], facecolor=drawing.PALE, alpha=0.85)
        unusable = frame.bars(_windows(run, view, [channel], UNUSABLE))
        _shade(axes, unusable, facecolor="none", edgecolor=drawing.PURPLE, hatch="xxxx")
        _draw_feature(axes, run, channel, name, frame)
    _draw_time_axis(panels, frame)
    return figure


def _stack(heights_in: list[float], width_in: float) -> tuple[Figure, list[Axes]]:
    # Fixed margins line the figures up with each other, and draw much faster than a layout engine.
    total_in = _TOP_IN + sum(heights_in) + _BETWEEN_IN * (len(heights_in) - 1) + _BOTTOM_IN
    figure = Figure((width_in, total_in))
    left, width = _LEFT_IN / width_in, 1 - (_LEFT_IN + _RIGHT_IN) / width_in
    panels, top_in = [], total_in - _TOP_IN
    for height_in in heights_in:
        axes = figure.add_axes((left, (top_in - height_in) / total_in, width, height_in / total_in))
        axes.yaxis.set_label_coords(-0.55 / (width * width_in), 0.5)
        panels.append(axes)
        top_in -= height_in + _BETWEEN_IN
    return figure, panels


def _marks(run: Run, view: Interval, watched: Sequence[int]) -> dict[str, Sequence[Interval]]:
    marks: dict[str, Sequence[Interval]] = {name: run.spans(run.events(name)) for name in _COLOURS}
    marks |= {state: _windows(run, view, watched, [state]) for state in UNUSABLE}
    marks |= {"seizure": run.recording.seizures or (), "gap": run.recording.gaps}
    return marks | {"paused": run.pauses}


def _windows(
    run: Run, view: Interval, channels: Sequence[int], states: Sequence[str]
) -> list[Interval]:
    features = run.features
    is_chosen = np.isin(features.channel, channels) & np.isin(features.state, states)
    ends_s = np.unique(features.sample[is_chosen]) / run.folder.rate_hz
    ends_s = ends_s[(ends_s >= view.onset_s) & (ends_s - run.window_s <= view.end_s)]
    return [Interval(end_s - run.window_s, run.window_s) for end_s in ends_s.tolist()]


def _draw_lanes(axes: Axes, lanes: dict[str, list[tuple[float, float]]]) -> None:
    for row, (name, bars) in enumerate(lanes.items()):
        axes.axhline(row, color="#e3e6ea", linewidth=0.6, zorder=0)
        axes.broken_barh(bars, (row - 0.36, 0.72), facecolor=_COLOURS[name], linewidth=0, gid=name)
    axes.set_yticks(range(len(lanes)), list(lanes))
    axes.set_ylim(len(lanes) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    axes.spines[["left", "bottom"]].set_visible(False)


def _shade(axes: Axes, bars: list[tuple[float, float]], **look: Any) -> None:
    if bars:
        across = axes.get_xaxis_transform()
        axes.broken_barh(bars, (0, 1), transform=across, linewidth=0, zorder=0.5, **look)


def _draw_trace(axes: Axes, run: Run, channel: int, frame: _Frame) -> None:
    envelope = signal_envelope(run, channel, frame.view, frame.bins)
    has_clean = np.isfinite(envelope.clean).any()
    low, high = _signal_range(envelope.clean if has_clean else envelope.stimulated)
    for extremes, colour in ((envelope.stimulated, drawing.SKY), (envelope.clean, drawing.INK)):
        _draw_envelope(axes, envelope.time_s, np.clip(extremes, low, high), colour)
    axes.set_ylim(low, high)
    axes.yaxis.set_major_locator(MaxNLocator(3 if axes.bbox.height < 80 else 4, min_n_ticks=2))
    axes.set_ylabel(f"ch{channel}\n(µV)")


def _signal_range(extremes: Floats) -> tuple[float, float]:
    """Wide enough for all of the signal, but for a rare spike far beyond the rest."""
    lows, highs = extremes[:, np.isfinite(extremes[0])]
    if not len(lows):
        return -100.0, 100.0
    usual_low, usual_high = np.percentile(lows, 1), np.percentile(highs, 99)
    reach = 2 * (usual_high - usual_low)
    low, high = max(lows.min(), usual_low - reach), min(highs.max(), usual_high + reach)
    margin = max(0.08 * (high - low), 1.0)
    return float(low - margin), float(high + margin)


def _draw_envelope(axes: Axes, time_s: Floats, extremes: Floats, colour: str) -> None:
    if np.isfinite(extremes).any():
        axes.fill_between(time_s, extremes[0], extremes[1], color=colour, linewidth=0.45)


def _draw_feature(axes: Axes, run: Run, channel: int, name: str, frame: _Frame) -> None:
    features, view = run.features, frame.view
    ends_s = features.sample / run.folder.rate_hz
    is_shown = (ends_s > view.onset_s) & (ends_s - run.window_s <= view.end_s)
    is_shown &= features.channel == channel
    is_shown[is_shown] = ~np.isin(features.state[is_shown], UNUSABLE)
    ends_s, is_abnormal = ends_s[is_shown], features.state[is_shown] == "abnormal"
    values = features.values[is_shown, run.folder.feature_names.index(name)]
    if len(values) <= frame.bins:
        size = 3.5 if len(values) < frame.bins / 8 else 2
        starts_s, breaks = ends_s - run.window_s, np.full(len(values), np.nan)
        windows = np.c_[starts_s, ends_s, breaks].ravel(), np.repeat(values, 3)
        axes.plot(*windows, color=drawing.GREY, linewidth=1.2, solid_capstyle="projecting")
        if not run.window_s:
            axes.plot(ends_s, values, ".", color=drawing.GREY, markersize=size)
        dots = ends_s[is_abnormal], values[is_abnormal]
    else:
        size = 2
        centres_s = view.onset_s + (np.arange(frame.bins) + 0.5) * view.duration_s / frame.bins
        _draw_envelope(
            axes, centres_s, binned_extremes(ends_s, values, view, frame.bins), drawing.GREY
        )
        _, peaks = binned_extremes(ends_s[is_abnormal], values[is_abnormal], view, frame.bins)
        dots = centres_s, peaks
    axes.plot(*dots, "o", color=drawing.INK, markersize=size, markeredgewidth=0)

    thresholds = run.thresholds(channel, name)
    known = values[np.isfinite(values)]
    shown = [*([known.min(), known.max()] if len(known) else []), *thresholds.values()] or [0.0]
    margin = 0.1 * (max(shown) - min(shown)) or 1.0
    axes.set_ylim(min(shown) - margin, max(shown) + margin)
    _draw_thresholds(axes, thresholds)
    part, _, own = name.rpartition(".")
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=own == "spikes", steps=[1, 2, 5, 10]))
    axes.set_ylabel(f"{part or f'ch{channel}'}\n{FEATURE_TITLES.get(own, own)}")


def _draw_thresholds(axes: Axes, thresholds: dict[str, float]) -> None:
    low, high = axes.get_ylim()
    line_height = 0.13 * axes.figure.dpi / axes.bbox.height
    label_at = -1.0
    for index, (label, level) in enumerate(sorted(thresholds.items(), key=lambda pair: pair[1])):
        dashes = (4, 2) if index % 2 == 0 else (1, 1.5)
        axes.axhline(level, color=drawing.VERMILION, linewidth=0.9, dashes=dashes)
        label_at = max((level - low) / (high - low), label_at + line_height)
        text = f"\u00a0{label}{':' if label[-1].isdigit() else ''} {number(level, 3)}"
        axes.text(1, label_at, text, transform=axes.transAxes, va="center", size=7.5)


def _draw_time_axis(panels: list[Axes], frame: _Frame) -> None:
    view = frame.view
    for axes in panels:
        axes.set_xlim(view.onset_s, view.end_s)
    for axes in panels[:-1]:
        axes.set_xticks([])
    unit, unit_s = ("s", 1) if view.duration_s <= 3600 else ("h", 3600)
    most = max(3, round(frame.width_in * 1.3))
    ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(0, view.duration_s / unit_s)
    panels[-1].xaxis.set_major_locator(MultipleLocator((ticks[1] - ticks[0]) * unit_s))
    panels[-1].xaxis.set_major_formatter(FuncFormatter(lambda s, _: f"{s / unit_s:.9g}"))
    panels[-1].set_xlabel(f"Time in the run ({unit})")
