"""Where each of a patient's recordings and labels came from, as kept in the manifest.

A patient's labels and timeline are always worked out afresh from this ledger. That is why a
re-run doubles nothing, a corrected table replaces only itself, and sources can share a store.

The ledger is part of store format 1. It is this JSON object:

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

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from fractions import Fraction
from typing import Any, Literal, NamedTuple, Self

from eegstore.cohort.patient import Event, Value, locate
from eegstore.cohort.recording import Recording, Segment
from eegstore.errors import InputError
from eegstore.ingestion.reconcile import anchored, count_once, latest_stages
from eegstore.store.manifest import Manifest, SignalUnit

IN_MEMORY = "python"
_TABLES = ("corpus", "attributes", "seizures", "stages")
UNKNOWN_START = "the start is unknown, so no time between recordings is assumed"
RENAMED = "its file was renamed; it keeps its name, and the file's gives its place in the order"
SHARED_START = (
    "different recordings share one start, which is taken as a placeholder; "
    "use --start-times trust if it is real"
)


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

    def revised(self, later: "Statement") -> "Statement":
        """With each table that `later` has in place of its own."""
        return replace(self, **{k: v for k, v in vars(later).items() if v is not None})


class Update(NamedTuple):
    key: str  # of the file: a digest of its source and path
    record: FileRecord
    recording: Recording | None
    unit: SignalUnit | None = None  # None: the stored samples stay


@dataclass
class Ledger:
    files: dict[str, FileRecord] = field(default_factory=dict)
    statements: dict[str, Statement] = field(default_factory=dict)  # by source

    @classmethod
    def of(cls, manifest: Manifest) -> Self:
        files, statements = (manifest.ledger.get(part, {}) for part in ("files", "statements"))
        return cls(
            {key: FileRecord(**_parsed(record)) for key, record in files.items()},
            {source: Statement(**_parsed(said)) for source, said in statements.items()},
        )

    def as_document(self) -> dict[str, Any]:
        return {
            "files": {key: _plain(record) for key, record in sorted(self.files.items())},
            "statements": {source: _plain(said) for source, said in self.statements.items()},
        }

    def revised(self, source: str, statement: Statement) -> Statement | None:
        """The source's statement with these tables in it; None if that changes nothing."""
        before = self.statements.get(source, Statement())
        return None if (after := before.revised(statement)) == before else after

    def enter(self, source: str, statement: Statement) -> None:
        before = self.statements.get(source, Statement())
        if after := self.revised(source, statement):
            ranks = [rank for s in self.statements.values() for rank in (s.ranks or {}).values()]
            changed = [name for name in _TABLES if getattr(after, name) != getattr(before, name)]
            latest = dict.fromkeys(changed, 1 + max(ranks, default=0))
            self.statements[source] = replace(after, ranks={**(before.ranks or {}), **latest})

    def tables(self, name: str) -> list[Any]:
        """Those of one kind from all sources, the latest last."""
        given = [said for said in self.statements.values() if getattr(said, name) is not None]
        given.sort(key=lambda said: (said.ranks or {}).get(name, 0))
        return [getattr(said, name) for said in given]

    def has_recordings_of(self, source: str) -> bool:
        return any(r.source == source and r.fingerprint for r in self.files.values())

    def hand_over(self, old: str, new: str) -> None:
        """A source whose every file has turned up elsewhere has moved, and its tables with it."""
        if old in self.statements:
            moved = self.statements.pop(old).revised(self.statements.get(new, Statement()))
            self.statements[new] = moved


def updated(
    manifest: Manifest,
    updates: Iterable[Update],
    source: str,
    statement: Statement,
    withdrawn: Collection[str] = (),
) -> Manifest:
    """Enter files and tables in the ledger, and bring the patient into line with it.

    `withdrawn` names those of the source's tables that no longer speak of the patient.
    """
    ledger, updates = Ledger.of(manifest), list(updates)
    if withdrawn and (said := ledger.statements.get(source)):
        ledger.statements[source] = replace(said, **dict.fromkeys(withdrawn))
    holders = {record.name: key for key, record in ledger.files.items()}
    moved: dict[str, set[str]] = defaultdict(set)  # recordings, by the source that they have left
    for key, record, *_ in updates:
        holder = holders.get(record.name, key)
        earlier = ledger.files.pop(holder, record)
        ledger.files[key] = record
        if holder == key or source == IN_MEMORY:
            continue
        if earlier.identity != record.identity:
            raise InputError(
                f"Another command has just stored a different recording as "
                f"{manifest.patient.name}/{record.name}. Run this one again, to keep both."
            )
        if earlier.source != source:
            moved[earlier.source].add(record.name)
    for old, names in moved.items():
        if all(record.source != old for record in ledger.files.values()):
            ledger.hand_over(old, source)
        elif said := ledger.statements.get(old):
            ledger.statements[old] = _ceded(said, statement, names, manifest.patient.recordings)
    ledger.enter(source, statement)
    recordings = {recording.name: recording for recording in manifest.patient.recordings}
    recordings |= {update.record.name: update.recording for update in updates if update.recording}
    units = {update.record.name: update.unit for update in updates}
    settled, originals = _timeline(ledger, recordings)
    manifest = manifest.with_recordings((r, units.get(r.name)) for r in settled.values())
    return replace(manifest, ledger=ledger.as_document()).with_labels(
        **_labels(ledger, settled, originals)
    )


