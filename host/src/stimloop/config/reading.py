"""Reads a config's TOML, and says in plain words what is wrong with it."""

import difflib
import os
import re
import tomllib
from pathlib import Path
from typing import Any, get_args

import tomlkit
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from stimloop.config.model import FORMAT, Config
from stimloop.errors import InputError
from stimloop.recordings.files import decode

_LARGEST_BYTES = 1_000_000


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read a config file. `check_config` then tells whether a board would accept it."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot read the config {path}: {error.strerror}. `stimloop init` writes one."
        ) from error
    if len(data) > _LARGEST_BYTES:
        raise InputError(f"{path} is far too large to be a config. Give the .toml file.")
    return parse_config(decode(data), str(path))


def parse_config(text: str, source: str = "the config") -> Config:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {error}. {_advice(text, error)}") from error
    if _has_capitals(tables):
        text = _in_lower_case(text, source)
        tables = tomllib.loads(text)
    stated = tables.get("format")
    if type(stated) is not int or stated < 1:
        raise InputError(f"{source} must begin with the line `format = {FORMAT}`.")
    if stated > FORMAT:
        raise InputError(f"{source} has format {stated}, which needs a newer stimloop.")
    try:
        config = Config.model_validate(tables)
    except ValidationError as error:
        raise refusal(source, [_explain(each, tables) for each in error.errors()]) from None
    config._text, config._source = text, source
    return config


def refusal(source: str, reasons: list[str]) -> InputError:
    return InputError("\n  - ".join([f"{source} is refused:", *reasons]))


def _advice(text: str, error: Exception) -> str:
    place = re.search(r"line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].partition("#")[0].strip() if place else ""
    if number := re.search(r"= *(-?\d+),(\d+)$", line):
        decimal = f"{number[1]}.{number[2]}"
        return f"In {line!r}, write {decimal} if the comma is a decimal point, or else drop it."
    if line and not re.search(r"[=\[\]]", line):
        return f"If {line[:40]!r} is a title or a remark, begin it with #."
    return "Write numbers with a decimal point and no unit, and text in straight quotes."


def _tables_in(value: object) -> list[dict[str, Any]]:
    return [each for each in value if isinstance(each, dict)] if isinstance(value, list) else []


def _has_capitals(table: dict[str, Any], is_free_text: bool = False) -> bool:
    return any(
        key != key.lower()
        or (
            isinstance(value, str) and not is_free_text and key != "name" and value != value.lower()
        )
        or (isinstance(value, dict) and _has_capitals(value, key == "subject"))
        or any(map(_has_capitals, _tables_in(value)))
        for key, value in table.items()
    )


def _in_lower_case(text: str, source: str) -> str:
    """Names and choices may be typed in any case. The subject's own text keeps its."""
    document = tomlkit.parse(text)

    def lower(table: Any, is_free_text: bool) -> None:
        for key, value in list(table.items()):
            for each in _tables_in(value):
                lower(each, False)
            if isinstance(value, dict):
                lower(value, key.lower() == "subject")
            is_word = isinstance(value, str) and not is_free_text and key.lower() != "name"
            if is_word and value != value.lower():
                table[key] = value.lower()
            if key != key.lower():
                if key.lower() in table:
                    raise InputError(f"{source} has both {key} and {key.lower()}. Remove one.")
                table[key.lower()] = table.pop(key)

    lower(document, False)
    return tomlkit.dumps(document)


def _models(annotation: object) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [model for part in get_args(annotation) for model in _models(part)]


def _keys(table: str, kind: object) -> list[str]:
    models = _models(Config.model_fields[table].annotation)
    of_kind = [m for m in models if "kind" in m.model_fields and _kind(m) == kind]
    return [key for model in of_kind or models for key in model.model_fields]


def _kind(model: type[BaseModel]) -> str:
    return str(model.model_fields["kind"].default)


def _explain(error: ErrorDetails, tables: dict[str, Any]) -> str:
    names = [part for part in error["loc"] if isinstance(part, str)]
    kind = names.pop(1) if names[:1] == ["detector"] and len(names) > 1 else None
    if names[:2] == ["detector", "parts"] and isinstance(
        number := error["loc"][3:4] and error["loc"][3], int
    ):
        own = error | {"loc": ("detector", *error["loc"][4:])}
        text = _explain(own, {"detector": tables["detector"]["parts"][number]})
        return text.replace("[detector]", f"part {number + 1} of [detector]", 1)
    where = " ".join([f"[{names[0]}]", *names[1:2]]) if names else ""
    if error["type"] == "extra_forbidden":
        return _unknown(names, kind, error["input"])
    if error["type"] == "missing":
        return f"{where} is missing"
    if error["type"].startswith("union_tag"):
        kinds = ", ".join(map(_kind, _models(Config.model_fields["detector"].annotation)))
        given = tables["detector"].get("kind") if isinstance(tables["detector"], dict) else None
        return f"[detector] kind must be one of {kinds}" + (f", not {given!r}" if given else "")
    if error["type"] == "value_error":
        return f"{where} {error['msg'].removeprefix('Value error, ')}".strip()
    if names[:1] in (["steps"], ["stimuli"]):
        return f"each of the {names[0]} must be a table, headed [[{names[0]}]] with double brackets"
    if error["type"] in ("model_type", "model_attributes_type"):
        return f"{names[0]} must be one table, headed {where}"
    return f"{where} {error['msg'].replace('Input should', 'must')}, not {error['input']!r}"


def _unknown(names: list[str], kind: str | None, value: object) -> str:
    key = names[-1]
    if len(names) > 1:
        known, problem = _keys(names[0], kind), f"[{names[0]}] has no key {key!r}"
    else:
        what = "table" if isinstance(value, dict) else "key outside the tables named"
        known, problem = list(Config.model_fields), f"there is no {what} {key!r}"
    homes = [f"[{table}]" for table in Config.model_fields if key in _keys(table, kind)]
    if homes:
        return f"{problem}; it belongs in {' or '.join(homes)}"
    nearest = difflib.get_close_matches(key.lower(), known, n=1, cutoff=0)
    return f"{problem}; the nearest is {nearest[0]!r}"
