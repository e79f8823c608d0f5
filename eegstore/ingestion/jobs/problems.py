"""What a user should know about a cohort as it was read."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping

from eegstore.cohort.patient import Event, Patient, locate
from eegstore.errors import listed
from eegstore.ingestion.jobs.ledger import Ledger
from eegstore.store.manifest import Manifest

log = logging.getLogger("eegstore")
_MOST_WARNINGS = 20
_LONG_SEIZURE_S = 3600
_NOT_ANNOTATED = "no seizure labels, so seizures are unknown and not absent; give --seizures FILE"
_OR_ASSUME = ", or ingest with --assume-seizure-free"


def problems_of(manifests: Iterable[Manifest], before: Mapping[str, Manifest]) -> list[str]:
    """One line for each kind of problem, with whom it concerns. Those of labels come first."""
    of_labels, places = defaultdict(list), defaultdict(list)
    for manifest in manifests:
        patient = manifest.patient
        for problem in _label_problems(manifest, before[patient.name].patient):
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
            if not recording.annotated:
                notes.append(_NOT_ANNOTATED + (_OR_ASSUME if recording.groups else ""))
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


def _label_problems(manifest: Manifest, before: Patient) -> Iterator[str]:
    patient = manifest.patient
    if len(patient.seizures) < len(before.seizures):
        yield (
            f"the seizures drop from {len(before.seizures)} to {len(patient.seizures)}; unless "
            "you corrected the labels, repeat the options of the earlier ingest"
        )
    if n_unrecorded := count_unrecorded(patient.seizures, patient):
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
    if n_empty := sum(seizure.duration_s == 0 for seizure in patient.seizures):
        yield f"{n_empty} seizure(s) end when they begin"
    clocks = [seizure.start for seizure in patient.seizures if seizure.start]
    if len(clocks) > 1 and not any(clock.second or clock.microsecond for clock in clocks):
        yield (
            "every seizure begins on a whole minute; if a spreadsheet has cut off the seconds, "
            "detection will be scored wrongly, so export the table again"
        )
    if n_hours := sum((seizure.duration_s or 0) > _LONG_SEIZURE_S for seizure in patient.seizures):
        yield f"{n_hours} seizure(s) last for over an hour; check their ends"
    yield from _beyond_the_table(manifest)


def _beyond_the_table(manifest: Manifest) -> Iterator[str]:
    """The latest table is easily taken for all that counts."""
    tables = [
        {(event.start, event.offset_s) for event in table}
        for table in Ledger.of(manifest).tables("seizures")
    ]
    if not tables:
        return
    if not manifest.patient.seizures:
        yield "no row in the seizure table, which is taken to mean no seizures"
    onsets = [(seizure.start, seizure.offset_s) for seizure in manifest.patient.seizures]
    others = [onset for onset in onsets if onset not in tables[-1]]
    if n_earlier := sum(any(onset in table for table in tables) for onset in others):
        yield (
            f"{n_earlier} seizure(s) are only in a table that came with another source or import, "
            "and count too; to correct them, repeat that command with the right table"
        )
    if n_more := len(others) - n_earlier:
        yield f"{n_more} seizure(s) marked in the files are not in the seizure table, and count too"


def count_unrecorded(events: Iterable[Event], patient: Patient) -> int:
    """How many of the events begin outside the patient's recorded time."""
    segments = {recording.name: recording.segments for recording in patient.recordings}
    return sum(
        not any(
            s.offset_s <= (event.offset_s or 0) < s.end_s
            for s in segments.get(event.recording or "", ())
        )
        for event in locate(events, patient.recordings)
    )
