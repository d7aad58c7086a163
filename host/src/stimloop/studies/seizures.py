"""A run's seizures: where their times come from, and what a stimulus did or hid."""

import bisect
from collections.abc import Sequence
from dataclasses import dataclass

from stimloop.episodes import episodes
from stimloop.recordings import Interval
from stimloop.recordings.events import TRAINS
from stimloop.recordings.files import read_bytes
from stimloop.recordings.output_folder import labels_digest
from stimloop.recordings.reviewing import read_review
from stimloop.studies.runs import Run

DETECTOR = "the detector"


@dataclass(frozen=True)
class Seizure:
    onset_s: float
    duration_s: float
    end_is_hidden: bool  # by a stimulus, or by the detector's pause for one
    is_cut_off: bool  # by the run's start or end, or by a gap
    first_train: str  # the kind of the first that began in it, or ""
    first_train_s: float | None

    @property
    def end_s(self) -> float:
        return self.onset_s + self.duration_s


def source_of_labels(run: Run) -> str:
    """Empty if it has none."""
    path = run.recording.labels_path
    if run.recording.seizures is None or not path:
        return ""
    if review := read_review(path):
        return "reviewed labels" if review.finished else "partly reviewed labels"
    if labels_digest(read_bytes(path)) != run.folder.info.get("labels_sha256"):
        return "the user's label file"
    if run.played:
        return "the played recording's labels"
    return "the simulation's own labels" if run.folder.simulated else "the run's label file"


def has_detector(run: Run) -> bool:
    return bool(run.folder.feature_names) and run.has_events_file


def detector_episodes(run: Run) -> list[Interval]:
    times_s = [run.onset_s(event) for event in run.events("detection")]
    return episodes(times_s, run.config.detector if run.config else None, run.pauses)


def seizures_of(run: Run, from_labels: bool) -> list[Seizure]:
    spans = (run.recording.seizures or ()) if from_labels else detector_episodes(run)
    # A blinded reviewer is shown nothing during sham trains either.
    masked = TRAINS if run.folder.info.get("blinded") else ("stimulation",)
    hiding = run.artefacts(*masked) if from_labels else sorted(run.pauses)
    # The detector would have needed one more window to tell that it had not ended.
    reach_s = 0.0 if from_labels else run.window_s
    trains = run.events(*TRAINS)
    trains_s = [run.onset_s(train) for train in trains]
    found = []
    for span in spans:
        # A train follows its detection, which is where the detector's seizure may end.
        index = bisect.bisect_left(trains_s, span.onset_s)
        has_train = index < len(trains) and trains_s[index] < span.end_s + (
            0 if from_labels else 0.1
        )
        is_cut_off = run.is_cut_off(Interval(span.onset_s, span.duration_s + reach_s))
        found.append(
            Seizure(
                span.onset_s,
                span.duration_s,
                _touches(hiding, span.end_s, span.end_s + reach_s),
                is_cut_off
                or _touches(run.recording.gaps, span.end_s, span.end_s + reach_s)
                or _touches(run.recording.gaps, span.onset_s, span.onset_s),
                trains[index].kind if has_train else "",
                trains_s[index] if has_train else None,
            )
        )
    return found


def _touches(spans: Sequence[Interval], from_s: float, to_s: float) -> bool:
    """The spans are in order, and do not overlap."""
    index = bisect.bisect_right(spans, to_s + 1e-6, key=lambda span: span.onset_s)
    return index > 0 and spans[index - 1].end_s >= from_s - 1e-6
