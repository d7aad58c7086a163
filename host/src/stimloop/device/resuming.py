"""What `run --resume` adds to a run: its checks, the gap, and what the board did meanwhile."""

import time
from collections.abc import Callable, Iterator
from pathlib import Path

from stimloop.config import Config, load_config, parse_config
from stimloop.device import messages
from stimloop.device.client import Client
from stimloop.device.log import read_log
from stimloop.device.recorder import Recorder
from stimloop.device.wire import Message
from stimloop.errors import InputError
from stimloop.recordings import RunFolder, RunWriter, read_run
from stimloop.recordings.events import TRAINS
from stimloop.recordings.output_folder import holding
from stimloop.recordings.run_writer import LONGEST_GAP_DAYS
from stimloop.recordings.sealing import is_blinded, sealed_config_text


def read_earlier(folder: Path, config: Config, simulated: bool) -> RunFolder:
    """The run to carry on. Changes nothing."""
    earlier = read_run(folder)
    with holding(folder):
        pass
    if is_blinded(earlier):
        if parse_config(sealed_config_text(earlier)).model_dump() != config.model_dump():
            raise InputError(
                f"{config.source} differs from the config sealed in {folder}. Resume with the "
                "file that the run began with, or start a new run in another folder."
            )
        before = now = config.model_dump()
    else:
        before, now = load_config(earlier.config_path).model_dump(), config.model_dump()
    if changed := [f"[{table}]" for table in now if now[table] != before[table]]:
        raise InputError(
            f"{config.source} differs from {earlier.config_path} in {', '.join(changed)}. Resume "
            "with that file, or start a new run in another folder."
        )
    if earlier.simulated != simulated:
        raise InputError(
            f"{folder} is a {'simulated' if earlier.simulated else 'real'} run, and the device is "
            "not. Start a new run in another folder."
        )
    if (
        next_sample(earlier) / earlier.rate_hz - earlier.info["duration_s"]
        > LONGEST_GAP_DAYS * 86_400
    ):
        raise InputError(
            f"{folder} ended more than {LONGEST_GAP_DAYS} days ago. Start a run in another folder."
        )
    return earlier


def next_sample(earlier: RunFolder, at_least: int = 0) -> int:
    """The present on the run's own clock, and at least a second after all that it holds."""
    rate_hz = earlier.rate_hz
    # After a crash, run.json may be a second behind the signals.
    held = round((earlier.info["duration_s"] + (0 if earlier.complete else 2)) * rate_hz)
    sample = max(held, at_least, *(event.sample for event in earlier.events)) + rate_hz
    if not earlier.simulated and earlier.info.get("clock_pairs"):
        paired, unix_s = earlier.info["clock_pairs"][-1]
        sample = max(sample, paired + round((time.time() - unix_s) * rate_hz))
    return int(sample + -sample % (rate_hz // earlier.stream_rate_hz))


def bridge(
    client: Client,
    state: messages.State,
    earlier: RunFolder,
    recorder: Recorder,
    writer: RunWriter,
    warn: Callable[[str], None],
) -> None:
    """From the end of the earlier run to now."""
    stretch = earlier.info["stretches"][-1]
    if stretch["board_id"] != client.board_id:
        warn("This is another board than before, so it does not know the dose given so far.")
    elif stretch["boot_id"] != client.board.boot_id:
        warn("ALARM: the board has been reset, and gave no therapy from then until now.")
    recorder.offset, last = stretch["first_sample"], 0
    for message in _unheard(client, state, earlier, warn):
        if isinstance(message, messages.Unlogged):
            warn("The board's log ran full, so events may be missing from the gap.")
        last = max(last, getattr(message, "sample", 0))
        recorder.take(message)
    recorder.counts.clear()
    recorder.fault = None
    recorder.offset = next_sample(earlier, stretch["first_sample"] + last)
    writer.skip_to(recorder.offset)


def _unheard(
    client: Client, state: messages.State, earlier: RunFolder, warn: Callable[[str], None]
) -> Iterator[Message]:
    """The events of the run's last stretch that are in the board's log, but not in its folder."""
    stretch = earlier.info["stretches"][-1]
    if stretch["board_id"] != client.board_id or not state.log_next:
        return
    if stretch["log_position"] < state.log_oldest:
        # Its start is gone, so what is left could be any other run's.
        warn("The board's log no longer reaches back to this run, so the gap has no events.")
        return
    heard = {(event.kind, event.sample - stretch["first_sample"]) for event in earlier.events}
    starts, is_new_train = 0, False
    for event in read_log(client, stretch["log_position"], state.log_next):
        if isinstance(event, messages.Started) and not event.repeated:
            starts += 1
            if event.config_crc != stretch["config_crc"]:
                return
        if starts > 1 or (starts and isinstance(event, messages.Booted)):
            return
        if not starts:
            continue
        if isinstance(event, messages.Train):
            is_new_train = not any((kind, event.sample) in heard for kind in TRAINS)
        if isinstance(event, messages.Train | messages.TrainEnd):
            if is_new_train:
                yield event
        elif isinstance(event, messages.Detection | messages.Withheld | messages.Fault):
            if (type(event).__name__.lower(), event.sample) not in heard:
                yield event
        elif isinstance(event, messages.Unlogged):
            yield event
