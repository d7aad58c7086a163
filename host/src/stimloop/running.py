"""A run: configure a board, stream from it into a folder, and leave it disarmed."""

import contextlib
import hashlib
import os
import secrets
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING

from stimloop.config import Config, check_config
from stimloop.config.checking import (
    DEFAULT_ARM_HOURS,
    Given,
    armed_seconds,
    cautions,
    check_fit_for_an_animal,
    deliveries,
)
from stimloop.config.encoding import has_plan
from stimloop.config.model import salted
from stimloop.config.writing import blinded_text
from stimloop.device import bandwidth, messages, resuming
from stimloop.device.client import Client, NoAnswer
from stimloop.device.holding import holding
from stimloop.device.log import is_notable, read_log
from stimloop.device.lsl import Publisher, load_pylsl
from stimloop.device.monitoring import RunStatus
from stimloop.device.recorder import Recorder
from stimloop.devices import Device, Simulation, open_device
from stimloop.errors import InputError
from stimloop.recordings import (
    Event,
    Interval,
    RunFolder,
    RunWriter,
    check_output_folder,
    is_run_folder,
    read_recording,
)
from stimloop.session import Session
from stimloop.sim.board import VirtualBoard

if TYPE_CHECKING:
    from stimloop.deciding.decoders import DecoderSpec
    from stimloop.responsiveness.rules import RuleSpec


@dataclass(frozen=True)
class RunResult:
    folder: Path
    duration_s: float
    simulated: bool
    detections: int
    stimulations: int
    shams: int
    withheld: int
    lost_events: int
    fault: str | None  # the board's; recording goes on after most
    interrupted: bool
    warnings: tuple[str, ...]
    lost_s: float = 0.0  # of signal, in gaps
    blinded_trains: int = 0  # real or sham, and in neither of those counts
    decisions: dict[str, int] = field(default_factory=dict, hash=False)  # a decoder's, by outcome


