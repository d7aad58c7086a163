"""Gathers what a report needs of one run folder, all but its signals."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from stimloop.config import Config, Sonication, parse_config
from stimloop.errors import InputError
from stimloop.recordings import Event, Features, Interval, Recording, RunFolder, read_recording
from stimloop.recordings.files import read_text
from stimloop.recordings.run_folder import EVENTS, SEALED
from stimloop.recordings.sealing import is_blinded, sealed_config_text, unblinded

_PULSE_KEYS = (
    "amplitude_ua",
    "phase_us",
    "gap_us",
    "second_amplitude_ua",
    "second_phase_us",
    "charge_recovery_us",
    "frequency_hz",
    "pulses",
    "train_s",
    "charge_nc",
    "density_uc_cm2",
    "shannon_k",
    "net_dc_na",
    "train_charge_uc",
)
_SOUND_KEYS = tuple(field.name for field in fields(Sonication) if field.name != "limits")
_TRIGGER_KEYS = ("pulse_us", "frequency_hz", "pulses", "train_s")
_PLAYBACK = "playback of "


@dataclass(frozen=True, eq=False)
class Run:
    """`config` and `delivery` are None where the run had none, or they cannot be read."""

    folder: RunFolder
    recording: Recording
    features: Features
    config: Config | None
    config_text: str
    delivery: dict[str, float] | None
    duration_s: float
    warnings: tuple[str, ...]
    is_sealed: bool = False  # it is blinded, and stays so

    @property
    def is_ultrasound(self) -> bool:
        return "prf_hz" in (self.delivery or ())

    @property
    def is_trigger(self) -> bool:
        return "pulse_us" in (self.delivery or ()) and not self.is_ultrasound

    @property
    def gate_open_s(self) -> float:
        trains = (train for train in self.events("stimulation") if train.duty_percent)
        return sum((train.pulses or 0) * (train.phase_us or 0) for train in trains) / 1e6

    def artefacts(self, *kinds: str) -> list[Interval]:
        """Electrical trains of these kinds, each with the amplifiers' time to settle."""
        after_s = self.config.therapy.pause_after_s if self.config and self.config.therapy else 0.5
        trains = self.spans(train for train in self.events(*kinds) if not train.duty_percent)
        return [Interval(train.onset_s, train.duration_s + after_s) for train in trains]

    @property
    def name(self) -> str:
        return self.folder.path.resolve().name

    @property
    def subject(self) -> str:
        stated = self.folder.info.get("subject") or (self.config and self.config.subject.id)
        return str(stated or "unknown")

    @property
    def played(self) -> str | None:
        """The name of the file that the virtual board played."""
        source = str(self.folder.info.get("source"))
        return source.removeprefix(_PLAYBACK) if source.startswith(_PLAYBACK) else None

    @property
    def stamp(self) -> str:
        """What marks each figure of a run on the virtual board."""
        if not self.folder.simulated:
            return ""
        return "SIMULATED BOARD, PLAYBACK" if self.played else "SIMULATED"

    @property
    def has_events_file(self) -> bool:
        return (self.folder.path / EVENTS).is_file()

    @property
    def is_dry(self) -> bool:
        return self.folder.info.get("armed_s") == 0

    @property
    def mode(self) -> str:
        if not self.config:
            return "unknown"
        if self.config.therapy:
            mixed = ", part sham" if self.events("sham") and self.events("stimulation") else ""
            is_sham = self.config.therapy.randomise == "animal" and self.events("sham")
            mode = "sham" if is_sham else self.config.therapy.mode
            return mode + mixed + (", dry run" if self.is_dry else "")
        return "detection only" if self.config.detector else "recording only"

    @property
    def window_s(self) -> float:
        """0 where it is unknown."""
        return self.config.detector.window_s if self.config and self.config.detector else 0.0

    @property
    def charge_nc(self) -> float:
        """A sham row states the charge of the train that it stands for, and delivered none."""
        return sum(train.charge_nc or 0 for train in self.events("stimulation"))

    @property
    def pauses(self) -> list[Interval]:
        rate_hz = self.folder.rate_hz
        return [Interval(a / rate_hz, (b - a) / rate_hz) for a, b in self.folder.pauses]

    def events(self, *kinds: str) -> list[Event]:
        return [event for event in self.folder.events if event.kind in kinds]

    def onset_s(self, event: Event) -> float:
        return event.sample / self.folder.rate_hz

    def spans(self, events: Iterable[Event]) -> list[Interval]:
        return [Interval(self.onset_s(event), event.duration_s) for event in events]

    def features_of(self, channel: int) -> list[str]:
        """With combined detectors, a channel has only those of the parts that watch it."""
        detector, names = self.config.detector if self.config else None, self.folder.feature_names
        if detector and channel in detector.watched and detector.feature_names == tuple(names):
            return list(detector.thresholds(detector.watched.index(channel)))
        return list(names)

    def thresholds(self, channel: int, feature: str) -> dict[str, float]:
        detector = self.config.detector if self.config else None
        if not detector or channel not in detector.watched:
            return {}
        return detector.thresholds(detector.watched.index(channel)).get(feature, {})

    def is_cut_off(self, seizure: Interval) -> bool:
        """Whether the recording began or ended during it, so that its length is unknown."""
        return seizure.onset_s <= 0 or seizure.end_s >= self.recording.duration_s - 0.01

    def numbers(self, key: str) -> dict[str, float]:
        return _numbers(self.folder.info.get(key))


