"""What the page says of a run in words: how far to trust it, and what happened."""

import bisect
import statistics
from collections import Counter

import numpy as np

from stimloop.config.detectors import Combined
from stimloop.config.encoding import has_plan
from stimloop.config.wording import detector_in_words, therapy_in_words
from stimloop.recordings import Event
from stimloop.recordings.run_folder import EVENTS
from stimloop.reports.timeline import UNUSABLE
from stimloop.reports.wording import channels, charge, counted, duration, number
from stimloop.studies.runs import Run

Rows = list[tuple[str, str]]

_MOST_FAULTS = 5
_LINK_LOSSES = {
    "lost_events": "event",
    "lost_bulk_messages": "data message",
    "bad_frames": "damaged frame",
}


def origin(run: Run) -> str:
    """What was simulated, if anything."""
    if not run.folder.simulated:
        return ""
    if run.played:
        return (
            f"The recording {run.played} was played back on the virtual board. The signal is that "
            "file's; the board and any stimulation are simulated. A recording cannot respond to "
            "stimulation."
        )
    info = run.folder.info
    if "efficacy" not in info:
        return "This ran on the virtual board. No animal and no hardware took part."
    whom = {"rat": "rat", "participant": "participant"}.get(str(info.get("animal", "rat")))
    return (
        f"A simulated {whom or 'rat with a nerve cuff'} on the virtual board (seed "
        f"{info.get('seed')}, efficacy "
        f"{info['efficacy']}). No animal and no hardware took part."
    )


def alerts(run: Run) -> Rows:
    """What a reader must know before trusting the figures, each with a heading."""
    found = []
    if not run.folder.complete:
        text = (
            "It crashed, failed to write, or is still going. This page shows what was saved: "
            f"{duration(run.duration_s)}."
        )
        if run.folder.info.get("armed_s"):
            text += " The board was armed, and may have gone on stimulating after that."
        if run.folder.simulated and run.recording.seizures is not None:
            text += " Its last seizures may lack their labels."
        if cause := run.folder.info.get("write_error"):
            text += f" {cause}"
        found.append(("Incomplete run", text))
    faults = run.events("fault")
    found += [
        (f"Fault at {run.onset_s(fault):.1f} s", details(fault)) for fault in faults[:_MOST_FAULTS]
    ]
    if more := faults[_MOST_FAULTS:]:
        found.append((counted(len(more), "more fault"), f"{EVENTS} lists them."))
    if lost := run.numbers("link").get("lost_events"):
        text = f"The link lost {counted(lost, 'event')}, so counts and charge may be too low."
        found.append(("Events lost", text))
    said_above = f"{run.folder.path} was not finished"
    return found + [("Warning", text) for text in run.warnings if not text.startswith(said_above)]


def headline(run: Run) -> Rows:
    seizures = run.recording.seizures
    rows = [("Length", duration(run.duration_s))]
    if seizures is not None:
        rows.append(("Labelled seizures", str(len(seizures))))
    if run.folder.feature_names:
        rows.append(("Detections", _count(run, "detection")))
    if run.is_sealed:
        rows += [
            ("Blinded trains", _count(run, "train")),
            ("Withheld trains", _count(run, "withheld")),
        ]
    elif run.delivery or run.events("stimulation", "sham", "withheld"):
        rows.append(("Trains delivered", _count(run, "stimulation")))
        rows += [
            (f"{kind.capitalize()} trains", _count(run, kind)) for kind in ("sham", "withheld")
        ]
        rows.append(("Gate open" if run.is_ultrasound else "Charge delivered", _charge(run)))
    return rows


def facts(run: Run) -> Rows:
    folder, config = run.folder, run.config
    streamed = f"{channels(folder.channels)} at {folder.stream_rate_hz} Hz"
    if folder.stream_rate_hz != folder.rate_hz:
        streamed += f", sampled at {folder.rate_hz} Hz"
    faults = _count(run, "fault")
    rows = [
        ("Subject", run.subject),
        ("Notes", config.subject.notes if config else ""),
        ("Started", str(folder.info.get("started_at") or "").replace("T", " ")),
        ("Mode", run.mode),
        ("Design", therapy_in_words(config) if config and has_plan(config) else ""),
        ("Armed", _armed(run)),
        ("Signals", streamed if folder.channels else "none"),
        ("Detector", _detector(run)),
        ("Windows", _windows(run)),
        ("Seizures", _seizures(run)),
        ("Detected", _detected(run)),
        ("Withheld", _tally([event.reason for event in run.events("withheld")])),
        ("Losses", _losses(run)),
        ("Faults", "none" if faults == "0" else faults),
    ]
    return [row for row in rows if row[1]]


def provenance(run: Run) -> Rows:
    info = run.folder.info
    versions = info.get("versions")
    named = versions.items() if isinstance(versions, dict) else ()
    rows = [
        ("Versions", ", ".join(f"{name} {version}" for name, version in named)),
        ("Board", ", ".join(str(info[key]) for key in ("port", "board_id") if key in info)),
        ("Config SHA-256", str(info.get("config_sha256") or "")),
    ]
    return [row for row in rows if row[1]]


