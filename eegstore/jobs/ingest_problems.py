"""What a user should know about a cohort as it was read."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator

from eegstore.cohort.patient import Patient, locate
from eegstore.jobs.ingest_ledger import Ledger
from eegstore.readers.grouping import listed
from eegstore.store.manifest import Manifest

log = logging.getLogger("eegstore")
_MOST_WARNINGS = 20
_NOT_ANNOTATED = (
    "no seizure labels, so seizures are unknown and not absent; give --seizures FILE, or ingest "
    "with --assume-seizure-free"
)


def problems_of(manifests: Iterable[Manifest]) -> list[str]:
    """One line for each kind of problem, with whom it concerns. Those of labels come first."""
    of_labels, places = defaultdict(list), defaultdict(list)
    for manifest in manifests:
        patient = manifest.patient
        for problem in _label_problems(manifest):
            of_labels[problem].append(patient.name)
        for recording in patient.recordings:
            notes = list(recording.notes)
            if recording.repeated and recording.start is not None:
                shared_s = (
                    float(sum(s.duration_s for s in recording.segments)) - recording.recorded_s
                )
                notes += (
                    [f"{shared_s:g} s overlap an earlier recording and count once"]
                    if shared_s
                    else []
                )
            notes += [] if recording.annotated else [_NOT_ANNOTATED]
            for note in notes:
                places[note].append(f"{patient.name}/{recording.name}")
    return [f"{listed(names)}: {problem}" for problem, names in (of_labels | places).items()]


def warn(problems: Iterable[str]) -> None:
    problems = list(problems)
    for problem in problems[:_MOST_WARNINGS]:
        log.warning("%s.", problem)
    if len(problems) > _MOST_WARNINGS:
        log.warning(
            "%d more problems; 'ingest --dry-run' lists all.", len(problems) - _MOST_WARNINGS
        )


def _label_problems(manifest: Manifest) -> Iterator[str]:
    patient, ledger = manifest.patient, Ledger.of(manifest)
    if n_unrecorded := _count_unrecorded(patient):
        yield f"{n_unrecorded} of {len(patient.seizures)} seizure(s) begin outside recorded time"
    # On the clock, a seizure can go on in the next recording.
    ends = {r.name: r.duration_s for r in patient.recordings if r.start is None}
    if n_long := sum(
        (s.offset_s or 0) < ends[s.recording] < (s.offset_s or 0) + (s.duration_s or 0) - 1
        for s in patient.seizures
        if s.recording in ends
    ):
        yield f"{n_long} seizure(s) end after their recording does"
    if n_open := sum(seizure.duration_s is None for seizure in patient.seizures):
        yield f"{n_open} seizure(s) have no end"
    tables = [said.seizures for said in ledger.statements.values() if said.seizures is not None]
    if tables and (n_more := len(patient.seizures) - sum(map(len, tables))) > 0:
        yield f"{n_more} seizure(s) marked in the files are not in the seizure table, and count too"


def _count_unrecorded(patient: Patient) -> int:
    segments = {recording.name: recording.segments for recording in patient.recordings}
    return sum(
        not any(
            s.offset_s <= (seizure.offset_s or 0) < s.end_s
            for s in segments.get(seizure.recording or "", ())
        )
        for seizure in locate(patient.seizures, patient.recordings)
    )
