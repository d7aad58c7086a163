"""Which of a recording's channels stands for which chip channel, alike in replay and playback."""

from collections.abc import Sequence

from stimloop.config import Config
from stimloop.config.detectors import Trending, parts_of
from stimloop.errors import InputError
from stimloop.recordings import Channel, CodeStream, Recording
from stimloop.recordings.model import check_band


def stream_for(config: Config, recording: Recording, selectors: Sequence[str | int]) -> CodeStream:
    """What the board would record: a column for each of the config's channels, at its rate.

    A channel that the detector does not read and the file does not have is silent.
    """
    recorded = config.recording.channels
    watched = config.detector.electrodes if config.detector else ()
    chosen, warnings = _choose(recording, recorded, watched, selectors)
    _check_rates(config, recording, chosen)
    stream = CodeStream(recording, list(map(chosen.get, recorded)), config.recording.rate_hz)
    stream.warnings = (*warnings, *stream.warnings)
    return stream


def _check_rates(config: Config, recording: Recording, chosen: dict[int, Channel]) -> None:
    """Resampling cannot bring back a band that the file never had."""
    for part in parts_of(config.detector):
        if isinstance(part, Trending):
            for chip in part.watched:
                check_band(
                    recording.path, chosen[chip], part.band_hz, f"the {part.kind} detector's"
                )


def _choose(
    recording: Recording,
    recorded: Sequence[int],
    watched: Sequence[int],
    selectors: Sequence[str | int],
) -> tuple[dict[int, Channel], list[str]]:
    offered = recording.pick(selectors) if selectors else recording.channels
    if recording.run and not selectors:
        by_chip = dict(zip(recording.run.channels, offered, strict=True))
    elif len(offered) == len(recorded):
        by_chip = dict(zip(recorded, offered, strict=True))
    elif len(offered) == len(watched):
        by_chip = dict(zip(watched, offered, strict=True))
    elif selectors:
        raise InputError(
            f"--channel is given {len(offered)} times, but the config records {list(recorded)} and "
            f"watches {list(watched)}. Give one for each recorded or for each watched channel."
        )
    else:
        by_chip = dict(enumerate(offered))

    chosen = {chip: by_chip[chip] for chip in recorded if chip in by_chip}
    missing = [chip for chip in watched or recorded[:1] if chip not in chosen]
    if missing:
        names = ", ".join(channel.name for channel in recording.channels)
        raise InputError(
            f"{recording.path} has nothing for chip channel {missing[0]}. Pick from its channels "
            f"with --channel: {names}."
        )
    if len(chosen) < len(offered) and not recording.run:
        pairs = ", ".join(f"{channel.name} as channel {chip}" for chip, channel in chosen.items())
        return chosen, [
            f"{recording.path} has {len(offered)} channels; using {pairs}. --channel picks others."
        ]
    return chosen, []
