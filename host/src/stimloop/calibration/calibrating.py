"""From labelled recordings to a config that is ready to run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError

from stimloop.calibration.detecting import window_warnings
from stimloop.calibration.halfwave import PUBLISHED_COUNTS, is_at_edge
from stimloop.calibration.scoring import Scores
from stimloop.calibration.signals import Progress, Signal, StrPath, as_sampled, find
from stimloop.calibration.starting import KINDS, starting_config
from stimloop.calibration.training import Trainer
from stimloop.config import Config, check_config, parse_config, with_detector
from stimloop.config.detectors import DetectorSettings, Halfwave
from stimloop.errors import InputError
from stimloop.recordings import Recording, read_recording

_METHODS = ("search", "published")
_MOST_NAMES = 3
_LEAST_CAUGHT = 0.8
_LEAST_SPECIFICITY = 0.99


@dataclass(frozen=True)
class Calibration:
    """`config` is fitted to all the data, and `config.text` is its TOML.

    `held_out` is how the method did on folds that it had not seen, or None if there could be no
    folds. `training` is how `config` does on the data that it was fitted to, which flatters it.
    """

    config: Config
    method: str
    recordings: tuple[Path, ...]
    duration_s: float
    seizures: int
    simulated: bool
    folds: int
    held_out: Scores | None
    training: Scores
    warnings: tuple[str, ...]

    def as_dict(self) -> dict[str, object]:
        """What `stimloop calibrate --json` prints."""
        detector = self.config.detector
        return {
            "detector": detector.model_dump(mode="json", exclude_none=True) if detector else None,
            "method": self.method,
            "recordings": list(map(str, self.recordings)),
            "duration_s": self.duration_s,
            "seizures": self.seizures,
            "simulated": self.simulated,
            "folds": self.folds,
            "held_out": self.held_out.as_dict() if self.held_out else None,
            "training": self.training.as_dict(),
            "warnings": self.warnings,
        }

    def describe(self) -> list[tuple[str, str]]:
        """The method, the data and the scores, each as a label and a line of text."""
        names = [path.resolve().name for path in self.recordings]
        data = ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names)} recordings"
        data += f"; {self.duration_s / 60:.1f} min; labelled seizures: {self.seizures}"
        basis = (
            f"{self.folds} held-out folds" if self.held_out else "its training data (optimistic)"
        )
        return [
            ("Method", self.method),
            ("Data", f"SIMULATED: {data}" if self.simulated else data),
            ("Scored on", basis),
            *(self.held_out or self.training).describe(),
        ]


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
    on_progress: Progress | None = None,
) -> Calibration:
    """Fit a detector to labelled files, run folders or folders of them.

    `detector` is a kind: the base's, or else "multilevel". `method` is "search" or "published".
    All of `base` is kept but the fitted settings. `channels`, `rate_hz`, `unit` and `events` supply
    what a file lacks. `on_progress` is given the work done and the work in all.
    """
    kind = detector or (base.detector.kind if base and base.detector else "multilevel")
    if kind not in KINDS:
        raise InputError(f"there is no detector {kind!r}. Choose from {', '.join(KINDS)}.")
    if method not in _METHODS:
        raise InputError(f"there is no method {method!r}. Choose from {', '.join(_METHODS)}.")

    def stage(first: float, last: float) -> Callable[[float], None]:
        return lambda share: (
            on_progress(first + share * (last - first), 100) if on_progress else None
        )

    def read(path: Path) -> Recording:
        return _labelled(read_recording(path, rate_hz=rate_hz, unit=unit, events=events))

    # Sorted, so that the folds do not depend on the order in which the recordings were named.
    paths = sorted(find(recordings, events), key=Path.resolve)
    first = read(paths[0])
    start, unfitted = starting_config(kind, base, first, channels)
    warnings = list(_unwatched(first, unfitted) if not channels and not base else ())
    if method == "published" and isinstance(unfitted, Halfwave):
        if unfitted.more_than_windows != PUBLISHED_COUNTS["more_than_windows"]:
            warnings.append("The base's more_than_windows was replaced by the published 2.")
        unfitted = _with_published_counts(unfitted)
    signals: list[Signal] = []
    for path in paths:
        signals.append(as_sampled(start, read(path) if signals else first, channels))
        stage(0, 30)(len(signals) / len(paths))
    seizures = sum(len(signal.seizures or ()) for signal in signals)
    if not seizures:
        raise InputError(
            "The labels hold no seizure, so there is nothing to learn from. Add a recording with "
            "at least one row whose eventType is sz."
        )

    trainer = Trainer(unfitted, start.recording.channels, signals)
    trainer.prepare(method == "published", stage(30, 60))
    folds = trainer.folds
    held_out = trainer.cross_validate(folds, stage(60, 95)) if folds else None
    fitted = trainer.fit()
    training = trainer.score(fitted)
    stage(95, 100)(1)

    for signal, windows in zip(signals, trainer.windows, strict=True):
        warnings += [*signal.warnings, *window_warnings(signal, windows)]
    warnings += _doubts(seizures, held_out, training)
    if isinstance(fitted, Halfwave) and is_at_edge(fitted):
        warnings.append(
            "low_uv lies at the edge of the levels that are tried, so the spikes may be too small "
            "or too large for this detector. Check --unit, or try --detector multilevel."
        )
    result = Calibration(
        config=start,
        method=method,
        recordings=tuple(paths),
        duration_s=sum(signal.duration_s for signal in signals),
        seizures=seizures,
        simulated=any(signal.simulated for signal in signals),
        folds=folds.count if folds else 0,
        held_out=held_out,
        training=training,
        warnings=tuple(warnings),
    )
    notes = ["Fitted by `stimloop calibrate`.", *map(": ".join, result.describe())]
    config = parse_config(with_detector(start.text, fitted, notes), "the calibrated config")
    check_config(config)
    return replace(result, config=config)


def _labelled(recording: Recording) -> Recording:
    if recording.seizures is None:
        path = recording.path
        place = path / "labels.tsv" if recording.run else path.with_name(f"{path.stem}_events.tsv")
        advice = (
            f"{path} has no labels. Give them with --events FILE or in {place}: columns onset, "
            "duration and eventType, with a row of sz for each seizure, or one bckg row if there "
            "is none."
        )
        raise InputError("\n".join([advice, *recording.warnings]))
    return recording


def _with_published_counts(detector: Halfwave) -> Halfwave:
    try:
        return Halfwave.model_validate(detector.model_dump() | PUBLISHED_COUNTS)
    except ValidationError:
        raise InputError(
            "The base's window has no room for the published count of more than 3 spikes. "
            "Lengthen window_s, lower min_wave_s, or use --method search."
        ) from None


def _unwatched(recording: Recording, detector: DetectorSettings) -> Iterator[str]:
    if recording.run and len(recording.channels) > 1:
        yield (
            f"{recording.path} has {len(recording.channels)} channels; using "
            f"ch{detector.watched[0]}. --channel picks others."
        )


def _doubts(seizures: int, held_out: Scores | None, training: Scores) -> Iterator[str]:
    if not held_out:
        cause = "With one seizure" if seizures == 1 else "With so little to divide into folds"
        yield (
            f"{cause}, calibrate could not cross-validate. The scores come from the data that it "
            "was fitted to; test the config on another recording with `stimloop detect`."
        )
    scores = held_out or training
    if scores.triggers.seizures_caught < _LEAST_CAUGHT * seizures:
        yield (
            f"Only {scores.triggers.seizures_caught} of {seizures} seizures triggered the "
            "detector. Check the labels, or try another channel or --detector."
        )
    background = scores.windows.fp + scores.windows.tn
    if scores.triggers.outside > (1 - _LEAST_SPECIFICITY) * background:
        yield (
            f"{scores.triggers.outside} of {background} background windows triggered the detector, "
            "and armed, each could be a stimulus. Look for unlabelled seizures, or raise "
            "more_than_windows in a --base config."
        )
