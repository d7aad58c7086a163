import pytest

from participants import QUICK, RATE_HZ, write_session
from stimloop import prepare_trials, train_stack


@pytest.fixture(scope="session")
def trials(tmp_path_factory):
    """Of six simulated participants, of whom two are held out."""
    folder = tmp_path_factory.mktemp("sessions")
    for seed in range(1, 7):
        write_session(folder, seed)
    return prepare_trials(
        [folder], conditions=["tes"], window_s=4, rate_hz=RATE_HZ, test=["sub-05", "sub-06"]
    )


@pytest.fixture(scope="session")
def stack(trials, tmp_path_factory):
    return train_stack(trials, tmp_path_factory.mktemp("trained") / "stack", **QUICK)
