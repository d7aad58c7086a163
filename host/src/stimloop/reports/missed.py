"""The report of `stimloop missed`."""

from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path

from stimloop.nerve.missed import MEASURES, MissedAnalysis
from stimloop.recordings.files import StrPath
from stimloop.recordings.spreadsheets import Cell
from stimloop.reports.analysis import Page, Section, figure_or_dash, write_analysis
from stimloop.reports.study_plots import draw_comparison
from stimloop.reports.wording import estimate, p_value

UNIT_NOTE = "The seizure is the unit, so p and the intervals are too sure if few animals gave many."

_TERM_COLUMNS = (
    *("model", "predictor", "seizures", "odds_ratio", "low", "high"),
    *("odds_ratio_per_sd", "low_per_sd", "high_per_sd", "p", "mcfadden_r2", "auc", "note"),
)


def write_missed_report(analysis: MissedAnalysis, output: StrPath, *, force: bool = False) -> Path:
    """To a .html file; the seizures alone to a .csv; or the page and all its files to a folder."""
    page = Page(
        "Detected and missed seizures", analysis.detector, analysis.simulated, analysis.warnings
    )
    columns = ("recording", "onset_s", "detected", "delay_s", *analysis.comparisons)
    seizures: list[list[Cell]] = [
        [
            s.path.resolve().name,
            s.onset_s,
            s.delay_s is not None,
            s.delay_s,
            *map(s.measures.get, analysis.comparisons),
        ]
        for s in analysis.seizures
    ]

    def fill() -> None:
        page.headline += headline(analysis)
        pictures = [
            page.picture(draw_comparison(MEASURES[name], each), name, MEASURES[name])
            for name, each in analysis.comparisons.items()
        ]
        text = (
            "Each dot is a seizure, and bars are the mean and its standard error. Changes are "
            "against "
            f"a time as long as the seizure, just before it. {UNIT_NOTE}"
        )
        link = page.files.table("seizures", columns, seizures)
        rows, notes = regression_rows(analysis)
        page.sections += [
            Section("Compared", text, rows=comparison_rows(analysis), links=[link]),
            Section(
                "The odds of detection",
                "Logistic regression, with Wald's 95 % intervals. The AUC is on the seizures that "
                "it was fitted to. Nothing allows for there being several measures.",
                rows=rows,
                links=[page.files.table("regressions", _TERM_COLUMNS, _terms(analysis))],
                notes=notes,
            ),
            Section("Each measure", "", pictures=pictures),
        ]

    inputs = {each.path for each in analysis.seizures}
    return write_analysis(page, fill, (columns, seizures), output, force, inputs)


def headline(analysis: MissedAnalysis) -> list[tuple[str, str]]:
    missed = sum(each.delay_s is None for each in analysis.seizures)
    return [(str(len(analysis.seizures) - missed), "detected"), (str(missed), "missed")]


def comparison_rows(analysis: MissedAnalysis) -> list[list[str]]:
    rows = [["Measure", "Missed", "Detected", "Test", "p", "Hedges' g"]]
    for name, each in analysis.comparisons.items():
        means = (f"{figure_or_dash(group.mean)} (n = {len(group.values)})" for group in each.groups)
        size = estimate(each.contrasts[0].hedges_g if each.contrasts else None)
        rows.append([MEASURES[name], *means, each.test or "–", p_value(each.p), size])
    return rows


def regression_rows(analysis: MissedAnalysis) -> tuple[list[list[str]], list[str]]:
    """And the reasons for those that have no odds ratio."""
    rows = [["Predictor", "Odds ratio for one SD", "For one unit", "p", "McFadden R²", "AUC"]]
    notes = []
    for each in analysis.regressions:
        fit, joint = (
            [figure_or_dash(each.mcfadden_r2, 2), figure_or_dash(each.auc, 2)],
            "Jointly: " * bool(each.predictors[1:]),
        )
        for term in each.terms:
            ratios = estimate(term.odds_ratio_per_sd), estimate(term.odds_ratio, 4)
            rows.append([joint + MEASURES[term.name], *ratios, p_value(term.p), *fit])
        if not each.terms:
            name = joint + ", ".join(map(MEASURES.__getitem__, each.predictors))
            rows.append([name, "–", "–", "–", *fit])
            notes.append(f"{name}: {each.note}")
    return rows, notes


def _terms(analysis: MissedAnalysis) -> Iterator[list[Cell]]:
    for each in analysis.regressions:
        model, fit = " + ".join(each.predictors), (each.mcfadden_r2, each.auc, each.note)
        for term in each.terms:
            ratios = *astuple(term.odds_ratio), *astuple(term.odds_ratio_per_sd)
            yield [model, term.name, each.cases, *ratios, term.p, *fit]
        if not each.terms:
            yield [model, "", each.cases, *[None] * 7, *fit]