def comparison(run: Run) -> Rows:
    """A run's row in the table of all runs."""
    seizures = run.recording.seizures
    lengths_s = [seizure.duration_s for seizure in seizures or ()]
    return [
        ("Subject", run.subject),
        ("Mode", run.mode),
        ("Length", duration(run.duration_s) + ("" if run.folder.complete else ", incomplete")),
        ("Seizures", "not labelled" if seizures is None else str(len(seizures))),
        ("Mean seizure", f"{statistics.fmean(lengths_s):.1f} s" if lengths_s else "–"),
        ("Total in seizure", "–" if seizures is None else f"{sum(lengths_s):.1f} s"),
        ("Trains delivered", _count(run, "stimulation")),
        ("Sham trains", _count(run, "sham")),
        ("Charge", _charge(run) + " of open gate" * (run.is_ultrasound and not run.is_sealed)),
    ]


def details(event: Event) -> str:
    """The reason and the note, for a row of the events table."""
    return ": ".join(filter(None, (event.reason.replace("_", " "), event.note)))


def _count(run: Run, kind: str) -> str:
    if run.is_sealed and kind in ("stimulation", "sham"):
        return "blinded"
    return str(len(run.events(kind))) if run.has_events_file else "unknown"


def _charge(run: Run) -> str:
    if run.is_sealed:
        return "blinded"
    if run.is_trigger:
        return "not known"
    if run.is_ultrasound and run.has_events_file:
        return f"{number(run.gate_open_s)} s"
    return charge(run.charge_nc) if run.has_events_file else "unknown"


def _tally(names: list[str]) -> str:
    counts = Counter(name.replace("_", " ") or "no reason given" for name in names)
    return ", ".join(f"{name} ({count})" for name, count in counts.most_common())


def _armed(run: Run) -> str:
    armed_s = run.folder.info.get("armed_s")
    if not isinstance(armed_s, int | float):
        return "unknown"
    if armed_s:
        return f"yes, for at most {duration(armed_s)}"
    return "no: a dry run, which delivers nothing" if run.delivery else "no"


def _detector(run: Run) -> str:
    detector = run.config.detector if run.config else None
    if not detector:
        return ""
    if isinstance(detector, Combined):
        text = detector_in_words(detector)
    else:
        text = f"{detector.kind} on {channels(detector.watched)}"
        text += f", windows of {detector.looks_back_s:g} s"
        if len(detector.watched) > 1:
            text += f", {counted(detector.votes, 'vote')} needed"
        if detector.more_than_windows:
            text += f", {detector.more_than_windows + 1} abnormal in a row"
    return text + ("" if detector.is_calibrated else ". Example thresholds, not calibrated")


def _windows(run: Run) -> str:
    states = run.features.state
    if not len(states):
        return ""
    counts = {state: np.count_nonzero(states == state) for state in ("abnormal", *UNUSABLE)}
    text = f"{len(states)} judged" + "".join(f", {n} {state}" for state, n in counts.items() if n)
    if run.pauses:
        paused_s = sum(min(p.end_s, run.duration_s) - p.onset_s for p in run.pauses)
        text += f"; paused for {duration(paused_s)}"
    return text


def _seizures(run: Run) -> str:
    seizures = run.recording.seizures
    if not seizures:
        return "not labelled" if seizures is None else "none, by the labels"
    total_s = sum(seizure.duration_s for seizure in seizures)
    text = f"{len(seizures)} labelled, mean {total_s / len(seizures):.1f} s, total {total_s:.1f} s"
    cut = sum(map(run.is_cut_off, seizures))
    return text + (f"; {cut} cut off by the run's start or end" if cut else "")


def _detected(run: Run) -> str:
    seizures = run.recording.seizures
    if seizures is None or not run.folder.feature_names or not run.has_events_file:
        return ""
    times_s = [run.onset_s(event) for event in run.events("detection")]
    delays_s, inside = [], set[int]()
    for seizure in seizures:
        # A decision comes at its window's end, which may be just after the seizure's.
        first = bisect.bisect_right(times_s, seizure.onset_s)
        stop = bisect.bisect_right(times_s, seizure.end_s + run.window_s)
        if first < stop:
            delays_s.append(times_s[first] - seizure.onset_s)
            inside.update(range(first, stop))
    outside = f"{counted(len(times_s) - len(inside), 'detection')} outside the labels"
    if not seizures:
        return outside
    delay = f", median delay {statistics.median(delays_s):.1f} s" if delays_s else ""
    return f"{len(delays_s)} of {counted(len(seizures), 'seizure')}{delay}; {outside}"


def _losses(run: Run) -> str:
    found = []
    if gaps := run.recording.gaps:
        lost_s = sum(gap.duration_s for gap in gaps)
        share = number(100 * lost_s / run.duration_s, 2)
        found.append(f"{duration(lost_s)} of signal ({share} %) in {counted(len(gaps), 'gap')}")
    link = run.numbers("link")
    found += [counted(link[key], noun) for key, noun in _LINK_LOSSES.items() if link.get(key)]
    if not run.folder.complete and not link:
        found.append("the link's own counts were not saved")
    return "; ".join(found) or "none"
