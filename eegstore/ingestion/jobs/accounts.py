"""Ingest's balance: what became of each patient, file, hour, annotation and seizure of a source."""

from collections import defaultdict
from collections.abc import Mapping

from eegstore.cohort.patient import Patient
from eegstore.ingestion.annotations import SEIZURE_MARK, STAGE
from eegstore.ingestion.formats.registry import split_suffix, why_not_read
from eegstore.ingestion.jobs.ledger import Ledger
from eegstore.ingestion.jobs.plan import IngestPlan
from eegstore.ingestion.jobs.problems import SourceFinding
from eegstore.store.manifest import Manifest
from eegstore.tables.balance import Balance, enter

_MOST_SUFFIXES = 5
_UNREADABLE = "unreadable"
_IN_UNREAD_FILES = "in files that were not read"
_NO_RECORDING = "without a recording that can be read"
_OTHER_FORMAT = "in a format that is not read"


def close_accounts(
    plan: IngestPlan,
    manifests: Mapping[str, Manifest],
    ledgers: Mapping[str, Ledger],
    balance: Balance,
) -> list[SourceFinding]:
    """Enter the source as `manifests` have it. Whatever is lost joins the plan's failures."""
    lost_rows, n_rows = balance.failures(), len(balance.entries)
    unread = _enter_files(plan, manifests)
    findings = []
    for patient in sorted({*plan.files, *unread}):
        if patient in plan.files and patient in manifests:
            enter("patient", patient, patient=patient)
            _enter_recordings(plan, manifests[patient].patient, ledgers[patient])
            if possible := [path for path in unread.get(patient, ()) if why_not_read(path)]:
                text = f"not read, and may be EEG. {why_not_read(possible[0])}".rstrip(".")
                report = f"{len(possible)} file(s) that may be EEG were not read"
                findings += [SourceFinding(patient, path, text, report) for path in possible]
        else:
            _enter_lost_patient(plan, patient, unread.get(patient, []))
    for patient in plan.manifests:
        _enter_failed(plan, patient, manifests.get(patient))
        if patient in manifests:
            enter_seizures(manifests[patient].patient, ledgers[patient])
    for patient, path, n_seizures in plan.listing.orphans:
        reason = "in recordings that are not there"
        enter("seizure", path, n_seizures, reason, lost=True, patient=patient)
        plan.failures.setdefault(
            path,
            f"{plan.source.root / path}: {n_seizures} seizure(s) are in files that are not there. "
            "Fetch those recordings.",
        )
    named = {entry.patient for entry in balance.entries if entry.where in plan.failures}
    # A recording that is a folder fails as a whole, and not file by file.
    named |= {r.patient for r in plan.listing.recordings if r.files.main.path in plan.failures}
    unnamed = [entry for entry in balance.entries[n_rows:] if entry.patient not in named]
    plan.failures |= lost_rows | Balance(unnamed).failures()
    return findings


def enter_seizures(patient: Patient, ledger: Ledger) -> None:
    """Every mark of a seizure, in any table or file of the patient."""
    n_marks = sum(map(len, ledger.tables("seizures")))
    n_marks += sum(len(r.seizures) + len(r.sidecar_seizures) for r in ledger.files.values())
    name, stored = patient.name, {None, *(recording.name for recording in patient.recordings)}
    n_placed = sum(seizure.recording in stored for seizure in patient.seizures)
    enter("seizure", name, n_placed, patient=name)
    n_unplaced = len(patient.seizures) - n_placed
    enter("seizure", name, n_unplaced, _IN_UNREAD_FILES, lost=True, patient=name)
    enter("seizure", name, n_marks - len(patient.seizures), "the same as another", patient=name)


