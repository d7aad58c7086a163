"""From labelled recordings to a config that is ready to run."""

import math
import re
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from stimloop.calibration import choosing
from stimloop.calibration.comparing import Comparator, Yardsticks
from stimloop.calibration.detecting import window_warnings
from stimloop.calibration.fits import Fit, Task, fit, together
from stimloop.calibration.fitting.halfwave import PUBLISHED_COUNTS
from stimloop.calibration.labelled import Labelled
from stimloop.calibration.replay import Replayer
from stimloop.calibration.result import Calibration, doubts
from stimloop.calibration.signals import Progress, Reading, Signal, StrPath, as_sampled, find
from stimloop.calibration.starting import of_kind, starting_config, with_floor_for
from stimloop.calibration.workers import Workers, left_out, working
from stimloop.config import Config, check_config, parse_config, with_detector
from stimloop.config.detectors import (
    EEG_KINDS,
    KINDS,
    Combined,
    DetectorSettings,
    Halfwave,
    Level,
    Multilevel,
    parts_of,
)
from stimloop.config.detectors.kinds import EegSettings, TrendSettings
from stimloop.errors import InputError
from stimloop.recordings import Recording

_METHODS = ("search", "published")
_GROUPINGS = ("recording", "animal")
_USUAL_PER_HOUR = 1.0
_TIMED_FRAMES = 1 << 20


def calibrate(
    recordings: Sequence[StrPath],
    *,
    detector: str | None = None,
    method: str = "search",
    base: Config | None = None,
    channels: Sequence[str | int] = (),
    rate_hz: float | None = None,
    unit: str | None = None,
    events: StrPath | None = None,
    false_per_hour: float | None = None,
    relative: bool = False,
    baseline: bool = False,
    folds_by: str = "recording",
    compare: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    decoders: StrPath | None = None,
    on_progress: Progress | None = None,
) -> Calibration:
    """Fit a detector to labelled files, run folders or folders of them.

    `detector` is "auto" or a kind: the base's, or else "multilevel". All of `base` is kept but the
    fitted settings. `channels`, `rate_hz`, `unit` and `events` supply what a file lacks. The other
    options are those of the command. `on_progress` is given the work done and the work in all.
    """
    kind = detector or (base.detector.kind if base and base.detector else "multilevel")
    _check_options(kind, method, false_per_hour, relative, folds_by, base)
    compare = compare or decoders is not None
    if compare and kind not in (*EEG_KINDS, "auto"):
        raise InputError("--compare is for one detector of EEG.")

    def stage(first: float, last: float) -> Callable[[float], None]:
        return lambda share: (
            on_progress(first + share * (last - first), 100) if on_progress else None
        )

    # Sorted, so that the folds do not depend on the order in which the recordings were named.
    paths = sorted(find(recordings, events), key=Path.resolve)
    reading = Reading.of(channels, rate_hz, unit, events)
    first = _first_readable(paths, partial(_labelled, reading, baseline))
    start, unfitted = starting_config(
        "multilevel" if kind == "auto" else kind, base, first, channels
    )
    warnings = list(_unwatched(first, unfitted) if not channels and not base else ())
    del first
    parts = [_as_asked(part, method, relative, warnings) for part in parts_of(unfitted)]

    with working(jobs, scheduler) as workers:
        job = partial(_signal, start, reading, baseline)
        signals, failed = workers.attempt(job, paths, lambda done: stage(0, 25)(done / len(paths)))
        seizures = sum(len(signal.seizures or ()) for signal in signals)
        per_hour = false_per_hour or (_USUAL_PER_HOUR if kind == "auto" or not seizures else None)
        groups = _animals(signals) if folds_by == "animal" else None
        task = Task(
            start.recording.channels, signals, workers, kind == "auto", method, per_hour, groups
        )
        fits, each = [], 65 / len(parts)
        for done, part in enumerate(parts):
            fits.append(fit(part, task, stage(25 + each * done, 25 + each * (done + 1))))
        whole = together(unfitted, fits, signals) if isinstance(unfitted, Combined) else fits[0]
        comparison = _compare(fits[0], start, workers, warnings, decoders) if compare else ()

    warnings += [*(text for part in fits for text in part.warnings), *left_out(failed)]
    for signal, windows in zip(signals, whole.replayed, strict=True):
        warnings += [*signal.warnings, *window_warnings(signal, windows)]
    warnings += doubts(seizures, whole.held_out, whole.training, per_hour)
    if not base and start.heart_floor and start.heart_floor.channel not in whole.detector.watched:
        warnings.append(
            f"[heart_floor] expects the ECG on channel {start.heart_floor.channel}, and without "
            "one it withholds every train."
        )
    left = {failure.path for failure in failed}
    result = Calibration(
        config=start,
        method=method if seizures else "baseline only",
        recordings=tuple(path for path in paths if path not in left),
        duration_s=sum(signal.duration_s for signal in signals),
        seizures=seizures,
        simulated=any(signal.simulated for signal in signals),
        folds=min(part.trainer.folds.count if part.trainer.folds else 0 for part in fits),
        held_out=whole.held_out,
        training=whole.training,
        warnings=tuple(warnings),
        false_per_hour=per_hour,
        candidates=fits[0].candidates,
        comparison=comparison,
        failed=tuple(failed),
        _evidence=tuple(part.evidence for part in fits),
    )
    notes = ["Fitted by `stimloop calibrate`.", *map(": ".join, result.describe())]
    text = start.text if base else with_floor_for(start.text, whole.detector)
    config = parse_config(with_detector(text, whole.detector, notes), "the calibrated config")
    check_config(config)
    stage(90, 100)(1)
    return replace(result, config=config)


