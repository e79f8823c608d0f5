"""A command's folder of results, in which nothing of the user's is overwritten or deleted."""

import json
import platform
from collections.abc import Iterable, Mapping
from fnmatch import fnmatchcase
from functools import cache
from importlib.metadata import version
from typing import Any

import pandas as pd

from eegstore._version import __version__, code_version
from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.files.output import write_csv, write_json

FIGURES = "figures/*"
REPORT = ("report.html", FIGURES)
_SUMMARY, _STORE_MARK = "summary.json", "zarr.json"
_version_of = cache(version)


def versions() -> dict[str, str]:
    libraries = {name: _version_of(name) for name in ("numpy", "scipy", "pandas", "scikit-learn")}
    return {
        "eegstore": __version__,
        "code": code_version(),
        "python": platform.python_version(),
        **libraries,
    }


def command_of(folder: Location) -> str | None:
    """Which command wrote the results in this folder; None if none did."""
    try:
        return str(json.loads((folder / _SUMMARY).read())["command"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


class ResultFolder:
    """Knows which files are the command's. `summary.json` says whose the folder is.

    `files` are names, or patterns such as "detectors/*.json". Nothing else can be written, and
    where one of them is somebody else's the folder is refused at once, before any work.
    """

    def __init__(self, where: Where, command: str, files: Iterable[str]) -> None:
        self.location, self._command = Location.of(where), command
        self._owned, self._written = [_SUMMARY, *files], set[str]()
        if self.location.stat() is not None:
            raise InputError(f"{self.location} is a file. Name a folder for the results.")
        self._claimed = self._was_ours = command_of(self.location) == command
        # A user's figures can stay beside ours, for as long as their names differ.
        early = [_STORE_MARK, *(pattern for pattern in self._owned if pattern != FIGURES)]
        if not self._was_ours and (taken := self.held(*early)):
            raise self._refusal(taken[0])

    def held(self, *patterns: str) -> list[str]:
        """The files in the folder that match."""
        names = top = self.location.children()
        for folder in {pattern.partition("/")[0] for pattern in patterns if "/" in pattern} & {
            *top
        }:
            names = names + [f"{folder}/{entry.path}" for entry in (self.location / folder).walk()]
        return sorted(name for name in names if _matches(name, patterns))

    def file(self, name: str) -> Location:
        """Where to write one of the command's files."""
        if not _matches(name, self._owned):
            raise LookupError(f"{name} is not among the files of {self._command}")
        unchecked = not self._was_ours and name not in self._written and fnmatchcase(name, FIGURES)
        if unchecked and (self.location / name).stat():
            raise self._refusal(name)
        if not self._claimed:  # first, so that a run that is killed can be repeated
            self._claimed = True
            write_json(self.location / _SUMMARY, {"command": self._command})
        self._written.add(name)
        return self.location / name

    def write_summary(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        document = {"command": self._command, "versions": versions(), **summary}
        write_json(self.file(_SUMMARY), document)
        return document

    def write_tables(self, tables: Mapping[str, pd.DataFrame | Iterable[pd.DataFrame]]) -> None:
        for name, table in tables.items():
            write_csv(self.file(f"{name}.csv"), table)

    def delete_stale(self, *patterns: str) -> None:
        """Delete the command's files that match and that this run has not written.

        They would pass for its own.
        """
        stale = [n for n in self.held(*patterns) if _matches(n, self._owned)]
        self.location.each(Location.delete, [self.location / n for n in {*stale} - self._written])

    def check_input(self, source: Location) -> None:
        """Refuse an input that the results would replace."""
        inside = source.path.removeprefix(f"{self.location.path}/")
        if source.protocol == self.location.protocol and _matches(inside, self._owned):
            raise InputError(
                f"The results would replace {source}, their own input. Rename it, or name another "
                "folder."
            )

    def _refusal(self, name: str) -> InputError:
        return InputError(
            f"{self.location} holds {name}, and not from an earlier run of this command. Name "
            "another folder for the results, so that nothing of yours is overwritten."
        )


def table_files(names: Iterable[str]) -> list[str]:
    return [f"{name}.csv" for name in names]


def _matches(name: str, patterns: Iterable[str]) -> bool:
    return any(fnmatchcase(name, pattern) for pattern in patterns)
