"""The page that the analyses share: a headline, and sections of figures and a table."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from stimloop.errors import InputError
from stimloop.recordings import write_atomically
from stimloop.recordings.files import StrPath
from stimloop.recordings.spreadsheets import Cell, csv_text
from stimloop.reports.attachments import Attachments
from stimloop.reports.drawing import report_style
from stimloop.reports.output import check_report_file, save_report
from stimloop.reports.page import Picture, fill_template, picture
from stimloop.reports.wording import number


@dataclass(frozen=True)
class Section:
    title: str
    text: str
    wide: Sequence[Picture] = ()
    pictures: Sequence[Picture] = ()
    rows: Sequence[Sequence[str]] = ()  # the first is the header
    links: Sequence[Markup] = ()
    notes: Sequence[str] = ()


@dataclass
class Page:
    title: str
    subject: str
    simulated: bool
    warnings: Sequence[str]
    headline: list[tuple[str, str]] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    files: Attachments = field(default_factory=Attachments)

    def picture(self, figure: Figure, name: str, caption: str) -> Picture:
        return picture(self.files, figure, name, caption, "SIMULATED" if self.simulated else "")


def check_output(output: Path, force: bool, inputs: Iterable[Path] = ()) -> None:
    """It is a page, a table, or a folder for the page and all its files."""
    if output.exists() and any(
        path.exists() and output.samefile(path) and path.is_file() for path in inputs
    ):
        raise InputError(f"{output} is an input, which not even --force replaces.")
    check_report_file(output if _is_file(output) else output / "analysis.html", force)
    if not _is_file(output) and output.suffix.lower() in (
        ".json",
        ".tsv",
        ".svg",
        ".pdf",
        ".png",
        ".xlsx",
    ):
        raise InputError(f"-o must end in .html or .csv, or be a folder, and {output} is neither.")


def write_analysis(
    page: Page,
    fill: Callable[[], None],
    table: tuple[Sequence[str], Iterable[Sequence[Cell]]],
    output: StrPath,
    force: bool,
    inputs: Iterable[Path] = (),
) -> Path:
    """`table` is what a CSV output holds, and `fill` draws the page."""
    path = Path(output)
    check_output(path, force, inputs)
    if path.suffix.lower() == ".csv":
        write_atomically(path, csv_text(*table))
        return path
    with report_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text
        fill()
    text = fill_template("analysis.html", **vars(page), version=version("stimloop"))
    path, folder = (path, None) if _is_file(path) else (path / "analysis.html", path)
    save_report(path, text, page.files, folder, force)
    return path


def panel(is_wide: bool = False, height_in: float = 2.7) -> tuple[Figure, Axes]:
    """With room above for a stamp and a legend."""
    width_in = 10 if is_wide else 4.9
    figure = Figure((width_in, height_in))
    box = 0.68 / width_in, 0.48 / height_in, 1 - 0.8 / width_in, 1 - 0.88 / height_in
    return figure, figure.add_axes(box)


def figure_or_dash(value: float | None, digits: int = 3) -> str:
    return "–" if value is None else number(value, digits).replace("-", "−")


def _is_file(output: Path) -> bool:
    return output.suffix.lower() in (".html", ".htm", ".csv")
