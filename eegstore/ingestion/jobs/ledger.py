"""Where each of a patient's recordings and labels came from, as kept in the manifest.

A patient's labels and timeline are always worked out afresh from this ledger. That is why a
re-run doubles nothing, a corrected table replaces only itself, and sources can share a store.

The ledger is part of the store's format. It is this JSON object, with any other fields of
`Ledger` that are not empty:

    {"files": {FILE: record, ...}, "statements": {SOURCE: statement, ...}}

- SOURCE is `layout.digest` of the source's absolute path or URL; or "python" for samples that
  came from memory; or "imported" for the tables given to import-features.
- FILE is `layout.digest` of SOURCE and the file's path in it (from memory, the recording's name).
- A record has the fields of `FileRecord` under their names. Empty lists are left out.
- A statement has the fields of `Statement`. A table that was never given is left out, whereas an
  empty list says that there are no such events.
- An event is [start, recording, offset_s, duration_s, attributes], with null for the unknown.
- Times are ISO 8601 without a zone. Other digests are only ever compared for equality.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal, NamedTuple, Self

from eegstore.cohort.patient import Event, Value
from eegstore.cohort.recording import Recording
from eegstore.store.manifest import Manifest, SignalUnit

IN_MEMORY = "python"
TABLES = ("corpus", "attributes", "seizures", "stages", "reviewed")
_CONCLUSIONS = ("overlaps", "twins", "person", "problems")


@dataclass(frozen=True)
class FileRecord:
    """One file of a source. Its events are placed by their offsets in it."""

    source: str
    stamp: str  # changes with the file, its sidecars and the settings
    name: str  # of its recording
    fingerprint: str  # of its recording; empty for a file of annotations alone
    scan: str  # changes when its annotations have to be read again
    start: datetime | None  # as stated
    clock: Literal["unknown", "trusted", "auto"]
    beginning: str  # equal for two exports that start with the same samples
    samples: str  # equal for a file that has moved
    content: str  # equal for copies, labels and all; empty if the samples are too flat to tell
    annotated: bool | None  # None: that depends on the patient's other labels
    sidecar_seizures: tuple[Event, ...] = ()  # from the layout's label file
    sidecar_stages: tuple[Event, ...] = ()
    seizures: tuple[Event, ...] = ()  # from its own annotations
    stages: tuple[Event, ...] = ()
    header_notes: tuple[str, ...] = ()
    scan_notes: tuple[str, ...] = ()
    sample_notes: tuple[str, ...] = ()
    renamed: str = ""  # what its recording would be called now, if the file has been renamed
    # The rest came with format 2.
    rules: int = 1  # the version of those by which it was understood
    lost_s: float = 0.0  # that its header promises, and it lacks
    sidecar_hints: tuple[Event, ...] = ()  # see `annotations.hint`; its name is among them
    hints: tuple[Event, ...] = ()
    sidecar_fates: tuple[tuple[str, int], ...] = ()  # see `FileLabels.fates`
    fates: tuple[tuple[str, int], ...] = ()

    @property
    def identity(self) -> tuple[object, ...]:
        """The same wherever the file lies, and whatever it is called."""
        return self.start, self.samples

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*self.header_notes, *self.scan_notes, *self.sample_notes)))


@dataclass(frozen=True)
class Statement:
    """What the tables of one source say of a patient. None: there is no such table."""

    corpus: Mapping[str, Value] | None = None  # attributes from a layout's own list
    attributes: Mapping[str, Value] | None = None
    seizures: tuple[Event, ...] | None = None
    stages: tuple[Event, ...] | None = None
    reviewed: tuple[Event, ...] | None = None
    # If the source has no files of the patient: the recordings that its seizure table stands for.
    # They are those that were there when it was given; nobody has searched later ones.
    covers: tuple[str, ...] | None = None
    # For each table, a number that is higher the later it last changed.
    ranks: Mapping[str, int] | None = None

    @property
    def only_adds(self) -> bool:
        """Whether it marks and reviews parts of another source's recordings, and no more."""
        return self.covers == ()

    def revised(self, later: "Statement") -> "Statement":
        """With each table that `later` has in place of its own."""
        return replace(self, **{k: v for k, v in vars(later).items() if v is not None})


class Update(NamedTuple):
    key: str  # of the file: a digest of its source and path
    record: FileRecord
    recording: Recording | None
    unit: SignalUnit | None = None  # None: the stored samples stay
    replaces: str = ""  # the key that the file had before it was both moved and changed


