"""Bring a store up to date with a source, or with samples in memory."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

from eegstore.cohort.patient import Event
from eegstore.errors import InputError, listed
from eegstore.files.location import Location
from eegstore.ingestion.annotations import FileLabels
from eegstore.ingestion.formats.arrays import Sliceable
from eegstore.ingestion.formats.signals import digest_of
from eegstore.ingestion.jobs import twins
from eegstore.ingestion.jobs.aftermath import Aftermath
from eegstore.ingestion.jobs.crosscheck import crosscheck
from eegstore.ingestion.jobs.ledger import IN_MEMORY, Statement, Update
from eegstore.ingestion.jobs.parts import stored_by
from eegstore.ingestion.jobs.plan import IngestPlan, refuse_imported
from eegstore.ingestion.jobs.problems import UNKNOWN_START, warn
from eegstore.ingestion.jobs.settle import updated
from eegstore.ingestion.jobs.task import IngestOrder, Reading, stream, survey
from eegstore.ingestion.layouts.listing import Details
from eegstore.ingestion.wording import Wording
from eegstore.jobs.commits import Committer
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.store import layout
from eegstore.store.catalog import Catalog
from eegstore.store.root import StoredSource
from eegstore.store.writers import writing
from eegstore.tables.text import tidy

log = logging.getLogger("eegstore")


def carry_out(plan: IngestPlan, catalog: Catalog, runner: Runner) -> Aftermath:
    """With nothing to do, nothing is written, so this also works on a read-only store."""
    touched = set(plan.relabelled)
    if plan.changed:
        log.info("Changed since the last ingest, and read anew: %s.", listed(plan.changed))
    if plan.orders or plan.relabelled:
        key, formerly = plan.reading.source, tuple(sorted(plan.succession.formerly))
        with writing(catalog), Committer(catalog, plan.apply) as committer:
            catalog.commit(
                dict.fromkeys(plan.relabelled, lambda before: plan.apply(before, [])),
                sources={key: replace(catalog.sources.get(key, StoredSource()), formerly=formerly)},
            )
            # Files of annotations go first, to be committed with the recordings that they label.
            for order, update in _updates(plan, catalog.location, runner, _of_labels(plan)):
                if plan.manifests[order.patient].patient.recordings:
                    committer.add(order.patient, update)
                    touched.add(order.patient)
                plan.ready[order.patient].append(update)
            orders = [order for order in plan.orders if order.update.recording]
            for order, update in _updates(plan, catalog.location, runner, orders):
                committer.add(order.patient, update)
                touched.add(order.patient)
    return Aftermath(plan, catalog, catalog.manifests(sorted(touched)), is_rehearsal=False)


def rehearse(plan: IngestPlan, catalog: Catalog, runner: Runner) -> Aftermath:
    """From headers and labels alone, unless recordings claim the same time."""
    orders = [order._replace(with_samples=False) for order in plan.orders]
    updates = defaultdict(list)
    for order, update in _updates(plan, catalog.location, runner, orders):
        updates[order.patient].append(update)
    manifests = (plan.apply(before, updates[name]) for name, before in plan.manifests.items())
    changed = [manifest for manifest in manifests if manifest.patient.recordings]
    return Aftermath(plan, catalog, changed, is_rehearsal=True)


def ingest_in_memory(
    signals: Sliceable,
    catalog: Catalog,
    patient: str,
    name: str,
    seizure_labels: Sequence[str],
    seizures: tuple[Event, ...] | None,
) -> JobResult:
    """Store one recording, in place of any of the same name."""
    patient, name = tidy(str(patient)), tidy(str(name))
    if not patient or not name:
        raise InputError("The patient and the recording each need a name.")
    before = catalog.latest_manifest(patient)
    refuse_imported(before)
    reading = Reading(IN_MEMORY, Wording(tuple(seizure_labels)), labels_per_file=not seizure_labels)
    version = digest_of(signals.read(*piece).tobytes() for piece in signals.pieces())
    details = Details(None if seizures is None else FileLabels(seizures))
    record, recording, rows = survey(signals, details, reading, version)
    assert recording is not None
    key = layout.digest(reading.source, name)
    update = Update(key, replace(record, name=name), replace(recording, name=name))
    held = before.holds(name, record.fingerprint)
    with writing(catalog):
        # The same samples give the same bytes, so writing them again is harmless.
        update = stream(signals, catalog.location, patient, update, rows, reading)
        catalog.commit({patient: lambda m: updated(m, [update], reading.source, Statement())})
    crosscheck(catalog, [patient])
    after = catalog.manifest(patient)
    notes = [note for note in after.patient.recording(name).notes if note != UNKNOWN_START]
    warn(f"{patient}/{name}: {note}" for note in notes)
    if others := after.ledger.get("twins"):
        warn([f"{patient}: {twins.warning(patient, others)}"])
    return JobResult(int(not held), int(held), {}, str(catalog.location))


def _of_labels(plan: IngestPlan) -> list[IngestOrder]:
    return [order for order in plan.orders if order.update.recording is None]


def _updates(
    plan: IngestPlan, store: Location, runner: Runner, orders: list[IngestOrder]
) -> Iterator[tuple[IngestOrder, Update]]:
    """Failures go into the plan."""
    needs = [order.files.location for order in orders[:1]]
    writes = any(order.with_samples for order in orders)
    needs += [store / layout.ROOT_METADATA] if writes else []
    title = "Ingest" if writes else "Labels"
    for order, outcome in stored_by(runner, title, store, plan.reading, orders, needs):
        if outcome.value is None:
            plan.failures[order.files.main.path] = str(outcome.error)
        else:
            yield order, outcome.value
