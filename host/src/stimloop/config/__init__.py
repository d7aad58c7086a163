"""The experiment file: reading it, checking it, and turning it into the board's integers."""

from stimloop.config.checking import Delivery, Sonication, Triggering, check_config
from stimloop.config.model import Config
from stimloop.config.reading import load_config, parse_config
from stimloop.config.writing import (
    preset_names,
    preset_text,
    recording_config,
    with_detector,
    write_config,
)

__all__ = [
    "Config",
    "Delivery",
    "Sonication",
    "Triggering",
    "check_config",
    "load_config",
    "parse_config",
    "preset_names",
    "preset_text",
    "recording_config",
    "with_detector",
    "write_config",
]
