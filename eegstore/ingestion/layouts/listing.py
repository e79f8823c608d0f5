"""What every layout makes of a source's list of files."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING

from eegstore.cohort.patient import Value
from eegstore.files.location import Entry, Location
from eegstore.ingestion.annotations import FileLabels
from eegstore.ingestion.formats.registry import split_suffix, why_not_read
from eegstore.ingestion.formats.signals import FileSet
from eegstore.ingestion.grouping import Declared

if TYPE_CHECKING:
    from eegstore.ingestion.settings import IngestSettings

_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".txt", ".parquet", ".csv.gz", ".tsv.gz")


@dataclass(frozen=True)
class Source:
    root: Location
    entries: Mapping[str, Entry]  # by path
    recordings: list[FileSet]
    settings: "IngestSettings"
    only: str | None = None  # the one file that was asked for; the others are its neighbours
    hidden: tuple[str, ...] = ()  # paths that are not among the entries

    @property
    def is_one_file(self) -> bool:
        return self.only is not None

    def wants(self, files: FileSet) -> bool:
        paths = [entry.path for entry in (files.main, *files.companions)]
        return self.only is None or self.only in paths

    def tables_called(self, stem: str) -> list[str]:
        """The paths of those at the top, in any letter case and type of file."""
        names = {stem + suffix for suffix in _TABLE_SUFFIXES}
        return [path for path in self.entries if path.lower() in names]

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
    lists: list[Entry] = field(default_factory=list)  # files that were read of the whole corpus
    # The patient whose EEG a file would be or go with, read or not; "" if it is nobody's.
    owner: Callable[[str], str] = lambda _: ""
    # Seizures whose recordings are not there: patient, the file that lists them, and how many.
    orphans: list[tuple[str, str, int]] = field(default_factory=list)

    def whose(self, path: str) -> str:
        """As `owner`, and also for what stands in for a patient's folder.

        That is a file such as p03.zip, or a link p03 to a disk that is not there.
        """
        stem, suffix = split_suffix(path)
        may_stand_in = why_not_read(path) or not (suffix or "/" in path)
        if (patient := self.owner(path)) or not may_stand_in:
            return patient
        patient = self.owner(f"{stem}/eeg/any")
        # An archive is often left beside what was unpacked from it.
        return "" if patient and any(r.patient == patient for r in self.recordings) else patient


def owner_by(pattern: str) -> Callable[[str], str]:
    """A `Listing.owner`. The pattern's first group is the patient, and it begins a path's part."""
    compiled = re.compile(f"(?:^|/){pattern}")
    return lambda path: match[1] if (match := compiled.search(path)) else ""


def name_of(files: FileSet) -> str:
    return files.main.path.rpartition("/")[2]


def beside(files: FileSet, name: str) -> str:
    """The path of a file in the same folder."""
    return files.main.path.removesuffix(name_of(files)) + name