def _ceded(
    old: Statement, new: Statement, moved: set[str], recordings: Iterable[Recording]
) -> Statement:
    """Without its events in recordings that have moved to a source with such a table of its own."""

    def kept(events: tuple[Event, ...]) -> tuple[Event, ...]:
        numbered = (replace(event, attributes={"n": n}) for n, event in enumerate(events))
        ceded = {e.attributes["n"] for e in locate(numbered, recordings) if e.recording in moved}
        return tuple(event for n, event in enumerate(events) if n not in ceded)

    if old.seizures and new.seizures is not None:
        old = replace(old, seizures=kept(old.seizures))
    if old.stages and new.stages is not None:
        old = replace(old, stages=kept(old.stages))
    return old


def _timeline(
    ledger: Ledger, recordings: Mapping[str, Recording]
) -> tuple[dict[str, Recording], dict[str, str]]:
    """The recordings with their starts, notes and repeats, and for each copy its original."""
    records = [record for record in ledger.files.values() if record.name in recordings]
    placeholders = _shared_starts(records, recordings)
    tables = {key: s.seizures for key, s in ledger.statements.items() if s.seizures is not None}
    covered = {name for source in tables for name in ledger.statements[source].covers or ()}
    marked = {record.source for record in ledger.files.values() if record.seizures}
    by_clock = any(event.start for table in tables.values() for event in table)
    settled = {
        name: r if r.groups else replace(r, annotated=bool(tables))
        for name, r in recordings.items()
    }
    originals: dict[str, str] = {}
    first_with: dict[str, str] = {}
    for record in sorted(records, key=lambda record: (len(record.name), record.name)):
        recording, notes = recordings[record.name], record.notes
        start = None if record.clock == "unknown" or record.name in placeholders else record.start
        repeated: tuple[Segment, ...] = ()
        if start is None:
            notes += (SHARED_START if record.name in placeholders else UNKNOWN_START,)
            notes += (RENAMED,) if record.renamed else ()
            original = first_with.setdefault(record.content or record.name, record.name)
            if original != record.name:
                originals[record.name] = original
                repeated = (Segment(Fraction(0), recording.duration_s),)
                notes += (f"it is a copy of {original}, and does not count again",)
        # Seizures given by the clock cannot be found in a recording that has none.
        in_table = record.name in covered or record.source in tables
        in_table &= not (start is None and by_clock)
        among_marked = record.annotated is None and record.source in marked
        annotated = bool(record.annotated or record.seizures or in_table or among_marked)
        settled[record.name] = replace(
            recording,
            start=start,
            notes=notes,
            repeated=repeated,
            annotated=annotated,
            renamed=record.renamed,
        )
    return settled, originals


def _shared_starts(records: Iterable[FileRecord], recordings: Mapping[str, Recording]) -> set[str]:
    """Anonymising tools give every file one start. Two exports of one recording share one too."""
    alike = defaultdict(list)
    for record in records:
        if record.start is not None and record.clock == "auto":
            # Files with other channels may be parts of one recording, but hardly at New Year.
            new_year = record.start == datetime(record.start.year, 1, 1)
            channels = () if new_year else recordings[record.name].channels
            alike[record.start, tuple(channel.name for channel in channels)].append(record)
    shared: set[str] = set()
    for (start, _), group in alike.items():
        n_different = len({record.beginning for record in group})
        lengths_differ = len({recordings[record.name].duration_s for record in group}) > 1
        if n_different > (1 if start.time() == time.min or lengths_differ else 2):
            shared |= {record.name for record in group}
    return shared


def _labels(
    ledger: Ledger, recordings: Mapping[str, Recording], originals: Mapping[str, str]
) -> dict[str, Any]:
    starts = {
        record.name: record.start for record in ledger.files.values() if record.name in recordings
    }
    records = sorted(ledger.files.values(), key=lambda record: record.name)

    def by_file(part: str) -> list[list[Event]]:
        return [
            anchored(events, record.name, record.start, record.clock != "unknown", starts)
            for record in records
            if (events := getattr(record, part))
        ]

    def in_original(events: Iterable[Event]) -> list[Event]:
        return [replace(e, recording=originals.get(e.recording or "", e.recording)) for e in events]

    tiers = [[list(table)] for table in reversed(ledger.tables("seizures")) if table]
    tiers += [by_file("sidecar_seizures"), by_file("seizures")]
    seizures = count_once([[in_original(events) for events in tier] for tier in tiers], recordings)
    scored = (
        latest_stages([table for table in ledger.tables("stages") if table], recordings)
        or by_file("sidecar_stages")
        or by_file("stages")
    )
    stages = {repr(stage): stage for events in scored for stage in in_original(events)}
    attributes: dict[str, Value] = {}
    for given in [*ledger.tables("corpus"), *ledger.tables("attributes")]:
        attributes |= given
    return {"attributes": attributes, "seizures": seizures, "stages": tuple(stages.values())}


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

    def parsed(name: str, value: Any) -> Any:
        if name.endswith(("seizures", "stages", "reviewed")):
            return tuple(Event(moment(start), *rest) for start, *rest in value)
        if isinstance(value, list):
            return tuple(value)
        return moment(value) if name == "start" else value

    return {name: parsed(name, value) for name, value in document.items()}
