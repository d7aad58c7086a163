"""The key: made by `flash`, kept from other users, shown as a QR code, and replaced."""

import io
import json
import re
import stat

import numpy as np
import pytest
import zxingcpp

from radio.board import RadioBoard
from stimloop import DeviceError
from stimloop.device import keys

BANNER = "Adafruit CircuitPython 9.2.9 on 2025-09-07; Raspberry Pi Pico W with rp2040\n"


@pytest.fixture
def flash(stimloop, tmp_path):
    """Gives the key that is then on that board."""

    def flash(options="", drive="A", status=0):
        (tmp_path / drive).mkdir(exist_ok=True)
        (tmp_path / drive / "boot_out.txt").write_text(BANNER)
        found, _, errors = stimloop(f"flash --drive {drive} {options}")
        assert found == status, errors
        path = tmp_path / drive / "stimloop.key"
        return errors if status else keys.parse_file(path.read_bytes(), path)

    return flash


def scanned(output):
    """What a camera sees on a dark terminal."""
    lines = [line for line in output.splitlines() if re.fullmatch("[ ▀▄█]+", line)]
    rows = [[c in lit for c in line] for line in lines for lit in ("▀█", "▄█")]
    return zxingcpp.read_barcode(np.kron(rows, np.full((4, 4), 255)).astype(np.uint8)).text


def test_flash_makes_a_private_key_and_keeps_it_until_told_to_replace_it(flash):
    key = flash("--name rat-01")
    assert keys.load_key(None) == key == flash() != flash("--name rat-02", "B")
    path = keys.save_key(key)
    assert [stat.S_IMODE(each.stat().st_mode) for each in (path, path.parent)] == [0o600, 0o700]
    assert not flash("--no-radio").radio and not flash().radio and flash("--radio") == key

    new = flash("--new-key")
    assert (new.name, keys.load_key("RAT-01")) == ("rat-01", new)
    assert RadioBoard(key=new).transport(new).is_up
    with pytest.raises(DeviceError, match="refuses this PC's key"):
        RadioBoard(key=new).transport(key)


def test_no_other_boards_key_is_overwritten_and_a_new_pc_fetches_it(flash):
    key = flash("--name rat-01")
    assert "another key under the name" in flash("--name Rat-01", "B", status=2)
    assert "cannot be a board's name" in flash("--name ../x", "B", status=2)
    keys.forget_key(key)
    assert flash() == key == keys.load_key("rat-01")
    assert flash("--name rat-09").secret == key.secret and keys.known_names() == ["rat-09"]


def test_the_qr_code_holds_the_key_for_another_reader(flash, stimloop):
    key = flash("--name rat-01")
    assert scanned(stimloop("flash --drive A --qr")[1]) == key.code
    link = scanned(stimloop("key --page https://lab.test/stimloop/")[1])
    assert link == f"https://lab.test/stimloop/#{key.code}"
    assert stimloop("key --page http://lab.test/")[0] == 2
    assert key.secret.hex() not in stimloop("flash --drive A --json")[1] + repr(key)


def test_a_code_is_added_from_standard_input(stimloop, monkeypatch):
    def add(text, options=""):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(text.encode("utf-16"))))
        return stimloop(f"key --add {options}")[0]

    first, second = keys.new_key("rat-01"), keys.new_key("rat-01")
    assert (add(first.code + "\r\n"), add(first.code[:-1]), add(second.code)) == (0, 2, 2)
    assert keys.load_key(None) == first
    assert add(second.code, "--force") == 0 and keys.load_key(None) == second


def test_a_key_file_that_is_open_damaged_or_newer_is_named(stimloop):
    path = keys.save_key(key := keys.new_key("rat-01"))
    path.chmod(0o644)
    assert "chmod 600" in stimloop("key")[2]
    for content, complaint in (
        (key.file_content()[:-9], "is damaged"),
        (json.dumps({"format": 2}).encode(), "later stimloop"),
    ):
        keys.write_private(path, content)
        status, _, errors = stimloop("key")
        assert status == 2 and complaint in errors
