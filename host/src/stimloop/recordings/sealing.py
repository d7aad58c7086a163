"""A blinded run's assignment. The seal guards against seeing it by accident, not against trying."""

import base64
import hashlib
import json
import secrets
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stimloop.errors import InputError
from stimloop.recordings.files import read_text
from stimloop.recordings.run_folder import SEALED, RunFolder

_FORMAT = 1
_TITLE = "stimloop sealed assignment, format"
HEADER = f"{_TITLE} {_FORMAT}. `stimloop report` opens it.\n".encode()
_CHECK_BYTES = 12


def is_blinded(run: RunFolder) -> bool:
    return run.info.get("blinded") is True


def sealed_line(facts: Mapping[str, object]) -> bytes:
    """Neither its length nor its likeness to another line tells what it holds."""
    text = json.dumps({"salt": secrets.token_hex(8), **facts}).encode()
    text += b" " * (-len(text) % (16_384 if "config" in facts else 128))
    check = hashlib.sha256(text).digest()[:_CHECK_BYTES]
    return base64.b64encode(check + _masked(text, check)) + b"\n"


def sealed_config_text(run: RunFolder) -> str:
    texts = [facts["config"] for facts in _read(run) if "config" in facts]
    if not texts:
        raise InputError(f"{run.path / SEALED} is damaged. Restore it from a copy.")
    return str(texts[0])


def unblinded(run: RunFolder) -> RunFolder:
    """With each `train` as what it was. One that the seal lacks stays so, with a warning."""
    trains = {facts["sample"]: facts for facts in _read(run) if "sample" in facts}
    events = tuple(
        replace(event, kind=trains[event.sample]["kind"], reason=trains[event.sample]["reason"])
        if event.kind == "train" and event.sample in trains
        else event
        for event in run.events
    )
    warnings = run.warnings
    if unknown := sum(event.kind == "train" for event in events):
        warnings += (f"{run.path / SEALED} lacks {unknown} trains, which may be real or sham.",)
    return replace(run, events=events, warnings=warnings)


def _masked(data: bytes, check: bytes) -> bytes:
    mask = hashlib.shake_256(check).digest(len(data))
    return (int.from_bytes(data) ^ int.from_bytes(mask)).to_bytes(len(data))


def _read(run: RunFolder) -> list[dict[str, Any]]:
    path = run.path / SEALED
    if not path.is_file():
        raise InputError(f"{path} is missing, and only it knows the assignment. Put it back.")
    title, *lines = read_text(path).splitlines() or [""]
    if not title.startswith(f"{_TITLE} {_FORMAT}."):
        cause = "needs a newer stimloop" if title.startswith(_TITLE) else "is damaged"
        raise InputError(f"{path} {cause}.")
    found = []
    for line in lines:
        try:
            data = base64.b64decode(line)
        except ValueError:
            continue
        check = data[:_CHECK_BYTES]
        text = _masked(data[_CHECK_BYTES:], check)
        if hashlib.sha256(text).digest()[:_CHECK_BYTES] == check:
            found.append(json.loads(text))
    return found
