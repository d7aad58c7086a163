"""CSV: each run's signals in µV, its events with its seizures, and its features."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from stimloop.exporting.sessions import Session
from stimloop.recordings import UV_PER_CODE
from stimloop.recordings.events import PLAN_COLUMNS
from stimloop.recordings.spreadsheets import csv_text

_STEP_NV = round(1000 * UV_PER_CODE)


def write_csv(sessions: Sequence[Session], folder: Path, advance: Callable[[int], None]) -> None:
    for done, session in enumerate(sessions, 1):
        run, features = session.run, session.run.features
        stem = session.name + ("_SIMULATED" if run.folder.simulated else "")
        if run.recording.channels:
            _write_signals(session, folder / f"{stem}.csv")
        events = csv_text(PLAN_COLUMNS, (list(row.values()) for row in session.events()))
        (folder / f"{stem}_events.csv").write_text(events, encoding="utf-8")
        if len(features.sample):
            columns = (features.sample / run.folder.rate_hz, features.channel, features.state)
            rows = zip(*(each.tolist() for each in (*columns, *features.values.T)), strict=True)
            text = csv_text(("window_end_s", "channel", "state", *run.folder.feature_names), rows)
            (folder / f"{stem}_features.csv").write_text(text, encoding="utf-8")
        advance(done)


def _write_signals(session: Session, path: Path) -> None:
    """Samples in a gap are left empty."""
    recording, rate_hz = session.run.recording, session.run.folder.stream_rate_hz
    texts = np.array([f"{steps * _STEP_NV / 1000:.3f}" for steps in range(-32768, 32768)], object)
    decimals = next((n for n in range(9) if 10**n % rate_hz == 0), 9)
    gaps = np.rint([(gap.onset_s * rate_hz, gap.end_s * rate_hz) for gap in recording.gaps])
    with path.open("w", encoding="ascii", newline="") as file:
        file.write(",".join(["time (s)", *(f"{c.name} (uV)" for c in recording.channels)]) + "\n")
        for first, steps in session.pieces():
            cells = texts[steps.astype(np.int32) + 32768]
            for start, stop in np.clip(gaps.reshape(-1, 2) - first, 0, len(cells)).astype(int):
                cells[start:stop] = ""
            file.writelines(
                f"{sample / rate_hz:.{decimals}f},{','.join(row)}\n"
                for sample, row in enumerate(cells.tolist(), first)
            )
