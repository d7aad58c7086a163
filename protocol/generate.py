"""Writes the codecs, the tables in SPEC.md and the byte vectors from messages.toml."""

import hmac
import json
import re
import struct
import subprocess
import sys
import textwrap
import tomllib
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
TABLE = tomllib.loads((ROOT / "protocol/messages.toml").read_text(encoding="utf-8"))
GROUPS = ("commands", "replies", "events", "bulk")
CODES = {"u8": "B", "u16": "H", "u32": "I", "u64": "Q", "i32": "i"}
HEADER_BYTES = 4
NOTICE = "Generated from protocol/messages.toml by protocol/generate.py. Do not edit."

Entry = dict[str, Any]


def messages(*groups: str) -> Iterator[tuple[str, Entry]]:
    for group in groups or GROUPS:
        yield from TABLE[group].items()


def names(entry: Entry) -> list[str]:
    return [field[0] for field in entry.get("fields", [])]


def layout(message: Entry) -> str:
    return "<" + "".join(CODES[field[1]] for field in message.get("fields", []))


def class_name(name: str) -> str:
    return name.title().replace("_", "")


def board_messages() -> Iterator[str]:
    yield f'"""Message numbers and codecs.\n\n{NOTICE}\n"""\n'
    yield "from struct import pack_into, unpack_from\n\nfrom .frames import Queue\n"
    yield f"VERSION = {TABLE['version']}"
    for name, message in messages():
        yield f"{name.upper()} = 0x{message['id']:02X}"
    yield "\n# Where in a frame the part of varying length begins."
    for name, message in messages():
        if "tail" in message:
            yield f"{name.upper()}_TAIL = {HEADER_BYTES + struct.calcsize(layout(message))}"
    yield "\n# The fixed fields of each command, and the commands in which more may follow."
    yield "COMMAND_LAYOUTS = {"
    for name, message in messages("commands"):
        yield f'{name.upper()}: "{layout(message)}",'
    tailed = "".join(f"{name.upper()}, " for name, each in messages("commands") if "tail" in each)
    yield f"}}\nCOMMANDS_WITH_TAIL = ({tailed})"
    yield 'def read(frame: bytearray) -> "tuple[int, ...]":'
    yield '    """The fixed fields of a command."""'
    yield f"    return unpack_from(COMMAND_LAYOUTS[frame[0]], frame, {HEADER_BYTES})"
    for name, message in messages("replies", "events", "bulk"):
        tail = ["tail_bytes"] if "tail" in message else []
        arguments = "".join(f", {argument}: int" for argument in names(message) + tail)
        yield f"def send_{name}(queue: Queue{arguments}) -> None:"
        if names(message):
            values = ", ".join(names(message))
            yield f'    pack_into("{layout(message)}", queue.frame, {HEADER_BYTES}, {values})'
        total = " + ".join([str(struct.calcsize(layout(message))), *tail])
        yield f"    queue.send({name.upper()}, {total})"


def board_numbers(table: str, doc: str) -> Iterator[str]:
    yield f'"""{doc}\n\n{NOTICE}\n"""\n'
    for name, (number, _) in TABLE[table].items():
        yield f"{name.upper()} = {number}"


def board_sections(module: str | None = None) -> Iterator[str]:
    """Those of a `module` take up the board's heap only when a config has them."""
    which = "further sections that a plan brings" if module else "sections of a config"
    yield f'"""The {which}, as the board receives them.\n\n{NOTICE}\n"""\n'
    if not module:
        yield f"FORMAT = {TABLE['config_format']}"
    for name, section in TABLE["sections"].items():
        if section.get("module") != module:
            continue
        ranges = tuple((field[1], field[2]) for field in section.get("fields", []))
        fields = [f"{field}: int" for field in names(section)]
        tail = section.get("tail", [])[:1]
        yield f"class {class_name(name)}:\n    TAG = {section['tag']}"
        yield f'    RANGES: "tuple[tuple[int, int], ...]" = {ranges}'
        yield f"    HAS_TAIL = {bool(tail)}\n"
        arguments = ", ".join(fields + [f"*{each}: int" for each in tail])
        yield f"    def __init__(self, {arguments}) -> None:"
        for field in names(section) + tail:
            yield f"        self.{field} = {field}"


def host_messages() -> Iterator[str]:
    yield f'"""The messages of the wire protocol.\n\n{NOTICE}\n"""\n'
    yield "from dataclasses import dataclass\n\nfrom stimloop.device.wire import Message\n"
    yield f"VERSION = {TABLE['version']}"
    for name, message in messages():
        base = message.get("extends", "message")
        yield f"@dataclass(frozen=True)\nclass {class_name(name)}({class_name(base)}):"
        yield f'    ID = 0x{message["id"]:02X}\n    LAYOUT = "{layout(message)}"'
        if "tail" in message:
            yield "    HAS_TAIL = True"
        for field in names(message):
            yield f"    {field}: int"
        if "tail" in message:
            yield f"    {message['tail'][0]}: bytes  # {message['tail'][1]} values"
    every = "".join(f"{class_name(name)}, " for name, _ in messages())
    yield f"BY_ID: dict[int, type[Message]] = {{kind.ID: kind for kind in ({every})}}"
    yield "# Each reason's name, and what it means.\nREASONS = {"
    for name, (number, meaning) in TABLE["reasons"].items():
        lines = textwrap.wrap(meaning, 80, drop_whitespace=False)
        yield f'{number}: ("{name}", {" ".join(json.dumps(line) for line in lines)}),'
    yield "}"


def host_sections() -> Iterator[str]:
    yield f'"""The order of the fields in each config section.\n\n{NOTICE}\n"""\n'
    fields = {section["tag"]: tuple(names(section)) for section in TABLE["sections"].values()}
    yield f"FIELDS: dict[int, tuple[str, ...]] = {fields}"


