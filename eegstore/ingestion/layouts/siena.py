"""Siena Scalp EEG (Detti et al. 2020): PNnn/PNnn-m.edf and Seizures-list-PNnn.txt.

The lists were typed by hand. The headers' times of day are sound, but their dates are not.
"""

import re
from collections import defaultdict
from functools import partial
from typing import NamedTuple

from eegstore.cohort.patient import Event, Value
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.ingestion.annotations import FileLabels
from eegstore.ingestion.formats.registry import open_recording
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
from eegstore.tables.patients import read_patients
from eegstore.tables.text import read_text

_DAY_S = 86_400
_ALIASES = {
    "PN01.edf": "PN01-1.edf",
    "PN11-.edf": "PN11-1.edf",
    **{f"PNO6-{number}.edf": f"PN06-{number}.edf" for number in (1, 2, 4)},
}
_END_CORRECTIONS = {("PN00-3.edf", "19.29.29"): "18.29.29"}  # half an hour after the file's end
_LOBES = {"T": "temporal", "F": "frontal"}
_SIDES = {"L": "left", "R": "right", "Bilateral": "bilateral"}


class ListedSeizure(NamedTuple):
    registered: int | None  # seconds of the day, as are the next
    onset: int | None
    end: int | None
    asleep: bool
    notes: tuple[str, ...]


def recognises(source: Source) -> bool:
    return any(re.search(r"(^|/)Seizures-list-PN\d+\.txt$", path) for path in source.entries)


def parse_list(text: str) -> dict[str, list[ListedSeizure]]:
    """By file. A file's name and start hold until the next, since some blocks leave them out."""
    files: dict[str, list[ListedSeizure]] = defaultdict(list)
    name, registered, asleep = "", dict[str, int | None](), False
    for line in text.splitlines():
        key, _, value = line.partition(":")
        key, value = " ".join(key.lower().split()).removeprefix("seizure "), value.strip()
        if re.match(r"n ?\d", key):
            asleep = "sleep" in line.lower()
        elif key == "file name":
            name = _ALIASES.get(value, value)
        elif key == "registration start time":
            registered[name] = _clock(value)[0]
        elif key == "start time":
            onset, notes = _clock(value)
            files[name].append(ListedSeizure(registered.get(name), onset, None, asleep, notes))
        elif key == "end time" and files.get(name):
            end, notes = _clock(corrected := _END_CORRECTIONS.get((name, value), value))
            if corrected != value:
                notes = (f"the list's seizure end {value} was corrected to {corrected}",)
            files[name][-1] = files[name][-1]._replace(end=end, notes=files[name][-1].notes + notes)
    return files


def listing(source: Source) -> Listing:
    found = Listing([], labels_per_file=True, owner=owner_by(r"(PN\d+)/"))
    by_list = defaultdict(list)
    for files in source.recordings:
        if match := re.match(r"PN\d+", name_of(files)):
            by_list[match[0], beside(files, f"Seizures-list-{match[0]}.txt")].append(files)
    for (patient, path), recordings in by_list.items():
        entry, where = source.entries.get(path), source.root / path
        listed = parse_list(read_text(where)) if entry else {}
        for files in recordings:
            details = partial(_details, files, where, listed.get(name_of(files)))
            found.recordings.append(Listed(patient, files, (entry,) if entry else (), details))
        for name in sorted(set(listed) - set(map(name_of, recordings))):
            found.failures[f"{path}: {name}"] = (
                f"{source.root / path}: {name} is not there, so its {len(listed[name])} seizure(s) "
                "are lost. Download it, or correct its name in the list."
            )
            found.orphans.append((patient, f"{path}: {name}", len(listed[name])))
    found.lists = source.named("subject_info.csv")[:1]
    for entry in found.lists:
        patients = read_patients(source.root / entry.path, columns=source.settings.columns)
        found.attributes = {name: _attributes(row) for name, row in patients.items()}
    return found


def _clock(value: str) -> tuple[int | None, tuple[str, ...]]:
    """Seconds of the day. Of two times, the one marked electric counts, or else the first."""
    value = re.sub(r"^(\d) (\d)", r"\1\2", value)
    pattern = r"(?<!\d)([01]?\d|2[0-3])[.:]([0-5]\d)[.:]([0-5]\d)(\s*\(ELECTRIC)?"
    times = sorted(re.findall(pattern, value.upper()), key=lambda time: not time[3])
    if not times:
        return None, ()
    hour, minute, second, electric = times[0]
    chosen = "electrical" if electric else "first"
    note = f"the list gives two times for a seizure; the {chosen} was used"
    return 3600 * int(hour) + 60 * int(minute) + int(second), (note,) if len(times) > 1 else ()


def _details(files: FileSet, where: Location, listed: list[ListedSeizure] | None) -> Details:
    if listed is None:
        return Details(start_is_doubtful=True, mains=50)
    with open_recording(files) as signals:
        start = signals.start
    seizures, notes = [], []
    for seizure in listed:
        began = (
            3600 * start.hour + 60 * start.minute + start.second if start else seizure.registered
        )
        if seizure.onset is None or began is None:
            raise InputError(
                f"{where}: a time for {name_of(files)} is not like 19.58.36. Correct it."
            )
        if seizure.registered not in (None, began):
            notes.append("the list's start time differs from the header's, which was used")
        duration_s = None if seizure.end is None else float((seizure.end - seizure.onset) % _DAY_S)
        attributes = {"vigilance": "asleep"} if seizure.asleep else {}
        seizures.append(
            Event(None, None, float((seizure.onset - began) % _DAY_S), duration_s, attributes)
        )
        notes += seizure.notes
    return Details(
        FileLabels(tuple(seizures)),
        start_is_doubtful=True,
        mains=50,
        notes=tuple(dict.fromkeys(notes)),
    )


def _attributes(row: dict[str, Value]) -> dict[str, Value]:
    attributes = {
        "age": row.get("age"),
        "gender": row.get("gender"),
        "focus": _LOBES.get(str(row.get("localization"))),
        "lateralization": _SIDES.get(str(row.get("lateralization"))),
        "seizure_type": row.get("seizure"),
    }
    return {name: value for name, value in attributes.items() if value is not None}
