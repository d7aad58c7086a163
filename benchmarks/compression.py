"""The firmware's compression beside FLAC, on public EEG and on noise."""

import os
import sys
from pathlib import Path

from figure import Figure

_ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(_ROOT / "tests"))
from radio import compression  # noqa: E402


def measure() -> list[Figure]:
    growth = max(compression.noise_growth(channels) for channels in (1, 4, 16))
    label = "PC: full-scale noise, worst of 1, 4 and 16 channels, grows by"
    figures = [Figure("noise_growth_percent", label, 100 * growth, "%", "the target is 3")]
    data = Path(os.environ.get("STIMLOOP_DATA", _ROOT.parent / "shared" / "data"))
    if not data.is_dir():
        print(f"Leaving out the compression of EEG: no recordings at {data}; set STIMLOOP_DATA.")
        return figures
    for name in compression.SHARED_EEG:
        codes, rate_hz = compression.shared_eeg(data, name)
        ratio = 2 * codes.size / compression.payload_bytes(compression.sent(codes, rate_hz))
        flac = compression.flac_ratio(codes, rate_hz)
        beside = f"FLAC gives {flac:.2f}; ours is {flac / ratio - 1:.1%} larger, of 15% allowed"
        key = f"compression_{name.partition('_')[0]}"
        figures.append(Figure(key, f"PC: real EEG, {name}, shrinks", ratio, "times", beside))
    return figures
