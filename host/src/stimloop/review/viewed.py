"""A recording that is being reviewed: what the page is told of it, as it grows or is labelled."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path

from stimloop.calibration import detect
from stimloop.config import Config, load_config
from stimloop.episodes import episodes
from stimloop.errors import InputError
from stimloop.recordings import Interval, Recording, read_recording
from stimloop.recordings.events import TRAINS, Event
from stimloop.recordings.model import require_rate
from stimloop.recordings.reviewing import Review
from stimloop.recordings.run_folder import INFO
from stimloop.review.labelling import LabelFile
from stimloop.review.tiles import Tiles

_SILENT_S = 5.0  # a run that goes on writes run.json every second
_SETTLING_S = 0.5

Mark = tuple[float, float, str, str]  # onset, duration, kind and text


class Viewed:
    def __init__(
        self,
        path: Path,
        *,
        channels: Sequence[str] = (),
        rate_hz: float | None = None,
        unit: str | None = None,
        events: Path | None = None,
        config: Config | None = None,
    ) -> None:
        """With a `config`, its detector is replayed, and its detections are shown."""
        self._path, self._rate_hz, self._unit, self._events = path, rate_hz, unit, events
        self._config, self._replayed_s = config, None
        self.recording = recording = self._read(events)
        for channel in recording.channels:
            require_rate(path, channel)
        picked = recording.pick(channels) if channels else ()
        self._shown = [recording.channels.index(channel) for channel in picked]
        self.labels = LabelFile(recording, events)
        self._version_read = self.labels.version()
        self.labels.review()  # a damaged one is refused now, and not by the page
        self.warnings = list(recording.warnings)
        if config:
            found = detect(
                config, [path], channels=channels, rate_hz=rate_hz, unit=unit, events=events
            )
            self._replayed_s = found.recordings[0].detections_s
            self.warnings = list(found.warnings)
        elif recording.run:
            with contextlib.suppress(InputError):  # it only refines where episodes begin
                self._config = load_config(recording.run.config_path)
        self.tiles = [Tiles(channel, self._hidden()) for channel in recording.channels]

    def describe(self, since_s: float | None = None) -> dict[str, object]:
        """Read afresh. With `since_s`, only the marks from then on, and no labels."""
        version = self.labels.version()  # first: if the file then changes, a save is refused
        # A file of text takes long to read, so it is read again only for new labels.
        if self.recording.run or version != self._version_read:
            self.recording = self._read(None if self.labels.path.exists() else self._events)
            self._version_read = version
            for tiles, channel in zip(self.tiles, self.recording.channels, strict=True):
                tiles.update(channel, self._hidden())
        recording, run = self.recording, self.recording.run
        marks = self._marks()
        is_going = run is not None and not run.complete
        found: dict[str, object] = {
            "duration_s": recording.duration_s,
            "marks": [mark for mark in marks if since_s is None or mark[0] >= since_s],
            "candidates": _pairs(self._candidates(marks)),
            "is_live": is_going and time.time() - (self._path / INFO).stat().st_mtime < _SILENT_S,
            "is_unfinished": is_going,
        }
        if since_s is not None:
            return found
        review = self.labels.review()
        return found | {
            "name": self._path.resolve().name,
            "simulated": recording.simulated,
            "is_blinded": bool(run and run.info.get("blinded")),
            "started": recording.started and recording.started.isoformat(),
            "channels": [
                {"name": each.name, "rate_hz": each.rate_hz, "unit": each.unit or ""}
                for each in recording.channels
            ],
            "shown": self._shown,
            "warnings": self.warnings,
            "labels_path": str(self.labels.path),
            "version": version,
            "seizures": _pairs(recording.seizures or ()),
            "rejected": _pairs(review.rejected),
            "finished": review.finished,
        }

    def save(self, seizures: Sequence[Interval], review: Review, version: str) -> str:
        self.labels.save(seizures, review, self.recording.duration_s, version)
        return self.labels.version()

    def _read(self, events: Path | None) -> Recording:
        return read_recording(self._path, rate_hz=self._rate_hz, unit=self._unit, events=events)

    def _hidden(self) -> list[Interval]:
        """Gaps; and blinded electrical trains, whose artefact would tell real from sham."""
        run, therapy = self.recording.run, self._config.therapy if self._config else None
        hidden = list(self.recording.gaps)
        after_s = max(_SETTLING_S, therapy.pause_after_s if therapy else 0)
        for event in run.events if run else ():
            if run and event.kind == "train" and not event.duty_percent:
                hidden.append(Interval(event.sample / run.rate_hz, event.duration_s + after_s))
        return hidden

    def _marks(self) -> list[Mark]:
        recording, run = self.recording, self.recording.run
        if run:
            marks = [(e.sample / run.rate_hz, e.duration_s, e.kind, _text(e)) for e in run.events]
        else:
            marks = [
                (note.onset_s, note.duration_s, _kind(note.text), note.text)
                for note in recording.annotations
            ]
            marks += [(gap.onset_s, gap.duration_s, "gap", "") for gap in recording.gaps]
        if self._replayed_s is not None:
            marks = [mark for mark in marks if mark[2] != "detection"]
            marks += [(time_s, 0.0, "detection", "replayed") for time_s in self._replayed_s]
        return sorted(marks)

    def _candidates(self, marks: Sequence[Mark]) -> list[Interval]:
        run = self.recording.run
        pauses = [
            Interval(first / run.rate_hz, (resume - first) / run.rate_hz)
            for first, resume in (run.pauses if run else ())
            if run
        ]
        times_s = [mark[0] for mark in marks if mark[2] == "detection"]
        return episodes(times_s, self._config.detector if self._config else None, pauses)


def _pairs(spans: Sequence[Interval]) -> list[tuple[float, float]]:
    return [(span.onset_s, round(span.end_s, 9)) for span in spans]


def _kind(text: str) -> str:
    """The page's own exports name their events as a run does."""
    return text if text in ("detection", *TRAINS) else "marker"


def _text(event: Event) -> str:
    dose = f"{event.amplitude_ua:g} µA" if event.amplitude_ua else ""
    dose = "ultrasound" if event.duty_percent else dose
    return ", ".join(filter(None, (dose, event.reason.replace("_", " "), event.note)))
