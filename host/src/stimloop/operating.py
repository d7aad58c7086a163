"""The short jobs on a board: configure, status, stop, stimulate and mark."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from stimloop.config import Config, check_config
from stimloop.config.checking import (
    DEFAULT_ARM_HOURS,
    armed_seconds,
    check_fit_for_an_animal,
    check_has_therapy,
    first_set_only,
)
from stimloop.device import messages
from stimloop.device.client import Client, Refusal, board_id_of, reason_text
from stimloop.device.holding import Message, holders
from stimloop.device.log import LogEntry, describe_log, read_log
from stimloop.device.serial_port import board_ports
from stimloop.devices import Device, connect, holders_of
from stimloop.errors import DeviceError, InputError
from stimloop_fw.link import reasons
from stimloop_fw.settings import Settings

_LEAST_LOG_ROOM = 2000
_HEART_S = 2.2
_SPARE_ARMED_S = 3
_LATE_EVENTS_S = 2.0


@dataclass(frozen=True)
class Status:
    board_id: str
    port: str
    firmware: str
    simulated: bool
    sampling: bool
    armed_s: float  # what is left; 0 when disarmed
    fault: str | None
    config_crc: str | None
    stored_crc: str | None
    trains_in_hour: int
    charge_in_day_uc: float
    battery_v: float | None
    run_folder: str | None = None  # of the run that holds the board
    log: tuple[LogEntry, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class TrainResult:
    """Through a run, the train is only begun: `pulses` is None, and the run records its end."""

    simulated: bool
    sham: bool | None
    pulses: int | None
    run_folder: str | None = None


def configure(
    config: Config,
    device: str | Device | None = None,
    *,
    arm: bool = False,
    arm_hours: float = DEFAULT_ARM_HOURS,
) -> Status:
    """Store a config, and leave the board detecting with it. With `arm` it also stimulates."""
    check_config(config)
    armed_s = armed_seconds(config, arm, arm_hours)
    if config.decoder:
        raise InputError("a config with a [decoder] needs `stimloop run`, which runs the decoder.")
    if config.therapy and config.therapy.blind:
        raise InputError(
            "a blinded config needs `stimloop run`, whose folder keeps the sealed assignment."
        )
    with connect(device) as client:
        check_config(config, client.abilities)
        if arm and not client.board.simulated:
            check_fit_for_an_animal(config)
        warnings = []
        has_flash = client.standby().log_next > 0
        crc = client.configure(config)
        if has_flash:
            client.store()
        else:
            warnings.append("This board keeps neither the config nor a log through a reset.")
        client.start()
        client.set_clock()
        if armed_s:
            client.tell(messages.Arm(crc, armed_s))
        state = client.status()
        if has_flash and state.log_room < _LEAST_LOG_ROOM:
            warnings.append(
                f"The log has room for only {state.log_room} more events. Collect it with "
                "`stimloop status`, then configure again."
            )
        return replace(_status(client.board, state), warnings=tuple(warnings))


@contextlib.contextmanager
def reading_status(device: str | Device | None, whole_log: bool) -> Iterator[Status]:
    """The log counts as collected only once the block has ended without an error."""
    if answers := _ask_runs(device, "status"):
        yield _status_of_run(answers[0])
        return
    with connect(device) as client:
        client.set_clock()
        client.status()  # by its answer, the clock is in the log
        state = client.status()
        first = state.log_oldest if whole_log else state.log_collected
        events = list(read_log(client, first, state.log_next))
        log, warnings = describe_log(events), list(_alarms(state, events))
        yield replace(_status(client.board, state), log=tuple(log), warnings=tuple(warnings))
        if state.log_next:
            client.tell(messages.Collected(state.log_next))
            client.set_clock()


def status(device: str | Device | None = None, *, whole_log: bool = False) -> Status:
    """What a board is doing, with its log since the last call, or all that it still holds."""
    with reading_status(device, whole_log) as found:
        return found


def stop(device: str | Device | None = None, *, standby: bool = False) -> list[Status]:
    """Disarm a board. Without a device: that of every run on this PC, and every one plugged in.

    With `standby`, sampling ends too, and so does the run.
    """
    answers, errors = _try_runs(device, "standby" if standby else "stop")
    stopped = list(map(_status_of_run, answers))
    devices = [] if stopped or errors else [device]
    if device is None or device == "serial:":  # boards that run alone, beside those of the runs
        alone = [name for port in board_ports() if not holders(name := f"serial:{port}")]
        devices = [*alone] if alone else devices
    for each in devices:
        try:
            with connect(each, stop_first=True) as client:
                client.tell(messages.Stop())
                state = client.standby() if standby else client.status()
                stopped.append(_status(client.board, state))
        except DeviceError as error:
            errors.append(error)
    if errors:
        for other in errors[1:]:
            errors[0].add_note(f"Also: {other}")
        if stopped:
            errors[0].add_note(f"Disarmed: {', '.join(each.board_id for each in stopped)}.")
        raise errors[0]
    return stopped


def mark(text: str, device: str | None = None) -> str:
    """Add a note to the run on a device, at its present sample. Returns the run's folder."""
    if answers := _ask_runs(device, "mark", text=text):
        return str(answers[0]["folder"])
    raise InputError("no run is going on there. After a run, add a marker row to its events.tsv.")


