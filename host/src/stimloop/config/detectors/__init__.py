"""The config's [detector] table: a class for each kind."""

from stimloop.config.detectors.combined import Combined, parts_of
from stimloop.config.detectors.halfwave import Halfwave
from stimloop.config.detectors.heart import Heart
from stimloop.config.detectors.kinds import EEG_KINDS, KINDS, DetectorSettings, TrendSettings
from stimloop.config.detectors.learned import Learned
from stimloop.config.detectors.level import Dwv, Level, LineLength
from stimloop.config.detectors.multilevel import Multilevel
from stimloop.config.detectors.nerve import Breathing, Firing, Nerve
from stimloop.config.detectors.trends import Trending

__all__ = [
    "EEG_KINDS",
    "KINDS",
    "Breathing",
    "Combined",
    "DetectorSettings",
    "Dwv",
    "Firing",
    "Halfwave",
    "Heart",
    "Learned",
    "Level",
    "LineLength",
    "Multilevel",
    "Nerve",
    "TrendSettings",
    "Trending",
    "parts_of",
]
