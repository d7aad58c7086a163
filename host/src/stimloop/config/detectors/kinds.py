"""Every kind of single detector."""

from typing import Annotated, get_args

from pydantic import Field

from stimloop.config.detectors.halfwave import Halfwave
from stimloop.config.detectors.heart import Heart
from stimloop.config.detectors.learned import Learned
from stimloop.config.detectors.level import Dwv, LineLength
from stimloop.config.detectors.multilevel import Multilevel
from stimloop.config.detectors.nerve import Breathing, Firing

EegSettings = Multilevel | Halfwave | LineLength | Dwv | Learned
TrendSettings = Breathing | Firing | Heart
AnyKind = EegSettings | TrendSettings  # a kind that `calibrate` cannot fit is added here alone
DetectorSettings = Annotated[AnyKind, Field(discriminator="kind")]
KINDS: dict[str, type[AnyKind]] = {
    kind.model_fields["kind"].default: kind for kind in get_args(AnyKind)
}
EEG_KINDS = tuple(name for name, kind in KINDS.items() if kind in get_args(EegSettings))
