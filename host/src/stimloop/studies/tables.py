"""The two tables that users type: a study's runs, and plain values by group."""

import itertools
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from stimloop.errors import InputError
from stimloop.recordings import is_run_folder
from stimloop.recordings.files import read_text
from stimloop.recordings.label_tables import sheets_of
from stimloop.recordings.sizes import MOST_LABEL_BYTES, check_bytes
from stimloop.recordings.tables import Row, Table, find_table, plain_characters, split_cells

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_RUNS = ("run", "folder", "runfolder", "path")
_ANIMALS = ("animal", "animalid", "subject", "subjectid", "rat", "mouse", "id")
_GROUPS = ("group", "arm", "condition", "treatment")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_EMPTY = ("", "n/a", "na", "nan")
_SUMMARY = re.compile(r"(mean|average|median|sd|sem|stdev|total|sum)\b.*", re.I)


@dataclass(frozen=True)
class Entry:
    run: Path
    animal: str
    group: str
    row: Row


@dataclass(frozen=True)
class Values:
    """By measure, group and animal."""

    measures: dict[str, dict[str, dict[str, float]]]
    paired: bool
    warnings: tuple[str, ...]


def is_study_table(path: Path) -> bool:
    """A table of values may have a column of runs too, but then it names no folders."""
    table = _open(path, lambda columns: _column(columns, _RUNS) != "")
    if not table:
        return False
    cells = [row.text(_column(table.columns, _RUNS)) for row in table.rows()]
    measures = _measures(table, (*_RUNS, *_ANIMALS, *_GROUPS))
    return not measures or any(is_run_folder(_beside(path, cell)) for cell in cells if cell)


def read_study(path: Path) -> list[Entry]:
    wanted = (_RUNS, _ANIMALS, _GROUPS)
    table = _open(path, lambda columns: all(_column(columns, names) for names in wanted))
    if not table:
        raise InputError(f"{path} has no line that names the columns run, animal and group.")
    run, animal, group = (_column(table.columns, names) for names in wanted)
    entries: list[Entry] = []
    animals, groups = _Spellings(), _Spellings()
    for row in table.rows():
        folder = _beside(path, _filled(row, run))
        if not is_run_folder(folder):
            raise row.error(f"{folder} is not a run folder. Paths count from the table's folder.")
        if twice := [each for each in entries if each.run.samefile(folder)]:
            raise row.error(f"{folder} is on line {twice[0].row.line} too. Name each run once.")
        entries.append(
            Entry(folder, animals(_filled(row, animal)), groups(_filled(row, group)), row)
        )
    if not entries:
        raise InputError(f"{path} lists no runs.")
    return entries


def is_paired(path: Path, members: Iterable[tuple[str, str]], asked: bool | None) -> bool:
    """`members` are pairs of animal and group. Labs often number each group's animals from 1."""
    seen: dict[str, set[str]] = {}
    for animal, group in members:
        seen.setdefault(animal, set()).add(group)
    shared = [animal for animal, groups in seen.items() if len(groups) > 1]
    if shared and asked is None:
        raise InputError(
            f"{path}: {shared[0]!r} is in more than one group. Add --paired if that is one animal "
            "under each condition, or --unpaired if these are different animals."
        )
    if asked and not shared:
        raise InputError(f"{path}: --paired needs a column of animals that recur in the groups.")
    return bool(asked)


def read_values(path: Path, paired: bool | None = None) -> Values:
    """A row for each value, with a column of groups; or else a column for each group."""
    table = _open(path, lambda columns: _column(columns, _GROUPS) != "" and len(columns) > 1)
    table = table or _open(path, _heads_numbers(path))
    if not table:
        raise InputError(
            f"{path} has no table of values. Give it the columns group and value, or a column of "
            "numbers for each group, under its name."
        )
    header = table.lines[table.header_line - 1].lstrip("#")
    titles = dict(zip(table.columns, split_cells(header, table.delimiter), strict=False))
    animal, group = _column(table.columns, _ANIMALS), _column(table.columns, _GROUPS)
    columns, rows = _measures(table, (animal, group, *_RUNS)), list(table.rows())
    if not columns:
        raise InputError(f"{path} has no column of numbers.")
    others = [titles[key] for key in table.columns if key and key not in (animal, group, *columns)]
    warnings = [f"{path}: not compared: {', '.join(others)}."] if others else []
    _refuse_doubtful(rows, columns, [key for key in table.columns if key not in columns])

    lists: dict[str, dict[str, dict[str, list[float]]]] = {}
    animals, groups, blanks = _Spellings(), _Spellings(), 0
    for row in rows:
        for key in columns:
            measure, name = (
                (titles[key], groups(_filled(row, group))) if group else ("value", titles[key])
            )
            by_animal = lists.setdefault(measure, {}).setdefault(name, {})
            who = f"line {row.line}" if group or paired else f"line {row.line}, {name}"
            if (value := row.optional_number(key)) is None:
                blanks += bool(group)
            else:
                by_animal.setdefault(animals(_filled(row, animal)) if animal else who, []).append(
                    value
                )
    if blanks:
        warnings.append(f"{path}: {blanks} empty cells were left out.")
    cells = [
        (who, name, each) for by in lists.values() for name in by for who, each in by[name].items()
    ]
    if any(len(each) > 1 for _, _, each in cells):
        warnings.append(
            f"{path}: an animal's rows in a group were averaged, as the animal is the unit."
        )
    measures = {
        measure: {name: {who: fmean(each) for who, each in by[name].items()} for name in by}
        for measure, by in lists.items()
    }
    pairs = ((who, name) for who, name, _ in cells)
    return Values(measures, is_paired(path, pairs, paired), tuple(warnings))


