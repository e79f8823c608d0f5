"""A reader's marks, kept as the tables that ingest, detect and spikes read.

The tables are the only record, so they can be edited by hand. Each change reads them afresh under
a lock, and names the marks that it adds and removes: no tab or process writes an old state back.
"""

import os
import secrets
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from pydantic import AfterValidator, Field, model_validator

from eegstore.cohort.settings import Settings
from eegstore.errors import InputError
from eegstore.files.faults import explained
from eegstore.files.location import Entry, Location, Where
from eegstore.files.output import write_csv
from eegstore.results.folder import command_of
from eegstore.tables import limits
from eegstore.tables.table import Table, read_table
from eegstore.tables.text import tidy

Kind = Literal["seizure", "artefact", "spike", "not_spike", "reviewed", "rejected"]
Seconds = Annotated[float, Field(ge=0, le=limits.SECONDS), AfterValidator(lambda s: round(s, 6))]
REVIEWED_TABLE = "reviewed.csv"
_COMMAND, _SUMMARY, _LOCK = "view", "summary.json", ".lock"
_ABANDONED_AFTER_S = 10.0  # a change holds the lock for a fraction of a second
_PLACE = ("patient", "recording", "onset", "end")


class ReviewMark(Settings):
    """Times are seconds into the recording. Only a seizure can be without an end."""

    kind: Kind
    patient: str
    recording: str
    onset: Seconds
    end: Seconds | None = None
    channel: str = ""
    # As the table's reader will give it back, so that a mark equals itself once saved.
    note: Annotated[str, Field(max_length=2000), AfterValidator(tidy)] = ""
    extras: tuple[tuple[str, str], ...] = ()  # cells of columns that someone has added

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if self.end is None and self.kind != "seizure":
            raise ValueError("only a seizure can be without an end")
        if self.end is not None and self.end < self.onset:
            raise ValueError("a mark cannot end before it begins")
        return self

    @property
    def stop(self) -> float:
        return self.onset if self.end is None else self.end

    @property
    def place(self) -> tuple[str, str, float, float, str]:
        return self.patient, self.recording, self.onset, self.stop, self.channel


class Change(Settings):
    """With its two parts swapped, it undoes itself."""

    add: tuple[ReviewMark, ...] = ()
    remove: tuple[ReviewMark, ...] = ()


class _Sheet(NamedTuple):
    columns: tuple[str, ...]
    kinds: Mapping[str, Kind]  # by the text of the column `told_by`
    told_by: str = ""


# Reviewed time comes first: alone, a table of seizures would vouch for whole recordings.
_SHEETS = {
    REVIEWED_TABLE: _Sheet(
        (*_PLACE, "reason", "note"), {"read": "reviewed", "rejected": "rejected"}, "reason"
    ),
    "seizures.csv": _Sheet((*_PLACE, "note"), {"": "seizure"}),
    "artefacts.csv": _Sheet((*_PLACE, "channel", "note"), {"": "artefact"}),
    "spikes.csv": _Sheet(
        (*_PLACE, "channel", "label", "note"), {"1": "spike", "0": "not_spike"}, "label"
    ),
}
_UNREAD = "nothing read"


