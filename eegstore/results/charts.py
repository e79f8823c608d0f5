"""Matplotlib figures in one style, as SVG."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib
import matplotlib.style
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, NullFormatter, StrMethodFormatter

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, _, SKY = COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
INK, GREY, PALE = "#1f2933", "#8793a0", "#e4e8ec"
_STYLE: dict[Any, Any] = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.labelcolor": INK,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titleweight": "bold",
    "font.sans-serif": ["DejaVu Sans"],
    "font.size": 9,
    "grid.color": PALE,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "svg.fonttype": "none",  # text stays text, which is smaller and can be edited
    "text.color": INK,
    "text.parse_math": False,  # a name with dollar signs is no formula
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
}
_STAMPS = {
    "pdf": ("CreationDate", "Creator", "Producer"),
    "png": ("Software",),
    "svg": ("Creator", "Date", "Format", "Type"),
}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class Chart:
    """A figure. A page that shows it also saves it as ``figures/<name>.svg``."""

    name: str
    caption: str
    svg: str  # one <svg> element, with a width in pt


def chart(
    name: str, caption: str, draw: Callable[[Figure], object], size: tuple[float, float] = (9, 3)
) -> Chart:
    """Call `draw` on an empty figure of `size` inches. A page is 10 inches wide."""
    return Chart(name, caption, _compact(image(draw, size, "svg", salt=name).decode()))


def image(
    draw: Callable[[Figure], object],
    size: tuple[float, float],
    format: str,
    *,
    salt: str = "figure",
) -> bytes:
    """The bytes of a "png", "svg" or "pdf" file, the same on every run.

    The `salt` keeps the ids in an SVG apart from those of other figures on its page.
    """
    style = ["default", {**_STYLE, "svg.hashsalt": salt}]
    with matplotlib.style.context(style), warnings.catch_warnings():  # type: ignore[arg-type]
        # The reader's browser draws an SVG's text, with the fonts that it has.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=size, layout="constrained")
        draw(figure)
        for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
            if isinstance(axis.get_major_formatter(), LogFormatter):  # it writes formulas
                axis.set_major_formatter(StrMethodFormatter("{x:g}"))
                axis.set_minor_formatter(NullFormatter())
        # Laid out once here; left to `savefig`, the whole figure would be drawn twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        buffer = io.BytesIO()
        figure.savefig(buffer, format=format, dpi=150, metadata=dict.fromkeys(_STAMPS[format]))
    return valid_xml(buffer.getvalue().decode()).encode() if format == "svg" else buffer.getvalue()


def valid_xml(markup: str) -> str:
    return _NOT_XML.sub("\ufffd", markup)


def _compact(svg: str) -> str:
    def shorten(tag: re.Match[str]) -> str:
        shorter = re.sub(r'^<g id="[\w.]+_\d+"', "<g", tag[0])  # every figure has the same ones
        shorter = shorter.replace("'DejaVu Sans'", "'DejaVu Sans', Arial")
        if "matrix(" not in shorter and "scale(" not in shorter:
            shorter = re.sub(r"(\.\d\d)\d+", r"\1", shorter)
        return re.sub(r"\s+", " ", shorter)

    # Only tags are touched: what lies between them may be a user's text.
    svg = re.sub(r"<[^>]+>", shorten, svg[svg.index("<svg") :])
    return re.sub(r">\s*\n\s*<", "><", svg)
