"""The report of `stimloop nerve`."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from stimloop.nerve import spikes
from stimloop.nerve.activity import BIN_S, Activity, NerveAnalysis, correlations
from stimloop.nerve.traces import Floats
from stimloop.recordings.files import StrPath
from stimloop.reports import drawing
from stimloop.reports.analysis import Page, Section, figure_or_dash, panel, write_analysis
from stimloop.reports.wording import duration, p_value

_COLOURS = (
    drawing.BLUE,
    drawing.ORANGE,
    drawing.GREEN,
    drawing.PURPLE,
    drawing.SKY,
    drawing.VERMILION,
)
_SPIKE_COLUMNS = ("time_s", "cluster")
_CLUSTER_COLUMNS = (
    "cluster",
    "spikes",
    "rate_hz",
    "peak_to_peak",
    "snr_db",
    "r",
    "lag_s",
    "r_at_lag",
    "p",
)
_MOST_POINTS = 1000


def write_nerve_report(analysis: NerveAnalysis, output: StrPath, *, force: bool = False) -> Path:
    """To a .html file; the spikes alone to a .csv; or the page and all its files to a folder."""
    subject = f"{analysis.path.resolve().name}, {analysis.channel}"
    page = Page("Nerve", subject, analysis.simulated, analysis.warnings)
    found = list(zip(analysis.spikes_s.round(6).tolist(), analysis.labels.tolist(), strict=True))

    def fill() -> None:
        page.headline += headline(analysis)
        text = (
            f"Peaks of smoothed Teager energy under 1500 Hz. {analysis.dropped_in_qrs} more lay in "
            "a QRS complex or a movement, and were dropped."
        )
        wide = [page.picture(_draw_trace(analysis), "spikes", "A quarter of a second, as recorded")]
        links = [page.files.table("spikes", _SPIKE_COLUMNS, found)]
        page.sections += [
            Section("Spikes", text, wide, links=links),
            _clusters(analysis, page),
            _rates(analysis, page),
        ]

    return write_analysis(page, fill, (_SPIKE_COLUMNS, found), output, force, [analysis.path])


def headline(analysis: NerveAnalysis) -> list[tuple[str, str]]:
    overall = analysis.overall
    return [
        (str(overall.spikes), f"spikes in {duration(analysis.duration_s)}"),
        (figure_or_dash(overall.rate_hz), "spikes a second"),
        (str(len(analysis.clusters)), "cluster" + "s" * (len(analysis.clusters) > 1)),
        (figure_or_dash(overall.snr_db), "dB of signal to noise"),
    ]


def cluster_rows(analysis: NerveAnalysis) -> list[list[str]]:
    rows = [["Cluster", "Spikes", "A second", f"Peak to peak ({_unit(analysis)})", "SNR (dB)"]]
    rows[0] += ["r with pressure", "p", "Lag (s)", "r at that lag"] * bool(analysis._pressure)
    for name, each in _named(analysis):
        rows.append(
            [
                name,
                str(each.spikes),
                *map(figure_or_dash, (each.rate_hz, each.peak_to_peak, each.snr_db)),
            ]
        )
        if own := each.pressure:
            r, best = (f"{value:.2f}".replace("-", "−") for value in (own.r, own.r_at_lag))
            rows[-1] += [r, p_value(own.p), figure_or_dash(own.lag_s), best]
        elif analysis._pressure:
            rows[-1] += ["–"] * 4
    return rows


def _named(analysis: NerveAnalysis) -> list[tuple[str, Activity]]:
    return [
        ("all", analysis.overall),
        *((str(at), each) for at, each in enumerate(analysis.clusters)),
    ]


def _unit(analysis: NerveAnalysis) -> str:
    return (analysis.unit or "the file's unit").replace("uV", "µV")


def _colour(label: int) -> str:
    return _COLOURS[label] if label < len(_COLOURS) else drawing.GREY


def _clusters(analysis: NerveAnalysis, page: Page) -> Section:
    pictures = [
        page.picture(_draw_waveforms(analysis), "waveforms", "Mean waveforms, and their SD")
    ]
    text = "There were too few spikes to sort."
    if mapped := analysis._map:
        figure, axes = panel()
        labels = analysis.labels[mapped.embedded]
        for label in range(len(analysis.clusters)):
            own = mapped.points[labels == label]
            axes.plot(*own.T, ".", color=_colour(label), markersize=2.5, markeredgewidth=0)
            x, y = np.median(own, axis=0)
            axes.text(
                x,
                y,
                str(label),
                weight="bold",
                size=11,
                ha="center",
            )
        axes.set(xticks=[], yticks=[], xlabel="t-SNE 1", ylabel="t-SNE 2")
        pictures.append(page.picture(figure, "map", f"The map of {len(labels)} spikes"))
        text = (
            f"DBSCAN on the map, with seed {analysis.seed} and a radius of {mapped.radius:.2g}. "
            "Every "
            "other spike goes with those nearest to it in shape. A cluster is a shape, and need "
            "not be one fibre."
        )
    cells = (
        (name, *astuple(each)[:4], *(astuple(each)[4] or [None] * 4))
        for name, each in _named(analysis)
    )
    link = page.files.table("clusters", _CLUSTER_COLUMNS, cells)
    notes = [
        "At a positive lag, the firing comes after the pressure. p is that of the first r, "
        "against the "
        "pressure rotated in time, and does not allow for there being several clusters."
    ] * bool(analysis._pressure)
    return Section(
        "Clusters", text, pictures=pictures, rows=cluster_rows(analysis), links=[link], notes=notes
    )


def _rates(analysis: NerveAnalysis, page: Page) -> Section:
    rates_hz, pressure = analysis._rates_hz, analysis._pressure
    starts_s, each = (
        np.arange(rates_hz.shape[1], dtype=np.float64) * BIN_S,
        max(1, rates_hz.shape[1] // _MOST_POINTS),
    )
    lines = [("all", rates_hz.sum(axis=0), drawing.INK)]
    lines += [
        (f"cluster {at}", own, _colour(at))
        for at, own in enumerate(rates_hz[: len(_COLOURS)])
        if len(rates_hz) > 1
    ]

    def thinned(values: Floats) -> Floats:
        rows = np.ma.masked_invalid(values[: len(values) // each * each].reshape(-1, each))
        return np.asarray(rows.mean(axis=1).filled(np.nan))

    figure, axes = panel(is_wide=True)
    for name, values, colour in lines:
        axes.plot(
            thinned(starts_s) + BIN_S / 2, thinned(values), color=colour, linewidth=0.9, label=name
        )
    axes.set(
        xlim=(0, analysis.duration_s), ylim=(0, None), xlabel="Time (s)", ylabel="Spikes a second"
    )
    drawing.legend_above(axes, 7)
    wide, pictures = [page.picture(figure, "rates", "Firing")], []
    columns = {"from_s": starts_s, **{f"cluster_{at}_hz": own for at, own in enumerate(rates_hz)}}
    if pressure:
        (gauge, values), overall = pressure, lines[0][1]
        columns["pressure"], title = (
            values,
            f"{gauge.name} ({gauge.unit})" if gauge.unit else gauge.name,
        )
        figure, axes = panel(is_wide=True, height_in=2)
        axes.plot(
            thinned(starts_s) + BIN_S / 2, thinned(values), color=drawing.VERMILION, linewidth=1
        )
        axes.set(xlim=(0, analysis.duration_s), xlabel="Time (s)", ylabel=title)
        wide.append(page.picture(figure, "pressure", "Pressure"))
        figure, axes = panel()
        axes.plot(thinned(values), thinned(overall), ".", color=drawing.INK, markersize=3)
        axes.set(xlabel=title, ylabel="Spikes a second")
        pictures.append(page.picture(figure, "against_pressure", "All firing against the pressure"))
        figure, axes = panel()
        for name, own, colour in lines:
            axes.plot(*correlations(own, values), color=colour, linewidth=1.1, label=name)
        axes.set(xlabel="Lag of the firing (s)", ylabel="r", ylim=(-1, 1))
        drawing.legend_above(axes)
        pictures.append(page.picture(figure, "lags", "Correlation by lag"))
    link = page.files.table(
        "rates", list(columns), np.column_stack(list(columns.values())).tolist()
    )
    text = "Seconds that touch an artefact, a train or a gap are left empty."
    return Section("Rates", text, wide, pictures, links=[link])


def _draw_waveforms(analysis: NerveAnalysis) -> Figure:
    figure, axes = panel()
    times_ms = (
        1000 * (np.arange(spikes.WAVEFORM_SAMPLES) - spikes.WAVEFORM_SAMPLES // 2) / spikes.RATE_HZ
    )
    for label in range(len(analysis.clusters)):
        own = analysis.waveforms[analysis.labels == label]
        mean, spread = own.mean(axis=0), own.std(axis=0)
        axes.fill_between(
            times_ms, mean - spread, mean + spread, color=_colour(label), alpha=0.15, linewidth=0
        )
        axes.plot(times_ms, mean, color=_colour(label), label=str(label) * (label < len(_COLOURS)))
    axes.set(xlabel="Time (ms)", ylabel=_unit(analysis))
    drawing.legend_above(axes, 6)
    return figure


def _draw_trace(analysis: NerveAnalysis) -> Figure:
    figure, axes = panel(is_wide=True, height_in=2.3)
    first = max(0, round((analysis.spikes_s[len(analysis.spikes_s) // 2] - 0.125) * spikes.RATE_HZ))
    values = analysis._trace.values(first, first + spikes.RATE_HZ // 4)
    times_s = (first + np.arange(len(values))) / spikes.RATE_HZ
    axes.plot(times_s, values, color=drawing.INK, linewidth=0.5)
    is_shown = (analysis.spikes_s >= times_s[0]) & (analysis.spikes_s <= times_s[-1])
    for at_s, label in zip(analysis.spikes_s[is_shown], analysis.labels[is_shown], strict=True):
        axes.text(
            at_s,
            1,
            str(label),
            transform=axes.get_xaxis_transform(),
            ha="center",
            color=_colour(label),
            weight="bold",
        )
        axes.axvline(at_s, color=_colour(label), alpha=0.25, linewidth=3)
    axes.set(xlim=(times_s[0], times_s[-1]), xlabel="Time (s)", ylabel=_unit(analysis))
    return figure