class MarkFolder:
    """`unread` lists the (patient, recording) pairs whose seizures nobody has vouched for."""

    def __init__(self, where: Where, unread: Callable[[], Iterable[tuple[str, str]]]) -> None:
        self.location, self._unread = Location.of(where), unread
        self._guard = threading.RLock()
        self._cache: dict[str, tuple[Entry | None, tuple[ReviewMark, ...]]] = {}
        self._claim()
        with self._locked():
            for name in _SHEETS:
                if name == REVIEWED_TABLE or not (self.location / name).stat():
                    self._write(name, self._read(name))
        self.all()

    def all(self) -> list[ReviewMark]:
        with self._guard:
            return [mark for name in _SHEETS for mark in self._read(name)]

    def change(self, decide: Callable[[list[ReviewMark]], Change]) -> Change:
        """Save what `decide` makes of the marks as they now are, and give what did change."""
        with self._locked():
            before = self.all()
            wanted, present = decide(before), set(before)
            if any(mark not in present for mark in wanted.remove):
                raise InputError("That mark has been changed elsewhere. This is how it now stands.")
            added = tuple(mark for mark in dict.fromkeys(wanted.add) if mark not in present)
            removed = set(wanted.remove) - set(wanted.add)
            gains, losses = ({_table_of(mark) for mark in marks} for marks in (added, removed))
            # Tables that gain go first, so that a crash between two leaves both marks, not neither.
            for name in sorted(gains | losses, key=lambda name: (name not in gains, name)):
                kept = [mark for mark in self._read(name) if mark not in removed]
                self._write(name, kept + [mark for mark in added if _table_of(mark) == name])
        return Change(add=added, remove=tuple(m for m in before if m in removed))

    def _claim(self) -> None:
        if self.location.stat():
            raise InputError(f"{self.location} is a file. Name a folder for the marks.")
        held = [name for name in self.location.children() if not name.startswith(".")]
        if held and command_of(self.location) != _COMMAND:
            raise InputError(
                f"{self.location} holds {held[0]}, and is no folder of marks. Name a new or empty "
                "one, apart from the recordings and the results."
            )
        if not held:
            (self.location / _SUMMARY).create(f'{{"command": "{_COMMAND}"}}\n'.encode())

    @contextmanager
    def _locked(self) -> Iterator[None]:
        """Against other viewers too. A file is the one lock that disks and buckets both have."""
        lock, holder, since = self.location / _LOCK, b"", time.monotonic()
        with self._guard:
            while not lock.create(secrets.token_bytes(16)):
                with suppress(FileNotFoundError):
                    if (seen := lock.read()) != holder:
                        holder, since = seen, time.monotonic()
                    elif time.monotonic() - since > _ABANDONED_AFTER_S:
                        lock.delete()
                time.sleep(0.02)
            try:
                self._cache.clear()  # times of modification are too coarse to write by
                yield
            finally:
                lock.delete()

    def _read(self, name: str) -> tuple[ReviewMark, ...]:
        source = self.location / name
        version = source.stat()
        if name not in self._cache or self._cache[name][0] != version:
            self._cache[name] = version, read_marks(source) if version else ()
        return self._cache[name][1]

    def _write(self, name: str, marks: Sequence[ReviewMark]) -> None:
        sheet, target = _SHEETS[name], self.location / name
        told = {kind: text for text, kind in sheet.kinds.items()}
        rows: list[dict[str, Any]] = [
            dict(mark.extras) | vars(mark) | {sheet.told_by: told[mark.kind]}
            for mark in sorted(marks, key=lambda mark: mark.place)
        ]
        if name == REVIEWED_TABLE:
            # To ingest, a recording without a row is reviewed whole if there is a seizure table.
            read = {(mark.patient, mark.recording) for mark in marks}
            rows += [
                dict(zip(sheet.columns, (*pair, 0.0, 0.0, _UNREAD, ""), strict=True))
                for pair in self._unread()
                if pair not in read
            ]
        extras = dict.fromkeys(title for mark in marks for title, _ in mark.extras)
        _write_durably(target, pd.DataFrame(rows, columns=[*sheet.columns, *extras]))
        self._cache[name] = target.stat(), tuple(marks)


def _write_durably(target: Location, table: pd.DataFrame) -> None:
    """Marks cannot be computed again, so not even a power cut may leave their table empty."""
    if not target.is_local:
        write_csv(target, table)
        return
    write_csv(draft := target.parent / f".{target.name}.partial", table)
    with explained(target, "write"):
        with Path(draft.path).open("r+b") as file:
            os.fsync(file)
        Path(draft.path).replace(target.path)


def read_marks(source: Location) -> tuple[ReviewMark, ...]:
    """One of the folder's tables, which a spreadsheet may have saved since."""
    sheet = _SHEETS[source.name]
    required = (*_PLACE, "label") if "label" in sheet.columns else _PLACE
    table = read_table(source, required, [name for name in sheet.columns if name not in required])
    if source.name == REVIEWED_TABLE:
        table.keep(table.numbers("end", required=True) != table.numbers("onset", required=True))
    ends = table.numbers("end")
    cells: dict[str, Any] = {
        "kind": _kinds(table, sheet),
        **{name: table.text(name, required=True) for name in ("patient", "recording")},
        "onset": table.numbers("onset", required=True).tolist(),
        "end": [None if np.isnan(end) else end for end in ends.tolist()],
        **{name: table.text(name) for name in ("channel", "note") if name in sheet.columns},
    }
    extras = {table.titles[name]: table.text(name) for name in table.extras}
    marks = []
    for row in range(len(table)):
        added = tuple((title, texts[row]) for title, texts in extras.items() if texts[row])
        try:
            marks.append(
                ReviewMark(**{name: cell[row] for name, cell in cells.items()}, extras=added)
            )
        except InputError as error:
            table.fail(row, "onset", f"is in a row that cannot be used: {error}. Correct the row.")
    return tuple(dict.fromkeys(marks))


def _kinds(table: Table, sheet: _Sheet) -> list[Kind]:
    texts = [text.lower().removesuffix(".0") for text in table.text(sheet.told_by)]
    if sheet.told_by == "reason":
        texts = [text if text not in ("", _UNREAD) else "read" for text in texts]
    unknown = np.array([text not in sheet.kinds for text in texts], bool)
    table.check(unknown, sheet.told_by, f"is not understood. Write {' or '.join(sheet.kinds)}.")
    return [sheet.kinds[text] for text in texts]


def _table_of(mark: ReviewMark) -> str:
    return next(name for name, sheet in _SHEETS.items() if mark.kind in sheet.kinds.values())
