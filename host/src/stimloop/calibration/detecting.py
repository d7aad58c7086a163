"""A dry run: what the board would have detected in recordings, and how well."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from stimloop.calibration.combining import GroupReplayer
from stimloop.calibration.replay import Replayer, Windows
from stimloop.calibration.scoring import Scores, score, total
from stimloop.calibration.signals import Progress, Reading, Signal, StrPath, as_sampled, find
from stimloop.calibration.workers import Failure, left_out, working
from stimloop.config import Config
from stimloop.config.detectors import Combined
from stimloop.errors import InputError
from stimloop.recordings import Event, RunFolder
from stimloop.recordings.run_folder import STATES

_INEXACT = "so an exact replay of the board's detections is impossible"


@dataclass(frozen=True)
class RecordingDetections:
    """`detections` count samples at `rate_hz`, the config's. `scores` is None without labels."""

    path: Path
    duration_s: float
    rate_hz: int
    simulated: bool
    detections: tuple[Event, ...]
    scores: Scores | None

    @property
    def detections_s(self) -> tuple[float, ...]:
        """The decision times: the end of each window that was a detection."""
        return tuple(event.sample / self.rate_hz for event in self.detections)


@dataclass(frozen=True)
class Detections:
    """`scores` adds up the labelled recordings, and is None if there are none."""

    recordings: tuple[RecordingDetections, ...]
    scores: Scores | None
    warnings: tuple[str, ...]
    failed: tuple[Failure, ...] = ()

    @property
    def simulated(self) -> bool:
        """Whether any of the recordings is simulated."""
        return any(recording.simulated for recording in self.recordings)

    def as_dict(self) -> dict[str, object]:
        """What `stimloop detect --json` prints."""
        single = self.recordings[0] if len(self.recordings) == 1 else None
        return {
            **_tables(self.scores),
            "detections_s": single.detections_s if single else None,
            "simulated": self.simulated,
            "recordings": [
                {
                    "path": str(recording.path),
                    "duration_s": recording.duration_s,
                    "simulated": recording.simulated,
                    "detections_s": recording.detections_s,
                    **_tables(recording.scores),
                }
                for recording in self.recordings
            ],
            "failed": [{"path": str(each.path), "reason": each.reason} for each in self.failed],
            "warnings": self.warnings,
        }


def _tables(scores: Scores | None) -> dict[str, object]:
    return dict(
        scores.as_dict()
        if scores
        else dict.fromkeys(("windows", "events", "triggers", "intervals"))
    )


def detect(
    config: Config,
    recordings: Sequence[StrPath],
    *,
    channels: Sequence[str | int] = (),
    rate_hz: float | None = None,
    unit: str | None = None,
    events: StrPath | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    on_progress: Progress | None = None,
) -> Detections:
    """Replay the config's detector over files, run folders or folders of them.

    `channels`, `rate_hz`, `unit` and `events` supply what a file lacks. `on_progress` is given the
    recordings done, and their number. One that cannot be read is listed in `failed`.
    """
    detector = config.detector
    if not detector:
        raise InputError(
            f"{config.source} has no [detector]. Add one with `stimloop calibrate --base`."
        )
    board = config.recording.channels, config.recording.rate_hz
    replayer = (
        GroupReplayer(detector, *board)
        if isinstance(detector, Combined)
        else Replayer(detector, *board)
    )
    paths = find(recordings, events)
    warnings = []
    if not detector.is_calibrated:
        warnings.append(
            f"{config.source} has only example thresholds. Fit them with `stimloop calibrate`."
        )

    job = partial(_detect_in, config, replayer, Reading.of(channels, rate_hz, unit, events))
    with working(jobs, scheduler) as workers:
        found, failed = workers.attempt(
            job, paths, lambda done: on_progress(done, len(paths)) if on_progress else None
        )
    left = {failure.path for failure in failed}
    named = (path for path in paths if path not in left)
    results = [replace(result, path=path) for (result, _), path in zip(found, named, strict=True)]
    warnings += [*left_out(failed), *(text for _, texts in found for text in texts)]

    scores = [result.scores for result in results if result.scores]
    if 0 < len(scores) < len(results):
        example = next(result.path for result in results if not result.scores)
        warnings.append(
            f"The scores leave out {len(results) - len(scores)} of {len(results)} recordings for "
            f"lack of labels, such as {example}."
        )
    return Detections(
        tuple(results), total(scores) if scores else None, tuple(warnings), tuple(failed)
    )


