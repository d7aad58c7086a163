"""From recordings, the GX data set or plain arrays to one set of trials."""

import hashlib
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from stimloop.errors import InputError
from stimloop.recordings import find_recordings
from stimloop.recordings.files import StrPath
from stimloop.responsiveness import gx
from stimloop.responsiveness.cutting import Session, Timing, cut
from stimloop.responsiveness.preprocessing import Preprocessor, Recipe, columns_of
from stimloop.responsiveness.sessions import read_session
from stimloop.responsiveness.trials import ARRAYS, Trials, divided


def prepare_trials(
    sources: Sequence[StrPath],
    *,
    channels: Sequence[str] = (),
    performance: str | None = None,
    conditions: Sequence[str] = (),
    window_s: float | None = None,
    during_s: float = 30.0,
    ramp_s: float = 5.0,
    band_hz: tuple[float, float] = (Recipe.low_hz, Recipe.high_hz),
    test: Sequence[str] = (),
    test_share: float = 0.3,
    seed: int = 0,
    rate_hz: float | None = None,
    events: StrPath | None = None,
    on_progress: Callable[[float, float], None] | None = None,
) -> Trials:
    """The options are those of `stimloop responsiveness prepare`."""
    if not (0 < during_s < 3600 and 0 <= ramp_s < 3600):
        raise InputError("--during must be above 0 s, and --ramp 0 or more.")
    recipe = Recipe(
        Recipe.window_s if window_s is None else window_s, low_hz=band_hz[0], high_hz=band_hz[1]
    )
    paths, timing = list(_found(sources)), Timing(during_s, ramp_s, during_s)
    if events and len(paths) > 1:
        raise InputError(
            "--events is for one recording. Put each one's beside it as NAME_events.tsv."
        )
    parts, dropped, traces = [], Counter[str](), dict[bytes, Path]()
    for done, path in enumerate(paths, 1):
        if _holds_trials(path):
            parts.append(_of_arrays(path, recipe, window_s, channels, rate_hz))
        else:
            if gx.find_gx(path):
                session = gx.read_gx(path, channels)
            else:
                session = read_session(
                    path,
                    channels,
                    performance,
                    conditions,
                    rate_hz,
                    Path(events) if events else None,
                )
            first = traces.setdefault(
                hashlib.sha256(session.performance[1].tobytes()).digest(), path
            )
            if first != path:
                raise InputError(
                    f"{path} has the very same performance trace as {first}, so one is wrong."
                )
            parts.append(_of_session(session, recipe, timing, dropped))
        if on_progress:
            on_progress(done, len(paths))
    warnings = [f"Trials left out for {reason}: {count}." for reason, count in dropped.items()]
    trials = _joined(parts, paths)
    if not len(trials.windows):
        raise InputError(" ".join(["no trial could be cut.", *warnings]))
    if conditions:
        trials = trials.only(
            np.isin(np.char.lower(trials.conditions), ["none", *map(str.lower, conditions)])
        )
    test = [
        gx.person_of(int(p[4:])) if p not in trials.persons and p[4:].isdecimal() else p
        for p in test
    ]
    return replace(divided(trials, test, test_share, seed), warnings=tuple(warnings))


def _found(sources: Sequence[StrPath]) -> Iterator[Path]:
    if not sources:
        raise InputError("name the recordings to cut trials from.")
    for path in map(Path, sources):
        yield from gx.find_gx(path) or find_recordings([path])


def _holds_trials(path: Path) -> bool:
    if path.suffix.lower() != ".npz" or not zipfile.is_zipfile(path):
        return False
    with zipfile.ZipFile(path) as file:
        return {"X.npy", "y.npy"} <= set(file.namelist())


