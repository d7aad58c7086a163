"""`configure`, `status`, `stop`, `stim` and `mark`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from stimloop.cli.common import AnyBoard, ArmHours, Json, print_json, rows, say, warn

if TYPE_CHECKING:
    from stimloop.operating import Status


def configure(
    config: Annotated[Path, typer.Argument(help="The experiment's TOML file.")],
    device: AnyBoard = None,
    arm: Annotated[bool, typer.Option("--arm", help="Allow therapy; else only detect.")] = False,
    arm_hours: ArmHours = 24,
    as_json: Json = False,
) -> None:
    """Store a config on a board, and leave it running."""
    from stimloop import operating
    from stimloop.config import load_config
    from stimloop.config.checking import cautions

    experiment = load_config(config)
    result = operating.configure(experiment, device, arm=arm, arm_hours=arm_hours)
    for caution in cautions(experiment):
        warn(caution)
    _show(result, as_json)


def status(
    device: AnyBoard = None,
    whole_log: Annotated[
        bool, typer.Option("--all", help="Also show what is left of the log collected before.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Show a board's state, and its log since the last time."""
    from stimloop.operating import reading_status

    with reading_status(device, whole_log) as result:
        _show(result, as_json)
        if not as_json and not result.run_folder:
            say("\nLog:" if result.log else "\nThe log has nothing new.")
            for entry in result.log:
                time = f"{entry.time:%Y-%m-%d %H:%M:%S}" if entry.time else ""
                onset = "" if entry.onset_s is None else f"{entry.onset_s:.3f} s"
                say(f"{time:<19} {onset:>14}  {entry.event:<11} {entry.text}".rstrip())


def stop(
    device: AnyBoard = None,
    standby: Annotated[
        bool, typer.Option("--standby", help="Also end sampling, and power the chip down.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Disarm a board, also while a run holds it."""
    from stimloop import operating

    results = operating.stop(device, standby=standby)
    if as_json:
        print_json({"stopped": [asdict(result) for result in results]})
        return
    for result in results:
        then = "Sampling ends." if standby else "Sampling goes on." if result.sampling else ""
        where = f" of {result.run_folder}" if result.run_folder else ""
        say(f"{_origin(result.simulated)}Disarmed the board{where}. {then}".rstrip())


def stim(
    config: Annotated[
        Path | None, typer.Argument(help="Give this config's train, not the running one's.")
    ] = None,
    device: AnyBoard = None,
    arm: Annotated[bool, typer.Option("--arm", help="Arm the board for this one train.")] = False,
    as_json: Json = False,
) -> None:
    """Give one train, within every limit."""
    from stimloop import operating
    from stimloop.config import load_config

    result = operating.stimulate(device, load_config(config) if config else None, arm=arm)
    if as_json:
        print_json(asdict(result))
    elif result.run_folder:
        say(
            f"{_origin(result.simulated)}A train has begun, and is recorded in {result.run_folder}."
        )
    else:
        verb = {True: "A sham train left out", False: "Delivered", None: "A blinded train had"}[
            result.sham
        ]
        say(f"{_origin(result.simulated)}{verb} {result.pulses} pulses.")


def mark(
    text: Annotated[str, typer.Argument(help="The note, such as an injection.")],
    device: AnyBoard = None,
    as_json: Json = False,
) -> None:
    """Add a note to the run that is going on."""
    from stimloop import operating

    folder = operating.mark(text, device)
    if as_json:
        print_json({"run_folder": folder})
    else:
        say(f"Marked in {folder}.")


def _origin(simulated: bool) -> str:
    return "SIMULATED: " if simulated else ""


def _show(status: "Status", as_json: bool) -> None:
    for warning in status.warnings:
        warn(warning)
    if as_json:
        print_json(asdict(status))
        return
    state = "sampling, disarmed" if status.sampling else "standby"
    if status.armed_s:
        state = f"ARMED for another {status.armed_s / 3600:.3g} h"
    stored = "stored" if status.stored_crc == status.config_crc else "not stored"
    board = f"{status.board_id}, port {status.port}, firmware {status.firmware}"
    dose = f"{status.trains_in_hour} trains in an hour, {status.charge_in_day_uc:g} µC in a day"
    lines = [
        ("Board", _origin(status.simulated) + board),
        ("State", state),
        ("Fault", status.fault and f"{status.fault}. Configuring again clears it"),
        ("Config", f"{status.config_crc}, {stored}" if status.config_crc else "none"),
        ("Budgets used", dose),
        ("Battery", f"{status.battery_v:.2f} V" if status.battery_v else "none"),
        ("Run", status.run_folder),
    ]
    rows(line for line in lines if line[1])
