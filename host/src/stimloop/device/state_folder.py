"""Where stimloop keeps what belongs to the user rather than to an experiment."""

import os
from pathlib import Path

import platformdirs


def state_folder() -> Path:
    given = os.environ.get("STIMLOOP_STATE_DIR")
    return Path(given) if given else platformdirs.user_state_path("stimloop")
