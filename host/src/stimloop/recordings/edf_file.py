"""The bytes of an EDF or BDF file: its header, and one signal's share of each record.

edfio keeps the record times of EDF+D private, loads a BDF whole and cannot append, so the layout
is spelled out here. The tests compare it with edfio and pyedflib.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from stimloop.errors import InputError
from stimloop.recordings.files import read_bytes

FILE_FIELDS = {
    "version": 8,
    "subject": 80,
    "recording": 80,
    "start_date": 8,
    "start_time": 8,
    "header_bytes": 8,
    "variant": 44,
    "records": 8,
    "record_s": 8,
    "signals": 4,
}
SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "samples": 8,
    "reserved": 32,
}
BLOCK_BYTES = 256
RECORD_COUNT_OFFSET = 236

# How stimloop marks its own files.
EQUIPMENT = "stimloop"
SIMULATED = "SIMULATED"
GAP = "gap"
PADDING = "padding"

_READ_BYTES = 1 << 22
_BDF_MARK = b"\xffBIOSEMI"


@dataclass(frozen=True)
class Signal:
    label: str
    unit: str
    physical_range: tuple[float, float]
    digital_range: tuple[float, float]
    samples_per_record: int
    byte_offset: int

    @property
    def is_annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")

    @property
    def is_calibrated(self) -> bool:
        return all(low != high for low, high in (self.physical_range, self.digital_range))


@dataclass(frozen=True)
class EdfFile:
    path: Path
    fields: dict[str, str]
    signals: tuple[Signal, ...]
    sample_bytes: int
    record_bytes: int
    record_s: float
    stated_records: int
    whole_records: int
    spare_bytes: int

    def signal_bytes(self, signal: Signal, first: int, end: int) -> Iterator[NDArray[np.uint8]]:
        """A signal's bytes in these records, some megabytes at a time, with a row for each."""
        width, end = signal.samples_per_record * self.sample_bytes, min(end, self.whole_records)
        step = max(1, _READ_BYTES // self.record_bytes)
        for record in range(first, end, step):
            count = min(step, end - record)
            offset = BLOCK_BYTES * (1 + len(self.signals)) + record * self.record_bytes
            try:
                raw = np.fromfile(self.path, np.uint8, count * self.record_bytes, offset=offset)
                records = raw.reshape(count, self.record_bytes)
            except (OSError, ValueError):
                raise InputError(
                    f"{self.path} was moved or changed while in use. Try again."
                ) from None
            yield records[:, signal.byte_offset : signal.byte_offset + width].copy()

    def digital(self, signal: Signal, first: int, end: int) -> NDArray[np.signedinteger]:
        """Some samples, which must be there."""
        record, skipped = divmod(first, signal.samples_per_record)
        rows = self.signal_bytes(signal, record, -(-end // signal.samples_per_record))
        raw = np.concatenate(list(rows)).reshape(-1, self.sample_bytes)[skipped:][: end - first]
        if self.sample_bytes == 2:
            return raw.view("<i2").ravel()
        wide = np.zeros((len(raw), 4), np.uint8)
        wide[:, 1:] = raw
        values = wide.view("<i4").ravel()
        values >>= 8  # the shift carries the sign down
        return values

    def physical(self, signal: Signal, first: int, end: int) -> NDArray[np.float64]:
        values = self.digital(signal, first, end).astype(np.float64)
        if signal.is_calibrated:
            low, high = signal.physical_range
            digital_low, digital_high = signal.digital_range
            values -= digital_low
            values *= (high - low) / (digital_high - digital_low)
            values += low
        return values


def is_edf(path: Path) -> bool:
    head = read_bytes(path, BLOCK_BYTES)
    has_date = re.fullmatch(rb"(\d\d[.:]){2}\w\w(\d\d[.:]){2}\d\d", head[168:184])
    return (
        path.suffix.lower() in (".edf", ".bdf")
        or head.startswith(_BDF_MARK)
        or (head.startswith(b"0       ") and has_date is not None)
    )


def decode_field(raw: bytes) -> str:
    """The standard asks for ASCII headers and UTF-8 notes, but Latin-1 is common in both."""
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip(" \0")


def open_edf(path: Path) -> EdfFile:
    head = read_bytes(path, BLOCK_BYTES)
    if len(head) < BLOCK_BYTES:
        raise _damaged(path, "it ends within the header")
    (fields,) = _split_fields(head, FILE_FIELDS, 1)
    if fields["version"] != "0" and not head.startswith(_BDF_MARK):
        raise _damaged(path, "it does not begin as these formats do")
    count = _count(path, fields, "signals", least=1)
    header_bytes = BLOCK_BYTES * (1 + count)
    if _count(path, fields, "header_bytes", least=0) != header_bytes:
        raise _damaged(path, f"the header's length does not fit its {count} signals")
    header = read_bytes(path, header_bytes)
    if len(header) < header_bytes:
        raise _damaged(path, "it ends within the header")

    sample_bytes = 3 if head.startswith(_BDF_MARK) else 2
    signals = []
    record_bytes = 0
    for entry in _split_fields(header[BLOCK_BYTES:], SIGNAL_FIELDS, count):
        physical = _number(path, entry, "physical_min"), _number(path, entry, "physical_max")
        digital = _number(path, entry, "digital_min"), _number(path, entry, "digital_max")
        samples = _count(path, entry, "samples", least=1)
        signals.append(
            Signal(entry["label"], entry["unit"], physical, digital, samples, record_bytes)
        )
        record_bytes += samples * sample_bytes
    record_s = _number(path, fields, "record_s")
    if record_s <= 0 and not all(signal.is_annotations for signal in signals):
        raise _damaged(path, f"its records last {record_s:g} s")
    whole_records, spare_bytes = divmod(path.stat().st_size - header_bytes, record_bytes)
    stated_records = _count(path, fields, "records", least=-1)
    return EdfFile(
        path,
        fields,
        tuple(signals),
        sample_bytes,
        record_bytes,
        record_s,
        stated_records,
        whole_records,
        spare_bytes,
    )


def _split_fields(raw: bytes, widths: dict[str, int], count: int) -> list[dict[str, str]]:
    entries: list[dict[str, str]] = [{} for _ in range(count)]
    offset = 0
    for name, width in widths.items():
        for entry in entries:
            entry[name] = decode_field(raw[offset : offset + width])
            offset += width
    return entries


def _number(path: Path, fields: dict[str, str], name: str) -> float:
    try:
        value = float(fields[name].replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise _damaged(path, f"the header's {name} field is {fields[name]!r}")
    return value


def _count(path: Path, fields: dict[str, str], name: str, least: int) -> int:
    value = _number(path, fields, name)
    if value < least or not value.is_integer():
        raise _damaged(path, f"the header's {name} field is {fields[name]!r}")
    return int(value)


def _damaged(path: Path, cause: str) -> InputError:
    return InputError(
        f"{path} is not a whole EDF or BDF file: {cause}. Copy or export it again from its source."
    )
