"""Replaying, scoring and fitting the board's detectors. `docs/calibration.md` has the methods."""

from stimloop.calibration.calibrating import calibrate
from stimloop.calibration.detecting import Detections, RecordingDetections, detect
from stimloop.calibration.result import Calibration
from stimloop.calibration.scoring import EventScores, Scores, TriggerScores, WindowScores

__all__ = [
    "Calibration",
    "Detections",
    "EventScores",
    "RecordingDetections",
    "Scores",
    "TriggerScores",
    "WindowScores",
    "calibrate",
    "detect",
]
