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
    from stimloop.devices import Simulation
    from stimloop.diagnostics import Impedances, SelfTest, impedance, selftest
    from stimloop.flashing import Installed, flash
    from stimloop.monitoring import RunStatus
    from stimloop.operating import Status, TrainResult, configure, mark, status, stimulate, stop
    from stimloop.recordings import Event, Recording, RunFolder, read_recording, read_run
    from stimloop.reports import write_report
    from stimloop.reports.calibration import write_calibration_report
    from stimloop.running import RunResult, run

__all__ = [
    "Calibration",
    "Config",
    "Delivery",
    "Detections",
    "DeviceError",
    "Event",
    "Impedances",
    "InputError",
    "Installed",
    "Recording",
    "RunFolder",
    "RunResult",
    "RunStatus",
    "SelfTest",
    "Sighting",
    "Simulation",
    "Sonication",
    "Status",
    "StimloopError",
    "TrainResult",
    "calibrate",
    "check_config",
    "configure",
    "demo",
    "describe",
    "detect",
    "flash",
    "impedance",
    "load_config",
    "mark",
    "parse_config",
    "preset_text",
    "read_recording",
    "read_run",
    "recording_config",
    "run",
    "scan",
    "selftest",
    "status",
    "stimulate",
    "stop",
    "write_calibration_report",
    "write_config",
    "write_report",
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
    "calibration",
    "reports",
    "reports.calibration",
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
