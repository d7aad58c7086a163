"""Closed-loop neuromodulation research in animals. Not a medical device.

The names below are the public interface (docs/python.md); every submodule is private.
They are imported on first use, which keeps the command line quick to start.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from stimloop.errors import DeviceError, InputError, StimloopError

if TYPE_CHECKING:
    from stimloop.calibration import Calibration, Detections, calibrate, detect
    from stimloop.config import (
        Config,
        Delivery,
        Sonication,
        Triggering,
        check_config,
        load_config,
        parse_config,
        preset_text,
        recording_config,
        write_config,
    )
    from stimloop.demonstration import demo
    from stimloop.describing import describe
    from stimloop.device.bluetooth import Sighting, scan
    from stimloop.device.monitoring import RunStatus
    from stimloop.devices import Simulation
    from stimloop.diagnostics import Impedances, SelfTest, impedance, selftest
    from stimloop.exporting import export
    from stimloop.flashing import Installed, flash
    from stimloop.nerve.activity import NerveAnalysis, analyse_nerve
    from stimloop.nerve.clusters import Clusters, cluster_waveforms
    from stimloop.nerve.heart import HeartAnalysis, analyse_heart
    from stimloop.nerve.missed import MissedAnalysis, analyse_missed
    from stimloop.operating import Status, TrainResult, configure, mark, status, stimulate, stop
    from stimloop.recordings import Event, Recording, RunFolder, read_recording, read_run
    from stimloop.reports import write_report
    from stimloop.reports.calibration import write_calibration_report
    from stimloop.reports.heart import write_heart_report
    from stimloop.reports.missed import write_missed_report
    from stimloop.reports.nerve import write_nerve_report
    from stimloop.reports.responsiveness import write_evaluation_report
    from stimloop.reports.study import write_study_report
    from stimloop.responsiveness.evaluating import Evaluation, evaluate_stack
    from stimloop.responsiveness.preparing import prepare_trials
    from stimloop.responsiveness.rules import Rule
    from stimloop.responsiveness.stack import Stack, open_stack, remove_condition
    from stimloop.responsiveness.training import train_stack
    from stimloop.responsiveness.trials import Trials, load_trials
    from stimloop.running import RunResult, run
    from stimloop.studies.matching import match_dose
    from stimloop.studies.statistics import Comparison, compare_groups
    from stimloop.studies.study import Study, analyse_study, analyse_values

__all__ = [
    "Calibration",
    "Clusters",
    "Comparison",
    "Config",
    "Delivery",
    "Detections",
    "DeviceError",
    "Evaluation",
    "Event",
    "HeartAnalysis",
    "Impedances",
    "InputError",
    "Installed",
    "MissedAnalysis",
    "NerveAnalysis",
    "Recording",
    "Rule",
    "RunFolder",
    "RunResult",
    "RunStatus",
    "SelfTest",
    "Sighting",
    "Simulation",
    "Sonication",
    "Stack",
    "Status",
    "StimloopError",
    "Study",
    "TrainResult",
    "Trials",
    "Triggering",
    "analyse_heart",
    "analyse_missed",
    "analyse_nerve",
    "analyse_study",
    "analyse_values",
    "calibrate",
    "check_config",
    "cluster_waveforms",
    "compare_groups",
    "configure",
    "demo",
    "describe",
    "detect",
    "evaluate_stack",
    "export",
    "flash",
    "impedance",
    "load_config",
    "load_trials",
    "mark",
    "match_dose",
    "open_stack",
    "parse_config",
    "prepare_trials",
    "preset_text",
    "read_recording",
    "read_run",
    "recording_config",
    "remove_condition",
    "run",
    "scan",
    "selftest",
    "status",
    "stimulate",
    "stop",
    "train_stack",
    "write_calibration_report",
    "write_config",
    "write_evaluation_report",
    "write_heart_report",
    "write_missed_report",
    "write_nerve_report",
    "write_report",
    "write_study_report",
]

# The lightest first, since the search imports each in turn.
_HOMES = (
    "recordings",
    "describing",
    "config",
    "devices",
    "running",
    "operating",
    "diagnostics",
    "flashing",
    "device.bluetooth",
    "studies.matching",
    "studies.statistics",
    "studies.study",
    "exporting",
    "calibration",
    "reports",
    "reports.calibration",
    "reports.study",
    "nerve.heart",
    "nerve.clusters",
    "nerve.activity",
    "nerve.missed",
    "reports.heart",
    "reports.nerve",
    "reports.missed",
    "responsiveness.rules",
    "responsiveness.trials",
    "responsiveness.stack",
    "responsiveness.preparing",
    "responsiveness.training",
    "responsiveness.evaluating",
    "reports.responsiveness",
    "demonstration",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in __all__:
            for home in _HOMES:
                if hasattr(module := import_module(f"stimloop.{home}"), name):
                    return getattr(module, name)
        raise AttributeError(f"stimloop has no {name!r}")

    def __dir__() -> list[str]:
        return __all__
