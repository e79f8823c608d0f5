"""How a source differs from what the store has of it, wherever the source lay before."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial

from eegstore.cohort.patient import Patient, locate
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.ingestion.annotations import hint
from eegstore.ingestion.jobs.ledger import IN_MEMORY, TABLES, FileRecord, Ledger, Statement, Update
from eegstore.ingestion.jobs.names import name_forms
from eegstore.ingestion.jobs.problems import SourceFinding
from eegstore.ingestion.jobs.settle import settled
from eegstore.ingestion.layouts.listing import Listed, Source
from eegstore.store import layout
from eegstore.store.catalog import Change
from eegstore.store.manifest import Manifest
from eegstore.store.root import StoredSource

_LEAST_SHARE = 0.3  # a copy of a few files is no successor, or --prune would delete all the others
_GONE = (
    "no longer in the source, but still in the store and in results; to delete them, ingest "
    "with --prune"
)
_STALE = (
    "no {} was given, so that of an earlier ingest still counts, also for new recordings; give "
    "it again, or ingest with --prune to be rid of it"
)
_AFRESH = "use 'eegstore remove-patient' and ingest again"
_RENAMED = f"renamed in the source, but not in the store; to have the new names, {_AFRESH}"
_AKIN = (
    "from another source that had some of the same files, and still in the store; if this source "
    f"replaces that one, {_AFRESH}"
)
_TITLES = {
    "corpus": "list of the corpus's subjects",
    "attributes": "patient table",
    "seizures": "seizure table",
    "stages": "hypnogram",
    "reviewed": "table of reviewed time",
}


class Succession:
    """Call `recognise` first, then `earlier_keys` and `keep` for each patient of the source.

    `ledgers` are those of the whole store, before this ingest.
    """

    def __init__(
        self,
        source: Source,
        key: str,
        known: Mapping[str, StoredSource],
        ledgers: dict[str, Ledger],
    ) -> None:
        if source.settings.prune and not source.is_one_file:
            _refuse_unreachable_folders(source)
        self.ledgers, self._source, self._key, self._known = ledgers, source, key, known
        self.formerly = set(known.get(key, StoredSource()).formerly)
        self._akin: set[str] = set()  # sources that had some of its files, but too few to be it
        self._kept: dict[str, set[str]] = {}  # for each patient, the names of files still there

    def recognise(
        self, files: Mapping[str, Mapping[str, Listed]], surveyed: Mapping[str, FileRecord]
    ) -> None:
        """Another source is this one, moved, if on average they have half their files in common."""
        if self._source.is_one_file or not surveyed:
            return
        apart = {self._key, IN_MEMORY, *_keys_above(self._source.root)}
        held, sizes, shared = defaultdict(list), Counter[str](), Counter[str]()
        for patient, ledger in self.ledgers.items():
            for record in (r for r in ledger.files.values() if r.source not in apart):
                held[record.samples].append((patient, record))
                sizes[record.source] += 1
        for own in files.values() if held else ():
            for key in own.keys() & surveyed.keys():
                found = held.get(surveyed[key].samples, ())
                shared.update({r.source for p, r in found if _is_it(own[key], surveyed[key], p, r)})
        n_files = sum(map(len, files.values()))
        for other, n_shared in shared.items():
            share = n_shared / sizes[other]
            if share >= _LEAST_SHARE and share + n_shared / n_files >= 1:
                self.formerly |= {other, *self._known.get(other, StoredSource()).formerly}
        self.formerly -= {self._key}
        self._akin = shared.keys() - self.formerly

    def earlier_keys(
        self, patient: str, paths: Mapping[str, str], surveyed: Mapping[str, FileRecord]
    ) -> dict[str, str]:
        """For files that were moved and also changed, or are now unreadable, their former keys.

        Such a file has the samples of one that is gone, or its place and its start.
        """
        ledger, lineage = self.ledgers[patient], {self._key, *self.formerly}
        gone = {k: r for k, r in ledger.files.items() if k not in paths and r.source in lineage}
        if not gone or self._source.is_one_file:
            return {}
        unchanged = {r.identity for r in gone.values()} & {r.identity for r in surveyed.values()}
        free = {key: record for key, record in gone.items() if record.identity not in unchanged}
        by_samples = {record.samples: key for key, record in free.items() if record.content}
        found = {}
        for key, path in paths.items():
            now = surveyed.get(key)
            if key in ledger.files or (now and now.identity in unchanged):
                continue
            places = (layout.digest(source, path) for source in sorted(self.formerly))
            fitting = [k for k in places if k in free and (not now or _goes_on(free[k], now))]
            fitting += [k for k in [now and by_samples.get(now.samples)] if k in free and k]
            if fitting:
                found[key] = fitting[0]
                del free[fitting[0]]
        return found

    def keep(self, patient: Patient, names: Iterable[str]) -> list[Update]:
        """Note which files are still there, and guard the seizures of those that are not.

        Their rows may leave the seizure table with them, which must not make them seizure-free.
        """
        self._kept[patient.name] = set(names)
        gone = {k: r for k, r in self._gone(patient.name).items() if r.stamp}
        seizures = locate(patient.seizures, patient.recordings) if gone else []
        updates = []
        for key, record in gone.items():
            own = (s for s in seizures if s.recording == record.name)
            hints = [hint("an earlier seizure table", s.offset_s, s.duration_s) for s in own]
            if hints and record.source == self._key:
                # Without its stamp, the file is read afresh should it come back.
                guarded = replace(record, stamp="", sidecar_hints=(*record.sidecar_hints, *hints))
                updates.append(Update(key, guarded, None))
        return updates

    def differences(self, statements: Mapping[str, Statement]) -> list[SourceFinding]:
        """What the store has that a new one would not, and `prunings` would delete."""
        findings = [
            SourceFinding(patient, f"{patient}/{name}", _GONE, f"some recordings are {_GONE}")
            for patient in sorted(self.ledgers)
            for name in sorted(record.name for record in self._gone(patient).values())
        ]
        for patient in sorted(statements):
            texts = [_STALE.format(_TITLES[t]) for t in self._stale(patient, statements[patient])]
            findings += (SourceFinding(patient, patient, text, text) for text in texts)
        return findings

    def deletions(self, statements: Mapping[str, Statement]) -> list[str]:
        """The names of what `prunings` deletes."""
        names = [f"{p}/{r.name}" for p in self.ledgers for r in self._gone(p).values()]
        tables = {_TITLES[t] for p, now in statements.items() for t in self._stale(p, now)}
        return [*sorted(names), *(f"the {title}" for title in sorted(tables))]

    def remarks(self, after: Mapping[str, Ledger]) -> list[SourceFinding]:
        """The other differences from a new store, which only the user can settle."""
        return [
            SourceFinding(patient, f"{patient}/{record.name}", _AKIN if is_akin else _RENAMED)
            for patient, ledger in sorted(after.items())
            for record in sorted(ledger.files.values(), key=lambda record: record.name)
            if (is_akin := record.source in self._akin)
            or (record.renamed and record.source == self._key)
        ]

    def prunings(self, statements: Mapping[str, Statement]) -> dict[str, Change]:
        """The changes that delete what `differences` names."""
        changes: dict[str, Change] = {}
        for patient in self.ledgers:
            stale = self._stale(patient, statements[patient]) if patient in statements else []
            if (gone := set(self._gone(patient))) or stale:
                changes[patient] = partial(self._pruned, gone, stale, patient in statements)
        return changes

    def _pruned(
        self, keys: Collection[str], tables: Collection[str], is_spoken_of: bool, manifest: Manifest
    ) -> Manifest | None:
        ledger = Ledger.of(manifest)
        names = {ledger.files.pop(key).name for key in keys if key in ledger.files}
        manifest = manifest.without_recordings(names)
        for former in self.formerly - {record.source for record in ledger.files.values()}:
            ledger.statements.pop(former, None)
        ledger.withdraw(self._key, tables if is_spoken_of else TABLES)
        return settled(manifest, ledger) if manifest.patient.recordings else None

    def _gone(self, patient: str) -> dict[str, FileRecord]:
        if self._source.is_one_file:
            return {}
        lineage, kept = {self._key, *self.formerly}, self._kept.get(patient, ())
        files = self.ledgers[patient].files.items()
        return {key: r for key, r in files if r.source in lineage and r.name not in kept}

    def _stale(self, patient: str, now: Statement) -> list[str]:
        """The tables that count for one of the source's patients, and were not given this time."""
        if not self._kept.get(patient):
            return []
        statements = self.ledgers[patient].statements
        before = [statements[key] for key in (self._key, *self.formerly) if key in statements]
        return [
            table
            for table in TABLES
            if getattr(now, table) is None
            # One file comes without its folder's tables, and leaves them be.
            and not self._source.is_one_file
            # A seizure table without rows still says that there are no seizures.
            and any(getattr(s, table) or (table == "seizures" and s.seizures == ()) for s in before)
        ]


def _refuse_unreachable_folders(source: Source) -> None:
    for path, entry in source.entries.items():
        if entry.is_dead_link and "." not in path.rpartition("/")[2]:
            raise InputError(
                f"{source.root / path} is a link that leads nowhere, so --prune could delete "
                "recordings that are only out of reach. Mount its disk, or remove the link."
            )


def _is_it(item: Listed, now: FileRecord, patient: str, held: FileRecord) -> bool:
    """Whether a file with a stored recording's samples is that one; its patient may be renamed."""
    if patient == item.patient:
        return bool(held.content) or held.identity == now.identity
    return bool(held.content) and held.name in name_forms(item.files.main.path)


def _goes_on(before: FileRecord, now: FileRecord) -> bool:
    dated = now.start is not None and "unknown" not in (before.clock, now.clock)
    return before.samples == now.samples or (dated and before.start == now.start)


def _keys_above(root: Location) -> list[str]:
    """A folder within a source is a part of it, and not its successor."""
    keys = []
    while root.parent != root:
        root = root.parent
        keys.append(layout.digest(str(root)))
    return keys
