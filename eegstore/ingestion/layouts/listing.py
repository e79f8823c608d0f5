"""What every layout makes of a source's list of files."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING

from eegstore.cohort.patient import Value
from eegstore.files.location import Entry, Location
from eegstore.ingestion.annotations import FileLabels
from eegstore.ingestion.formats.signals import FileSet
from eegstore.ingestion.grouping import Declared

if TYPE_CHECKING:
    from eegstore.ingestion.settings import IngestSettings


@dataclass(frozen=True)
class Source:
    root: Location
    entries: Mapping[str, Entry]  # by path
    recordings: list[FileSet]
    settings: "IngestSettings"
    only: str | None = None  # the one file that was asked for; the others are its neighbours

    @property
    def is_one_file(self) -> bool:
        return self.only is not None

    def wants(self, files: FileSet) -> bool:
        paths = [entry.path for entry in (files.main, *files.companions)]
        return self.only is None or self.only in paths

    def named(self, name: str) -> list[Entry]:
        """The files of this name, in any letter case and any folder."""
        ending = f"/{name.lower()}"
        return [
            entry for path, entry in self.entries.items() if f"/{path}".lower().endswith(ending)
        ]


@dataclass(frozen=True)
class Details:
    """What a layout and its sidecars say of one recording."""

    labels: FileLabels | None = None  # None: the layout has none for this file
    start: datetime | None = None  # overrides the header's
    start_is_doubtful: bool = False
    mains: float | None = None
    channels: tuple[Declared, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Listed:
    """A recording of the source. `details` reads `sidecars`, so it is called only if need be."""

    patient: str
    files: FileSet
    sidecars: tuple[Entry, ...] = ()
    details: Callable[[], Details] = Details


@dataclass
class Listing:
    recordings: list[Listed]
    attributes: dict[str, dict[str, Value]] = field(default_factory=dict)  # by patient
    prefix: str = ""  # of patients' folders, which a table may or may not repeat
    labels_per_file: bool = False  # so a file without any is one that nobody has looked at
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def name_of(files: FileSet) -> str:
    return files.main.path.rpartition("/")[2]


def beside(files: FileSet, name: str) -> str:
    """The path of a file in the same folder."""
    return files.main.path.removesuffix(name_of(files)) + name
