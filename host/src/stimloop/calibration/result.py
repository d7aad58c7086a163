"""What a calibration gives, and what its user should doubt."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.calibration.choosing import Candidate
from stimloop.calibration.comparing import Comparator
from stimloop.calibration.fitting.operating_point import CONFIRMING_TRIGGERS, can_confirm
from stimloop.calibration.grid import GridPoint
from stimloop.calibration.labelled import Labelled
from stimloop.calibration.scoring import Scores
from stimloop.calibration.workers import Failure
from stimloop.config import Config
from stimloop.config.detectors import Breathing, DetectorSettings, Heart

_MOST_NAMES = 3
_LEAST_CAUGHT = 0.8
_LEAST_SPECIFICITY = 0.99


@dataclass(frozen=True, eq=False)
class Evidence:
    """For the report. `decisions` are margins for each window, held out if they could be."""

    detector: DetectorSettings
    data: Labelled
    decisions: NDArray[np.float64]
    features: NDArray[np.int32]  # by the final detector
    grid: tuple[GridPoint, ...]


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
    false_per_hour: float | None = None  # the budget
    candidates: tuple[Candidate, ...] = ()  # of `auto`
    comparison: tuple[Comparator, ...] = ()
    failed: tuple[Failure, ...] = ()
    _evidence: tuple[Evidence, ...] = field(default=(), repr=False, compare=False)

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
            "false_per_hour": self.false_per_hour,
            "candidates": [
                {"name": each.name, "chosen": each.is_chosen, **each.scores.as_dict()}
                | {"surged_per_hour": each.surged_per_hour}
                for each in self.candidates
            ],
            "comparison": [
                {"name": each.name, **each.windows.as_dict(), "window_us": each.window_us}
                for each in self.comparison
            ],
            "grid": [
                {"kind": each.detector.kind, **asdict(point)}
                for each in self._evidence
                for point in each.grid
            ],
            "failed": [{"path": str(each.path), "reason": each.reason} for each in self.failed],
            "warnings": self.warnings,
        }

    def describe(self) -> list[tuple[str, str]]:
        """The method, the data and the scores, each as a label and a line of text."""
        names = [path.resolve().name for path in self.recordings]
        data = ", ".join(names) if len(names) <= _MOST_NAMES else f"{len(names)} recordings"
        data += f"; {self.duration_s / 60:.1f} min; labelled seizures: {self.seizures}"
        data += f"; LEFT OUT: {len(self.failed)}" if self.failed else ""
        basis = (
            f"{self.folds} held-out folds" if self.held_out else "its training data (optimistic)"
        )
        method = self.method
        if self.false_per_hour:
            method += f", with a budget of {self.false_per_hour:g} an hour for false triggers"
        chosen = [each.name for each in self.candidates if each.is_chosen]
        return [
            *(("Chosen", f"{name}, of {len(self.candidates)} candidates") for name in chosen),
            ("Method", method),
            *(line for each in self._evidence for line in _findings(each)),
            ("Data", f"SIMULATED: {data}" if self.simulated else data),
            ("Scored on", f"{basis}; 95 % intervals in brackets"),
            *(self.held_out or self.training).describe(),
        ]

    def tables(self) -> dict[str, list[list[str]]]:
        """The candidates and the comparison, where there are any, each with its header first."""
        is_surged = any(each.surged_per_hour is not None for each in self.candidates)
        header = ["Candidate", "Seizures caught", "Median delay", "False an hour"]
        candidates = [[*header, *["An hour in surges"] * is_surged, ""]]
        for each in self.candidates:
            triggers = each.scores.triggers
            delay_s = triggers.median_delay_s
            caught = f"{triggers.seizures_caught} of {len(triggers.delays_s)}"
            cells = [
                "n/a" if delay_s is None else f"{delay_s:.1f} s",
                f"{triggers.outside_per_hour or 0:.2f}",
                *[f"{each.surged_per_hour or 0:.0f}"] * is_surged,
            ]
            candidates.append([each.name, caught, *cells, "chosen" if each.is_chosen else ""])
        comparison = [["By window", "Accuracy", "Sensitivity", "Specificity", "Time on this PC"]]
        for other in self.comparison:
            shares = (other.windows.accuracy, other.windows.sensitivity, other.windows.specificity)
            cells = [f"{100 * (share or 0):.1f} %" for share in shares]
            comparison.append([other.name, *cells, f"{other.window_us:.0f} µs"])
        found = {"Candidates": candidates, "Comparison": comparison}
        return {title: rows for title, rows in found.items() if rows[1:]}


def _findings(evidence: Evidence) -> Iterator[tuple[str, str]]:
    detector = evidence.detector
    if isinstance(detector, Breathing):
        yield "Breathing", f"{detector.breaths_per_min or 0:.0f} a minute"
    if isinstance(detector, Heart):
        yield "Heart rate", f"{detector.usual_bpm:.0f} a minute"
    for point in evidence.grid:
        if point.is_chosen:
            settings = ", ".join(f"{key} = {value}" for key, value in point.settings.items())
            yield f"Of {len(evidence.grid)} tried", settings


def doubts(
    seizures: int, held_out: Scores | None, training: Scores, per_hour: float | None
) -> Iterator[str]:
    scores = held_out or training
    triggers = scores.triggers
    if not seizures:
        yield (
            "There was only baseline, so the thresholds lie just above it. Nothing shows that they "
            "would catch a seizure: calibrate again once you have recorded some."
        )
    elif not held_out:
        cause = "With one seizure" if seizures == 1 else "With so little to divide into folds"
        yield (
            f"{cause}, calibrate could not cross-validate. The scores come from the data that it "
            "was fitted to; test the config on another recording with `stimloop detect`."
        )
    yield from scores.too_few()
    if triggers.seizures_caught < _LEAST_CAUGHT * seizures:
        budget = ", or a larger budget" if per_hour else ""
        yield (
            f"Only {triggers.seizures_caught} of {seizures} seizures triggered the detector. Check "
            f"the labels, or try another channel or --detector{budget}."
        )
    elif training.triggers.seizures_caught < _LEAST_CAUGHT * seizures:
        yield (
            f"The config that was written catches only {training.triggers.seizures_caught} of its "
            f"own {seizures} seizures, though fits to parts of the data did better. Some of the "
            "background looks like seizure: check the labels against the --report."
        )
    background = scores.windows.fp + scores.windows.tn
    if not per_hour and triggers.outside > (1 - _LEAST_SPECIFICITY) * background:
        yield (
            f"{triggers.outside} of {background} background windows triggered the detector, and "
            "armed, each could be a stimulus. Look for unlabelled seizures, or set a budget with "
            "--false-per-hour."
        )
    if per_hour and (triggers.outside_per_hour or 0) > per_hour:
        yield (
            f"It gave {triggers.outside_per_hour:.3g} false triggers an hour, over the budget of "
            f"{per_hour:g}. Look for unlabelled seizures in the --report."
        )
    elif per_hour and not can_confirm(triggers.background_s, per_hour):
        yield (
            f"{triggers.background_s / 3600:.2g} h of background cannot confirm a budget of "
            f"{per_hour:g} an hour, so the threshold is extrapolated, and set for safety rather "
            f"than speed. That takes {CONFIRMING_TRIGGERS / per_hour:.2g} h."
        )