@dataclass
class Ledger:
    files: dict[str, FileRecord] = field(default_factory=dict)
    statements: dict[str, Statement] = field(default_factory=dict)  # by source
    overlaps: dict[str, bool] = field(default_factory=dict)  # by `Overlap.key`: the same samples?
    twins: list[str] = field(default_factory=list)  # patients who have some of the same samples
    person: str = ""  # whom the twins make this patient, in place of what the tables say
    problems: list[str] = field(default_factory=list)  # of the labels

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        files, statements = (manifest.ledger.get(part, {}) for part in ("files", "statements"))
        return cls(
            {key: FileRecord(**_parsed(record)) for key, record in files.items()},
            {source: Statement(**_parsed(said)) for source, said in statements.items()},
            **{name: manifest.ledger[name] for name in _CONCLUSIONS if name in manifest.ledger},
        )

    def as_document(self) -> dict[str, Any]:
        return {
            "files": {key: _plain(record) for key, record in sorted(self.files.items())},
            "statements": {source: _plain(said) for source, said in self.statements.items()},
            **{name: value for name in _CONCLUSIONS if (value := getattr(self, name))},
        }

    @property
    def attributes(self) -> dict[str, Value]:
        """As the corpus and then the patient tables give them."""
        given = [*self.tables("corpus"), *self.tables("attributes")]
        return {name: value for table in given for name, value in table.items()}

    def revised(self, source: str, statement: Statement) -> Statement | None:
        """The source's statement with these tables in it; None if that changes nothing."""
        before = self.statements.get(source, Statement())
        return None if (after := before.revised(statement)) == before else after

    def enter(self, source: str, statement: Statement) -> None:
        for other, said in list(self.statements.items()) if statement.only_adds else ():
            if replace(said, ranks=None) == statement:
                self.hand_over(other, source)
        before = self.statements.get(source, Statement())
        if after := self.revised(source, statement):
            ranks = [rank for s in self.statements.values() for rank in (s.ranks or {}).values()]
            changed = [name for name in TABLES if getattr(after, name) != getattr(before, name)]
            latest = dict.fromkeys(changed, 1 + max(ranks, default=0))
            self.statements[source] = replace(after, ranks={**(before.ranks or {}), **latest})

    def withdraw(self, source: str, tables: Iterable[str]) -> None:
        if said := self.statements.get(source):
            self.statements[source] = replace(said, **dict.fromkeys(tables))

    def tables(self, name: str, *, with_additions: bool = True) -> list[Any]:
        """Those of one kind from all sources, the latest last."""
        given = [said for said in self.statements.values() if getattr(said, name) is not None]
        given = [said for said in given if with_additions or not said.only_adds]
        given.sort(key=lambda said: (said.ranks or {}).get(name, 0))
        return [getattr(said, name) for said in given]

    def has_recordings_of(self, source: str) -> bool:
        return any(r.source == source and r.fingerprint for r in self.files.values())

    def hand_over(self, old: str, new: str) -> None:
        """A source whose every file has turned up elsewhere has moved, and its tables with it."""
        if old in self.statements:
            moved = self.statements.pop(old).revised(self.statements.get(new, Statement()))
            self.statements[new] = moved


def _plain(entry: FileRecord | Statement) -> dict[str, Any]:
    def plain(value: Any) -> Any:
        if isinstance(value, Event):
            where = plain(value.start), value.recording, value.offset_s
            return [*where, value.duration_s, dict(value.attributes)]
        if isinstance(value, tuple):
            return [plain(item) for item in value]
        return value.isoformat() if isinstance(value, datetime) else value

    empty = () if isinstance(entry, FileRecord) else None
    return {name: plain(value) for name, value in vars(entry).items() if value != empty}


def _parsed(document: Mapping[str, Any]) -> dict[str, Any]:
    def moment(text: str | None) -> datetime | None:
        return None if text is None else datetime.fromisoformat(text)

    def parsed(name: str, items: list[Any]) -> tuple[Any, ...]:
        if name.endswith(("seizures", "stages", "reviewed", "hints")):
            return tuple(Event(moment(start), *rest) for start, *rest in items)
        return tuple(map(tuple, items) if name.endswith("fates") else items)

    lists = {name: parsed(name, v) for name, v in document.items() if isinstance(v, list)}
    start = {"start": moment(document["start"])} if "start" in document else {}
    return {**document, **lists, **start}
