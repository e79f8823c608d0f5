"""The frame of every report: one HTML file that needs no network, and its figures as SVG.

A template extends "base.html", fills the block ``content``, and can use the filters of
`formats` and these functions:

``figure(chart)``
    Shows a `Chart`, or nothing for None. Small ones go side by side in ``<div class="charts">``.
``table(frame, columns)``
    A sortable table. Each column is ``(key, heading)`` or ``(key, heading, format, *options)``,
    as in ``("sensitivity", "Sensitivity", "percent", 0)``. One that the frame lacks, or that is
    empty, is left out.
``settings(mapping)``
    Nested settings as a table.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from numbers import Real
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from eegstore._version import __version__
from eegstore.files.location import Location
from eegstore.results.charts import RED, Chart
from eegstore.results.folder import ResultFolder
from eegstore.results.formats import FORMATS, is_missing, text

_SIGNATURE = b"<!-- Made by eegstore, which replaces this file when it writes the report. -->\n"


def write_page(
    out: ResultFolder, template: str, *, title: str, synthetic: bool = False, **context: Any
) -> Location:
    """Write ``report.html``, and each chart that it shows to ``figures/``. Returns the page."""
    files: dict[str, bytes] = {}

    def figure(chart: Chart | None) -> Markup:
        if chart is None:
            return Markup()
        svg = _marked_synthetic(chart.svg) if synthetic else chart.svg
        name = _file_name(chart.name, files)
        files[name] = _SIGNATURE + svg.encode()
        width = re.search(r'width="([\d.]+)pt"', svg)
        return Markup(
            '<figure style="--width: {}pt"><div role="img" aria-label="{}">{}</div>'
            '<figcaption>{} <a href="figures/{}" class="save">SVG</a></figcaption></figure>'
        ).format(width[1] if width else 720, chart.caption, Markup(svg), chart.caption, name)

    html = render(template, title=title, synthetic=synthetic, figure=figure, **context)
    targets = {out.file(f"figures/{name}"): content for name, content in files.items()}
    out.location.each(lambda target: target.write(targets[target]), targets)
    for file in {out.location / name for name in out.held("figures/*.svg")} - targets.keys():
        if file.read(0, len(_SIGNATURE)) == _SIGNATURE:
            file.delete()
    page = out.file("report.html")
    page.write(html.encode())
    return page


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)


def table(frame: pd.DataFrame, columns: Sequence[Sequence[Any]]) -> Markup:
    headings, cells = [], []
    for key, heading, *style in columns:
        if key not in frame or (len(frame) and frame[key].isna().all()):
            continue
        values = frame[key].tolist()
        show, options = FORMATS[style[0] if style else "text"], style[1:]
        numeric = all(_is_number(value) or is_missing(value) for value in values)
        align = ' class="number"' if numeric else ""
        headings.append(f'<th{align} scope="col"><button>{escape(heading)}</button></th>')
        cells.append([_cell(value, show(value, *options), numeric=numeric) for value in values])
    rows = "\n".join(f"<tr>{''.join(row)}</tr>" for row in zip(*cells, strict=True))
    return Markup(
        f'<div class="scroll"><table class="sortable"><thead><tr>{"".join(headings)}</tr></thead>'
        f"<tbody>{rows}</tbody></table></div>"
    )


def settings(values: Mapping[str, Any]) -> Markup:
    frame = pd.DataFrame(list(_flatten(values, "")), columns=["key", "value"])
    return table(frame, [("key", "Setting"), ("value", "Value")])


@cache
def _environment() -> Environment:
    here = Path(__file__).parent  # each method keeps its own templates
    environment = Environment(
        loader=FileSystemLoader([here / "templates", *here.parent.glob("*/report")]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(FORMATS)
    environment.tests["known"] = lambda value: not is_missing(value)
    environment.globals.update(table=table, settings=settings, version=__version__)
    return environment


def _marked_synthetic(svg: str) -> str:
    """With a line above it, since a figure goes into talks and papers without its page."""
    size = re.search(r'height="[\d.]+pt" viewBox="0 0 ([\d.]+) ([\d.]+)"', svg)
    if size is None:
        raise ValueError("A chart needs a height in pt, followed by its viewBox.")
    width, height = size[1], float(size[2]) + 10
    taller = svg.replace(size[0], f'height="{height:g}pt" viewBox="0 -10 {width} {height:g}"', 1)
    return taller.rstrip().removesuffix("</svg>") + (
        f'<text x="{float(width) - 3:g}" y="-2" text-anchor="end" '
        f'style="font: 8px sans-serif; fill: {RED}">synthetic data</text></svg>'
    )


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _cell(value: Any, shown: str, *, numeric: bool) -> str:
    if numeric:
        key = "" if is_missing(value) else f"{max(-1e300, min(1e300, value)):.9g}"
        return f'<td class="number" data-sort="{key}">{escape(shown)}</td>'
    content = value if isinstance(value, Markup) else escape(shown)
    return f'<td class="prose">{content}</td>' if len(shown) > 40 else f"<td>{content}</td>"


def _flatten(values: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in values.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", text(value)


def _file_name(name: str, taken: Mapping[str, bytes]) -> str:
    """A name that is safe in any file system and URL, whatever a user called a patient."""
    stem = re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:80] or "figure"
    file_name, copy = f"{stem}.svg", 1
    while file_name in taken:
        copy += 1
        file_name = f"{stem}-{copy}.svg"
    return file_name
