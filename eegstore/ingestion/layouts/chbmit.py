"""CHB-MIT (Shoeb 2009) as PhysioNet has it: chbNN/chbNN_MM.edf and chbNN-summary.txt."""

import itertools
import re
from collections import defaultdict
from functools import cache, partial

import numpy as np

from eegstore.cohort.patient import Event
from eegstore.errors import InputError
from eegstore.files.location import Entry, Location
from eegstore.ingestion.annotations import FileLabels
from eegstore.ingestion.formats.signals import FileSet
from eegstore.ingestion.layouts.listing import (
    Details,
    Listed,
    Listing,
    Source,
    beside,
    name_of,
    owner_by,
)
from eegstore.tables.limits import read_whole
from eegstore.tables.patients import read_patients
from eegstore.tables.text import read_text

_RECORDING = re.compile(r"(chb\d\d)[a-z]?_\d+.*\.edf", re.IGNORECASE)
_RATE = 256
_LONG_STEP, _TEXT, _SEIZURE_EDGES = 59, 63, (32, 33)  # WFDB annotation codes
_SAME_PERSON = {"chb21": "chb01"}  # recorded a year and a half later


def recognises(source: Source) -> bool:
    return any(re.search(r"(^|/)chb\d\d-summary\.txt$", path) for path in source.entries)


def parse_summary(text: str) -> dict[str, tuple[Event, ...] | None]:
    """Each listed file's seizures; None where they do not add up to the count declared.

    The summaries' clock times have no date and pass 24:00, so the headers give the timeline.
    """
    files: dict[str, tuple[Event, ...] | None] = {}
    for block in re.split(r"(?i)File Name:", text)[1:]:
        onsets, ends = (
            [
                float(second)
                for second in re.findall(
                    rf"(?i)Seizure(?: \d+)? {edge} Time:\s*(\d{{1,8}}(?:\.\d+)?)\s", block + "\n"
                )
            ]
            for edge in ("Start", "End")
        )
        declared = re.search(r"(?i)Number of Seizures in File:\s*(\d{1,8})", block)
        seizures = tuple(
            Event(None, None, a, b - a) for a, b in zip(onsets, ends, strict=False) if b >= a
        )
        sound = declared and int(declared[1]) == len(onsets) == len(ends) == len(seizures)
        files[block.strip().partition("\n")[0].strip()] = seizures if sound else None
    return files


def _edges(seizures: tuple[Event, ...]) -> list[float]:
    return [(s.offset_s or 0) + edge for s in seizures for edge in (0, s.duration_s or 0)]


def _marked_seconds(data: bytes) -> list[float]:
    """Onsets and ends in a WFDB annotation file: 16-bit words of a code and a step in samples."""
    words = iter(np.frombuffer(data[: len(data) // 2 * 2], "<u2").tolist())
    sample, seconds = 0, []
    for word in words:
        code, number = divmod(word, 1024)
        if code == _LONG_STEP:
            sample = (sample + (next(words, 0) << 16 | next(words, 0))) % 2**32
        elif code == _TEXT:
            list(itertools.islice(words, (number + 1) // 2))
        elif code < _LONG_STEP:
            sample = (sample + number) % 2**32
            seconds += [sample / _RATE] if code in _SEIZURE_EDGES else []
    return seconds


def listing(source: Source) -> Listing:
    found = Listing([], labels_per_file=True, owner=owner_by(r"(chb\d\d)/"))
    index = source.named("RECORDS-WITH-SEIZURES")[:1]
    indexed = {
        line.rpartition("/")[2] for e in index for line in read_text(source.root / e.path).split()
    }
    summary_at = cache(lambda location: parse_summary(read_text(location)))

    def details(files: FileSet, summary: Location | None, marks: Entry | None) -> Details:
        if summary is None:
            return Details(mains=60)
        # chb24's summary leaves out the files that have no seizure.
        seizures = summary_at(summary).get(name_of(files), ())
        if seizures is None:
            raise InputError(
                f"{summary}: the seizure times of {name_of(files)} do not match their declared "
                "number. Download the summary again."
            )
        notes = []
        if index and bool(seizures) != (name_of(files) in indexed):
            notes.append("RECORDS-WITH-SEIZURES disagrees with the summary, which was used")
        if marks and _marked_seconds(read_whole(source.root / marks.path)) != _edges(seizures):
            notes.append("its .seizures file disagrees with the summary, which was used")
        return Details(FileLabels(seizures), mains=60, notes=tuple(notes))

    present: dict[tuple[str, str], set[str]] = defaultdict(set)
    for files in source.recordings:
        if match := _RECORDING.fullmatch(name_of(files)):
            patient = match[1].lower()
            entry = source.entries.get(beside(files, f"{patient}-summary.txt"))
            summary = source.root / entry.path if entry else None
            marks = source.entries.get(f"{files.main.path}.seizures")
            sidecars = tuple(filter(None, (entry, marks, *index)))
            found.recordings.append(
                Listed(patient, files, sidecars, partial(details, files, summary, marks))
            )
            if entry:
                present[patient, entry.path].add(name_of(files))
    for (patient, path), names in present.items():
        listed = summary_at(source.root / path)
        if n_lost := sum(len(listed[name] or ()) for name in set(listed) - names):
            found.orphans.append((patient, path, n_lost))
    found.lists = source.named("SUBJECT-INFO")[:1]
    for entry in found.lists:
        found.attributes = read_patients(source.root / entry.path, columns=source.settings.columns)
    for patient, person in _SAME_PERSON.items():
        found.attributes.setdefault(patient, {})["person"] = person
    return found
