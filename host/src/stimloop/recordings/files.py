"""Reading text however it was saved, and writing so that a crash leaves whole files."""

import codecs
import contextlib
import errno
import json
import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from stimloop.errors import InputError, StimloopError
from stimloop.recordings.sizes import MOST_TEXT_BYTES, check_bytes

StrPath = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark begins the same way
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_OPENING_BYTES = 4096
_PIECE_CHARACTERS = 4_000_000
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x1f]")


def read_bytes(path: Path, limit: int = -1) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(limit)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Give a file that you can open."
        ) from None


def decode(raw: bytes) -> str:
    """Text with plain line feeds, from UTF-8, UTF-16, UTF-32 or the Western code page."""
    encoding = _encoding(raw)
    return _tidy(raw.decode(encoding, _errors(encoding)))


def read_text(path: Path, limit: int = -1) -> str:
    text = decode(read_bytes(path, limit))
    if control := _CONTROL_CHARACTER.search(text, 0, 1000):
        raise InputError(
            f"{path} is in a binary format that stimloop does not read, or is damaged: it holds "
            f"the control character {control[0]!r}. Export signals as EDF or CSV, and labels as "
            "tab-separated text."
        )
    return text


def text_pieces(path: Path) -> Iterator[str]:
    """What `read_text` gives, in pieces that end with a line."""
    read_text(path, _OPENING_BYTES)
    check_bytes(path, path.stat().st_size, MOST_TEXT_BYTES, "Split it, or export it as EDF.")
    encoding = _encoding(read_bytes(path, _OPENING_BYTES))
    with path.open(encoding=encoding, errors=_errors(encoding), newline="") as file:
        rest = ""
        while text := file.read(_PIECE_CHARACTERS):
            text = rest + text
            # A carriage return at the very end may yet be followed by its line feed.
            end = text.rfind("\n") + 1 or text.rstrip("\r").rfind("\r") + 1
            if len(text) < _PIECE_CHARACTERS:
                end = len(text)
            elif not end:
                raise InputError(f"{path} has a line of megabytes. Put each sample in a row.")
            rest = text[end:]
            yield _tidy(text[:end])
        if rest:
            yield _tidy(rest)


def _encoding(raw: bytes) -> str:
    head = raw[:200]
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    if head.count(0) > len(head) / 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def _errors(encoding: str) -> str:
    return "surrogateescape" if encoding == "utf-8" else "replace"


def _tidy(text: str) -> str:
    if not text.isascii():  # byte by byte, so that one stray byte spoils no other letters
        text = text.translate(_WESTERN)
    text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
    return text.replace("\ufeff", "").removesuffix("\x1a")


def is_in_code_page(path: Path) -> bool:
    """Whether `read_text` has to assume the Western code page for some of a file's letters."""
    raw = read_bytes(path)
    is_marked = raw.startswith(tuple(mark for mark, _ in _MARKS))
    return not is_marked and raw.decode(errors="ignore").encode() != raw


def write_failure(path: Path, error: OSError) -> StimloopError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return StimloopError(
            f"{path} cannot be written: the disk is full. What was written before is kept. "
            "Free some space, or choose a folder on another disk."
        )
    return StimloopError(
        f"{path} cannot be written: {error.strerror or error}. What was written before is kept. "
        "Check the disk and the folder's permissions, or choose another folder."
    )


@contextlib.contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_arrays(path: Path, about: Mapping[str, object], arrays: Mapping[str, Any]) -> None:
    """As a .npz without pickles, with `about` as JSON. A crash leaves the old file or the new."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _replacing(path) as file:
            np.savez(file, about=np.array(json.dumps(about)), **arrays)
    except OSError as error:
        raise write_failure(path, error) from error


def read_arrays(path: Path, kind: str, newest_format: int) -> tuple[dict[str, Any], dict[str, Any]]:
    """What `write_arrays` wrote, with this `kind` and a `format`. It unpickles nothing."""
    try:
        with path.open("rb") as raw, np.load(raw, allow_pickle=False) as file:
            about = json.loads(str(file["about"]))
            if about["kind"] == kind and about["format"] > newest_format:
                raise InputError(
                    f"{path} has format {about['format']}, which needs a newer stimloop."
                )
            if about["kind"] == kind:
                return about, {name: file[name] for name in file.files if name != "about"}
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error):
        pass
    raise InputError(f"{path} is not a file of stimloop's {kind}, or is damaged.")


def write_atomically(path: StrPath, text: str) -> None:
    """Write UTF-8 text so that a crash leaves the old file or the new one, never a part."""
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with _replacing(path) as file:
            file.write(text.encode(errors="backslashreplace"))
    except OSError as error:
        raise write_failure(path, error) from error


class GrowingFile:
    """A file that gains whole rows or records, each handed to the system at once."""

    def __init__(self, path: Path) -> None:
        self.path = path
        path.touch()
        self._file = path.open("r+b", buffering=0)
        self.size = path.stat().st_size

    def append(self, data: bytes) -> None:
        try:
            self.overwrite(self.size, data)
        except OSError:
            with contextlib.suppress(OSError):
                self._file.truncate(self.size)  # other readers refuse half a record
            raise
        self.size += len(data)

    def cut_to(self, size: int) -> None:
        self._file.truncate(size)
        self.size = size

    def read(self, offset: int, length: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(length)

    def overwrite(self, offset: int, data: bytes) -> None:
        self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]

    def splice(self, offset: int, length: int, data: bytes) -> None:
        """Replace some bytes by others of any length, atomically."""
        self._file.close()  # Windows cannot replace an open file
        try:
            with _replacing(self.path) as new, self.path.open("rb") as old:
                shutil.copyfileobj(old, new)
                new.seek(offset)
                new.write(data)
                old.seek(offset + length)
                shutil.copyfileobj(old, new)
                new.truncate()
            self.size += len(data) - length
        finally:
            self._file = self.path.open("r+b", buffering=0)

    def sync(self) -> None:
        os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
