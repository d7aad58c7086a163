"""The keys by which this user owns boards. Each is a file that nobody else can read."""

import json
import os
import re
import secrets
from dataclasses import dataclass, field
from pathlib import Path

from stimloop.device.state_folder import state_folder
from stimloop.errors import InputError
from stimloop.recordings.files import decode, read_text

FORMAT = 1

_NAME = "[A-Za-z0-9][A-Za-z0-9._-]{0,19}"
_CODE = re.compile(f"stimloop:1:({_NAME}):([0-9a-f]{{32}})", re.IGNORECASE | re.ASCII)
_KEY_BYTES = 16


@dataclass(frozen=True)
class Key:
    """Whoever has it commands the board of this name over Bluetooth."""

    name: str
    secret: bytes = field(repr=False)
    radio: bool = True  # whether the board switches its radio on

    def __post_init__(self) -> None:
        check_name(self.name)

    @property
    def code(self) -> str:
        """What a QR code holds, and what the page and `stimloop key --add` take."""
        return f"stimloop:1:{self.name}:{self.secret.hex()}"

    def file_content(self) -> bytes:
        """The same on the board and on the PC."""
        fields = {"format": FORMAT, "name": self.name, "key": self.secret.hex()}
        return json.dumps(fields | {"radio": self.radio}).encode()


def check_name(name: str) -> None:
    if not re.fullmatch(_NAME, name):
        raise InputError(
            f"{name!r} cannot be a board's name. Use up to 20 letters, digits, dots, dashes and "
            "underscores, such as rat-01."
        )


def new_key(name: str | None = None) -> Key:
    return Key(name or f"stimloop-{secrets.token_hex(3)}", secrets.token_bytes(_KEY_BYTES))


def parse_code(text: str) -> Key:
    """A code, or a link to the page that ends in one."""
    found = _CODE.fullmatch("".join(text.split()).strip("\"'\ufeff").rpartition("#")[2])
    if not found:
        raise InputError(
            "that is not a board's code. It looks like stimloop:1:NAME: and 32 digits and letters "
            "from a to f; `stimloop key NAME` shows it on the PC that has the key."
        )
    return Key(found[1], bytes.fromhex(found[2]))


def parse_file(content: bytes | str, source: object) -> Key:
    try:
        fields = json.loads(decode(content) if isinstance(content, bytes) else content)
        if fields["format"] > FORMAT:
            raise InputError(f"{source} is from a later stimloop. Upgrade to use it.")
        secret = bytes.fromhex(fields["key"])
        is_sound = len(secret) == _KEY_BYTES and re.fullmatch(_NAME, fields["name"])
        if fields["format"] == FORMAT and is_sound and fields["radio"] in (0, 1):
            return Key(fields["name"], secret, bool(fields["radio"]))
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(
        f"{source} is damaged. Plug the board in and run `stimloop flash`, with --new-key if it "
        "is the board's own copy."
    )


def known_names() -> list[str]:
    return sorted(path.stem for path in _folder().glob("*.json") if re.fullmatch(_NAME, path.stem))


def find_key(name: str) -> Key | None:
    """Names differ by more than their case, since some file systems do not tell those apart."""
    check_name(name)
    path = _path(name)
    if not path.exists():
        return None
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(
            f"other users can read {path}. Run `chmod 600` on it, and replace the key with "
            "`stimloop flash --new-key` if one of them may have."
        )
    return parse_file(read_text(path), path)


def load_key(name: str | None) -> Key:
    """Without a name, the only one."""
    names = known_names()
    if not name and len(names) > 1:
        raise InputError(f"this PC has keys for {', '.join(names)}. Name one of those boards.")
    key = find_key(name or names[0]) if name or names else None
    if not key:
        raise InputError(
            f"this PC has no key for {name or 'any board'}"
            + (f", only for {', '.join(names)}" if names else "")
            + ". Plug the board in and run `stimloop flash`, or copy its code from another PC "
            "with `stimloop key --add`."
        )
    return key


def check_unclaimed(key: Key) -> None:
    if _path(key.name).exists() and getattr(find_key(key.name), "secret", None) != key.secret:
        raise InputError(
            f"this PC has another key under the name {key.name}, perhaps another board's. Choose "
            "another name, or replace that key with --force."
        )


def save_key(key: Key) -> Path:
    _folder().mkdir(mode=0o700, parents=True, exist_ok=True)
    write_private(_path(key.name), key.file_content())
    return _path(key.name)


def forget_key(key: Key) -> None:
    if getattr(find_key(key.name), "secret", None) == key.secret:
        _path(key.name).unlink()


def write_private(path: Path, content: bytes) -> None:
    """At no moment can another user read it, and a crash leaves the old or the new."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _folder() -> Path:
    return state_folder() / "keys"


def _path(name: str) -> Path:
    return _folder() / f"{name.lower()}.json"
