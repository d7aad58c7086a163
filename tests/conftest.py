import gc
import hashlib
import os
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from stimloop.cli import main
from stimloop.config import check_config, parse_config, preset_text
from stimloop.recordings import ZERO_CODE, RunWriter

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# The tests fill every core already, and PyTorch's threads would wait for each other.
os.environ.setdefault("OMP_NUM_THREADS", "1")

LSL_ON_THIS_MACHINE = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
MachineAddresses = {127.0.0.1}
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
SessionID = %s
"""


def pytest_collection_finish():
    """The collector need not search again and again through all that the tests have imported."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def shared_data():
    """The public recordings, which live outside the project because of their terms."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("STIMLOOP_DATA", default))
    if not folder.is_dir():
        pytest.skip(f"no public recordings at {folder}; set STIMLOOP_DATA")
    return folder


@pytest.fixture(scope="session", autouse=True)
def own_state_folder(tmp_path_factory):
    """So that a test's `stop` reaches no run but its own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("STIMLOOP_STATE_DIR", str(tmp_path_factory.mktemp("state")))
        yield


@pytest.fixture
def local_lsl(tmp_path, monkeypatch):
    """For the processes that the test starts."""
    (tmp_path / "lsl.cfg").write_text(LSL_ON_THIS_MACHINE % os.getpid())
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl.cfg"))


@pytest.fixture
def stimloop(tmp_path, monkeypatch, capsys):
    """Runs a command in `tmp_path`, and gives its exit status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(line, *more):
        monkeypatch.setattr("sys.argv", ["stimloop", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def make_run(tmp_path):
    """Writes a run folder whose every figure the test chooses. `fill` gets the open writer."""

    def make(name="run", toml=None, seconds=20, events=(), seizures=None, fill=None, **details):
        config = parse_config(toml or preset_text("halfwave"))
        delivery, recording = check_config(config), config.recording
        with RunWriter(
            tmp_path / name,
            config_toml=config.text,
            rate_hz=recording.rate_hz,
            stream_rate_hz=recording.streamed_rate_hz,
            channels=recording.streamed,
            feature_names=config.detector.feature_names if config.detector else (),
            simulated=details.pop("simulated", False),
            details={
                "subject": config.subject.id,
                "config_sha256": hashlib.sha256(config.text.encode()).hexdigest(),
                "armed_s": 3600 if delivery else 0,
                "delivery": asdict(delivery) if delivery else None,
                "limits_named": config.limits.model_dump(exclude_none=True),
                **details,
            },
        ) as writer:
            shape = (seconds * recording.streamed_rate_hz, len(recording.streamed))
            noise = np.random.default_rng(0).integers(-500, 501, shape)
            writer.add_samples(0, (ZERO_CODE + noise).astype(np.uint16))
            for event in events:
                writer.add_event(event)
            if seizures is not None:
                writer.set_labels(seizures)
            if fill:
                fill(writer)
        return tmp_path / name

    return make