def load_run(path: Path, unblind: bool = False) -> Run:
    recording = read_recording(path)
    folder = recording.run
    assert folder is not None
    warnings = list(recording.warnings)
    config, text = _read_config(folder, warnings)
    is_sealed = is_blinded(folder)
    if is_sealed and unblind and not (path / SEALED).exists():
        warnings.append(f"{path / SEALED} is not there, so the run stays blinded.")
    elif is_sealed and unblind:
        opened, text, is_sealed = unblinded(folder), sealed_config_text(folder), False
        warnings += opened.warnings[len(folder.warnings) :]
        folder, config = opened, parse_config(text, str(path / SEALED))
    delivery: dict[str, float] | None = _numbers(folder.info.get("delivery"))
    if not delivery or not any(
        delivery.keys() >= {*keys} for keys in (_PULSE_KEYS, _SOUND_KEYS, _TRIGGER_KEYS)
    ):
        delivery = None
        if folder.info.get("delivery"):
            warnings.append(f"{path}: `delivery` in run.json is damaged, so no pulse is shown.")
    features = folder.features()
    # After a crash the tables can reach beyond the last whole second of signal.
    last_sample = max(
        [int(features.sample.max(initial=0))]
        + [event.sample for event in folder.events if event.kind != "marker"]
    )
    duration_s = max(recording.duration_s, folder.info["duration_s"], last_sample / folder.rate_hz)
    return Run(
        folder, recording, features, config, text, delivery, duration_s, tuple(warnings), is_sealed
    )


def _read_config(folder: RunFolder, warnings: list[str]) -> tuple[Config | None, str]:
    path, text = folder.config_path, ""
    if not path.is_file():
        return None, text
    try:
        text = read_text(path)
        config = parse_config(text, str(path))
    except InputError as error:
        warnings.append(f"The mode and thresholds are not shown, because {error}")
        return None, text
    stated = folder.info.get("config_sha256")
    if stated and stated != hashlib.sha256(config.text.encode()).hexdigest():
        warnings.append(
            f"{path} was edited after the run began. The mode, thresholds and pulse polarity are "
            "taken from it, and may not be those that ran."
        )
    return config, text


def _numbers(table: Any) -> dict[str, float]:
    items = table.items() if isinstance(table, dict) else ()
    return {key: value for key, value in items if isinstance(value, int | float)}