def stimulate(
    device: str | Device | None = None, config: Config | None = None, *, arm: bool = False
) -> TrainResult:
    """One train, of `config` or of the config that the board runs.

    A board that is not armed needs `arm`, and is then armed for this train alone.
    """
    if config:
        check_config(config)
        check_has_therapy(config)
    elif answers := _ask_runs(device, "stim"):
        return TrainResult(bool(answers[0]["board"]["simulated"]), None, None, answers[0]["folder"])
    with connect(device, config=config) as client:
        state = client.status()
        if state.armed_ms and config:
            raise InputError(
                "the board is armed with a config of its own. Leave out the config to give one of "
                "its trains, or disarm it with `stimloop stop`."
            )
        if state.armed_ms:
            return _one_train(client)
        if not arm:
            raise InputError("the board is not armed. Add --arm to arm it for this one train.")
        if config:
            config = _only_on_request(config)
            check_config(config, client.abilities)
            if not client.board.simulated:
                check_fit_for_an_animal(config)
            client.standby()
            client.configure(config)
            client.start()
            state = client.status()
        elif not state.sampling:
            raise InputError("the board is in standby. Name a config: `stimloop stim CONFIG`.")
        elif _has_schedule(client):
            raise InputError(
                "arming would start the board's schedule. Name a config: `stimloop stim CONFIG`."
            )
        try:
            seconds = math.ceil(state.train_ms / 1000) + _SPARE_ARMED_S
            client.tell(messages.Arm(state.config_crc, seconds))
            return _one_train(client)
        finally:
            client.standby() if config else client.tell(messages.Stop())


def _only_on_request(config: Config) -> Config:
    """Without its detector and its schedule, nothing but a request can start a train."""
    config = first_set_only(config) if config.regulation else config
    therapy = config.therapy
    if therapy and therapy.mode in ("random", "open-loop"):
        therapy = therapy.model_copy(update={"mode": "closed-loop"})
    return config.model_copy(update={"detector": None, "therapy": therapy})


def _has_schedule(client: Client) -> bool:
    config = b""
    while part := client.ask(messages.ReadConfig(len(config)), messages.ConfigPart).data:
        config += part
    plan = Settings(config, client.abilities).plan
    return bool(plan and plan.asked.trigger)


def _request_train(client: Client) -> None:
    """A board that has just begun to sample needs some beats to know the heart rate."""
    give_up_s = client.transport.now_s() + _HEART_S
    while True:
        try:
            client.tell(messages.Stim(0))
            return
        except Refusal as refusal:
            if refusal.reason != reasons.HEART_UNKNOWN or client.transport.now_s() > give_up_s:
                raise
        again_s = client.transport.now_s() + _HEART_S / 2
        while client.transport.now_s() < again_s:
            client.receive(0.1)


