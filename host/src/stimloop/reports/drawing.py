"""The look of every figure, and its passage into the page as inline SVG."""

import io
import re
from contextlib import AbstractContextManager
from typing import Any

import matplotlib.style
from markupsafe import Markup, escape
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The palette of Okabe and Ito. No meaning rests on colour alone: each mark has a named row.
ORANGE, SKY, GREEN, BLUE = "#e69f00", "#56b4e9", "#009e73", "#0072b2"
VERMILION, PURPLE = "#d55e00", "#cc79a7"
INK, GREY, PALE = "#1d2530", "#66707c", "#c3c9d0"

_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "stimloop",  # the same runs give the same bytes
    "text.parse_math": False,
    "font.size": 8.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "xtick.color": GREY,
    "ytick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "hatch.linewidth": 0.6,
}


def report_style() -> AbstractContextManager[None]:
    """Sets the user's matplotlibrc aside for as long as it lasts."""
    return matplotlib.style.context(["default", _STYLE])


def legend_above(axes: Axes, columns: int = 4) -> None:
    """On the right, which leaves the left to the stamp."""
    style: Any = {"frameon": False, "fontsize": 7.5, "handlelength": 1.2, "columnspacing": 0.8}
    axes.legend(loc="lower right", bbox_to_anchor=(1.02, 0.98), ncols=columns, **style)


def to_svg(figure: Figure, name: str, description: str, stamp: str) -> Markup:
    """`name` is unique in the page, and makes the figure's ids so. `stamp` goes in its corner."""
    if stamp:
        width_in, height_in = figure.get_size_inches()
        # On the left, which is the part of a wide figure that a phone shows.
        x, y = 0.08 / width_in, 1 - 0.07 / height_in
        box = {"facecolor": "#ffe08a", "edgecolor": INK, "linewidth": 0.6, "pad": 2.5}
        figure.text(x, y, stamp, va="top", size=8, weight="bold", bbox=box)
    text = io.StringIO()
    metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(text, format="svg", metadata=metadata)
    root = re.search(r'<svg[^>]*(viewBox="[^"]*")[^>]*>(.*)', text.getvalue(), re.DOTALL)
    assert root is not None
    # Its one style rule would apply to the whole page, so the page's style sheet has it instead.
    body = re.sub(r"<style.*?</style>", "", root[2], flags=re.DOTALL)
    body = re.sub(r"<[^>]*>", lambda tag: _tidy(tag[0], name), body)
    body = re.sub(r">\s+<", "><", body)
    return Markup(f'<svg {root[1]} role="img" aria-label="{escape(description)}">{body}')


def _tidy(tag: str, name: str) -> str:
    tag = re.sub(r'( id="|url\(#|href="#)', rf"\g<1>{name}-", tag)
    if tag.startswith("<path"):  # a hundredth of a point is finer than any printer
        tag = re.sub(r"(\.\d\d)\d+", r"\1", tag).replace(" \n", " ")
    return tag
