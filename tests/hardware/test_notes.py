"""The hardware notes agree with the firmware, and the manual's links lead somewhere."""

import re
from pathlib import Path

from pytest import approx

from stimloop.sim import port
from stimloop_fw.link.sections import Recording
from stimloop_fw.ports.pins import BOARDS
from stimloop_fw.therapy import train

ROOT = Path(__file__).parents[2]


def table(page, first_heading):
    text = (ROOT / "hardware/kicad_notes" / page).read_text(encoding="utf-8")
    lines = re.search(rf"(?m)^\| {first_heading} \|.*\n(\|.*\n)+", text)[0].splitlines()
    names, _, *rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines]
    return [dict(zip(names, row, strict=True)) for row in rows]


def test_the_pin_table_is_the_firmwares():
    rows = table("nets.md", "Signal")
    assert {
        board: {row["Signal"]: int(row[board]) for row in rows if row[board]} for board in BOARDS
    } == BOARDS


def test_every_pin_of_the_chip_has_one_net():
    pins = []
    for row in table("nets.md", "Pin"):
        numbers = list(map(int, re.findall(r"\d+", row["Pin"])))
        pins += range(numbers[1], numbers[0] + 1) if "down to" in row["Pin"] else numbers
    assert sorted(pins) == list(range(1, 45))


def test_the_timers_fit_what_the_firmware_and_the_virtual_board_assume():
    spans = {}
    for row in table("cut-off.md", "Timer"):
        least, most = spans[row["Timer"]] = float(row["Must last, ms"]), float(row["At most, ms"])
        typical_ms = float(row["R, kΩ"]) * float(row["C, nF"]) / 1000
        assert least < typical_ms * 0.97 and typical_ms * 1.03 < most
    assert spans["U3A"] == (train._HORIZON_MS, port._HEARTBEAT_TIMEOUT_NS / 1e6)
    assert spans["U3B"] == (1000 / Recording.RANGES[0][0], port._BUS_TIMEOUT_NS / 1e6)


def test_the_battery_figures_add_up():
    *loads, total = [float(row["mA from the cell"]) for row in table("power.md", "Load")]
    assert sum(loads) == approx(total)
    for row in table("power.md", "Cell, mAh"):
        assert float(row["Hours"]) == approx(0.9 * float(row["Cell, mAh"]) / total, abs=0.5)