class _Spellings(dict[str, str]):
    """Names that differ only in case, spaces or hyphens are one, as first written."""

    def __call__(self, name: str) -> str:
        name = name.removeprefix("'")  # a spreadsheet's mark of text
        plain = unicodedata.normalize("NFKC", plain_characters(name)).casefold().rstrip(".")
        key = re.sub(r"(?<=[^\W\d])[\s_-]+(?=\w)", "", plain)
        return self.setdefault(key, name)


def _open(path: Path, is_header: Callable[[list[str]], bool]) -> Table | None:
    found = [table for text in _texts(path) if (table := find_table(path, text, is_header))]
    if len(found) > 1:
        raise InputError(f"{path} has such a table on {len(found)} sheets. Keep one to a file.")
    return next(iter(found), None)


def _texts(path: Path) -> list[str]:
    if path.suffix.lower() == ".xlsx" and path.is_file():
        return list(sheets_of(path).values())
    if path.is_file():
        check_bytes(path, path.stat().st_size, MOST_LABEL_BYTES, "Check that this is the table.")
    return [read_text(path)]


def _heads_numbers(path: Path) -> Callable[[list[str]], bool]:
    """A title may have several words or commas too, but no numbers follow it."""
    headers = []
    for text in _texts(path):
        lines = [line for line in text.split("\n") if line.strip(" \t;,|")][:30]
        for line, following in itertools.pairwise(lines):
            for delimiter in "\t;,| ":
                numbers = sum(map(_is_number, split_cells(following, delimiter)))
                if delimiter in line and numbers > (delimiter == " "):
                    table = find_table(path, line, lambda columns: len(columns) > 1)
                    headers += [table.columns] if table else []
    # A row of data must not pass for one: names may be doses, but hardly with decimals.
    return lambda columns: (
        columns in headers[:1]
        and not all(_is_number(cell) or cell in _EMPTY for cell in columns)
        and not any(_is_number(cell) and not cell.isdecimal() for cell in columns)
    )


def _is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(plain_characters(cell)) is not None


def _measures(table: Table, others: Sequence[str]) -> list[str]:
    """The columns with any number. A word in one of them is then an error, not a gap."""
    rows = list(table.rows())
    found = [
        key for key in table.columns if any(_is_number(row.cells.get(key, "")) for row in rows)
    ]
    return [key for key in found if key and key not in others]


def _refuse_doubtful(rows: Sequence[Row], columns: Sequence[str], named: Sequence[str]) -> None:
    cells = [(row, row.cells.get(key, "")) for row in rows for key in columns]
    commas = [(row, cell) for row, cell in cells if "," in cell]
    if commas and all(_GROUPED.fullmatch(cell) for _, cell in commas):
        row, cell = commas[0]
        raise row.error(
            f"in {cell!r} the comma could separate thousands or decimals. Write "
            f"{cell.replace(',', '')} or {cell.replace(',', '.')}."
        )
    for row in rows:
        if words := [row.cells[key] for key in named if _SUMMARY.fullmatch(row.cells.get(key, ""))]:
            raise row.error(f"{words[0]!r} looks like a summary, not an animal. Remove the row.")


def _column(columns: Sequence[str], names: Sequence[str]) -> str:
    return next((name for name in names if name in columns), "")


def _filled(row: Row, column: str) -> str:
    if row.text(column).lower() in _EMPTY:
        raise row.error(f"{column} is empty. Fill it in on every row.")
    return row.text(column)


def _beside(table: Path, cell: str) -> Path:
    plain = table.parent / Path(cell).expanduser()
    return plain if plain.exists() else table.parent / cell.removeprefix("'").replace("\\", "/")
