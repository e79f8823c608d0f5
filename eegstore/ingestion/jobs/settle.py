"""Enter files and tables in a patient's ledger, and work the patient out afresh from it."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from typing import Any

from eegstore.cohort.patient import Event, locate
from eegstore.cohort.recording import Recording, Segment
from eegstore.errors import InputError
from eegstore.ingestion.jobs import starts, twins
from eegstore.ingestion.jobs.labels import PatientLabels
from eegstore.ingestion.jobs.ledger import IN_MEMORY, Ledger, Statement, Update
from eegstore.ingestion.jobs.problems import (
    RENAMED,
    UNKNOWN_START,
    label_problems,
    recording_caveats,
)
from eegstore.store.manifest import Manifest


def updated(
    manifest: Manifest,
    updates: Iterable[Update],
    source: str,
    statement: Statement,
    withdrawn: Collection[str] = (),
) -> Manifest:
    """`withdrawn` names those of the source's tables that no longer speak of the patient."""
    ledger, updates = Ledger.of(manifest), list(updates)
    ledger.withdraw(source, withdrawn)
    holders = {record.name: key for key, record in ledger.files.items()}
    moved: dict[str, set[str]] = defaultdict(set)  # recordings, by the source that they have left
    for key, record, _, _, replaces in updates:
        holder = holders.get(record.name, key)
        earlier = ledger.files.pop(holder, record)
        ledger.files[key] = record
        if holder == key or source == IN_MEMORY:
            continue
        if earlier.identity != record.identity and holder != replaces:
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
    return settled(manifest, ledger, updates)


def amended(manifest: Manifest, **fields: Any) -> Manifest | None:
    """With these fields of its ledger replaced; None if the patient has just been removed."""
    if not manifest.patient.recordings:
        return None
    return settled(manifest, replace(Ledger.of(manifest), **fields))


def settled(manifest: Manifest, ledger: Ledger, updates: Collection[Update] = ()) -> Manifest:
    """Bring the patient into line with the ledger."""
    recordings = {recording.name: recording for recording in manifest.patient.recordings}
    recordings |= {update.record.name: update.recording for update in updates if update.recording}
    units = {update.record.name: update.unit for update in updates}
    judged = starts.judged(ledger, recordings)
    timeline, originals = _timeline(ledger, recordings, judged.doubted)
    labels = PatientLabels(ledger, timeline, originals)
    manifest = manifest.with_recordings((r, units.get(r.name)) for r in labels.recordings())
    attributes = ledger.attributes | ({"person": ledger.person} if ledger.person else {})
    manifest = manifest.with_labels(
        attributes=attributes, seizures=labels.seizures, stages=labels.stages
    )
    patient = manifest.patient
    problems = [*labels.problems(patient, judged.clashing), *label_problems(patient, ledger)]
    caveats = [twins.warning(patient.name, ledger.twins)] if ledger.twins else []
    return replace(
        manifest,
        ledger=replace(ledger, overlaps=judged.verdicts, problems=problems).as_document(),
        caveats=(*caveats, *problems, *recording_caveats(patient)),
        sample_keys=twins.sample_keys(ledger),
    )


def _ceded(
    old: Statement, new: Statement, moved: set[str], recordings: Collection[Recording]
) -> Statement:
    """Without its events in recordings that have moved to a source with such a table of its own."""

    def kept(events: tuple[Event, ...]) -> tuple[Event, ...]:
        numbered = (replace(event, attributes={"n": n}) for n, event in enumerate(events))
        ceded = {e.attributes["n"] for e in locate(numbered, recordings) if e.recording in moved}
        return tuple(event for n, event in enumerate(events) if n not in ceded)

    changes: dict[str, Any] = {
        table: kept(getattr(old, table))
        for table in ("seizures", "stages", "reviewed")
        if getattr(old, table) and getattr(new, table) is not None
    }
    return replace(old, **changes)


def _timeline(
    ledger: Ledger, recordings: Mapping[str, Recording], doubted: Mapping[str, str]
) -> tuple[dict[str, Recording], dict[str, str]]:
    """The recordings with their starts, notes and repeats, and for each copy its original."""
    records = [record for record in ledger.files.values() if record.name in recordings]
    timeline = dict(recordings)
    originals: dict[str, str] = {}
    first_with: dict[str, str] = {}
    for record in sorted(records, key=lambda record: (len(record.name), record.name)):
        recording, notes = recordings[record.name], record.notes
        start = None if record.clock == "unknown" or record.name in doubted else record.start
        repeated: tuple[Segment, ...] = ()
        if start is None:
            notes += (doubted.get(record.name, UNKNOWN_START),)
            notes += (RENAMED,) if record.renamed else ()
            original = first_with.setdefault(record.content or record.name, record.name)
            if original != record.name:
                originals[record.name] = original
                repeated = (Segment(Fraction(0), recording.duration_s),)
                notes += (f"it is a copy of {original}, and does not count again",)
        timeline[record.name] = replace(
            recording, start=start, notes=notes, repeated=repeated, renamed=record.renamed
        )
    return timeline, originals
