"""What users have stored must open in every later release.

stimloop made these files from its simulated rat. Never make them again: add a set for a new format.
"""

import gzip
import shutil
import zlib
from pathlib import Path

import numpy as np
import pyedflib
import pytest

import stimloop
from bench_rig import Rig
from stimloop.config import model
from stimloop.config.encoding import encode
from stimloop.device import messages
from stimloop.device.log import read_log
from stimloop.recordings import run_folder, sealing
from stimloop_fw.storage import ring

HERE = Path(__file__).parent


def test_there_is_one_of_every_format():
    for number in range(1, run_folder.FORMAT + 1):
        assert stimloop.read_run(HERE / f"run-{number}").info["format"] == number
    assert all((HERE / f"config-{n}.toml").is_file() for n in range(1, model.FORMAT + 1))
    assert all((HERE / f"flash-{n}.bin.gz").is_file() for n in range(1, ring.FORMAT + 1))


def test_a_config_still_means_the_same_to_a_board():
    config = stimloop.load_config(HERE / "config-1.toml")
    (stretch,) = stimloop.read_run(HERE / "run-1").info["stretches"]
    assert zlib.crc32(encode(config)) == stretch["config_crc"]
    assert stimloop.check_config(config).train_charge_uc == pytest.approx(0.3)


@pytest.mark.parametrize(("number", "config"), [(1, "config-1"), (2, "config-1-planned")])
def test_a_run_folder_opens_whole_and_can_be_replayed_reported_and_resumed(
    number, config, tmp_path
):
    folder = shutil.copytree(HERE / f"run-{number}", tmp_path / "run")
    config, recording = (
        stimloop.load_config(HERE / f"{config}.toml"),
        stimloop.read_recording(folder),
    )
    run = recording.run
    assert not recording.warnings and run.features().values.shape == (5, 3)
    with pyedflib.EdfReader(str(folder / "signals.edf")) as file:
        for index, channel in enumerate(recording.channels):
            assert np.allclose(channel.values(), file.readSignal(index), atol=0.01)
    events = (sealing.unblinded(run) if number == 2 else run).events
    assert [e.sample for e in events if e.kind in ("stimulation", "sham")] == [251, 682, 1116]
    assert [e.reason for e in events if e.kind == "withheld"] == ["episode_limit"] * 2

    replayed = stimloop.detect(config, [folder]).recordings[0].detections_s
    assert list(replayed) == [e.sample / 250 for e in events if e.kind == "detection"]
    assert "rat-01" in stimloop.write_report([folder]).read_text(encoding="utf-8")
    stimloop.run(config, "sim:", folder, duration_s=2, resume=True)
    resumed = stimloop.read_recording(folder)
    assert np.array_equal(resumed.channels[0].values()[:2000], recording.channels[0].values())
    assert resumed.run.events[: len(run.events)] == run.events and resumed.run.complete


def test_a_boards_flash_keeps_its_config_its_budgets_and_its_log():
    rig = Rig()
    rig.port.memory.data[:] = gzip.decompress((HERE / "flash-1.bin.gz").read_bytes())
    rig.reset()
    state = rig.client.status()
    assert state.config_crc == zlib.crc32(encode(stimloop.load_config(HERE / "config-1.toml")))
    assert (state.sampling, state.armed_ms) == (1, 0)
    assert (state.trains_in_hour, state.charge_in_day_nc) == (3, 900)
    log = read_log(rig.client, state.log_oldest, state.log_next)
    assert [each.sample for each in log if isinstance(each, messages.Train)] == [251, 682, 1116]