def _one_train(client: Client) -> TrainResult:
    client.set_clock()
    client.receive(0)
    _request_train(client)
    heard: list[object] = []
    while (state := client.status()).in_train:  # asking also keeps the train going
        heard += client.receive(0.25)
    heard += client.receive(0.1)
    give_up_s = client.transport.now_s() + _LATE_EVENTS_S
    while client.radio and client.next_event != state.next_event:  # they may be sent again
        if client.transport.now_s() > give_up_s:
            break
        heard += client.receive(0.1)
    if state.fault:
        raise DeviceError(f"the train ended in a fault: {reason_text(state.fault)}.")
    begun = [event for event in heard if isinstance(event, messages.Train) and event.manual]
    ends = [
        e
        for e in heard
        if isinstance(e, messages.TrainEnd) and begun and e.sample > begun[-1].sample
    ]
    if not ends:
        raise DeviceError("the train's end was not heard. `stimloop status` shows the board's log.")
    if ends[0].reason:
        raise DeviceError(
            f"the train ended after {ends[0].pulses} pulses: {reason_text(ends[0].reason)}."
        )
    sham = None if getattr(begun[-1], "blind", False) else bool(begun[-1].sham)
    return TrainResult(bool(client.board.simulated), sham, ends[0].pulses)


def _ask_runs(device: str | Device | None, action: str, **details: object) -> list[Message]:
    """The answer of the one run on the device, if there is one."""
    answers, errors = _try_runs(device, action, only_one=True, **details)
    if errors:
        raise errors[0]
    return answers


def _try_runs(
    device: str | Device | None, action: str, only_one: bool = False, **details: object
) -> tuple[list[Message], list[DeviceError]]:
    if isinstance(device, Device):
        return [], []
    found = holders_of(device)
    if only_one and len(found) > 1:
        raise InputError(f"{len(found)} runs are going on. Name the board of one with --device.")
    answers, errors = [], []
    for holder in found:  # one that fails must not keep a stop from the others
        try:
            answers.append(holder.ask(action, **details))
        except DeviceError as error:
            errors.append(error)
    return [answer for answer in answers if answer], errors


def _status_of_run(answer: Message) -> Status:
    board = messages.Capabilities(**answer["board"] | {"port": answer["board"]["port"].encode()})
    return replace(_status(board, messages.State(**answer["state"])), run_folder=answer["folder"])


def _status(board: messages.Capabilities, state: messages.State) -> Status:
    return Status(
        board_id=board_id_of(board),
        port=board.port.decode("ascii", "replace"),
        firmware=f"{board.firmware_major}.{board.firmware_minor}.{board.firmware_patch}",
        simulated=bool(board.simulated),
        sampling=bool(state.sampling),
        armed_s=state.armed_ms / 1000,
        fault=reason_text(state.fault) if state.fault else None,
        config_crc=f"{state.config_crc:08x}" if state.config_crc else None,
        stored_crc=f"{state.stored_crc:08x}" if state.stored_crc else None,
        trains_in_hour=state.trains_in_hour,
        charge_in_day_uc=state.charge_in_day_nc / 1000,
        battery_v=state.battery_mv / 1000 or None,
    )


def _alarms(state: messages.State, events: Sequence[object]) -> Iterator[str]:
    if state.log_collected < state.log_oldest:
        yield "The log ran full, and its oldest events were erased before they were collected."
    # A reset while sampling is one that nobody asked for.
    was_sampling = False
    for event in events:
        if isinstance(event, messages.Booted) and was_sampling:
            cause = " by its watchdog" if event.watchdog else ", or lost power,"
            yield f"ALARM: the board was reset{cause} while sampling. That disarms it."
        if isinstance(event, messages.Booted | messages.Started | messages.Halted):
            was_sampling = isinstance(event, messages.Started)
