"""Work out what a source adds to a store. Nothing here writes, so a refusal leaves it as it was."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from eegstore.cohort.recording import Recording
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.ingestion.annotations import hint
from eegstore.ingestion.formats.registry import reader_version
from eegstore.ingestion.formats.signals import FileSet
from eegstore.ingestion.jobs.ledger import FileRecord, Ledger, Statement, Update
from eegstore.ingestion.jobs.names import aliases_of, new_names, recording_names
from eegstore.ingestion.jobs.settle import updated
from eegstore.ingestion.jobs.succession import Succession
from eegstore.ingestion.jobs.tables import Tables
from eegstore.ingestion.jobs.task import (
    READER_VERSION,
    RULES_VERSION,
    IngestOrder,
    Reading,
    Survey,
    survey_batch,
)
from eegstore.ingestion.layouts.detect import list_source, no_recordings
from eegstore.ingestion.layouts.listing import Details, Listed, Listing, Source
from eegstore.ingestion.settings import PATH_FIELDS, IngestSettings
from eegstore.ingestion.wording import names_a_seizure
from eegstore.jobs.runner import Outcome, Runner, attempt
from eegstore.store import layout
from eegstore.store.catalog import Catalog
from eegstore.store.manifest import Manifest

_HEADERS_IN_A_TASK = 500
_HEADERS_WITHOUT_A_CLUSTER = 200  # read sooner than one starts
_SCANNED = ("seizures", "stages", "hints", "fates", "scan_notes")  # from a file's annotations


@dataclass
class IngestPlan:
    source: Source
    layout: str
    listing: Listing
    reading: Reading
    files: dict[str, dict[str, Listed]]  # by patient, then by key
    tables: list[str]  # the paths of those that lie in the source
    manifests: dict[str, Manifest]  # of every patient concerned, as they were
    succession: Succession
    surveys: dict[str, Survey] = field(default_factory=dict)  # of the new and changed files
    n_listed: dict[str, int] = field(default_factory=dict)  # the seizures in their sidecars
    statements: dict[str, Statement] = field(default_factory=dict)
    ready: dict[str, list[Update]] = field(default_factory=lambda: defaultdict(list))
    orders: list[IngestOrder] = field(default_factory=list)
    relabelled: set[str] = field(default_factory=set)  # stored patients whose labels change
    withdrawn: dict[str, list[str]] = field(default_factory=dict)  # see `updated`
    failures: dict[str, str] = field(default_factory=dict)
    changed: list[str] = field(default_factory=list)  # stored recordings that are read anew
    n_unchanged: int = 0

    @property
    def warnings(self) -> list[str]:
        return self.listing.warnings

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
        settings.wording,
        settings.assume_seizure_free,
        settings.unit,
        settings.start_times,
        listing.labels_per_file,
    )
    files: dict[str, dict[str, Listed]] = defaultdict(dict)
    for item in listing.recordings:
        files[item.patient][layout.digest(reading.source, item.files.main.path)] = item
    paths = {name: getattr(settings, name) or _table_in(source, name) for name in PATH_FIELDS}
    listed = {item.files.main.path for item in listing.recordings}
    unread = (
        () if source.is_one_file else set(map(listing.whose, source.entries.keys() - listed)) - {""}
    )
    known = {*files, *catalog.summaries, *unread}
    others = {} if source.is_one_file else ledgers_of(catalog, catalog.summaries.keys() - files)
    had_files = (ledger.has_recordings_of(reading.source) for ledger in others.values())
    if not files and (not others or any(had_files)):  # tables alone label what others brought
        raise InputError(no_recordings(root))
    tables = Tables(known, prefix=listing.prefix, columns=settings.columns, zone="", **paths)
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
    ledgers = others | {p: Ledger.of(m) for p, m in manifests.items() if p not in others}
    inside = (str(Location.of(path)) for path in paths.values() if path is not None)
    plan = IngestPlan(
        source,
        layout_name,
        listing,
        reading,
        dict(files),
        [path.removeprefix(f"{source.root}/") for path in inside],
        manifests,
        Succession(source, reading.source, catalog.sources, ledgers),
        failures=listing.failures,
    )
    _Planner(plan, runner).fill(tables)
    for patient, before in guests.items():
        now = plan.statements.setdefault(patient, Statement())
        if dropped := [t for t in tables.given if getattr(before, t) and not getattr(now, t)]:
            plan.withdrawn[patient] = dropped
            plan.relabelled.add(patient)
    return plan


def ledgers_of(catalog: Catalog, patients: Iterable[str]) -> dict[str, Ledger]:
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
    def __init__(self, plan: IngestPlan, runner: Runner) -> None:
        self._plan, self._files, self._runner = plan, plan.files, runner
        self._ledgers, self._settings = plan.succession.ledgers, plan.source.settings
        self._shaping = layout.digest(
            (READER_VERSION, RULES_VERSION),
            plan.layout,
            vars(plan.reading),
            self._settings.event_column,
            self._settings.columns if plan.layout == "bids" else None,
        )

    def fill(self, tables: Tables) -> None:
        plan, root = self._plan, self._plan.source.root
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
        plan.surveys = surveys = self._surveys(root, stale)
        if stale and not plan.n_unchanged and not any(s.recording for s in surveys.values()):
            raise InputError(_nothing_readable(root, list(plan.failures.values())))
        plan.succession.recognise(self._files, {key: s.record for key, s in surveys.items()})
        recordings, aliases = {}, {}
        for patient in plan.manifests:
            recordings[patient], aliases[patient] = self._take_files(patient)
        said = tables.statements(self._files, recordings, aliases, self._settings.day_first)
        for patient, statement in said.items():
            corpus = plan.listing.attributes.get(patient) if patient in self._files else None
            plan.statements[patient] = replace(
                statement, corpus=corpus, **self._vouched(patient, statement, tables)
            )
            changed = plan.ready[patient] or self._ledgers[patient].revised(
                plan.reading.source, plan.statements[patient]
            )
            if changed and plan.manifests[patient].patient.recordings:
                plan.relabelled.add(patient)

    def _take_files(self, patient: str) -> tuple[list[Recording], dict[str, str]]:
        """Name and order them. Returns all the patient's recordings, and their `aliases_of`."""
        plan, own, ledger = self._plan, self._files.get(patient, {}), self._ledgers[patient]
        manifest = plan.manifests[patient]
        stored = {recording.name: recording for recording in manifest.patient.recordings}
        if own:
            refuse_imported(manifest)
        paths = {key: item.files.main.path for key, item in own.items()}
        fresh = {key: plan.surveys[key] for key in own if key in plan.surveys}
        records = {key: survey.record for key, survey in fresh.items()}
        earlier = plan.succession.earlier_keys(patient, paths, records)
        names = recording_names(paths, records, ledger, stored, earlier)
        plan.ready[patient] += plan.succession.keep(manifest.patient, names.values())
        before = {record.name: record for record in ledger.files.values()}
        renamed = new_names(paths, names, ledger) if fresh else {}
        for key, (record, recording, rows) in fresh.items():
            name, hints = names[key], record.sidecar_hints
            if recording and names_a_seizure(paths[key], patient, plan.reading.wording):
                hints += (hint("its name", 0, float(recording.duration_s)),)
            stamp = self._stamp(own[key])
            update = Update(
                key,
                replace(record, name=name, stamp=stamp, renamed=renamed[key], sidecar_hints=hints),
                recording and replace(recording, name=name),
                replaces=earlier.get(key, ""),
            )
            order = IngestOrder(patient, own[key].files, update, rows, bool(recording))
            self._order(order, before.get(name), stored.get(name))
        recordings = [*stored.values(), *(s.recording for s in fresh.values() if s.recording)]
        return recordings, aliases_of(paths, names, stored)

    def _vouched(self, patient: str, statement: Statement, tables: Tables) -> dict[str, Any]:
        """For which of another source's recordings the tables speak. A re-run adds none."""
        ledger, source = self._ledgers[patient], self._plan.reading.source
        if patient in self._files or ledger.has_recordings_of(source):
            return {}
        if "reviewed" in tables.given:
            return {"covers": (), "reviewed": statement.reviewed or ()}
        if statement.seizures in (None, ledger.statements.get(source, Statement()).seizures):
            return {}
        for said in ledger.statements.values():  # the same table, in a source that has moved
            if said.seizures == statement.seizures and said.covers is not None:
                return {"covers": said.covers}
        return {"covers": tuple(r.name for r in self._plan.manifests[patient].patient.recordings)}

    def _stamp(self, item: Listed) -> str:
        entries = item.files.main, item.files.companions, item.sidecars
        return layout.digest(self._shaping, reader_version(item.files), *entries)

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
        self._plan.n_listed = {
            key: len(outcome.value.labels.seizures)
            for key, outcome in zip(stale, outcomes, strict=True)
            if outcome.value and outcome.value.labels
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
        self, order: IngestOrder, before: FileRecord | None, stored: Recording | None
    ) -> None:
        """Ask for no more than the file needs: its samples, its annotations, or nothing."""
        plan, update = self._plan, order.update
        record, recording = update.record, update.recording
        held = plan.manifests[order.patient].holds(record.name, record.fingerprint)
        if held and before and stored and recording:
            record = replace(record, sample_notes=before.sample_notes)
            update = update._replace(
                record=record, recording=replace(stored, mains=recording.mains)
            )
            if before.scan == record.scan:
                scanned = {name: getattr(before, name) for name in _SCANNED}
                plan.ready[order.patient].append(update._replace(record=replace(record, **scanned)))
                plan.n_unchanged += 1
                return
        elif (
            before
            and stored
            and before.fingerprint != record.fingerprint
            and (before.source == record.source or update.replaces)
        ):
            plan.changed.append(f"{order.patient}/{record.name}")
        with_samples = order.with_samples and not held
        plan.orders.append(order._replace(update=update, with_samples=with_samples))


def _table_in(source: Source, stem: str) -> Location | None:
    if source.is_one_file:  # a table beside it may well be about others
        return None
    found = source.tables_called(stem)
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