def _detect_in(
    config: Config, replayer: Replayer | GroupReplayer, reading: Reading, path: Path
) -> tuple[RecordingDetections, list[str]]:
    assert config.detector
    recording, electrodes = reading.open(path), config.detector.electrodes
    if recording.run and not reading.channels:
        _require_streamed(recording.run, electrodes)
    signal = as_sampled(config, recording, reading.channels)
    windows = replayer.replay(signal)
    warnings = [*signal.warnings, *window_warnings(signal, windows)]
    if recording.run:
        warnings += _inexact(recording.run, signal, electrodes)
    scores = None if signal.seizures is None else score(signal, windows)
    windows = windows.only(windows.detected)  # days of the others would lie beside the events
    return _result(signal, windows, config.detector.watched, scores), warnings


def _result(
    signal: Signal, found: Windows, watched: Sequence[int], scores: Scores | None
) -> RecordingDetections:
    chips = {
        voters: tuple(sorted(chip for at, chip in enumerate(watched) if voters >> at & 1))
        for voters in np.unique(found.voters).tolist()
    }
    detections = tuple(
        Event("detection", end, channels=chips[voters])
        for end, voters in zip(found.ends.tolist(), found.voters.tolist(), strict=True)
    )
    return RecordingDetections(
        path=signal.path,
        duration_s=signal.duration_s,
        rate_hz=signal.rate_hz,
        simulated=signal.simulated,
        detections=detections,
        scores=scores,
    )


def window_warnings(signal: Signal, windows: Windows) -> Iterator[str]:
    """What kept the detector from judging all of a signal."""
    if not len(windows.ends):
        window_s = windows.frames / signal.rate_hz
        yield f"{signal.path} holds no whole window of {window_s:g} s, so nothing was judged."
    elif signal.gaps:
        yield f"{signal.path} has gaps ({len(signal.gaps)}); windows that touch one are left out."
    if unusable := np.count_nonzero(~windows.usable.all(axis=1)):
        faults = " or ".join(STATES[state] for state in np.unique(windows.states[~windows.usable]))
        yield (
            f"{signal.path}: in {unusable} of {len(windows.ends)} windows a channel was unusable "
            f"({faults}), and could not vote."
        )


def _require_streamed(run: RunFolder, watched: Sequence[int]) -> None:
    if missing := [chip for chip in watched if chip not in run.channels]:
        raise InputError(
            f"{run.path} lacks the watched channel {missing[0]}, {_INEXACT}. Use a run that "
            f"streamed it, or let one of {[f'ch{chip}' for chip in run.channels]} stand in with "
            "--channel."
        )


def _inexact(run: RunFolder, signal: Signal, watched: Sequence[int]) -> Iterator[str]:
    if run.stream_rate_hz != run.rate_hz:
        yield (
            f"{run.path} streamed {run.stream_rate_hz} Hz of the {run.rate_hz} Hz that the board "
            f"sampled, {_INEXACT}."
        )
    elif run.rate_hz != signal.rate_hz:
        yield f"{run.path} was resampled from {run.rate_hz} to {signal.rate_hz} Hz, {_INEXACT}."
    if missing := [chip for chip in watched if chip not in run.channels]:
        yield f"{run.path} lacks the watched channel {missing[0]}, {_INEXACT}."
    if signal.gaps:
        yield f"{run.path}: for a few windows after a gap, decisions may differ from the board's."
    if run.info.get("link", {}).get("lost_events"):
        yield f"{run.path} lost some of the board's events, perhaps pauses, {_INEXACT}."
