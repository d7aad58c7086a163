"""A page's tables and figures as files, which the page itself carries."""

import base64
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from markupsafe import Markup

from stimloop.errors import InputError
from stimloop.recordings import write_atomically
from stimloop.recordings.spreadsheets import Cell, csv_text

_SVG_ROOT = (
    '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
    'width="{2}pt" height="{3}pt" style="background: white; stroke-linejoin: round"'
)


class Attachments:
    """Each method returns the link that saves the file."""

    def __init__(self) -> None:
        self._texts: dict[str, str] = {}

    def table(self, name: str, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Markup:
        return self._link(f"{name}.csv", "text/csv", csv_text(columns, rows))

    def figure(self, name: str, inline: Markup) -> Markup:
        box = re.match(r'<svg viewBox="([^"]*)"', inline)
        assert box is not None
        text = _SVG_ROOT.format(*box[1].split()) + str(inline).removeprefix("<svg")
        return self._link(f"{name}.svg", "image/svg+xml", text)

    def check_folder(self, folder: Path, force: bool) -> None:
        if blocking := next(filter(Path.is_file, (folder, *folder.parents)), None):
            raise InputError(f"{blocking} is a file. Give --files a folder.")
        if not force and (present := [name for name in self._texts if (folder / name).exists()]):
            raise InputError(f"{folder / present[0]} exists. Add --force to replace it.")

    def write(self, folder: Path) -> None:
        for name, text in self._texts.items():
            write_atomically(folder / name, text)

    def _link(self, name: str, kind: str, text: str) -> Markup:
        self._texts[name] = text
        data = base64.b64encode(text.encode(errors="replace")).decode()
        link = Markup('<a class="save" download="{}" href="data:{};base64,{}">{}</a>')
        return link.format(name, kind, data, name.rpartition(".")[2].upper())
