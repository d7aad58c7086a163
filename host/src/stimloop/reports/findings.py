"""A run's seizures one by one, the detector's scores on them, and their band powers."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from stimloop.calibration.replay import Windows
from stimloop.calibration.scoring import score
from stimloop.calibration.signals import Signal
from stimloop.recordings import Interval
from stimloop.recordings.events import TRAINS
from stimloop.recordings.spreadsheets import Cell
from stimloop.reports import drawing
from stimloop.reports.summary import Rows
from stimloop.reports.wording import counted
from stimloop.studies import bands
from stimloop.studies.runs import Run
from stimloop.studies.seizures import DETECTOR, Seizure, has_detector, seizures_of, source_of_labels

_MOST_LINES = 15
_SMOOTHING = 5


@dataclass(frozen=True)
class Findings:
    source: str
    seizures: list[Seizure]
    channel: str
    changes: bands.BandChanges | None

    def table(self) -> tuple[list[str], list[list[Cell]]]:
        columns = list(SEIZURE_COLUMNS)
        rows = [seizure_cells(seizure, self.source) for seizure in self.seizures]
        if changes := self.changes:
            columns += [
                f"{name}_{when}_percent" for when in ("ictal", "after") for name in changes.names
            ]
            for row, during, after in zip(rows, changes.ictal, changes.post_ictal, strict=True):
                row += [*during.round(1).tolist(), *after.round(1).tolist()]
        return columns, rows

    @property
    def real_against_sham(self) -> str:
        lengths_s = [
            [seizure.duration_s for seizure in self.seizures if seizure.first_train == kind]
            for kind in ("stimulation", "sham")
        ]
        if not all(lengths_s):
            return ""
        real, sham = (
            f"{fmean(each):.1f} s ({counted(len(each), 'seizure')})" for each in lengths_s
        )
        return f"They lasted {real} on average after a real first train, and {sham} after a sham."


SEIZURE_COLUMNS = (
    "onset_s",
    "duration_s",
    "source",
    "end_hidden",
    "cut_off",
    "first_train",
    "first_train_s",
)


def seizure_cells(seizure: Seizure, source: str) -> list[Cell]:
    flags = (seizure.end_is_hidden, seizure.is_cut_off)
    return [
        seizure.onset_s,
        seizure.duration_s,
        source,
        *flags,
        seizure.first_train,
        seizure.first_train_s,
    ]


def findings_of(run: Run, watched: list[int]) -> Findings | None:
    source = source_of_labels(run) or (DETECTOR if has_detector(run) else "")
    seizures = seizures_of(run, from_labels=source != DETECTOR) if source else []
    if not seizures:
        return None
    if not run.recording.channels:
        return Findings(source, seizures, "", None)
    streamed = run.folder.channels
    channel = run.recording.channels[next((streamed.index(c) for c in watched if c in streamed), 0)]
    spans = [Interval(seizure.onset_s, seizure.duration_s) for seizure in seizures]
    # Sham trains are left out too, so that the arms are measured alike.
    changes = bands.band_changes(channel, spans, [*run.recording.gaps, *run.artefacts(*TRAINS)])
    return Findings(
        source, seizures, channel.name, changes if np.isfinite(changes.course).any() else None
    )


def detector_scores(run: Run) -> Rows:
    """Of the decisions that the board itself made."""
    rate_hz, seizures = run.folder.rate_hz, run.recording.seizures
    detector = run.config.detector if run.config else None
    if seizures is None or not detector or not has_detector(run) or not len(run.features.sample):
        return []
    detections = np.array([event.sample for event in run.events("detection")], np.int64)
    ends = np.union1d(run.features.sample, detections)
    windows = Windows(
        frames=round(detector.looks_back_s * rate_hz),
        ends=ends,
        detected=np.isin(ends, detections),
        voters=np.zeros(len(ends), np.uint16),
        states=np.zeros((len(ends), 0), np.uint8),
        features=np.zeros((len(ends), 0, 0), np.int32),
        steps=round(detector.looks_back_s / detector.decision_s),
    )
    no_codes = np.zeros((round(run.duration_s * rate_hz), 0), np.uint16)
    scores = score(Signal(run.folder.path, rate_hz, no_codes, (), (), seizures, False, ()), windows)
    return [*scores.describe(), *(("Caution", text) for text in scores.too_few())]


def draw_bands(changes: bands.BandChanges) -> Figure:
    figure = Figure((10, 2.5))
    panels = figure.subplots(1, len(changes.names), sharey=True, squeeze=False)[0]
    figure.subplots_adjust(0.085, 0.19, 0.99, 0.8, wspace=0.12)
    seconds = np.arange(-bands.BEFORE_S, bands.AFTER_S)
    ratios = np.ma.log10(np.ma.masked_invalid(1 + changes.course / 100))
    padded = np.ma.masked_array(np.zeros((*ratios.shape[:2], len(seconds) + _SMOOTHING - 1)), True)
    padded[..., _SMOOTHING // 2 : -(_SMOOTHING // 2)] = ratios
    smooth = np.ma.stack([padded[..., at : at + len(seconds)] for at in range(_SMOOTHING)]).mean(0)
    smooth = np.ma.masked_where(np.ma.getmaskarray(ratios), smooth)
    for index, (axes, name) in enumerate(zip(panels, changes.names, strict=True)):
        lines, mean = smooth[:_MOST_LINES, index].T, smooth[:, index].mean(axis=0)
        axes.plot(seconds, 10 ** lines.filled(np.nan), color=drawing.PALE, linewidth=0.6)
        axes.plot(seconds, 10 ** mean.filled(np.nan), color=drawing.INK, linewidth=1.6)
        axes.axvline(0, color=drawing.ORANGE, linewidth=1)
        axes.axhline(1, color=drawing.GREY, linewidth=0.6, dashes=(3, 2))
        axes.set(yscale="log", xlim=(-bands.BEFORE_S, bands.AFTER_S), xticks=(0, 20, 40))
        axes.set_title("{}, {} to {} Hz".format(name, *bands.BANDS_HZ[name]), size=9)
    panels[0].yaxis.set_major_formatter(FuncFormatter(lambda ratio, _: f"×{ratio:g}"))
    panels[0].yaxis.set_minor_formatter(NullFormatter())
    panels[0].set_ylabel("Power over pre-ictal")
    panels[len(panels) // 2].set_xlabel("Time from the onset (s)")
    return figure
