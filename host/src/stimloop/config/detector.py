"""For programs that import these from here. They live in `detectors`."""

from stimloop.config.detectors import DetectorSettings, Halfwave, Multilevel

__all__ = ["DetectorSettings", "Halfwave", "Multilevel"]
