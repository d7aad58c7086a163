"""The HTML report of a calibration: what the detector saw, and where it went wrong."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from stimloop.calibration import Calibration
from stimloop.calibration.result import Evidence
from stimloop.calibration.scoring import bursts, overlapping
from stimloop.calibration.signals import Signal
from stimloop.config.detectors import DetectorSettings
from stimloop.config.wording import detector_in_words
from stimloop.errors import InputError
from stimloop.recordings import Interval, write_atomically
from stimloop.recordings.files import StrPath
from stimloop.reports import calibration_plots as plots
from stimloop.reports.drawing import report_style, to_svg
from stimloop.reports.output import check_report_file
from stimloop.reports.page import Picture, fill_template
from stimloop.reports.timeline import FEATURE_TITLES

_MOST_TRACES = 100  # of each kind
_AROUND_S = 5.0
_LONGEST_TRACE_S = 60.0


@dataclass(frozen=True, eq=False)
class _Mistake:
    signal: Signal
    span: Interval
    triggers_s: NDArray[np.float64]  # all of its recording's
    position: int  # the watched channel to show


def write_calibration_report(
    calibration: Calibration, output: StrPath, *, force: bool = False
) -> Path:
    """The recordings must still be where they were, since the traces are read from them."""
    path, detector = Path(output), calibration.config.detector
    check_report_file(path, force)
    if not calibration._evidence or not detector:
        raise InputError("a calibration report needs the result of `calibrate` itself.")
    recorded, numbers = calibration.config.recording.channels, iter(range(10**6))

    def picture(figure: Figure, caption: str) -> Picture:
        stamp = "SIMULATED" if calibration.simulated else ""
        return Picture(caption, to_svg(figure, f"figure{next(numbers)}", caption, stamp))

    def trace(own: DetectorSettings, mistake: _Mistake) -> Picture:
        signal, span = mistake.signal, mistake.span
        onset_s = max(0.0, span.onset_s - _AROUND_S)
        end_s = min(span.end_s + _AROUND_S, onset_s + _LONGEST_TRACE_S, signal.duration_s)
        chips = own.alone(mistake.position).electrodes
        view = Interval(onset_s, end_s - onset_s)
        figure = plots.draw_trace(
            signal, list(map(recorded.index, chips)), view, mistake.triggers_s
        )
        name = " − ".join(f"ch{chip}" for chip in chips)
        return picture(figure, f"{signal.path.resolve().name}, {name}, at {span.onset_s:.1f} s")

    def section(evidence: Evidence) -> dict[str, object]:
        own, titles = evidence.detector, ("Missed seizures", "False alarms")
        return {
            "detector": own,
            "distributions": [picture(*each) for each in _distributions(own, evidence)],
            "grid": [picture(*each) for each in _grid(evidence)],
            "curves": [picture(*each) for each in _curves(calibration, own, evidence)],
            "mistakes": {
                title: {"traces": [trace(own, each) for each in found[:_MOST_TRACES]], "all": found}
                for title, found in zip(titles, _mistakes(evidence), strict=True)
            },
        }

    with report_style():
        page = fill_template(
            "calibration.html",
            calibration=calibration,
            title=detector_in_words(detector) if calibration._evidence[1:] else detector.kind,
            sections=list(map(section, calibration._evidence)),
            version=version("stimloop"),
        )
    write_atomically(path, page)
    return path


def _distributions(detector: DetectorSettings, evidence: Evidence) -> Iterator[tuple[Figure, str]]:
    data = evidence.data
    for position, chip in enumerate(detector.watched):
        kept = data.joined.usable[:, position] & (data.is_seizure | (data.share == 0))
        values = detector.to_units(evidence.features[kept, position])
        for index, (name, thresholds) in enumerate(detector.thresholds(position).items()):
            title, is_size = (
                FEATURE_TITLES.get(name, name),
                name not in ("e_log", "score", "spikes"),
            )
            if (is_known := np.isfinite(values[:, index])).any():
                known, is_seizure = values[is_known, index], data.is_seizure[kept][is_known]
                figure = plots.draw_distribution(known, is_seizure, title, thresholds, is_size)
                yield figure, f"ch{chip}: {title}"


def _grid(evidence: Evidence) -> Iterator[tuple[Figure, str]]:
    if any(point.sensitivity is not None for point in evidence.grid):
        yield plots.draw_grid(evidence.grid), "Sensitivity against precision"
        if evidence.detector.kind == "breathing":
            yield plots.draw_grid_delays(evidence.grid), "Delay against the threshold"


def _curves(
    calibration: Calibration, detector: DetectorSettings, evidence: Evidence
) -> Iterator[tuple[Figure, str]]:
    data, decisions = evidence.data, evidence.decisions
    course = data.course(~np.isnan(decisions))
    if len(course.starts):
        curve = plots.trade_off(decisions, data.share == 0, course, detector.decision_s)
        yield plots.draw_trade_off(curve, 1, calibration.false_per_hour), "Seizures caught"
        yield plots.draw_trade_off(curve, 2, calibration.false_per_hour), "Delay"


def _mistakes(evidence: Evidence) -> tuple[list[_Mistake], list[_Mistake]]:
    missed, false = [], []
    for signal, windows, part in evidence.data.each():
        detected = evidence.decisions[part] > 0
        triggers_s = windows.ends[detected] / signal.rate_hz
        for seizure in signal.seizures or ():
            if not detected[slice(*overlapping(seizure, signal, windows))].any():
                missed.append(_Mistake(signal, seizure, triggers_s, 0))
        ends = windows.ends[detected & (evidence.data.share[part] == 0)]
        for span in bursts(ends, windows.frames, signal.rate_hz):
            last = np.searchsorted(windows.ends, round(span.end_s * signal.rate_hz))
            loudest = int(evidence.features[part][last, :, 0].argmax())
            false.append(_Mistake(signal, span, triggers_s, loudest))
    return missed, false
