"""Sphinx directives that write the reference from the code."""

import inspect
import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import typer.main
from docutils import nodes
from pydantic import BaseModel
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

import eegstore
from eegstore.cli.app import build_app
from eegstore.cli.help import describe
from eegstore.ingestion.settings import IngestSettings
from eegstore.prediction.jobs.study import Study


class Generated(SphinxDirective):
    def lines(self) -> Iterator[str]:
        raise NotImplementedError

    def run(self) -> list[nodes.Node]:
        return self.parse_text_to_nodes("\n".join(self.lines()), allow_section_headings=True)


class Commands(Generated):
    def lines(self) -> Iterator[str]:
        for name, command in typer.main.get_command(build_app()).commands.items():
            page = describe(command)
            yield from (f"## {name}", "", f"`eegstore {name} {page.usage}`", "")
            for paragraph in page.paragraphs:
                yield from (_escaped(paragraph), "")
            yield from ("```sh", *page.examples, "```")
            for title, rows in page.groups.items():
                cells = [(f"`{typed}`", _escaped(meaning)) for typed, meaning in rows]
                yield from _table([title, "Meaning"], cells)


class Functions(Generated):
    def lines(self) -> Iterator[str]:
        yield "```{eval-rst}"
        for name in sorted(set(eegstore.__all__) - {"__version__"}, key=str.lower):
            if inspect.isclass(getattr(eegstore, name)):
                has_methods = name in ("Store", "Windows")
                yield from (f".. autoclass:: eegstore.{name}", "   :members:" * has_methods)
            else:
                yield f".. autofunction:: eegstore.{name}"
            yield ""
        yield "```"


class StudyKeys(Generated):
    def lines(self) -> Iterator[str]:
        tables = {name: value for name, value in Study() if isinstance(value, BaseModel)}
        yield from self._keys("Top level", Study(), skipped=list(tables))
        for name, table in tables.items():
            yield from self._keys(f"`[{name}]`", table)

    def _keys(self, title: str, table: BaseModel, skipped: Sequence[str] = ()) -> Iterator[str]:
        documented = eegstore.ingest if isinstance(table, IngestSettings) else type(table)
        meanings, defaults = _parameters(documented), table.model_dump(mode="json")
        rows = []
        for key in (key for key in type(table).model_fields if key not in skipped):
            if key not in meanings:
                raise self.error(f"{documented.__name__} does not document {key}.")
            default = defaults.get(key, getattr(table, key))
            shown = "" if default in (None, "", [], {}) else f"`{json.dumps(default)}`"
            rows.append((f"`{key}`", shown, meanings[key]))
        yield f"## {title}"
        yield from _table(["Key", "Default", "Meaning"], rows)


def _parameters(documented: Any) -> dict[str, str]:
    """What a NumPy-style docstring says of each parameter."""
    section = (inspect.getdoc(documented) or "").partition("Parameters\n----------\n")[2]
    entries = re.findall(r"(?m)^(\w[\w, ]*)\n((?: {4}.*\n?)+)", section.partition("\n\n")[0])
    return {name: " ".join(text.split()) for names, text in entries for name in names.split(", ")}


def _table(titles: Sequence[str], rows: Sequence[Sequence[str]]) -> Iterator[str]:
    yield ""
    for row in (titles, ["---"] * len(titles), *rows):
        yield "| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |"
    yield ""


def _escaped(text: str) -> str:
    """Help is plain text, in which two hyphens are no dash."""
    return re.sub(r"--[a-z][a-z-]*", r"`\g<0>`", re.sub(r"[\\*_<\[`]", r"\\\g<0>", text))


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("commands", Commands)
    app.add_directive("functions", Functions)
    app.add_directive("study-keys", StudyKeys)
    return {"parallel_read_safe": True}
