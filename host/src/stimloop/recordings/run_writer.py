"""Writes a run folder as its data arrive."""

import contextlib
import json
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import StimloopError
from stimloop.recordings import continuing, run_folder, sealing
from stimloop.recordings.edf_writer import SignalWriter
from stimloop.recordings.events import EVENT_COLUMNS, PLAN_COLUMNS, TRAINS, Event, format_event
from stimloop.recordings.files import GrowingFile, StrPath, write_atomically, write_failure
from stimloop.recordings.labels import format_labels
from stimloop.recordings.model import Interval, clip
from stimloop.recordings.output_folder import (
    check_output_folder,
    clear_for_run,
    holding,
    labels_digest,
)
from stimloop.recordings.sample_order import SampleOrder
from stimloop.recordings.tables import MISSING, column_key, format_row, format_seconds

FILE_S = 86_400
_FLUSH_S = 1.0
_SYNC_S = 10.0
LONGEST_GAP_DAYS = 30  # a longer one is a wrong sample number, whose padding would fill the disk
_MOST_CLOCK_PAIRS = 1000


class RunWriter:
    """A run folder that is being written. Use it from one thread, as a context manager.

    Each row, and each whole second of signal, goes to the system at once. Once a write has
    failed, every call but `close` raises that StimloopError, and the folder stays readable.
    Given the `earlier` run in the folder, it carries that on.
    """

    def __init__(
        self,
        folder: StrPath,
        *,
        config_toml: str,
        rate_hz: int,
        stream_rate_hz: int,
        channels: Sequence[int],
        feature_names: Sequence[str],
        simulated: bool,
        details: Mapping[str, Any],
        force: bool = False,
        earlier: run_folder.RunFolder | None = None,
        has_plan: bool = False,
    ) -> None:
        if rate_hz < 1 or (len(channels) and not 1 <= stream_rate_hz <= rate_hz):
            raise ValueError(f"cannot stream at {stream_rate_hz} Hz from {rate_hz} Hz")
        feature_columns = (*run_folder.FEATURE_COLUMNS, *feature_names)
        if len(set(map(column_key, feature_columns))) != len(feature_columns):
            raise ValueError(f"the columns {feature_columns} need distinct names")
        self.path = Path(folder)
        self._rate_hz = int(rate_hz)
        self._stream_rate_hz = int(stream_rate_hz)
        self._channels = [int(channel) for channel in channels]
        self._feature_names = list(feature_names)
        self._simulated = simulated
        self._has_plan = has_plan
        self._sealed: GrowingFile | None = None
        self._decisions: GrowingFile | None = None
        self._started = datetime.now().astimezone()
        self._order = SampleOrder(self._store, self._skip, patience=self._stream_rate_hz // 4)
        self._signals: SignalWriter | None = None
        self._latest_sample = 0
        self._last_train: tuple[Event, int] | None = None  # with its row's offset
        self._clock_pairs: list[tuple[int, float]] = []
        self._seizures: tuple[Interval, ...] | None = None
        self._labels_sha256: str | None = None
        self._failure: StimloopError | None = None
        self._complete = self._closed = False
        self._flushed_at = self._synced_at = time.monotonic()
        self._details: dict[str, Any] = {}
        self._gap_reason = "samples lost"
        self._earlier = earlier
        self.earlier_info = earlier.info if earlier else {}
        self._merge({k: v for k, v in self.earlier_info.items() if k not in self._own_info()})
        self._merge(details)

        if not earlier:
            check_output_folder(self.path, force)
        try:
            with contextlib.ExitStack() as self._resources:
                self._create(config_toml, feature_columns)
                self._resources = self._resources.pop_all()
        except OSError as error:
            raise write_failure(self.path, error) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        if kind is None:
            self.close()
        else:
            with contextlib.suppress(StimloopError):  # the first error is the one to report
                self.close()

    @property
    def lost_s(self) -> float:
        """The signal's gaps so far."""
        return self._order.lost / self._stream_rate_hz if self._channels else 0.0

    def add_samples(self, first: int, codes: NDArray[np.uint16]) -> None:
        """Store frames by channels. `first` counts at the stream rate, from 0 at the run's start.

        Samples that are skipped become a gap, and those that come again are stored once.
        """
        if codes.dtype != np.uint16 or codes.shape[1:] != (len(self._channels),) or first < 0:
            raise ValueError(
                f"expected uint16 codes of {len(self._channels)} channels from sample 0 on, got "
                f"{codes.dtype} {codes.shape} at {first}"
            )
        self._check_skip(first)
        with self._writing():
            if codes.size:
                self._order.add(int(first), codes)

    def add_event(self, event: Event) -> None:
        with self._writing():
            offset = self._events.size
            self._events.append(self._event_row(event))
            self._latest_sample = max(self._latest_sample, event.sample)
            if event.kind in TRAINS:
                self._last_train = event, offset

    def seal(self, **facts: object) -> None:
        """Keep facts out of sight, until the run is unblinded."""
        with self._writing():
            if not self._sealed:
                self._sealed = GrowingFile(self.path / run_folder.SEALED)
                self._resources.callback(self._sealed.close)
                # After a crash, the last line may lack its end.
                self._sealed.append(b"\n" if self._sealed.size else sealing.HEADER)
            self._sealed.append(sealing.sealed_line(facts))
            self._sealed.sync()

    def amend_last_train(self, **changes: Any) -> None:
        """Change fields of the latest stimulation or sham event, as when it was cut short."""
        if self._last_train is None:
            raise ValueError("there is no train to amend")
        event, offset = self._last_train
        amended = replace(event, **changes)
        with self._writing():
            self._events.splice(offset, len(self._event_row(event)), self._event_row(amended))
            self._last_train = amended, offset

    def add_features(self, sample: int, channel: int, state: str, values: Iterable[float]) -> None:
        """Store one window's features. `sample` is the window's end, at the recording rate."""
        cells = [f"{value:.15g}" if np.isfinite(float(value)) else MISSING for value in values]
        if state not in run_folder.STATES or len(cells) != len(self._feature_names):
            raise ValueError(
                f"expected a state of {run_folder.STATES} and values for {self._feature_names}, "
                f"got {state!r} and {cells}"
            )
        with self._writing():
            self._features.append(format_row((str(sample), str(channel), state, *cells)).encode())
            self._latest_sample = max(self._latest_sample, sample)

    def add_pause(self, first_sample: int, resume_sample: int) -> None:
        """Note that the detector saw nothing from `first_sample` until `resume_sample`."""
        with self._writing():
            self._pauses.append(format_row((str(first_sample), str(resume_sample))).encode())

    def add_sync(self, sample: int) -> None:
        """Note a rising edge of the board's sync output."""
        with self._writing():
            row = format_row((str(sample), format_seconds(sample / self._rate_hz)))
            self._sync_edges.append(row.encode())

    def add_decision(self, sample: int, cells: Sequence[str]) -> None:
        """`cells` are those of the columns after the sample's."""
        with self._writing():
            if not self._decisions:
                self._decisions = self._start_table(
                    run_folder.DECISIONS, run_folder.DECISION_COLUMNS
                )
            row = (format_seconds(sample / self._rate_hz), str(sample), *cells)
            self._decisions.append(format_row(row).encode())

    def skip_to(self, sample: int) -> None:
        """Nothing was recorded until this sample, where the detector starts anew."""
        if not self._channels:
            self.add_pause(self._latest_sample, sample)
            since = Event("gap", self._latest_sample, reason="not recording")
            self.add_event(replace(since, duration_s=(sample - since.sample) / self._rate_hz))
            self._latest_sample = sample
            return
        self.add_pause(self._order.next * self._rate_hz // self._stream_rate_hz, sample)
        with self._writing():
            self._gap_reason = "not recording"
            self._order.skip_to(sample * self._stream_rate_hz // self._rate_hz)
            self._gap_reason = "samples lost"

    def add_clock_pair(self, sample: int, unix_s: float) -> None:
        """Note the host's time of a sample, from which the board's drift can be worked out."""
        with self._writing():
            pairs = self._clock_pairs
            pairs.append((int(sample), float(unix_s)))
            if len(pairs) > _MOST_CLOCK_PAIRS:
                # Dropping the most crowded pair keeps both ends and an even spread.
                del pairs[min(range(1, len(pairs) - 1), key=lambda i: _span(pairs, i))]

    def set_labels(self, seizures: Iterable[Interval]) -> None:
        """Write labels.tsv. Closing cuts the labels to the run's length."""
        self._seizures = tuple(seizures)
        with self._writing():
            self._write_labels(self._seizures)
            self._write_info()

    def update(self, **details: Any) -> None:
        """Add or replace entries of run.json."""
        self._merge(details)
        with self._writing():
            self._write_info()

    def flush(self) -> None:
        """Bring the folder up to date. Other calls do this each second; call it when idle."""
        with self._writing():
            self._flush()

    def close(self, total: int | None = None) -> None:
        """Finish the folder. `total` is how many samples the board took, at the stream rate."""
        if self._closed:
            return
        try:
            if self._failure is None:
                self._check_skip(total or 0)
                with self._writing():
                    self._finish(int(total or 0))
        finally:
            self._closed = True
            self._resources.close()

    def _create(self, config_toml: str, feature_columns: Sequence[str]) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        self._resources.enter_context(holding(self.path))
        tables = {
            run_folder.EVENTS: PLAN_COLUMNS if self._has_plan else EVENT_COLUMNS,
            run_folder.FEATURES: feature_columns,
            run_folder.PAUSES: run_folder.PAUSE_COLUMNS,
            run_folder.SYNC: run_folder.SYNC_COLUMNS,
        }
        end = None
        if self._earlier:
            for name, columns in tables.items():
                continuing.check_table(self.path / name, columns)
            end = continuing.find_end(self._earlier) if self._channels else None
            self._restore(self._earlier.info, end.samples if end else 0)
            self._write_info()
        else:
            clear_for_run(self.path)
            self._write_info()
            write_atomically(self.path / run_folder.CONFIG, config_toml)
        files = [self._start_table(name, columns) for name, columns in tables.items()]
        self._events, self._features, self._pauses, self._sync_edges = files
        if self._channels:
            subject = self._details.get("subject") or ""
            self._signals = SignalWriter(
                self.path,
                rate_hz=self._stream_rate_hz,
                channels=self._channels,
                subject=str(subject.get("id", "") if isinstance(subject, dict) else subject),
                started=self._started,
                simulated=self._simulated,
                file_s=FILE_S,
            )
            self._resources.callback(self._signals.close)
            if end and end.samples:
                self._signals.carry_on(end.samples, end.last_record)
                self._signals.unannotated_gaps = self.earlier_info["stream"]["unannotated_gaps"]
            else:
                self._signals.begin()

    def _restore(self, info: Mapping[str, Any], samples: int) -> None:
        self._started = datetime.fromisoformat(info["started_at"])
        self._clock_pairs = [(sample, unix_s) for sample, unix_s in info["clock_pairs"]]
        self._labels_sha256 = info["labels_sha256"]
        self._latest_sample = round(info["duration_s"] * self._rate_hz)
        order, stream = self._order, info["stream"]
        order.next, order.gaps = samples, stream["gaps"]
        order.lost, order.repeated = stream["lost_samples"], stream["repeated_samples"]

    def _start_table(self, name: str, columns: Sequence[str]) -> GrowingFile:
        file = GrowingFile(self.path / name)
        self._resources.callback(file.close)
        if self._earlier:
            continuing.end_last_row(file, self._earlier)
        if not file.size:
            file.append(format_row(columns).encode())
        return file

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        if self._failure is not None:
            raise self._failure
        if self._closed:
            raise ValueError(f"the run in {self.path} is closed")
        try:
            yield
            if time.monotonic() - self._flushed_at >= _FLUSH_S:
                self._flush()
        except (OSError, StimloopError) as error:
            self._failure = write_failure(self.path, error) if isinstance(error, OSError) else error
            self._complete = False
            with contextlib.suppress(StimloopError):  # a full disk may not take even this
                self._write_info()
            raise self._failure from None

    def _flush(self) -> None:
        self._order.stop_waiting()
        self._write_info()
        if time.monotonic() - self._synced_at >= _SYNC_S:
            self._sync()
        self._flushed_at = time.monotonic()

    def _sync(self) -> None:
        tables = (self._events, self._features, self._pauses, self._sync_edges, self._decisions)
        for file in (*tables, self._signals):
            if file is not None:
                file.sync()
        self._synced_at = time.monotonic()

    def _finish(self, total: int) -> None:
        if self._signals is not None:
            self._order.stop_waiting()
            self._order.skip_to(total)
            self._signals.finish()
        elif self._stream_rate_hz:
            end = total * self._rate_hz // self._stream_rate_hz
            self._latest_sample = max(self._latest_sample, end)
        if self._seizures is not None:
            self._write_labels(clip(self._seizures, self._duration_s()))
        self._sync()
        self._complete = True
        self._write_info()

    def _check_skip(self, first: int) -> None:
        longest = LONGEST_GAP_DAYS * 86_400 * self._stream_rate_hz
        if self._channels and first - self._order.next > longest:
            raise StimloopError(
                f"{self.path}: the sample number jumped from {self._order.next} to {first}, more "
                f"than {LONGEST_GAP_DAYS} days. Start a new run in another folder."
            )

    def _store(self, codes: NDArray[np.uint16]) -> None:
        assert self._signals is not None
        self._signals.append(codes)

    def _skip(self, first: int, count: int) -> None:
        assert self._signals is not None
        sample = round(first * self._rate_hz / self._stream_rate_hz)
        gap = Event("gap", sample, count / self._stream_rate_hz, reason=self._gap_reason)
        # The row goes first, so that no crash leaves padding that passes for signal.
        self._events.append(self._event_row(gap))
        self._signals.append_gap(count)

    def _event_row(self, event: Event) -> bytes:
        return format_event(event, self._rate_hz, self._has_plan).encode()

    def _duration_s(self) -> float:
        if self._channels:
            return self._order.next / self._stream_rate_hz
        return int(self._latest_sample) / self._rate_hz

    def _write_labels(self, seizures: Sequence[Interval]) -> None:
        path = self.path / run_folder.LABELS
        if path.exists() and labels_digest(path.read_bytes()) != self._labels_sha256:
            return  # the user has been labelling during the run
        duration_s = max([self._duration_s(), *(seizure.end_s for seizure in seizures)])
        text = format_labels(seizures, duration_s)
        write_atomically(path, text)
        self._labels_sha256 = labels_digest(text.encode())

    def _merge(self, details: Mapping[str, Any]) -> None:
        plain = json.loads(json.dumps(dict(details), allow_nan=False))
        own = self._own_info()
        if taken := [key for key in plain if key in own and plain[key] != own[key]]:
            raise ValueError(f"the writer itself sets {', '.join(taken)} in run.json")
        self._details.update(plain)

    def _own_info(self) -> dict[str, Any]:
        return {
            "format": 2 if self._has_plan else 1,
            "complete": self._complete,
            "simulated": bool(self._simulated),
            "started_at": self._started.isoformat(timespec="seconds"),
            "duration_s": self._duration_s(),
            "rate_hz": self._rate_hz,
            "stream_rate_hz": self._stream_rate_hz,
            "channels": self._channels,
            "feature_names": self._feature_names,
            "file_s": FILE_S,
            "stream": {
                "samples": self._order.next,
                "lost_samples": self._order.lost,
                "gaps": self._order.gaps,
                "repeated_samples": self._order.repeated,
                "unannotated_gaps": self._signals.unannotated_gaps if self._signals else 0,
            },
            "labels_sha256": self._labels_sha256,
            "write_error": None if self._failure is None else str(self._failure),
            "clock_pairs": self._clock_pairs,
        }

    def _write_info(self) -> None:
        own = self._own_info()
        info = own | {key: value for key, value in self._details.items() if key not in own}
        entries = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in info.items())
        write_atomically(self.path / run_folder.INFO, "{\n" + ",\n".join(entries) + "\n}\n")


def _span(pairs: list[tuple[int, float]], index: int) -> int:
    return pairs[index + 1][0] - pairs[index - 1][0]
