"""Unmodified bleak, through its BlueZ backend, against the firmware."""

import json
import subprocess
import sys

import numpy as np
import pytest

from bench_rig import Spikes, config_of
from radio.board import KEY
from radio.commands import called, result_of, started, wait_until
from radio.live import on_air
from seizure_excerpt import codes_of
from stimloop import read_recording, read_run
from stimloop.device import keys

READ_STANDARD_SERVICES = """
import asyncio, json
from bleak import BleakClient, BleakScanner

async def main():
    async with BleakClient(await BleakScanner.find_device_by_name("rat-01")) as client:
        names = ("2a19", "2a29", "2a24", "2a25", "2a26")
        print(json.dumps([(await client.read_gatt_char(name)).decode() for name in names]))
asyncio.run(main())
"""


@pytest.fixture
def config(tmp_path):
    keys.save_key(KEY)
    detector = {"more_than_windows": 0}
    text = config_of("halfwave", detector=detector, electrical={"train_s": 0.1}).text
    (tmp_path / "rat.toml").write_text(text)
    return tmp_path / "rat.toml"


@pytest.mark.parametrize(
    ("stack", "mtu"),
    [("pico", 23), ("esp32", 185), ("pico", 247), ("bleio", 23), ("bleio", 185), ("bleio", 247)],
)
def test_a_run_records_stimulates_reconnects_and_is_stopped(stack, mtu, config, tmp_path):
    with on_air(Spikes((1, 2)), stack, mtu=mtu) as board:
        board.keep_conversions(1)
        options = ("--device", "ble:rat-01", "--arm", "-o", tmp_path / "run", "--json")
        with started("run", config, *options) as run:
            wait_until(lambda: board.port.frames_done() > 1250 or run.poll())
            board.air.outages_s = [(board.now_s(), board.now_s() + 2.2)]
            wait_until(lambda: not board.air.is_connected)
            wait_until(lambda: board.air.is_connected or run.poll())
            assert board.loop.board.armed_ms() > 0
            (stopped,) = called("stop --standby --device ble:rat-01")["stopped"]
            assert stopped["run_folder"] and not board.loop.board.armed_ms()
            result = result_of(run)
    assert (result["stimulations"], result["lost_s"], result["lost_events"]) == (1, 0, 0)
    assert len(board.phases()) == 20 and getattr(board.stack, "blocked_writes", 0) == 0
    codes = codes_of(read_recording(tmp_path / "run").channels[0].values())
    assert len(codes) > 2300 and np.array_equal(codes, np.array(board.converted)[: len(codes), 0])
    assert read_run(tmp_path / "run").info["link"]["reconnections"] == 1


def test_every_short_job_works_by_radio(config):
    with on_air() as board:
        (seen,) = called("scan --seconds 0.5")["boards"]
        assert (seen["name"], seen["has_key"]) == ("rat-01", True)
        assert len(called("impedance --device ble: --channel 2")["ohms"]) == 1
        assert called("selftest --device ble:RAT-01")["passed"]
        assert called("stim --arm --device ble:rat-01", config)["pulses"] == 10
        assert called("configure --arm --device ble:rat-01", config)["armed_s"] > 0
        assert called("stop --device ble:rat-01")["stopped"][0]["armed_s"] == 0
        log = called("status --device ble:rat-01")["log"]
    assert [entry["event"] for entry in log].count("armed") == 2 and len(board.phases()) == 20


@pytest.mark.parametrize("stack", ["pico", "bleio"])
def test_the_standard_services_need_no_key(stack):
    with on_air(None, stack) as board:
        board.port.battery_mv = lambda: 3830
        output = subprocess.check_output([sys.executable, "-c", READ_STANDARD_SERVICES], timeout=60)
    assert json.loads(output) == [chr(50), "stimloop", "sim", "0123456789abcdef", "0.1.0"]


def test_a_wrong_key_or_none_is_named(config):
    with on_air() as board:
        assert "no key for rat-02, only for rat-01" in called(
            "status --device ble:rat-02", status=2
        )
        keys.save_key(keys.new_key("rat-01"))
        assert "refuses this PC's key" in called("stim --arm --device ble:", config, status=1)
    assert board.loop.board.settings is None


def test_a_pc_without_bluetooth_says_so(config, monkeypatch, tmp_path):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    for line in ("scan", "status --device ble:rat-01"):
        assert "Bluetooth cannot be used" in called(line, status=1)
