"""Lets other commands reach a board through the run that holds its one connection.

They meet in a folder that only the user can open. A run keeps a file there fresh, and answers the
requests that appear beside it.
"""

import contextlib
import hashlib
import json
import os
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from stimloop.device.state_folder import state_folder
from stimloop.errors import DeviceError, StimloopError
from stimloop.recordings import write_atomically

Message = dict[str, Any]
Warn = Callable[[str], None]

_FORMAT = 1
_TOUCH_EVERY_S = 0.5
_STALE_S = 3.0
_LOOK_EVERY_S = 0.05
_ANSWER_S = 60.0


def _folder() -> Path:
    return state_folder() / "runs"


def _key(device: str) -> str:
    scheme, _, address = device.partition(":")
    if scheme == "ble":
        address = address.lower()
    elif address and "://" not in address and Path(address).exists():
        address = str(Path(address).resolve())  # a port can have several names
    return hashlib.sha256(os.fsencode(f"{scheme}:{address}")).hexdigest()[:16]


class Holder:
    """A run in some process."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._looked_s = 0.0

    def is_alive(self) -> bool:
        try:
            return abs(time.time() - self._path.stat().st_mtime) < _STALE_S
        except OSError:
            return False

    def ask(self, action: str, **details: object) -> Message | None:
        """The run's answer, or None if it has ended. Its errors are raised here."""
        request = self._path.with_suffix(f".{time.time_ns()}{secrets.token_hex(4)}.request")
        answer = request.with_suffix(".answer")
        write_atomically(request, json.dumps({"format": _FORMAT, "action": action, **details}))
        give_up_s = time.monotonic() + _ANSWER_S
        try:
            while self.is_alive() and not answer.exists():
                if time.monotonic() > give_up_s:
                    raise DeviceError(
                        "the run that holds the board does not answer. Press the board's stop "
                        "input, or end that run with Ctrl-C."
                    )
                time.sleep(_LOOK_EVERY_S / 2)
            if not answer.exists():
                return None
            content: Message = json.loads(answer.read_text(encoding="utf-8"))
        finally:
            request.unlink(missing_ok=True)
            answer.unlink(missing_ok=True)
        if "error" in content:
            raise DeviceError(content["error"])
        return content

    def answer(self, handle: Callable[[Message], Message], at_once: bool = False) -> None:
        """For the run itself. It is cheap to call often."""
        if not at_once and time.monotonic() - self._looked_s < _LOOK_EVERY_S:
            return
        self._looked_s = time.monotonic()
        for path in sorted(self._path.parent.glob(f"{self._path.stem}.*.request")):
            try:
                request = json.loads(path.read_text(encoding="utf-8"))
                path.unlink()
            except (OSError, ValueError):  # whoever asked has given up
                continue
            reply = {"error": "the run that holds the board has failed; see its terminal."}
            try:
                reply = handle(request)
            finally:
                with contextlib.suppress(StimloopError):
                    write_atomically(path.with_suffix(".answer"), json.dumps(reply))


def holders(device: str | None = None) -> list[Holder]:
    """The runs on one device, or on any."""
    paths = sorted(_folder().glob(f"{_key(device) if device else '*'}-*.run"))
    return [holder for holder in map(Holder, paths) if holder.is_alive()]


@contextlib.contextmanager
def holding(device: str, on_warning: Warn) -> Iterator[Holder]:
    path = _folder() / f"{_key(device)}-{secrets.token_hex(4)}.run"
    done = threading.Event()

    def keep_fresh() -> None:
        while not done.wait(_TOUCH_EVERY_S):
            with contextlib.suppress(OSError):
                path.touch()

    try:
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        path.touch()
    except OSError as error:
        on_warning(
            f"`stimloop stop` cannot reach this run, since {path.parent} cannot be written: "
            f"{error.strerror}. Use Ctrl-C, or set STIMLOOP_STATE_DIR to another folder."
        )
    thread = threading.Thread(target=keep_fresh, daemon=True)
    thread.start()
    try:
        yield Holder(path)
    finally:
        done.set()
        thread.join()
        with contextlib.suppress(OSError):
            path.unlink()
