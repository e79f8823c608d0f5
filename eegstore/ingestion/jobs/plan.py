"""Work out what a source adds to a store. Nothing here writes, so a refusal leaves it as it was."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial

from eegstore.cohort.recording import Recording
from eegstore.errors import InputError, listed
from eegstore.files.location import Location
from eegstore.ingestion.formats.signals import FileSet
from eegstore.ingestion.jobs.ledger import FileRecord, Ledger, Statement, Update, updated
from eegstore.ingestion.jobs.names import aliases_of, new_names, recording_names
from eegstore.ingestion.jobs.tables import Tables
from eegstore.ingestion.jobs.task import READER_VERSION, IngestOrder, Reading, Survey, survey_batch
from eegstore.ingestion.layouts.detect import list_source
from eegstore.ingestion.layouts.listing import Details, Listed, Listing, Source
from eegstore.ingestion.settings import PATH_FIELDS, IngestSettings
from eegstore.jobs.runner import Outcome, Runner, attempt
from eegstore.store import layout
from eegstore.store.catalog import Catalog
from eegstore.store.manifest import Manifest

_HEADERS_IN_A_TASK = 500
_HEADERS_WITHOUT_A_CLUSTER = 200  # read sooner than one starts
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".xls", ".txt", ".parquet", ".csv.gz", ".tsv.gz")


@dataclass
class IngestPlan:
    layout: str
    reading: Reading
    manifests: dict[str, Manifest]  # of every patient concerned, as they were
    statements: dict[str, Statement] = field(default_factory=dict)
    ready: dict[str, list[Update]] = field(default_factory=lambda: defaultdict(list))
    orders: list[IngestOrder] = field(default_factory=list)
    relabelled: set[str] = field(default_factory=set)  # stored patients whose labels change
    withdrawn: dict[str, list[str]] = field(default_factory=dict)  # see `updated`
    failures: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)  # stored recordings that are read anew
    n_unchanged: int = 0

    def apply(self, manifest: Manifest, updates: list[Update]) -> Manifest:
        """Every commit of recordings carries the labels, so none is ever seen without them."""
        patient = manifest.patient.name
        changes = [*self.ready[patient], *updates]
        said, withdrawn = self.statements[patient], self.withdrawn.get(patient, ())
        return updated(manifest, changes, self.reading.source, said, withdrawn)


def make_plan(
    root: Location, catalog: Catalog, settings: IngestSettings, runner: Runner
) -> IngestPlan:
    source, layout_name, listing = list_source(root, settings)
    reading = Reading(
        layout.digest(str(source.root)),
        settings.seizure_labels,
        settings.assume_seizure_free,
        settings.unit,
        settings.start_times,
        listing.labels_per_file,
    )
    files: dict[str, dict[str, Listed]] = defaultdict(dict)
    for item in listing.recordings:
        files[item.patient][layout.digest(reading.source, item.files.main.path)] = item
    paths = {name: getattr(settings, name) or _table_in(source, name) for name in PATH_FIELDS}
    tables = Tables({*files, *catalog.summaries}, prefix=listing.prefix, zone="", **paths)
    others = {} if source.is_one_file else _ledgers_of(catalog, catalog.summaries.keys() - files)
    # Those of whom the source has no files, but an earlier version of its tables has spoken.
    guests = {
        patient: said
        for patient, ledger in others.items()
        if (said := ledger.statements.get(reading.source))
        and not ledger.has_recordings_of(reading.source)
    }
    patients = sorted({*files, *tables.patients, *guests})
    manifests = dict(
        zip(patients, catalog.location.each(catalog.latest_manifest, patients), strict=True)
    )
    plan = IngestPlan(
        layout_name, reading, manifests, failures=listing.failures, warnings=listing.warnings
    )
    planner = _Planner(plan, files, settings, runner)
    planner.fill(source.root, listing, tables)
    for patient, before in guests.items():
        now = plan.statements.setdefault(patient, Statement())
        if dropped := [t for t in tables.given if getattr(before, t) and not getattr(now, t)]:
            plan.withdrawn[patient] = dropped
            plan.relabelled.add(patient)
    if not source.is_one_file and (gone := planner.departed(others)):
        plan.warnings.append(
            f"{listed(gone)}: no longer in the source, but still in the store; if that is wrong, "
            "as after renaming a patient, use 'eegstore remove-patient' and ingest again"
        )
    return plan


def _ledgers_of(catalog: Catalog, patients: Iterable[str]) -> dict[str, Ledger]:
    def ledger(patient: str) -> Ledger:
        return Ledger.of(catalog.latest_manifest(patient))

    # Damage to a patient who is not in the source is no reason to stop.
    found = catalog.location.each(lambda p: attempt(p, partial(ledger, p)), patients)
    return {outcome.name: outcome.value for outcome in found if outcome.value}


def refuse_imported(manifest: Manifest) -> None:
    """Imported features stand for time that the recordings would then seem to repeat."""
    if manifest.patient.recordings and not manifest.signals:
        raise InputError(
            f"Patient {manifest.patient.name!r} has imported features and no signals in this "
            "store. Use a new store or 'eegstore remove-patient', ingest the recordings, and "
            "then import the features again."
        )


class _Planner:
    def __init__(
        self,
        plan: IngestPlan,
        files: dict[str, dict[str, Listed]],
        settings: IngestSettings,
        runner: Runner,
    ) -> None:
        self._plan, self._files, self._settings, self._runner = plan, files, settings, runner
        self._ledgers = {
            patient: Ledger.of(manifest) for patient, manifest in plan.manifests.items()
        }
        self._named: set[tuple[str, str]] = set()  # patient and recording, for each file
        self._shaping = layout.digest(
            READER_VERSION, plan.layout, vars(plan.reading), settings.event_column
        )

    def fill(self, root: Location, listing: Listing, tables: Tables) -> None:
        plan = self._plan
        stale = {
            key: item
            for own in self._files.values()
            for key, item in own.items()
            if not self._is_current(key, item)
        }
        plan.n_unchanged = sum(
            bool(self._ledgers[patient].files[key].fingerprint)
            for patient, own in self._files.items()
            for key in own
            if key not in stale
        )
        surveys = self._surveys(root, stale)
        if not plan.n_unchanged and not any(survey.recording for survey in surveys.values()):
            raise InputError(_nothing_readable(root, list(plan.failures.values())))
        recordings, aliases = {}, {}
        for patient, manifest in plan.manifests.items():
            own = self._files.get(patient, {})
            stored = {recording.name: recording for recording in manifest.patient.recordings}
            if own:
                refuse_imported(manifest)
            paths = {key: item.files.main.path for key, item in own.items()}
            fresh = {key: surveys[key] for key in own if key in surveys}
            names = recording_names(
                paths, {k: s.record for k, s in fresh.items()}, self._ledgers[patient], stored
            )
            self._named |= {(patient, name) for name in names.values()}
            if fresh and not stored and not any(survey.recording for survey in fresh.values()):
                plan.warnings.append(f"{patient}: left out, as annotations without recordings")
            before = {record.name: record for record in self._ledgers[patient].files.values()}
            renamed = new_names(paths, names, self._ledgers[patient]) if fresh else {}
            for key, survey in fresh.items():
                name, record = names[key], replace(survey.record, renamed=renamed[key])
                found = survey._replace(record=record)
                self._order(key, own[key], found, name, before.get(name), stored.get(name))
            recordings[patient] = [
                *stored.values(),
                *(s.recording for s in fresh.values() if s.recording),
            ]
            aliases[patient] = aliases_of(paths, names, stored)
        said = tables.statements(self._files, recordings, aliases, self._settings.day_first)
        for patient, statement in said.items():
            corpus = listing.attributes.get(patient) if patient in self._files else None
            covers = self._covered(patient, statement)
            plan.statements[patient] = statement = replace(statement, corpus=corpus, covers=covers)
            changed = plan.ready[patient] or self._ledgers[patient].revised(
                plan.reading.source, statement
            )
            if changed and plan.manifests[patient].patient.recordings:
                plan.relabelled.add(patient)
        if remembered := self._with_remembered_tables():
            plan.warnings.append(
                f"{listed(remembered)}: no seizure table was given, so that of an earlier ingest "
                "also stands for the new recordings; if it has changed, give it with --seizures"
            )

    def departed(self, others: dict[str, Ledger]) -> list[str]:
        """The stored recordings of this source whose files it no longer has."""
        return sorted(
            f"{patient}/{record.name}"
            for patient, ledger in (others | self._ledgers).items()
            for record in ledger.files.values()
            if record.source == self._plan.reading.source
            and (patient, record.name) not in self._named
        )

    def _covered(self, patient: str, statement: Statement) -> tuple[str, ...] | None:
        """None leaves `Statement.covers` as it is: a mere re-run vouches for nothing new."""
        ledger, source = self._ledgers[patient], self._plan.reading.source
        given_before = ledger.statements.get(source, Statement()).seizures
        own = patient in self._files or ledger.has_recordings_of(source)
        if own or statement.seizures in (None, given_before):
            return None
        for said in ledger.statements.values():  # the same table, in a source that has moved
            if said.seizures == statement.seizures and said.covers is not None:
                return said.covers
        return tuple(r.name for r in self._plan.manifests[patient].patient.recordings)

    def _with_remembered_tables(self) -> list[str]:
        plan = self._plan
        return sorted(
            patient
            for patient in {order.patient for order in plan.orders if order.with_samples}
            if plan.statements[patient].seizures is None
            and self._ledgers[patient].statements.get(plan.reading.source, Statement()).seizures
            is not None
        )

    def _stamp(self, item: Listed) -> str:
        return layout.digest(self._shaping, item.files.main, item.files.companions, item.sidecars)

    def _is_current(self, key: str, item: Listed) -> bool:
        record = self._ledgers[item.patient].files.get(key)
        if record is None or record.stamp != self._stamp(item):
            return False
        return not record.fingerprint or self._plan.manifests[item.patient].holds(
            record.name, record.fingerprint
        )

    def _surveys(self, root: Location, stale: dict[str, Listed]) -> dict[str, Survey]:
        outcomes = root.each(
            lambda item: attempt(item.files.main.path, item.details), stale.values()
        )
        self._plan.failures |= {
            outcome.name: str(outcome.error) for outcome in outcomes if not outcome.value
        }
        items = [
            (item.files, o.value)
            for item, o in zip(stale.values(), outcomes, strict=True)
            if o.value
        ]
        work = partial(survey_batch, self._plan.reading)
        ended: Iterable[tuple[tuple[FileSet, Details], Outcome[Survey]]]
        if len(items) > _HEADERS_WITHOUT_A_CLUSTER:
            needs = [items[0][0].location]
            ended = self._runner.in_batches(
                "Headers", work, items, lambda _: 1, _HEADERS_IN_A_TASK, needs
            )
        else:
            ended = zip(items, work(items) if items else [], strict=True)
        keys, surveys = {item.files.main.path: key for key, item in stale.items()}, {}
        for (files, _), outcome in ended:
            if outcome.value is None:
                self._plan.failures[files.main.path] = str(outcome.error)
            else:
                surveys[keys[files.main.path]] = outcome.value
        return surveys

    def _order(
        self,
        key: str,
        item: Listed,
        survey: Survey,
        name: str,
        before: FileRecord | None,
        stored: Recording | None,
    ) -> None:
        """Ask for no more than the file needs: its samples, its annotations, or nothing."""
        record = replace(survey.record, name=name, stamp=self._stamp(item))
        recording = survey.recording and replace(survey.recording, name=name)
        held = self._plan.manifests[item.patient].holds(name, record.fingerprint)
        if held and before and stored and recording:
            recording = replace(stored, mains=recording.mains)
            record = replace(record, sample_notes=before.sample_notes)
            if before.scan == record.scan:
                record = replace(
                    record,
                    seizures=before.seizures,
                    stages=before.stages,
                    scan_notes=before.scan_notes,
                )
                self._plan.ready[item.patient].append(Update(key, record, recording))
                self._plan.n_unchanged += 1
                return
        elif (
            before
            and stored
            and before.fingerprint != record.fingerprint
            and before.source == record.source
        ):
            self._plan.changed.append(f"{item.patient}/{name}")
        with_samples = recording is not None and not held
        self._plan.orders.append(
            IngestOrder(
                item.patient, item.files, Update(key, record, recording), survey.rows, with_samples
            )
        )


def _table_in(source: Source, stem: str) -> Location | None:
    if source.is_one_file:  # a table beside it may well be about others
        return None
    found = [
        path
        for path in source.entries
        if path.lower().startswith(f"{stem}.") and path.lower()[len(stem) :] in _TABLE_SUFFIXES
    ]
    if len(found) > 1:
        raise InputError(
            f"{source.root} has both {found[0]} and {found[1]}. Remove one, or name the right one "
            f"with --{stem}."
        )
    return source.root / found[0] if found else None


def _nothing_readable(root: Location, reasons: list[str]) -> str:
    if not reasons:
        return f"{root} holds annotations but no signals. Put the recordings beside them."
    which = f"The first of {len(reasons)} failures: " if len(reasons) > 1 else ""
    return f"{root} holds no readable recording. {which}{min(reasons)}"