def _of_session(session: Session, recipe: Recipe, timing: Timing, dropped: Counter[str]) -> Trials:
    rows = list(cut(session, recipe, timing, dropped))
    names = tuple(channel.name for channel in session.channels)
    return Trials(
        recipe,
        names,
        (session.channels[0].rate_hz or 0,),
        session.simulated,
        np.array([window for _, window, _ in rows], np.float32).reshape(
            -1, len(names), recipe.samples
        ),
        np.array([is_better for *_, is_better in rows], np.bool_),
        np.array([stimulus.condition for stimulus, *_ in rows], str),
        np.full(len(rows), session.person),
        np.full(len(rows), session.path.resolve().name),
        np.array([stimulus.onset_s for stimulus, *_ in rows], np.float64),
        np.zeros(len(rows), np.bool_),
    )


def _of_arrays(
    path: Path,
    recipe: Recipe,
    window_s: float | None,
    channels: Sequence[str],
    rate_hz: float | None,
) -> Trials:
    """Trials that are cut already. Each is its own recording, with its own baseline."""
    try:
        with np.load(path, allow_pickle=False) as file:
            arrays: dict[str, Any] = dict(file)
    except ValueError as error:
        raise InputError(f"{path} must hold only numbers and text, no Python objects.") from error
    signals, labels = arrays["X"], np.ravel(arrays["y"])
    if (
        signals.ndim != 3
        or len(labels) != len(signals)
        or not np.isin(labels, (0, 1)).all()
        or not np.isfinite(signals).all()
    ):
        raise InputError(
            f"{path}: X must be numbers by trial, channel and sample, and y a 0 or 1 for each "
            "trial."
        )
    stated_hz = float(np.ravel(arrays["fs"])[0]) if "fs" in arrays else rate_hz
    if not stated_hz or rate_hz not in (None, stated_hz):
        raise InputError(f"{path} needs one rate: as fs in the file, or else with --rate.")
    names = [
        str(name) for name in arrays.get("channels", [f"ch{n}" for n in range(signals.shape[1])])
    ]
    group = next((key for key in ("person", "run") if key in arrays), None)
    if (
        not group
        or len(names) != signals.shape[1]
        or any(
            np.size(arrays[key]) not in (1, len(labels))
            for key in (group, "condition")
            if key in arrays
        )
    ):
        raise InputError(
            f"{path} needs a person, or else a run, for each trial; and a name for each channel."
        )
    columns = (
        columns_of(channels, names, f"those of {path}") if channels else list(range(len(names)))
    )
    length_s = signals.shape[2] / stated_hz
    if (window_s or 0) > length_s:
        raise InputError(
            f"--window is {window_s:g} s, and the trials of {path} last {length_s:g} s."
        )
    own = replace(
        recipe,
        window_s=window_s or int(length_s * recipe.rate_hz + 1e-6) / recipe.rate_hz,
        baseline_s=min(recipe.baseline_s, length_s),
    )
    rows = Preprocessor(own, stated_hz).feed(
        signals[:, columns].reshape(-1, signals.shape[2]).T.astype(float)
    )
    persons = [
        f"run-{each}" if group == "run" else str(each)
        for each in np.resize(arrays[group], len(labels))
    ]
    return Trials(
        own,
        tuple(names[column] for column in columns),
        (stated_hz,),
        False,
        rows[-own.samples :].T.reshape(len(labels), len(columns), -1).astype(np.float32),
        labels == 1,
        np.resize(arrays.get("condition", "stimulation"), len(labels)).astype(str),
        np.array(persons),
        np.full(len(labels), path.name),
        np.full(len(labels), np.nan),
        np.zeros(len(labels), np.bool_),
    )


def _joined(parts: Sequence[Trials], paths: Sequence[Path]) -> Trials:
    first, ordered = parts[0], []
    for part, path in zip(parts, paths, strict=True):
        if part.recipe != first.recipe:
            raise InputError(
                f"the trials of {path} and {paths[0]} differ in length. Prepare them apart."
            )
        columns = columns_of(first.channels, part.channels, f"those of {path}")
        ordered.append(replace(part, windows=part.windows[:, columns]))
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in ordered]) for name in ARRAYS
    }
    return replace(
        first,
        source_rates_hz=tuple(sorted({part.source_rates_hz[0] for part in parts})),
        simulated=any(part.simulated for part in parts),
        **arrays,
    )
