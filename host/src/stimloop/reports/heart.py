"""The report of `stimloop heart`."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from stimloop.nerve.heart import MEAN_S, HeartAnalysis
from stimloop.recordings.files import StrPath
from stimloop.reports import drawing
from stimloop.reports.analysis import Page, Section, figure_or_dash, panel, write_analysis
from stimloop.reports.wording import duration

_BEAT_COLUMNS = ("time_s", "interval_s")
_SEIZURE_COLUMNS = ("onset_s", "duration_s", "before_bpm", "mean_percent", "peak_percent")
_SHOWN_BEATS = 14


def write_heart_report(analysis: HeartAnalysis, output: StrPath, *, force: bool = False) -> Path:
    """To a .html file; the beats alone to a .csv; or the page and all its files to a folder."""
    subject = f"{analysis.path.resolve().name}, {analysis.channel}"
    page = Page("Heart", subject, analysis.simulated, analysis.warnings)
    beats = list(zip(analysis.beats_s.tolist(), analysis.intervals_s.tolist(), strict=True))

    def fill() -> None:
        page.headline += headline(analysis)
        rates = zip(*(each.tolist() for each in analysis.rates_bpm()), strict=True)
        links = [page.files.table("beats", _BEAT_COLUMNS, beats)]
        links.append(page.files.table("heart_rate", ("from_s", "bpm"), rates))
        wide = [
            page.picture(_draw_rate(analysis), "heart_rate", f"The rate, in means of {MEAN_S} s"),
            page.picture(_draw_beats(analysis), "beats", "Some beats from the middle"),
        ]
        text = (
            "Labelled seizures are shaded orange, and what was left out grey. The tables hold "
            "every beat, and every mean."
        )
        page.sections.append(Section("Beats", text, wide, links=links))
        page.sections += _seizures(analysis, page) if analysis.seizures else []
        page.sections.append(_breathing(analysis, page))

    return write_analysis(page, fill, (_BEAT_COLUMNS, beats), output, force, [analysis.path])


def headline(analysis: HeartAnalysis) -> list[tuple[str, str]]:
    return [
        (str(len(analysis.beats_s)), f"beats in {duration(analysis.duration_s)}"),
        (figure_or_dash(analysis.mean_bpm), "beats a minute"),
        (figure_or_dash(analysis.breaths_per_min), "breaths a minute, by the ECG"),
    ]


def seizure_rows(analysis: HeartAnalysis) -> list[list[str]]:
    header = ["Onset (s)", "Duration (s)", "Before (/min)", "Mean change (%)", "Peak change (%)"]
    rows = (
        [f"{each.onset_s:.1f}", *map(figure_or_dash, astuple(each)[1:])]
        for each in analysis.seizures
    )
    return [header, *rows]


def breathing_rows(analysis: HeartAnalysis) -> list[list[str]]:
    rows = [
        [
            each.name,
            *map(
                figure_or_dash,
                (each.breaths_per_min, each.difference_per_min, each.coherence),
                (3, 2, 2),
            ),
        ]
        for each in analysis.agreements
    ]
    return [["Breathing by", "A minute", "The ECG's less this", "Coherence"], *rows] if rows else []


def _seizures(analysis: HeartAnalysis, page: Page) -> list[Section]:
    text = (
        "Each against a time as long as itself, just before it. The peak is that of the "
        f"{MEAN_S} s mean that differs most. A dash means that too few beats were clear."
    )
    link = page.files.table("seizures", _SEIZURE_COLUMNS, map(astuple, analysis.seizures))
    return [Section("Seizures", text, rows=seizure_rows(analysis), links=[link])]


def _breathing(analysis: HeartAnalysis, page: Page) -> Section:
    text = (
        "The R peaks' heights follow the chest. The rate is the main peak of their spectrum over "
        "the "
        "whole recording. Coherence is at that rate, from 0 for unrelated to 1."
    )
    figure, axes = panel()
    rhythms = [("the ECG", analysis._rhythm), *((a.name, a._rhythm) for a in analysis.agreements)]
    for (name, rhythm), colour in zip(
        rhythms, (drawing.INK, drawing.BLUE, drawing.GREEN), strict=False
    ):
        if len(rhythm.power):
            axes.plot(
                rhythm.rates_per_min,
                rhythm.power / rhythm.power.max(),
                color=colour,
                linewidth=1.1,
                label=f" {name}",
            )
    if not axes.lines:
        return Section("Breathing", "The recording is too short to show it.")
    axes.set(xlabel="Breaths a minute", ylabel="Power, over its highest", ylim=(0, 1.05))
    drawing.legend_above(axes)
    pictures = [page.picture(figure, "breathing", "Spectra")]
    return Section("Breathing", text, pictures=pictures, rows=breathing_rows(analysis))


def _draw_rate(analysis: HeartAnalysis) -> Figure:
    figure, axes = panel(is_wide=True)
    starts_s, rates = analysis.rates_bpm()
    axes.stairs(rates, np.r_[starts_s, analysis.duration_s], baseline=None, color=drawing.INK)
    for spans, colour in ((analysis.seizures, drawing.ORANGE), (analysis.left_out, drawing.GREY)):
        bars = [(span.onset_s, span.duration_s) for span in spans]
        axes.broken_barh(
            bars,
            (0, 1),
            transform=axes.get_xaxis_transform(),
            color=colour,
            alpha=0.25,
            linewidth=0,
        )
    axes.set(xlim=(0, analysis.duration_s), xlabel="Time (s)", ylabel="Beats a minute")
    return figure


def _draw_beats(analysis: HeartAnalysis) -> Figure:
    figure, axes = panel(is_wide=True, height_in=2.2)
    trace, period_s = analysis._trace, 60 / analysis.mean_bpm
    from_s = max(0.0, analysis.beats_s[len(analysis.beats_s) // 2] - period_s * _SHOWN_BEATS / 2.1)
    first = round(from_s * trace.rate_hz)
    values = trace.values(first, first + round(_SHOWN_BEATS * period_s * trace.rate_hz))
    times_s = (first + np.arange(len(values))) / trace.rate_hz
    beats_s = analysis.beats_s[(analysis.beats_s >= times_s[0]) & (analysis.beats_s <= times_s[-1])]
    axes.plot(times_s, values, color=drawing.INK, linewidth=0.7)
    axes.plot(
        beats_s, np.interp(beats_s, times_s, values), "o", color=drawing.VERMILION, markersize=4
    )
    axes.set(
        xlim=(times_s[0], times_s[-1]),
        xlabel="Time (s)",
        ylabel=(trace.unit or "").replace("uV", "µV"),
    )
    return figure
