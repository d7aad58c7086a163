"""The HTML report of a study, or of a plain table of values."""

import itertools
import math
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from importlib.metadata import version
from pathlib import Path

from stimloop.errors import InputError
from stimloop.recordings.files import StrPath
from stimloop.recordings.spreadsheets import Cell
from stimloop.reports import study_plots
from stimloop.reports.attachments import Attachments
from stimloop.reports.drawing import report_style
from stimloop.reports.findings import SEIZURE_COLUMNS, seizure_cells
from stimloop.reports.output import check_report_file, save_report
from stimloop.reports.page import fill_template, picture
from stimloop.reports.verdicts import verdict
from stimloop.studies.distributions import BIN_EDGES_S, Spread, ended_after_stimulus, histogram
from stimloop.studies.study import Study

_EFFECTS = ("difference", "percent_change", "hedges_g", "median_shift")
_TEST_COLUMNS = (
    *("measure", "test", "symbol", "statistic", "overall_p", "post_hoc", "group", "reference", "p"),
    *(name + end for name in _EFFECTS for end in ("", "_low", "_high")),
)
_GROUP_COLUMNS = ("measure", "group", "animals", "mean", "sd", "median", "shapiro_wilk_p")
_ANIMAL_COLUMNS = ("animal", "group", "observed_s", "seizures", "total_s", "mean_s", "ends_hidden")
_RUN_COLUMNS = (
    *("run", "animal", "group", "mode", "simulated", "source", "observed_s", "seizures"),
    *("trains_delivered", "sham_trains", "withheld", "charge_uc", "gate_open_s"),
)
_SPREAD_COLUMNS = ("animals", "seizures", "mean_percent", "sem_percent")


def write_study_report(
    study: Study,
    output: StrPath | None = None,
    *,
    force: bool = False,
    files: StrPath | None = None,
    bins_s: Sequence[float] = BIN_EDGES_S,
) -> Path:
    """By default beside the study's table, under its name. `files` also gets the CSV and SVG."""
    path = study.path.with_suffix(".html") if output is None else Path(output)
    if path.resolve() == study.path.resolve():
        raise InputError(f"{path} is the table itself. Give -o another file.")
    check_report_file(path, force)
    if not bins_s or not all(a < b < math.inf for a, b in itertools.pairwise([0, *bins_s])):
        raise InputError("--bins must be seconds above 0 in rising order, such as 8,12,16,20.")
    attachments = Attachments()
    with report_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        page = _render(study, attachments, bins_s)
    save_report(path, page, attachments, files, force)
    return path


def _render(study: Study, files: Attachments, bins_s: Sequence[float]) -> str:
    stamp = "SIMULATED" if study.simulated else ""
    measures = [
        {
            "name": name,
            "comparison": comparison,
            "verdict": verdict(comparison),
            "picture": picture(
                files,
                study_plots.draw_comparison(name, comparison),
                f"measure{number}",
                name,
                stamp,
            ),
        }
        for number, (name, comparison) in enumerate(study.comparisons.items(), 1)
    ]
    groups = (
        (name, group.name, len(group.values), group.mean, group.sd, group.median, group.normality_p)
        for name, comparison in study.comparisons.items()
        for group in comparison.groups
    )
    return fill_template(
        "study.html",
        study=study,
        measures=measures,
        tests_link=files.table("tests", _TEST_COLUMNS, _tests(study)),
        groups_link=files.table("groups", _GROUP_COLUMNS, groups),
        version=version("stimloop"),
        **(_of_seizures(study, files, bins_s, stamp) if study.runs else {}),
    )


def _of_seizures(
    study: Study, files: Attachments, bins_s: Sequence[float], stamp: str
) -> dict[str, object]:
    binned, ended = histogram(study, bins_s), ended_after_stimulus(study)
    pictures = []
    if any(spread.animals for spread in binned):
        rows = _spread_rows(binned, study_plots.bin_names(bins_s))
        table = files.table("histogram", ("group", "duration_s", *_SPREAD_COLUMNS), rows)
        figure = study_plots.draw_histogram(binned, bins_s)
        pictures.append((picture(files, figure, "histogram", "Seizure durations", stamp), table))
    if ended:
        rows = _spread_rows(ended, range(len(ended[0].mean_percent)))
        table = files.table("ended", ("group", "after_s", *_SPREAD_COLUMNS), rows)
        caption = "Seizures ended after a stimulus"
        pictures.append(
            (picture(files, study_plots.draw_ended(ended), "ended", caption, stamp), table)
        )
    animals = [
        (
            *(animal.name, animal.group, animal.observed_s, len(animal.seizures)),
            *(animal.total_s, animal.mean_s, sum(s.end_is_hidden for s in animal.seizures)),
        )
        for animal in study.animals
    ]
    runs = [
        (
            *(run.path.name, run.animal, run.group, run.mode, run.simulated, run.source),
            *(run.observed_s, len(run.seizures), run.delivered, run.shams, run.withheld),
            *(run.charge_uc, run.gate_open_s),
        )
        for run in study.runs
    ]
    seizures = (
        (run.path.name, run.animal, run.group, *seizure_cells(seizure, run.source))
        for run in study.runs
        for seizure in run.seizures
    )
    return {
        "sources": Counter(run.source for run in study.runs),
        "overview": [_overview(study, group) for group in study.groups],
        "pictures": pictures,
        "animals": animals,
        "animals_link": files.table("animals", _ANIMAL_COLUMNS, animals),
        "runs_link": files.table("runs", _RUN_COLUMNS, runs),
        "seizures_link": files.table(
            "seizures", ("run", "animal", "group", *SEIZURE_COLUMNS), seizures
        ),
    }


def _overview(study: Study, group: str) -> dict[str, object]:
    runs = [run for run in study.runs if run.group == group]
    seizures = [seizure for run in runs for seizure in run.seizures]
    animals = len({run.animal for run in runs})
    return {
        "group": group,
        "animals": animals,
        "seizures": len(seizures),
        "hidden": sum(seizure.end_is_hidden for seizure in seizures),
        "cut_off": sum(seizure.is_cut_off for seizure in seizures),
        **{
            key: sum(getattr(run, key) for run in runs) / animals
            for key in ("observed_s", "delivered", "shams", "withheld", "charge_uc", "gate_open_s")
        },
    }


def _tests(study: Study) -> Iterator[list[Cell]]:
    for name, found in study.comparisons.items():
        overall = [name, found.test, found.symbol, found.statistic, found.p, found.post_hoc]
        for contrast in found.contrasts:
            effects = (getattr(contrast, effect) for effect in _EFFECTS)
            ends = [end for each in effects for end in (astuple(each) if each else [None] * 3)]
            yield [*overall, contrast.group, contrast.reference, contrast.p, *ends]


def _spread_rows(spreads: Sequence[Spread], places: Sequence[Cell]) -> Iterator[list[Cell]]:
    for spread in spreads:
        for place, mean, sem in zip(places, spread.mean_percent, spread.sem_percent, strict=True):
            yield [spread.group, place, spread.animals, spread.seizures, mean, sem]
