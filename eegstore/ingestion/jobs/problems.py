"""What a user should know about a cohort as it was read."""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from eegstore.cohort.patient import Event, Patient, locate
from eegstore.errors import listed
from eegstore.ingestion.jobs import twins
from eegstore.ingestion.jobs.ledger import Ledger
from eegstore.ingestion.reconcile import LONG_SEIZURE_S
from eegstore.store.manifest import Manifest

log = logging.getLogger("eegstore")
UNKNOWN_START = "the start is unknown, so no time between recordings is assumed"
RENAMED = "its file was renamed; it keeps its name, and the file's gives its place in the order"
# It follows what hints, as in "an annotation".
HINTED = (
    " hints at a seizure that is not marked, so it is not annotated; count such a wording with "
    "--seizure-label, add the seizure to the table, or dismiss the text with --ignore-label"
)
OFF_THE_CLOCK = (
    "the seizure table goes by the clock and this start is unknown, so it is not annotated; give "
    "the table a column 'recording', with seconds into it"
)
_MOST_WARNINGS = 20
_MOST_CAVEATS = 4  # of one patient's recordings
_NOT_ANNOTATED = "no seizure labels, so seizures are unknown and not absent; give --seizures FILE"
_OR_ASSUME = ", or ingest with --assume-seizure-free"


class SourceFinding(NamedTuple):
    """A problem of a source as a whole, found anew by every run."""

    patient: str
    where: str
    text: str
    for_report: str = ""  # the same without a path; empty if it cannot change a result


def worded(findings: Iterable[SourceFinding]) -> list[str]:
    places = defaultdict(list)
    for finding in findings:
        places[finding.text].append(finding.where)
    return [f"{listed(names)}: {text}" for text, names in places.items()]


def problems_of(manifests: Iterable[Manifest], before: Mapping[str, Manifest]) -> list[str]:
    """One line for each kind of problem, with whom it concerns. Those of labels come first."""
    of_labels, of_recordings = list[SourceFinding](), list[SourceFinding]()
    for manifest in manifests:
        patient, name = manifest.patient, manifest.patient.name
        texts = list(manifest.ledger.get("problems", ()))
        if others := manifest.ledger.get("twins"):
            texts.append(twins.warning(name, others))
        if name in before and (n := len(before[name].patient.seizures)) > len(patient.seizures):
            texts.insert(
                0,
                f"the seizures drop from {n} to {len(patient.seizures)}; unless you corrected the "
                "labels, repeat the options of the earlier ingest",
            )
        of_labels += (SourceFinding(name, name, text) for text in texts)
        for recording in patient.recordings:
            notes = list(recording.notes)
            if recording.repeated and recording.start is not None:
                stored_s = float(sum(segment.duration_s for segment in recording.segments))
                if shared_s := stored_s - recording.recorded_s:
                    notes.append(f"{shared_s:g} s overlap an earlier recording and count once")
            is_explained = recording.reviewed is not None or any(map(_unannotates, notes))
            if not recording.annotated and not is_explained:
                notes.append(_NOT_ANNOTATED + (_OR_ASSUME if recording.groups else ""))
            of_recordings += (
                SourceFinding(name, f"{name}/{recording.name}", note) for note in notes
            )
    # A recording that is left out of every score comes before any repair.
    of_recordings.sort(key=lambda finding: not _unannotates(finding.text))
    return worded([*of_labels, *of_recordings])


def recording_caveats(patient: Patient) -> list[str]:
    """The repairs and assumptions, for a report. That has its own words for unknown starts."""
    counts = Counter(note for recording in patient.recordings for note in recording.notes)
    notes = [note for note, _ in counts.most_common() if note not in (UNKNOWN_START, RENAMED)]
    notes.sort(key=lambda note: not _unannotates(note))
    caveats = [f"{counts[note]} recording(s): {note}" for note in notes[:_MOST_CAVEATS]]
    if len(notes) > _MOST_CAVEATS:
        caveats.append("the recordings have further notes, which 'eegstore info' lists")
    return caveats


def _unannotates(note: str) -> bool:
    return note.endswith((HINTED, OFF_THE_CLOCK))


def warn(problems: Iterable[str]) -> None:
    problems = list(problems)
    for problem in problems[:_MOST_WARNINGS]:
        log.warning("%s.", problem)
    if len(problems) > _MOST_WARNINGS:
        log.warning(
            "%d more problems; 'ingest --dry-run' lists all.", len(problems) - _MOST_WARNINGS
        )


def label_problems(patient: Patient, ledger: Ledger) -> Iterator[str]:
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
    if n_hours := sum((seizure.duration_s or 0) > LONG_SEIZURE_S for seizure in patient.seizures):
        yield f"{n_hours} seizure(s) last for over an hour; check their ends"
    yield from _beyond_the_table(patient, ledger)


def _beyond_the_table(patient: Patient, ledger: Ledger) -> Iterator[str]:
    """The latest table is easily taken for all that counts."""
    tables = [
        {(event.start, event.offset_s) for event in table}
        for table in ledger.tables("seizures", with_additions=False)
    ]
    if not tables:
        return
    if not patient.seizures:
        yield "no row in the seizure table, which is taken to mean no seizures"
    onsets = [(seizure.start, seizure.offset_s) for seizure in patient.seizures]
    added = (said.seizures or () for said in ledger.statements.values() if said.only_adds)
    expected = tables[-1] | {(event.start, event.offset_s) for table in added for event in table}
    others = [onset for onset in onsets if onset not in expected]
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
