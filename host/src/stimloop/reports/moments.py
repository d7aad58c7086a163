"""Picks the stretches of a run that get a close-up."""

from dataclasses import dataclass

from stimloop.recordings import Interval
from stimloop.reports.wording import duration
from stimloop.studies.runs import Run

_MOST = 4
_SURE_SEIZURES = 2  # so that early false detections cannot crowd every seizure out
_BEFORE_S, _AFTER_S, _LONGEST_S = 3.0, 4.0, 40.0
_SEIZURE = "Labelled seizure"
_TRIGGERS = {
    "detection": "Detection",
    "stimulation": "Train",
    "sham": "Sham train",
    "train": "Blinded train",
    "withheld": "Withheld train",
}


@dataclass(frozen=True)
class Moment:
    span: Interval
    view: Interval
    caption: str
    voters: list[int]  # the channels of the detections in view

    def covers(self, time_s: float) -> bool:
        return self.view.onset_s <= time_s <= max(self.view.end_s, self.span.end_s)


def first_moments(run: Run) -> list[Moment]:
    """The first seizures, and the first triggers that no other close-up accounts for."""
    seizures = [(seizure, _SEIZURE) for seizure in run.recording.seizures or ()]
    events = run.events(*_TRIGGERS)
    triggers = zip(run.spans(events), (_TRIGGERS[event.kind] for event in events), strict=True)
    others = sorted([*seizures[_SURE_SEIZURES:], *triggers])
    chosen: list[Moment] = []
    for span, title in [*seizures[:_SURE_SEIZURES], *others]:
        is_new = title == _SEIZURE or not any(moment.covers(span.onset_s) for moment in chosen)
        if is_new and run.duration_s:
            chosen.append(_around(run, span, title))
        if len(chosen) == _MOST:
            break
    return sorted(chosen, key=lambda moment: moment.span)


def _around(run: Run, span: Interval, title: str) -> Moment:
    detector = run.config.detector if run.config else None
    start_s = span.onset_s - _BEFORE_S
    if detector and title != _SEIZURE:  # show the windows that led to it
        start_s -= min(detector.lead_s, _LONGEST_S)
    triggers = run.spans(run.events(*_TRIGGERS))
    answers = [each for each in triggers if span.onset_s <= each.onset_s <= span.end_s + 1]
    end_s = max(each.end_s for each in (span, *answers)) + _AFTER_S
    start_s, end_s = max(0.0, start_s), min(end_s, span.onset_s + _LONGEST_S, run.duration_s)
    caption = f"{title} at {span.onset_s:.1f} s"
    if span.duration_s > _LONGEST_S:
        caption += f": the first {duration(_LONGEST_S)} of {duration(span.duration_s)}"
    detections = (e for e in run.events("detection") if start_s <= run.onset_s(e) <= end_s)
    voters = [channel for event in detections for channel in event.channels]
    return Moment(span, Interval(start_s, end_s - start_s), caption, voters)
