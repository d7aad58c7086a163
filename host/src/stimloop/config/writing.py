"""Presets, and configs written for the user to read and edit."""

import os
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path

import tomlkit
from tomlkit.items import Item, Table

from stimloop.config.detectors import Combined, DetectorSettings
from stimloop.config.model import FORMAT, Config
from stimloop.config.reading import parse_config
from stimloop.errors import InputError
from stimloop.recordings import write_atomically

_PRESETS = resources.files(__package__) / "presets"


def preset_names() -> list[str]:
    return sorted(file.name.removesuffix(".toml") for file in _PRESETS.iterdir())


def preset_text(name: str) -> str:
    """A commented config."""
    if name not in preset_names():
        raise InputError(f"there is no preset {name!r}. Choose from {', '.join(preset_names())}.")
    return (_PRESETS / f"{name}.toml").read_text(encoding="utf-8")


def with_detector(
    text: str, detector: DetectorSettings | Combined, notes: Sequence[str] = ()
) -> str:
    """A config's TOML with its [detector] replaced, and all else kept. Notes become comments."""
    document = tomlkit.parse(text)
    document["detector"] = _table(detector, notes)
    return tomlkit.dumps(document)


def _table(detector: DetectorSettings | Combined, notes: Sequence[str] = ()) -> Table:
    table = tomlkit.table()
    for note in notes:
        table.add(tomlkit.comment("".join(c if c.isprintable() else " " for c in note)))
    for key, value in detector.model_dump(
        mode="json", exclude_none=True, exclude={"parts"}
    ).items():
        item = _rows(value) if key == "model" else tomlkit.item(value)
        if description := type(detector).model_fields[key].description:
            item.comment(description)
        table.add(key, item)
    table.add(tomlkit.nl())
    if isinstance(detector, Combined):
        parts = tomlkit.aot()
        parts.extend(map(_table, detector.parts))
        table.add("parts", parts)
    return table


def _rows(models: list[list[list[int]]]) -> Item:
    lines = (",\n".join(f"    {row}" for row in model) for model in models)
    return tomlkit.value("[[\n" + ",\n], [\n".join(lines) + ",\n]]")


def recording_config(
    channels: Iterable[int] = (0,), rate_hz: int = 500, subject: str = "unnamed"
) -> Config:
    """A config that only records."""
    tables = {
        "format": FORMAT,
        "subject": {"id": subject},
        "recording": {"channels": list(channels), "rate_hz": rate_hz},
    }
    return parse_config(tomlkit.dumps(tables), "the recording")


def only_recording(config: Config) -> Config:
    """The same subject and [recording], without detector or therapy."""
    tables = config.model_dump(include={"format", "subject", "recording"}, exclude_unset=True)
    if not config.recording.streamed:  # without a detector there are no features to send instead
        del tables["recording"]["stream_channels"]
    return parse_config(tomlkit.dumps(tables), config.source)


def blinded_text(config: Config) -> str:
    """What a blinded run keeps in the open: no mode, no schedule, and none of the comments."""
    tables = config.model_dump(mode="json", exclude_none=True, exclude={"steps", "stimuli"})
    kept = {key: tables["therapy"][key] for key in ("output", "pause_after_s", "allow_cpu_timed")}
    tables["therapy"] = {"mode": "blinded", **kept}
    return tomlkit.dumps(
        tables | {key: sets for key in ("steps", "stimuli") if (sets := getattr(config, key))}
    )


def check_output_file(path: str | os.PathLike[str], force: bool) -> None:
    if Path(path).is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if Path(path).exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or replace it with --force.")
    if not Path(path).parent.is_dir():
        raise InputError(f"the folder {Path(path).parent} does not exist. Create it first.")


def write_config(path: str | os.PathLike[str], text: str, *, force: bool = False) -> None:
    check_output_file(path, force)
    write_atomically(Path(path), text)
