"""Chooses a report's figures and rows, and fills the template with them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version

import jinja2
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from stimloop.recordings import Event, Interval
from stimloop.recordings.events import PLAN_COLUMNS, event_cells
from stimloop.recordings.spreadsheets import Cell
from stimloop.reports import dose, findings, summary, wording
from stimloop.reports.attachments import Attachments
from stimloop.reports.drawing import report_style, to_svg
from stimloop.reports.moments import first_moments
from stimloop.reports.plots import draw_pulse, draw_seizure_durations
from stimloop.reports.timeline import draw_timeline
from stimloop.studies.runs import Run

_MOST_EVENTS = 200
_MOST_FEATURE_PANELS = 6
_WIDE_IN, _NARROW_IN = 10.0, 4.9
_KEPT_FIRST = ("fault", "marker")
_RUN_COLUMNS = (
    *("run", "subject", "mode", "simulated", "duration_s", "labelled_seizures", "in_seizure_s"),
    *("trains_delivered", "sham_trains", "charge_uc", "gate_open_s"),
)


@dataclass(frozen=True)
class Picture:
    caption: str
    svg: Markup
    link: Markup | None = None


def picture(files: Attachments, figure: Figure, name: str, caption: str, stamp: str) -> Picture:
    svg = to_svg(figure, name, caption, stamp)
    return Picture(caption, svg, files.figure(name, svg))


def render_page(
    runs: Sequence[Run], files: Attachments, on_progress: Callable[[float, float], None]
) -> str:
    sections = []
    with report_style():
        for number, run in enumerate(runs, 1):
            on_progress(number - 1, len(runs))
            sections.append(_section(run, f"run{number}", files))
        durations = _durations(runs, files)
    on_progress(len(runs), len(runs))
    lengths_s = [run.duration_s for run in runs]
    return fill_template(
        "report.html",
        sections=sections,
        simulated=[number for number, run in enumerate(runs, 1) if run.folder.simulated],
        has_simulated_animal=any(run.folder.simulated and not run.played for run in runs),
        has_playback=any(run.played for run in runs),
        has_cut_seizure=any(
            run.is_cut_off(s) for run in runs for s in run.recording.seizures or ()
        ),
        lengths_differ=min(lengths_s) < 0.99 * max(lengths_s),
        durations=durations,
        runs_link=files.table("runs", _RUN_COLUMNS, map(_run_cells, runs)),
        version=version("stimloop"),
    )


def fill_template(name: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("stimloop.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=wording.number,
        charge=wording.charge,
        channels=wording.channels,
        details=summary.details,
        percent=wording.percent,
        p_value=wording.p_value,
        estimate=wording.estimate,
    )
    return environment.get_template(name).render(**values)


def _run_cells(run: Run) -> list[Cell]:
    seizures, is_known = run.recording.seizures, run.has_events_file and not run.is_sealed
    labelled = (
        (None, None) if seizures is None else (len(seizures), sum(s.duration_s for s in seizures))
    )
    given = (
        len(run.events("stimulation")),
        len(run.events("sham")),
        run.charge_nc / 1000,
        run.gate_open_s,
    )
    facts = (run.name, run.subject, run.mode, run.folder.simulated, run.duration_s)
    return [*facts, *labelled, *(given if is_known else [None] * len(given))]


def _section(run: Run, name: str, files: Attachments) -> dict[str, object]:
    found, scores = findings.findings_of(run, _watched(run)), findings.detector_scores(run)
    bands = None
    if found and found.changes:
        figure = findings.draw_bands(found.changes)
        bands = picture(files, figure, f"{name}-bands", "Band power around the onsets", run.stamp)
    events = (event_cells(event, run.folder.rate_hz) for event in run.folder.events)
    return {
        "findings": found,
        "listed_seizures": found.seizures[:_MOST_EVENTS] if found else [],
        "seizures_link": found and files.table(f"{name}-seizures", *found.table()),
        "bands": bands,
        "scores": scores,
        "scores_link": scores and files.table(f"{name}-scores", ("score", "value"), scores),
        "events_link": files.table(f"{name}-events", PLAN_COLUMNS, events),
        "not_delivered": dose.not_delivered(run),
        "id": name,
        "run": run,
        "origin": summary.origin(run),
        "alerts": summary.alerts(run),
        "headline": summary.headline(run),
        "facts": summary.facts(run),
        "comparison": summary.comparison(run),
        "provenance": summary.provenance(run),
        "timelines": _timelines(run, name, files),
        "close_ups": _close_ups(run, name, files),
        "delivered": dose.delivered(run),
        "stimulus": [*dose.stimulus(run), *dose.parameter_sets(run)],
        "limits": dose.named_limits(run),
        "pulse": _pulse(run, name, files),
        "events": _listed_events(run),
    }


def _watched(run: Run) -> list[int]:
    if run.config and run.config.detector:
        return list(run.config.detector.watched)
    return [int(channel) for channel in np.unique(run.features.channel)]


def _timelines(run: Run, name: str, files: Attachments) -> list[Picture]:
    """One figure; or where that would be too tall, the signals and then each watched channel."""
    streamed, watched = run.folder.channels, _watched(run)
    if not run.duration_s or not (streamed or watched):
        return []
    parts: list[tuple[str, Sequence[int], Sequence[int]]] = [("The whole run", streamed, watched)]
    if len(watched) * len(run.folder.feature_names) > _MOST_FEATURE_PANELS:
        parts = [("The whole run", streamed, [])]
        parts += [(f"Features of ch{channel}", [], [channel]) for channel in watched]
    pictures = []
    for index, (caption, traces, features) in enumerate(parts):
        figure = draw_timeline(run, Interval(0, run.duration_s), traces, features, _WIDE_IN)
        pictures.append(picture(files, figure, f"{name}-timeline{index + 1}", caption, run.stamp))
    return pictures


def _close_ups(run: Run, name: str, files: Attachments) -> list[Picture]:
    pictures = []
    for index, moment in enumerate(first_moments(run)):
        watched = moment.voters[:1] or _watched(run)[:1]
        traces = [c for c in watched if c in run.folder.channels] or run.folder.channels[:1]
        figure = draw_timeline(run, moment.view, traces, watched, _NARROW_IN)
        pictures.append(
            picture(files, figure, f"{name}-close{index + 1}", moment.caption, run.stamp)
        )
    return pictures


def _pulse(run: Run, name: str, files: Attachments) -> Picture | None:
    asked = run.config.electrical if run.config else None
    if not run.delivery or not asked:
        return None
    figure = draw_pulse(run.delivery, asked.first_phase == "cathodic")
    return picture(files, figure, f"{name}-pulse", "One pulse: current against time", run.stamp)


def _durations(runs: Sequence[Run], files: Attachments) -> Picture | None:
    if len(runs) < 2 or not any(run.recording.seizures for run in runs):
        return None
    stamps = {run.stamp for run in runs}
    stamp = "PARTLY SIMULATED" if "" in stamps else "SIMULATED"
    stamp = stamps.pop() if len(stamps) == 1 else stamp
    return picture(
        files, draw_seizure_durations(runs), "durations", "Seizure durations by run", stamp
    )


def _listed_events(run: Run) -> list[Event]:
    """The earliest, except that a late fault or note is not crowded out by routine rows."""
    events = run.folder.events
    ranked = sorted(range(len(events)), key=lambda index: events[index].kind not in _KEPT_FIRST)
    return [events[index] for index in sorted(ranked[:_MOST_EVENTS])]