def spec_tables() -> Iterator[str]:
    for group in GROUPS:
        yield f"## {group.title()}\n"
        for name, message in messages(group):
            yield f"### 0x{message['id']:02X} `{name}`\n\n{message['doc']}\n"
            rows = [f"| `{f[0]}` | {f[1]} | {f[3]} |" for f in message.get("fields", [])]
            if tail := message.get("tail"):
                rows.append(f"| `{tail[0]}` | {tail[1]}, to the end | {tail[3]} |")
            if rows:
                yield "\n".join(["| Field | Type | Meaning |", "|---|---|---|", *rows, ""])
    yield "## Config sections\n"
    for name, section in TABLE["sections"].items():
        yield f"### Tag {section['tag']}: `{name}`\n\n{section['doc']}\n"
        yield "| Field | Range | Meaning |\n|---|---|---|"
        for field, lowest, highest, meaning in section.get("fields", []):
            yield f"| `{field}` | {lowest:,} to {highest:,} | {meaning} |"
        if tail := section.get("tail"):
            yield f"| `{tail[0]}` | to the end | {tail[1]} |"
        yield ""
    for table in ("reasons", "problems"):
        yield f"## {table.title()}\n\n| Number | Name | Meaning |\n|---|---|---|"
        for name, (number, meaning) in TABLE[table].items():
            yield f"| {number} | `{name}` | {meaning} |"
        yield ""


def framed(body: bytes) -> str:
    """In the plainest way, sharing no code with any codec."""
    wire = [0xC0]
    for byte in body + struct.pack("<I", zlib.crc32(body)):
        wire += [0xDB, byte ^ 0x20] if byte in (0xC0, 0xDB, 0x03) else [byte]
    return bytes([*wire, 0xC0]).hex()


def signing_vector() -> str:
    """A connection's first two signed frames: `prove`, and `stim` with sequence number 7."""
    key, host_nonce, board_nonce = (bytes(range(first, first + 16)) for first in (32, 0, 16))
    session = hmac.digest(key, b"stimloop session" + host_nonce + board_nonce, "sha256")
    given = {"key": key, "host_nonce": host_nonce, "board_nonce": board_nonce}
    given["proof"] = hmac.digest(session, b"stimloop board", "sha256")[:8]
    bodies = {"prove": b"\x11\x01\0\0\x01\0\0\0", "stim": b"\x0a\x01\x07\0\0\x02\0\0\0"}
    found = {name: value.hex() for name, value in given.items()}
    for name, body in bodies.items():
        found[name] = framed(body + hmac.digest(session, body, "sha256")[:8])
    return json.dumps(found, indent=2) + "\n"


def page_tables() -> Iterator[str]:
    def table(name: str, rows: dict[str, object]) -> str:
        lines = "".join(f"  {key}: {json.dumps(value)},\n" for key, value in rows.items())
        return f"export const {name} = {{\n{lines}}};\n"

    yield f"// {NOTICE}\n\nexport const VERSION = {TABLE['version']};\n"
    layouts: dict[str, object] = {
        name: {
            "id": message["id"],
            "fields": [field[:2] for field in message.get("fields", [])],
            "tail": message.get("tail", [])[:2] or None,
        }
        for name, message in messages()
    }
    yield table("MESSAGES", layouts)
    for name in ("reasons", "problems"):
        yield table(name.upper(), {str(n): [key, text] for key, (n, text) in TABLE[name].items()})
    sections = TABLE["sections"].items()
    yield table(
        "SECTIONS", {n: {"tag": each["tag"], "fields": names(each)} for n, each in sections}
    )


def vectors() -> str:
    rows = []
    for sequence, (name, message) in enumerate(messages(), start=1):
        values = {field[0]: field[2] for field in message.get("fields", [])}
        body = struct.pack("<BBH", message["id"], 0, sequence)
        body += struct.pack(layout(message), *values.values())
        if tail := message.get("tail"):
            values[tail[0]] = tail[2]
            body += struct.pack(f"<{len(tail[2])}{CODES[tail[1]]}", *tail[2])
        row = {"message": name, "sequence": sequence, "fields": values, "wire": framed(body)}
        rows.append(row)
    return "[\n" + ",\n".join(json.dumps(row) for row in rows) + "\n]\n"


def formatted(lines: Iterator[str]) -> str:
    command = [sys.executable, "-m", "ruff", "format", "-"]
    source = "\n".join(lines)
    return subprocess.check_output(command, input=source, cwd=ROOT, encoding="utf-8")


def outputs() -> dict[Path, str]:
    link, spec = ROOT / "firmware/lib/stimloop_fw/link", ROOT / "protocol/SPEC.md"
    prose = re.split(r"(?<=<!-- generated below -->\n)", spec.read_text(encoding="utf-8"))[0]
    return {
        link / "messages.py": formatted(board_messages()),
        link / "reasons.py": formatted(board_numbers("reasons", "Why something was not done.")),
        link / "problems.py": formatted(board_numbers("problems", "Why a config is refused.")),
        link / "sections.py": formatted(board_sections()),
        link / "plan_sections.py": formatted(board_sections("plan_sections")),
        ROOT / "host/src/stimloop/device/messages.py": formatted(host_messages()),
        ROOT / "host/src/stimloop/config/fields.py": formatted(host_sections()),
        ROOT / "protocol/vectors.json": vectors(),
        ROOT / "protocol/signing.json": signing_vector(),
        ROOT / "host/src/stimloop/web/page/tables.js": "\n".join(page_tables()),
        spec: prose + "\n" + "\n".join(spec_tables()),
    }


if __name__ == "__main__":
    for path, text in outputs().items():
        path.write_text(text, encoding="utf-8")