def _enter_files(plan: IngestPlan, stored: Mapping[str, Manifest]) -> dict[str, list[str]]:
    """Returns the files that nothing has read, by the patient whose they seem to be."""
    source, listing = plan.source, plan.listing
    fates: dict[str, tuple[str, str]] = {}  # reason and patient
    for item in listing.recordings:
        failed = item.files.main.path in plan.failures
        reason = (
            _UNREADABLE if failed else "" if item.patient in stored else "labels of no recording"
        )
        for entry in (item.files.main, *item.files.companions, *item.sidecars):
            if entry.path not in fates or not reason:  # a sidecar may serve many
                fates[entry.path] = reason, item.patient
    unread = defaultdict(list)
    if not source.is_one_file:
        fates |= dict.fromkeys((*plan.tables, *(entry.path for entry in listing.lists)), ("", ""))
        for files in source.recordings:
            failed = files.main.path in plan.failures
            reason = "of no patient" if failed else f"no EEG of the layout {plan.layout!r}"
            if files.main.path not in fates and not failed:
                unread[listing.owner(files.main.path)].append(files.main.path)
            for entry in (files.main, *files.companions):
                fates.setdefault(entry.path, (reason, ""))
    # A recording that is a folder is counted by the files in it.
    for path in (
        sorted(fates.keys() & source.entries.keys()) if source.is_one_file else source.entries
    ):
        if path not in fates:
            reason = _OTHER_FORMAT if why_not_read(path) else "neither EEG nor labels"
            fates[path] = reason, listing.whose(path)
            unread[fates[path][1]].append(path)
        reason, patient = fates[path]
        is_lost = reason in (_UNREADABLE, "of no patient")
        enter("file", path, 1, reason, lost=is_lost, patient=patient)
    for path in () if source.is_one_file else source.hidden:
        enter("file", path, 1, "hidden")
    return {patient: paths for patient, paths in unread.items() if patient}


def _enter_lost_patient(plan: IngestPlan, patient: str, unread: list[str]) -> None:
    enter("patient", patient, 1, _NO_RECORDING, lost=True, patient=patient)
    own = [item.files.main.path for item in plan.files.get(patient, {}).values()]
    if not any(path in plan.failures for path in own):
        paths = [*own, *unread]
        suffixes = sorted({split_suffix(path)[1] or "no suffix" for path in paths})
        reasons = (f"{path}: {why}" for path in unread if (why := why_not_read(path)))
        remedy = next(reasons, "Put the recordings beside them, or move the folder out.")
        if any(files.main.path in unread for files in plan.source.recordings):
            remedy = f"Name and place them as the layout {plan.layout!r} expects."
        plan.failures[patient] = (
            f"Patient {patient!r} is left out: none of the {len(paths)} file(s) "
            f"({', '.join(suffixes[:_MOST_SUFFIXES])}) is a recording that can be read. {remedy}"
        )


def _enter_recordings(plan: IngestPlan, patient: Patient, ledger: Ledger) -> None:
    name, recordings = patient.name, {r.name: r for r in patient.recordings}
    has_table = any(ledger.tables("stages"))
    has_sidecars = any(record.sidecar_stages for record in ledger.files.values())
    for key, item in plan.files[name].items():
        path, record = item.files.main.path, ledger.files.get(key)
        if record is None or path in plan.failures:
            continue
        if recording := recordings.get(record.name):
            stored_s = sum(float(segment.duration_s) for segment in recording.segments)
            counted_s = recording.recorded_s if recording.repeated else stored_s
            enter("hour", path, counted_s / 3600, patient=name)
            enter("hour", path, (stored_s - counted_s) / 3600, "in another recording", patient=name)
            enter("hour", path, record.lost_s / 3600, "cut off", patient=name)
        sides = (record.sidecar_fates, has_table), (record.fates, has_table or has_sidecars)
        for fates, is_replaced in sides:
            reasons = {SEIZURE_MARK: "", STAGE: "stages that others replace" if is_replaced else ""}
            for fate, count in fates:
                enter("annotation", path, count, reasons.get(fate, fate), patient=name)


def _enter_failed(plan: IngestPlan, patient: str, manifest: Manifest | None) -> None:
    """What is known of files that are not in the store: from their headers, sidecars and tables."""
    held = manifest.ledger["files"] if manifest else {}
    for key, item in plan.files.get(patient, {}).items():
        path = item.files.main.path
        if path in plan.failures and (
            recording := key in plan.surveys and plan.surveys[key].recording
        ):
            enter("hour", path, recording.recorded_s / 3600, _IN_UNREAD_FILES, patient=patient)
        if path in plan.failures and key in held:
            plan.failures[path] += " The store keeps what it had of that file."
        if key not in held:
            n_listed = plan.n_listed.get(key, 0)
            enter("seizure", path, n_listed, _IN_UNREAD_FILES, lost=True, patient=patient)
    if manifest is None and patient in plan.statements:
        n_listed = len(plan.statements[patient].seizures or ())
        enter("seizure", patient, n_listed, _IN_UNREAD_FILES, lost=True, patient=patient)