def _check_options(
    kind: str,
    method: str,
    per_hour: float | None,
    relative: bool,
    folds_by: str,
    base: Config | None,
) -> None:
    if kind == "combined" and not (base and isinstance(base.detector, Combined)):
        raise InputError("to combine detectors, list them in a config, and give that as --base.")
    if kind not in (*KINDS, "auto", "combined"):
        raise InputError(f"there is no detector {kind!r}. Choose from {', '.join(KINDS)} or auto.")
    if kind in KINDS and not issubclass(KINDS[kind], EegSettings | TrendSettings):
        raise InputError(f"{kind} has no fitter. Set its thresholds by hand, and try `detect`.")
    if method not in _METHODS:
        raise InputError(f"there is no method {method!r}. Choose from {', '.join(_METHODS)}.")
    if folds_by not in _GROUPINGS:
        raise InputError(f"--folds-by is {folds_by!r}, but must be {' or '.join(_GROUPINGS)}.")
    if per_hour is not None and not 0 < per_hour < math.inf:
        raise InputError(f"--false-per-hour is {per_hour:g}. Give a number above 0, such as 0.1.")
    if method == "published" and (per_hour or kind not in ("multilevel", "halfwave", "breathing")):
        raise InputError(
            "only multilevel, halfwave and breathing have a published recipe, and it has no budget."
        )
    if relative and kind not in ("linelength", "dwv"):
        raise InputError("--relative is for --detector linelength or dwv.")


def _as_asked(
    detector: DetectorSettings, method: str, relative: bool, warnings: list[str]
) -> DetectorSettings:
    if relative and isinstance(detector, Level) and detector.ratio is None:
        return detector.changed(ratio=2, **{detector.threshold_key: None})
    if method != "published" or not isinstance(detector, Halfwave):
        return detector
    if detector.more_than_windows != PUBLISHED_COUNTS["more_than_windows"]:
        warnings.append("The base's more_than_windows was replaced by the published 2.")
    try:
        return detector.changed(**PUBLISHED_COUNTS)
    except ValidationError:
        raise InputError(
            "The base's window has no room for the published count of more than 3 spikes. "
            "Lengthen window_s, lower min_wave_s, or use --method search."
        ) from None


def _first_readable(paths: Sequence[Path], read: Callable[[Path], Recording]) -> Recording:
    for path in paths[:-1]:
        try:
            return read(path)
        except InputError:
            continue  # it is reported with any others
    return read(paths[-1])


def _labelled(reading: Reading, is_baseline: bool, path: Path) -> Recording:
    recording = reading.open(path)
    recording.pick(reading.channels)  # so that one without them does not set the config
    if recording.seizures is not None or is_baseline:
        return replace(recording, seizures=recording.seizures or ())
    place = path / "labels.tsv" if recording.run else path.with_name(f"{path.stem}_events.tsv")
    advice = (
        f"{path} has no labels. Give them with --events FILE or in {place}: columns onset, "
        "duration and eventType, with a row of sz for each seizure. If it has none, add --baseline."
    )
    raise InputError("\n".join([advice, *recording.warnings]))


def _signal(config: Config, reading: Reading, is_baseline: bool, path: Path) -> Signal:
    return as_sampled(config, _labelled(reading, is_baseline, path), reading.channels)


def _animals(signals: Sequence[Signal]) -> list[str]:
    """A run's subject, or else BIDS's `sub-NAME`, or else the folder."""
    found = []
    for signal in signals:
        path = signal.path.absolute()
        named = re.findall(r"sub-([A-Za-z0-9]+)", path.as_posix())
        found.append(signal.subject or (named[-1] if named else str(path.parent)))
    if len({name for name, signal in zip(found, signals, strict=True) if signal.seizures}) < 2:
        raise InputError(
            "--folds-by animal needs seizures of two animals or more. An animal is a run's "
            "subject, or else the NAME of sub-NAME in the path, or else the folder."
        )
    return found


def _unwatched(recording: Recording, detector: DetectorSettings | Combined) -> Iterator[str]:
    if recording.run and len(recording.channels) > 1:
        yield (
            f"{recording.path} has {len(recording.channels)} channels; using "
            f"ch{detector.watched[0]}. --channel picks others."
        )


def _compare(
    fit: Fit, config: Config, workers: Workers, warnings: list[str], decoders: StrPath | None
) -> tuple[Comparator, ...]:
    trainer, fitted, held_out = fit.trainer, fit.detector, fit.held_out
    if not trainer.folds or not held_out:
        warnings.append("There were no folds, so the SVM and the LSTM were not compared.")
        return ()
    recorded, signals = config.recording.channels, trainer.data.signals
    longest = max(signals, key=lambda signal: len(signal.codes))
    timed = replace(
        longest,
        codes=np.resize(longest.codes[:_TIMED_FRAMES], (_TIMED_FRAMES, len(recorded))),
        gaps=(),
        pauses=(),
    )
    start_s = time.perf_counter()
    count = len(Replayer(fitted, recorded, timed.rate_hz).replay(timed).ends)
    own_us = 1e6 * (time.perf_counter() - start_s) / max(count, 1)
    found = [Comparator(choosing.name_of(fitted), held_out.windows, own_us)]
    try:
        window_s = max(16, round(fitted.window_s * 125)) / 125
        papers = of_kind("multilevel", fitted.alone(0), window_s=window_s)
        assert isinstance(papers, Multilevel)
        yardsticks = Yardsticks(papers, Labelled(papers, recorded, signals, workers), trainer.folds)
        for scored in (yardsticks.svm, yardsticks.lstm):
            found.append(scored())
            if decoders is not None:
                model = yardsticks.fitted_to_all(found[-1].name)
                model.save(Path(decoders) / f"{model.name}.npz")
    except InputError as error:
        warnings.append(f"The comparison is incomplete: {error}")
    return tuple(found)
