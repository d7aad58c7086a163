"""The config's [detector] table: a class for each kind."""

from typing import Annotated, get_args

from pydantic import Field

from stimloop.config.detectors.halfwave import Halfwave
from stimloop.config.detectors.learned import Learned
from stimloop.config.detectors.level import Dwv, Level, LineLength
from stimloop.config.detectors.multilevel import Multilevel

__all__ = [
    "KINDS",
    "DetectorSettings",
    "Dwv",
    "Halfwave",
    "Learned",
    "Level",
    "LineLength",
    "Multilevel",
]

_AnyKind = Multilevel | Halfwave | LineLength | Dwv | Learned
DetectorSettings = Annotated[_AnyKind, Field(discriminator="kind")]
KINDS: dict[str, type[_AnyKind]] = {
    kind.model_fields["kind"].default: kind for kind in get_args(_AnyKind)
}
