"""The amplifier's scale, and the ways in which files spell a voltage."""

import re

UV_PER_CODE = 0.195
ZERO_CODE = 32768
FULL_SCALE_UV = ZERO_CODE * UV_PER_CODE

_PREFIXES = {
    "n": 1e-3,
    "nano": 1e-3,
    "u": 1.0,
    "μ": 1.0,  # casefold() turns the micro sign into this Greek letter
    "micro": 1.0,
    "m": 1e3,
    "milli": 1e3,
    "": 1e6,
}
_MICROVOLTS = {
    prefix + volt: scale for prefix, scale in _PREFIXES.items() for volt in ("v", "volt", "volts")
}


def microvolts_per(unit: str) -> float | None:
    """The size of a unit in µV, or None if it is not a voltage."""
    return _MICROVOLTS.get(unit.strip().casefold())


def same_unit(one: str, other: str) -> bool:
    scale = microvolts_per(one)
    return one == other if scale is None else scale == microvolts_per(other)


def unit_in_name(name: str) -> str | None:
    """The unit of `EEG (uV)`, `EEG [mV]` or `eeg_uv`. A bare V may be an ECG lead, so it is not."""
    if bracketed := re.search(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]$", name):
        unit = bracketed[1]
        return unit if microvolts_per(unit) or unit in ("mmHg", "kPa", "cmH2O") else None
    if suffix := re.search(r"(?:^|[\s_/])([nuµμm])v$", name, re.IGNORECASE):
        return suffix[1].lower() + "V"
    return None
