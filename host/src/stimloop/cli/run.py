"""`run` and `record`."""

import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from stimloop.cli.common import (
    ArmHours,
    Channels,
    Events,
    Force,
    Json,
    Rate,
    Unit,
    print_json,
    say,
    warn,
)
from stimloop.cli.status_line import status_line
from stimloop.errors import DeviceError, InputError

if TYPE_CHECKING:
    from stimloop.config import Config
    from stimloop.devices import Device as Opened
    from stimloop.recordings import Event

Device = Annotated[
    str,
    typer.Option(
        "--device",
        metavar="DEV",
        help="serial:PORT, ble:NAME, sim: (a simulated rat) or sim:FILE (playback).",
    ),
]
Folder = Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="Run folder to write.")]
Duration = Annotated[
    float | None, typer.Option("--duration", metavar="SECONDS", help="Stop after this long.")
]
Resume = Annotated[bool, typer.Option("--resume", help="Carry on in an earlier run's folder.")]
Lsl = Annotated[bool, typer.Option("--lsl", help="Also publish signals and markers on LSL.")]
Seed = Annotated[int, typer.Option("--seed", help="Seed of the simulation.")]
Artefacts = Annotated[bool, typer.Option("--artefacts", help="The simulated rat chews and moves.")]
Animal = Annotated[
    str | None,
    typer.Option(
        metavar="NAME",
        help="To simulate: rat, vagus, pressure, resting or participant. Default: by the config.",
    ),
]
Realtime = Annotated[bool, typer.Option("--realtime", help="Simulate at the pace of the clock.")]


def run(
    config: Annotated[Path, typer.Argument(help="The experiment's TOML file.")],
    device: Device,
    output: Folder,
    arm: Annotated[bool, typer.Option("--arm", help="Allow therapy; else only detect.")] = False,
    arm_hours: ArmHours = 24,
    duration: Duration = None,
    seed: Seed = 0,
    realtime: Realtime = False,
    artefacts: Artefacts = False,
    animal: Animal = None,
    efficacy: Annotated[
        float | None,
        typer.Option(help="Part of a simulated seizure that a timely train removes; default 0.6."),
    ] = None,
    channel: Channels = None,
    rate: Rate = None,
    unit: Unit = None,
    events: Events = None,
    lsl: Lsl = False,
    decoder: Annotated[
        str | None,
        typer.Option(
            metavar="WHAT", help="Decides: a stack, svm.npz, lstm.npz or FILE.py:FUNCTION."
        ),
    ] = None,
    rule: Annotated[
        str | None, typer.Option(metavar="FILE.py:FUNCTION", help="In place of the config's rule.")
    ] = None,
    from_lsl: Annotated[
        str | None, typer.Option(metavar="NAME", help="The decoder reads this LSL stream.")
    ] = None,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Configure a board, then detect, stimulate and record."""
    from stimloop.config import load_config
    from stimloop.devices import Simulation

    simulation = Simulation(
        seed=seed,
        realtime=realtime,
        artefacts=artefacts,
        animal=animal,
        efficacy=efficacy,
        channels=channel or (),
        rate_hz=rate,
        unit=unit,
        events=events,
    )
    _follow(
        load_config(config),
        device,
        output,
        as_json,
        arm=arm,
        arm_hours=arm_hours,
        decoder=decoder,
        rule=rule,
        from_lsl=from_lsl,
        duration_s=duration,
        simulation=simulation,
        lsl=lsl,
        resume=resume,
        force=force,
    )


def record(
    device: Device,
    output: Folder,
    config: Annotated[
        Path | None, typer.Argument(help="Take the subject and [recording] from this config.")
    ] = None,
    duration: Duration = None,
    channel: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Chip channel (default 0), or a played file's; repeatable."
        ),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(metavar="HZ", help="Rate to record at (default 500), or a played file's."),
    ] = None,
    seed: Seed = 0,
    realtime: Realtime = False,
    artefacts: Artefacts = False,
    animal: Animal = None,
    unit: Unit = None,
    events: Events = None,
    lsl: Lsl = False,
    resume: Resume = False,
    force: Force = False,
    as_json: Json = False,
) -> None:
    """Record only: no detector, no stimulation."""
    from stimloop.config import load_config
    from stimloop.config.writing import only_recording, recording_config
    from stimloop.devices import Simulation, open_device

    names, wired_as = channel or [], None
    if config:
        whole = load_config(config)
        experiment = only_recording(whole)
        if device == "sim:":  # its detector says which animal it is for, and how that is wired
            wired_as = whole
    elif device.startswith("sim:") and device != "sim:":
        experiment = recording_config(range(len(names) or 1))
    elif all(name.isdecimal() for name in names) and (rate is None or rate.is_integer()):
        chip_channels = [int(name) for name in names] or [0]
        experiment = recording_config(chip_channels, 500 if rate is None else int(rate))
        names, rate = [], None
    else:
        raise InputError("--channel takes chip channels from 0 to 15, and --rate a whole number.")
    simulation = Simulation(
        seed=seed,
        realtime=realtime,
        artefacts=artefacts,
        animal=animal,
        channels=tuple(names),
        rate_hz=rate,
        unit=unit,
        events=events,
    )
    _follow(
        experiment,
        open_device(device, wired_as, simulation) if wired_as else device,
        output,
        as_json,
        duration_s=duration,
        simulation=simulation,
        lsl=lsl,
        resume=resume,
        force=force,
    )


def _ring() -> None:
    if sys.__stderr__ and sys.__stderr__.isatty():  # past the status line, which would drop it
        print("\a", end="", file=sys.__stderr__, flush=True)


def _follow(
    config: "Config", device: "str | Opened", output: Path, as_json: bool, **options: Any
) -> None:
    from stimloop import running

    def show(event: "Event") -> None:
        time_s = event.sample / config.recording.rate_hz
        detail = event.reason if event.kind in ("withheld", "fault", "marker") else ""
        line = f"{time_s:10.3f} s  {event.kind} {detail}".rstrip()
        if event.kind == "fault":
            _ring()
            if event.reason not in ("link", "reset", "host"):  # the error tells those
                warn(f"fault at {time_s:.3f} s: {event.note}")
        elif not as_json:
            say(line)

    def alert(text: str) -> None:
        if text.startswith("ALARM"):
            _ring()
        warn(text)

    with status_line(config.recording.rate_hz) as update:
        result = running.run(
            config,
            device,
            output,
            on_event=show,
            on_warning=alert,
            on_status=update,
            **options,
        )
    if as_json:
        print_json(asdict(result))
    else:
        origin = "SIMULATED: recorded" if result.simulated else "Recorded"
        say(f"{origin} {result.duration_s:.10g} s in {output}.")
        trains = f"{result.stimulations} delivered, {result.shams} sham"
        if config.therapy and config.therapy.blind:
            trains = f"{result.blinded_trains} blinded"
        if result.decisions:
            say(f"Decisions: {', '.join(f'{n} {word}' for word, n in result.decisions.items())}.")
        if config.detector or config.therapy:
            say(
                f"Detections: {result.detections}. Trains: {trains}, {result.withheld} withheld."
                + ("" if options.get("arm") else " Without --arm the board only detects.")
            )
    if result.lost_s:
        warn(f"{result.lost_s:.10g} s of signal were lost. events.tsv lists the gaps.")
    if result.lost_events:
        warn(f"{result.lost_events} events were lost on the way, so the tables may have holes.")
    if result.fault:
        raise DeviceError(f"the board had a fault, and gave no therapy after it: {result.fault}.")