def run(
    config: Config,
    device: str | Device,
    folder: str | os.PathLike[str],
    *,
    arm: bool = False,
    arm_hours: float = DEFAULT_ARM_HOURS,
    duration_s: float | None = None,
    simulation: Simulation | None = None,
    resume: bool = False,
    force: bool = False,
    lsl: bool = False,
    decoder: "DecoderSpec | None" = None,
    rule: "RuleSpec | None" = None,
    from_lsl: str | None = None,
    on_event: Callable[[Event], None] | None = None,
    on_warning: Callable[[str], None] | None = None,
    on_progress: Callable[[float, float | None], None] | None = None,
    on_status: Callable[[RunStatus], None] | None = None,
) -> RunResult:
    """Record until `duration_s`, the end of playback or Ctrl-C. Without `arm` it only detects.

    With `resume` it carries on in an earlier run's folder, and the result is of the new part.
    `on_progress` is given the seconds recorded, and the seconds to record if that is known.
    `on_status` is called twice a second. `lsl` also publishes signals and events.
    `decoder`, `rule` and `from_lsl` are for a config with a [decoder]; see docs/decoders.md.
    """
    folder = Path(folder)
    check_config(config)
    armed_s = armed_seconds(config, arm, arm_hours)
    _check_options(folder, duration_s, resume, force)
    if lsl:
        load_pylsl()
    _check_decoding(config, arm, decoder, rule, from_lsl)
    if isinstance(device, str):
        device = open_device(device, config, simulation or Simulation())
    warnings: list[str] = []

    def warn(text: str) -> None:
        warnings.append(text)
        if on_warning:
            on_warning(text)

    with contextlib.ExitStack() as stack:
        stack.callback(device.transport.close)
        holder = stack.enter_context(holding(device.name, warn))
        client = Client(device.transport)
        earlier = (
            resuming.read_earlier(folder, config, bool(client.board.simulated)) if resume else None
        )
        if earlier and device.source:
            device.source.skipped_frames = resuming.next_sample(earlier)
        samples = _samples_to_take(config, device, folder, duration_s)
        config = salted(config, _salt(config, earlier))
        given = deliveries(config, client.abilities)
        if arm and not client.board.simulated:
            check_fit_for_an_animal(config)
        for warning in (*device.warnings, *cautions(config)):
            warn(warning)

        decider = None
        if decoder is not None:
            from stimloop.deciding.decider import open_decider

            is_paced = not isinstance(device.transport, VirtualBoard) or device.transport.is_paced
            decider = stack.enter_context(
                open_decider(config, decoder, rule, from_lsl, is_paced, warn)
            )
        advice = _check_link(client, config, warn)

        interrupted = stack.enter_context(_catching_interrupts())
        crc, state, uncollected = _prepare_board(client, config, bool(earlier), arm, warn)
        seizures = _earlier_seizures(earlier, device)
        writer = stack.enter_context(
            _open_writer(folder, config, client, device, given, armed_s, force, earlier)
        )
        if config.therapy and config.therapy.blind:
            writer.seal(config=config.text, salt=config._salt)
        recorder = Recorder(writer, config, given, on_event)
        if earlier:
            resuming.bridge(client, state, earlier, recorder, writer, warn)
        if lsl:
            recorder.publisher = Publisher(config, client.board_id, bool(client.board.simulated))
        stretch = {
            "first_sample": recorder.offset,
            "board_id": client.board_id,
            "boot_id": client.board.boot_id,
            "config_crc": crc,
            "log_position": state.log_next,
            "armed_s": armed_s,
        }
        writer.update(stretches=[*writer.earlier_info.get("stretches", []), stretch])

        def report(status: RunStatus) -> None:
            if on_progress:
                on_progress(status.recorded_s, status.planned_s)
            if on_status:
                on_status(status)

        session = Session(client, recorder, writer, config, device, seizures, state.log_next, warn)
        session.monitor.advice = advice
        if decider:
            decider.begin(client, recorder, writer)
            session.decider = decider
        try:
            session.begin(samples, crc, 0 if interrupted.is_set() else armed_s, holder)
            session.follow(interrupted, holder, report)
            state = session.finish()
        except BaseException as error:
            if (better := session.abort(error)) is not error:
                raise better from error
            raise
        if state.log_next and not uncollected and not session.lost_events:
            with contextlib.suppress(NoAnswer):  # the run is whole without it
                client.tell(messages.Collected(state.log_next))  # it is all in the folder
        if session.late_us * config.recording.rate_hz > 1_000_000:
            warn(
                f"This CPU-timed port took some samples up to {session.late_us / 1000:.1f} ms late."
            )

    counts = recorder.counts
    return RunResult(
        folder=folder,
        duration_s=session.sample / config.recording.rate_hz,
        simulated=bool(client.board.simulated),
        detections=counts["detection"],
        stimulations=counts["stimulation"],
        shams=counts["sham"],
        withheld=counts["withheld"],
        lost_events=session.lost_events,
        fault=recorder.fault,
        interrupted=interrupted.is_set(),
        warnings=tuple(warnings),
        lost_s=session.lost_s,
        blinded_trains=counts["train"],
        decisions=dict(decider.outcomes) if decider else {},
    )


def _salt(config: Config, earlier: RunFolder | None) -> str:
    """A resumed run must not repeat its draws, and nobody may foresee those of a blinded one."""
    if config.therapy and config.therapy.blind:
        return secrets.token_hex(8)
    return str(len(earlier.info["stretches"])) if earlier else ""


def _check_options(folder: Path, duration_s: float | None, resume: bool, force: bool) -> None:
    if duration_s is not None and not 0 < duration_s < 1e9:
        raise InputError(f"--duration is {duration_s:g}, but must be a number of seconds above 0.")
    if resume and force:
        raise InputError("--resume keeps the earlier run and --force replaces it. Give only one.")
    if not resume and not force and is_run_folder(folder):
        raise InputError(
            f"{folder} is not empty: it holds a run. Carry that on with --resume, choose another "
            "folder, or replace it with --force."
        )
    if not resume:
        check_output_folder(folder, force)


def _check_decoding(config: Config, arm: bool, decoder: object, *others: object) -> None:
    if decoder is not None and not config.decoder:
        raise InputError(
            f'a decoder needs mode = "host" and a [decoder] table, and {config.source} has none. '
            "`stimloop init decoder` writes an example."
        )
    if decoder is None and ((config.decoder and arm) or any(others)):
        raise InputError(
            "nothing would decide. Name a stack, a model or a function with --decoder."
        )


