"""Prints the table of docs/calibration.md: every detector on every public set of real EEG."""

import os
from pathlib import Path
from typing import Any

from stimloop import InputError, calibrate, parse_config, preset_text
from stimloop.config import with_detector
from stimloop.config.detectors import EEG_KINDS, KINDS

_EEG = Path(os.environ.get("STIMLOOP_DATA", Path(__file__).parents[2] / "shared" / "data")) / "eeg"
_SETS: dict[str, tuple[str, dict[str, Any]]] = {
    "Bonn, E against the rest": ("bonn", {"rate_hz": 173.61, "unit": "uV"}),
    "Bonn, E against C and D": ("bonn/[CDE]_*", {"rate_hz": 173.61, "unit": "uV"}),
    "New Delhi": ("new-delhi", {"rate_hz": 200, "unit": "uV"}),
    "Study 005": ("study005", {"rate_hz": 500, "unit": "uV"}),
    "CHB-MIT, FP1-F7": ("chb-mit", {"channels": ["FP1-F7"]}),
    "Mouse discharges": ("mouse-swd", {"rate_hz": 256, "unit": "uV"}),
}
_BRIEF = {"window_s": 0.4, "more_than_windows": 0}  # the mouse's discharges last half a second


def _cell(name: str, kind: str) -> str:
    pattern, options = _SETS[name]
    base = None
    if name.startswith("Mouse"):
        brief = KINDS[kind].model_validate({"channel": 0, **_BRIEF})
        base = parse_config(with_detector(preset_text(kind), brief))
    try:
        result = calibrate(list(_EEG.glob(pattern)), detector=kind, base=base, **options)
    except InputError as error:
        return f"refused: {error}"
    windows = (result.held_out or result.training).windows
    text = f"{100 * (windows.sensitivity or 0):.1f} / {100 * (windows.specificity or 0):.1f}"
    return text if result.held_out else f"({text})"


def main() -> None:
    print("| Set |", " | ".join(f"`{kind}`" for kind in EEG_KINDS), "|")
    print("|---" * (1 + len(EEG_KINDS)) + "|")
    for name in _SETS:
        print(f"| {name} |", " | ".join(_cell(name, kind) for kind in EEG_KINDS), "|", flush=True)


if __name__ == "__main__":
    main()
