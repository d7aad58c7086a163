"""From a blank Pico to a run, by the commands that a user types."""

import json
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from bench_rig import phases_of
from emulator import Pico, serving
from seizure_excerpt import codes_of, fitted_config, seizure_uv
from stimloop import DeviceError, Simulation, flash, read_recording, read_run, run, status


def stimloop(*arguments):
    command = [sys.executable, "-m", "stimloop", *map(str, arguments), "--json"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.fixture(scope="module")
def pico():
    board = Pico()
    board.run(5, lambda: board.usb.connected)
    with serving(board) as url:
        installed = stimloop("flash", "--port", url)
    assert installed["copied"] == installed["files"] > 40
    assert (installed["driver"], installed["has_stored_config"]) == ("rp2", False)
    return board


def test_a_run_over_serial_records_detects_and_stimulates(pico, shared_data, tmp_path):
    config, signal_uv = fitted_config(shared_data), seizure_uv(shared_data, 3.4)
    (tmp_path / "rat.toml").write_text(config.text)
    pico.headstage.play(signal_uv, 500)
    with serving(pico) as url:
        options = ("--device", f"serial:{url}", "--arm", "--duration", 3.4, "-o", tmp_path / "run")
        result = stimloop("run", tmp_path / "rat.toml", *options)
    assert (result["detections"], result["stimulations"], result["simulated"]) == (1, 1, False)
    phases = phases_of(pico.headstage.chip, 1)
    assert phases.charge_nc == approx([-30, 30] * 20)

    codes = codes_of(read_recording(tmp_path / "run").channels[0].values())
    assert codes.tolist() == codes_of(signal_uv).tolist()
    np.savetxt(tmp_path / "excerpt.csv", signal_uv, header="eeg (uV)", comments="")
    playback = Simulation(rate_hz=500)
    run(config, f"sim:{tmp_path / 'excerpt.csv'}", tmp_path / "host", simulation=playback)
    on_board, on_host = (read_run(tmp_path / name).features() for name in ("run", "host"))
    assert on_board.values.tolist() == on_host.values.tolist() != []


def test_an_update_cut_short_never_starts_and_a_whole_one_keeps_the_stored_config(
    pico, shared_data, tmp_path
):
    def pull_the_cable(done, total):
        raise KeyboardInterrupt

    (tmp_path / "rat.toml").write_text(fitted_config(shared_data).text)
    with serving(pico) as url:
        device = ("--device", f"serial:{url}")
        armed = stimloop("configure", tmp_path / "rat.toml", *device, "--arm")
        assert armed["armed_s"] > 0
        with pytest.raises(KeyboardInterrupt):  # over running firmware, with its watchdog on
            flash(url, driver="micropython", on_progress=pull_the_cable)
    pico.freeze(9)
    assert pico.watchdog_resets == 0
    pico.soft_reset()
    assert b"the install is incomplete" in pico.expect(b">>> ")
    assert not pico.headstage.level("chip_power")

    with serving(pico) as url:
        with pytest.raises(DeviceError, match=r"stimloop flash"):
            status(f"serial:{url}")
        installed = stimloop("flash", "--port", url, "--driver", "rp2")
        found = stimloop("status", "--device", f"serial:{url}")
    assert installed["has_stored_config"]
    assert installed["copied"] == 6  # the manifest, and the five modules of the rp2 port alone
    assert (found["stored_crc"], found["sampling"]) == (armed["stored_crc"], True)
    assert found["armed_s"] == 0