def _prepare_board(
    client: Client, config: Config, is_resumed: bool, arm: bool, warn: Callable[[str], None]
) -> tuple[int, messages.State, bool]:
    """Leaves it in standby. Gives the config's CRC, and whether the log has events to collect."""
    if client.status().armed_ms and not (is_resumed and arm):
        warn("The board was armed already, and that has now ended.")
    client.standby()
    crc = client.configure(config)
    client.forget_earlier(client.status())
    state = client.status()
    uncollected = any(map(is_notable, read_log(client, state.log_collected, state.log_next)))
    if uncollected and not is_resumed:
        warn("The board's log holds earlier events. `stimloop status` collects them.")
    return crc, state, uncollected


def _check_link(client: Client, config: Config, warn: Callable[[str], None]) -> str:
    """Returns what to advise if there are gaps all the same."""
    if not client.radio:
        return ""
    bytes_per_s = bandwidth.measure(client, client.radio)
    if warning := bandwidth.check(config, bytes_per_s):
        warn(warning)
    return f"If the link is too slow: {bandwidth.offers(config, bytes_per_s)}"


def _earlier_seizures(earlier: RunFolder | None, device: Device) -> tuple[Interval, ...]:
    if not earlier or not device.source:
        return ()
    return read_recording(earlier.path).seizures or ()


def _samples_to_take(
    config: Config, device: Device, folder: Path, duration_s: float | None
) -> int | None:
    if device.played and device.played.resolve().is_relative_to(folder.resolve()):
        raise InputError(f"{folder} holds the recording that is played. Choose another folder.")
    left = device.samples
    if left is not None and device.source:
        left -= device.source.skipped_frames
        if left <= 0:
            raise InputError(f"{folder} already reaches the end of {device.played}.")
    if duration_s is None:
        if device.endless:
            raise InputError("a simulated rat never ends. Give --duration SECONDS, or --realtime.")
        return left
    samples = max(1, round(duration_s * config.recording.rate_hz))
    return min(samples, left or samples)


def _open_writer(
    folder: Path,
    config: Config,
    client: Client,
    device: Device,
    given: list[Given],
    armed_s: int,
    force: bool,
    earlier: RunFolder | None,
) -> RunWriter:
    board = client.board
    firmware = (board.firmware_major, board.firmware_minor, board.firmware_patch)
    is_blind = bool(config.therapy and config.therapy.blind)
    text = blinded_text(config) if is_blind else config.text
    details = {
        "subject": config.subject.id,
        "config_sha256": hashlib.sha256(text.encode()).hexdigest(),
        "versions": {
            "stimloop": version("stimloop"),
            "firmware": ".".join(map(str, firmware)),
            "protocol": messages.VERSION,
        },
        "board_id": client.board_id,
        "boot_id": board.boot_id,
        "port": client.abilities.name,
        "armed_s": armed_s,
        "delivery": asdict(given[0]) if given else None,
        **({"steps": [asdict(each) for each in given[1:]]} if given[1:] else {}),
        **({"blinded": True} if is_blind else {}),
        "limits_named": config.limits.model_dump(exclude_none=True),
        **device.details,
    }
    if earlier:  # these describe the run as a whole, and `stretches` has the rest
        details = {"armed_s": armed_s or earlier.info.get("armed_s", 0)}
    return RunWriter(
        folder,
        config_toml=text,
        rate_hz=config.recording.rate_hz,
        stream_rate_hz=config.recording.streamed_rate_hz,
        channels=config.recording.streamed,
        feature_names=config.detector.feature_names if config.detector else (),
        simulated=bool(board.simulated),
        details=details,
        force=force,
        earlier=earlier,
        has_plan=has_plan(config),
    )


@contextlib.contextmanager
def _catching_interrupts() -> Iterator[threading.Event]:
    """Ctrl-C, a kill or a closed terminal ends the run in order, not part-way through a step."""
    interrupted = threading.Event()
    names = ("SIGINT", "SIGTERM", "SIGHUP")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {
        number: signal.signal(number, lambda *_: interrupted.set())
        for number in numbers
        if signal.getsignal(number) != signal.SIG_IGN  # as under nohup
    }
    try:
        yield interrupted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
