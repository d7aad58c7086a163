"""The config that a calibration starts from: the user's base, or a preset made to fit the data."""

from collections.abc import Sequence
from typing import Any

import tomlkit

from stimloop.config import Config, check_config, parse_config, preset_text, with_detector
from stimloop.config.detectors import KINDS, Combined, DetectorSettings, Heart, Nerve
from stimloop.errors import InputError
from stimloop.recordings import Recording
from stimloop_fw.dsp.formats import MAX_CHANNELS

# These describe the electrodes, so they carry over from a detector of another kind.
_OF_ANY_KIND = {"channel", "channels", "votes", "flat_uv", "saturation_uv", "mains_uv"}
_OF_ANY_KIND |= {"reference", "notch_hz"}
_FLOOR_SHARE = 0.63
_PRESETS = {"breathing": "vagus"}  # the others are named after their kind


def of_kind(kind: str, like: DetectorSettings, **settings: object) -> DetectorSettings:
    kept = _OF_ANY_KIND - ({"notch_hz"} if issubclass(KINDS[kind], Nerve) else set())
    return KINDS[kind].model_validate(like.model_dump(include=kept) | settings)


def starting_config(
    kind: str, base: Config | None, recording: Recording, selectors: Sequence[str | int]
) -> tuple[Config, DetectorSettings | Combined]:
    """A config that a board accepts, with a detector of this kind that is not yet fitted."""
    config = base or _preset(kind, _chips(recording, selectors), recording)
    recorded = config.recording.channels
    detector: DetectorSettings | Combined
    if base and base.detector and base.detector.kind == kind:
        detector = base.detector
    elif base and isinstance(base.detector, Combined):
        raise InputError(
            f"{base.source} combines detectors. Leave out --detector to fit each of them."
        )
    elif base and base.detector and not isinstance(base.detector, Combined):
        detector = of_kind(kind, base.detector)
    else:
        chips = _chips(recording, selectors)
        if not set(chips) <= set(recorded):
            chips = recorded[: len(chips)]
        watched = {"channel": chips[0]} if len(chips) == 1 else {"channels": chips}
        detector = KINDS[kind].model_validate(watched)
    config = parse_config(with_detector(config.text, detector), config.source)
    check_config(config)
    return config, detector


def _chips(recording: Recording, selectors: Sequence[str | int]) -> list[int]:
    """A run's channels keep their numbers, since that is where the animal's electrodes are."""
    picked = recording.pick(selectors)[: len(selectors) or 1]
    if len(set(picked)) < len(picked):
        raise InputError("--channel names the same channel twice. Name each once.")
    if len(picked) > MAX_CHANNELS:
        raise InputError(f"The board has {MAX_CHANNELS} channels. Give --channel no more often.")
    if not recording.run:
        return list(range(len(picked)))
    chips = [recording.run.channels[recording.channels.index(channel)] for channel in picked]
    if chips != sorted(chips):  # they are matched to the recorded channels in rising order
        raise InputError(
            f"Give the channels of {recording.path} in rising order: "
            f"{' '.join(f'--channel ch{chip}' for chip in sorted(chips))}."
        )
    return chips


def _preset(kind: str, chips: list[int], recording: Recording) -> Config:
    document: Any = tomlkit.parse(preset_text(_PRESETS.get(kind, kind)))
    if recording.run and (subject := recording.run.info.get("subject")):
        document["subject"]["id"] = str(subject)
    electrical = document["electrical"]
    # An electrode that the preset watches stays watched, and one that it does not stays free.
    was_watched = document["detector"]["channel"]
    recorded = list(chips)
    if floor := document.get("heart_floor"):
        floor["channel"] = chips[0] if floor["channel"] == was_watched else _spare(chips, 1)
        recorded = sorted({*chips, int(floor["channel"])})
    spare = _spare(recorded, electrical["channel"] if floor else 1)
    for key in ("channel", "return_channel"):
        if key in electrical:
            electrical[key] = chips[0] if electrical[key] == was_watched else spare
    document["recording"]["channels"] = recorded
    return parse_config(tomlkit.dumps(document), f"the {kind} preset")


def _spare(taken: Sequence[int], first: int) -> int:
    others = [*range(first, MAX_CHANNELS), *range(first)]
    return next((chip for chip in others if chip not in taken), taken[-1])


def with_floor_for(text: str, detector: DetectorSettings | Combined) -> str:
    """A preset's floor is a rat's. Where the heart itself was measured, that says better."""
    if not isinstance(detector, Heart):
        return text
    document: Any = tomlkit.parse(text)
    usual_bpm = round(detector.usual_bpm)
    document["heart_floor"].update(usual_bpm=usual_bpm, min_bpm=round(_FLOOR_SHARE * usual_bpm))
    return tomlkit.dumps(document)
