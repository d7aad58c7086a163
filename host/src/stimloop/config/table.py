"""What every table of a config is made of."""

from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, Field


def _each_once(channels: list[int]) -> list[int]:
    if not channels or len(set(channels)) < len(channels):
        raise ValueError("must list at least one channel, and each only once")
    return sorted(channels)


Channel = Annotated[int, Field(ge=0, le=15)]
Channels = Annotated[list[Channel], AfterValidator(_each_once)]
ChannelsOrNone = Annotated[list[Channel], AfterValidator(lambda some: some and _each_once(some))]
Positive = Annotated[float, Field(gt=0)]
FromZero = Annotated[float, Field(ge=0)]


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)
