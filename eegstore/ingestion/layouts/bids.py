"""BIDS for EEG (Pernet et al. 2019) and iEEG (Holdgraf et al. 2019), with SzCORE's events."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from functools import cache, partial
from typing import Any

import numpy as np

from eegstore.cohort.channels import MISC, TRIGGER
from eegstore.cohort.patient import Value
from eegstore.cohort.recording import EEG
from eegstore.cohort.vigilance import UNKNOWN, parse_vigilance
from eegstore.errors import InputError
from eegstore.files.location import Entry, Location
from eegstore.ingestion.annotations import Annotation, FileLabels, labels_of
from eegstore.ingestion.formats.signals import FileSet
from eegstore.ingestion.grouping import Declared
from eegstore.ingestion.layouts.listing import Details, Listed, Listing, Source
from eegstore.ingestion.settings import IngestSettings
from eegstore.tables.cells import MISSING
from eegstore.tables.limits import read_whole
from eegstore.tables.patients import attribute_columns, read_patients
from eegstore.tables.table import Table, column_key, read_table
from eegstore.tables.text import read_text

_RECORDING = re.compile(r"(?:.*/)?sub-([^_/]+)(?:_[^/]*)?_(i?eeg)\.[\w.]+")
_NOT_RAW = re.compile(r"(^|/)(derivatives|sourcedata|code)/")
_EVENT_COLUMNS = ["event_type", "trial_type", "value"]
_NOT_ATTRIBUTES = ("sample", "datetime", "date_time", "recordingduration", "stim_file", "hed")
_KINDS = {
    **dict.fromkeys(("EEG", "SEEG", "ECOG", "DBS"), EEG),
    **dict.fromkeys(("EOG", "HEOG", "VEOG"), "eog"),
    **{kind.upper(): kind for kind in ("ecg", "emg", "resp")},
    "TRIG": TRIGGER,
    **dict.fromkeys(("", "N/A")),
}


def recognises(source: Source) -> bool:
    return any(
        _RECORDING.fullmatch(files.main.path)
        and re.search(r"(^|/)i?eeg/", f"{source.root.name}/{files.main.path}")
        for files in source.recordings
    )


def listing(source: Source) -> Listing:
    found = Listing([], prefix="sub-", labels_per_file=True)
    sidecars, datasets = _Sidecars(source), dict[str, str]()
    for files in source.recordings:
        match = _RECORDING.fullmatch(files.main.path)
        if match and not _NOT_RAW.search(files.main.path):
            dataset = files.main.path.partition(f"sub-{match[1]}/")[0]
            if dataset != files.main.path and datasets.setdefault(match[1], dataset) != dataset:
                raise InputError(
                    f"{source.root} has sub-{match[1]} in both {datasets[match[1]] or '.'} and "
                    f"{dataset or '.'}, who may be different people. Name one BIDS data set."
                )
            endings = (f"{match[2]}.json", "events.tsv", "channels.tsv", "scans.tsv")
            own = [sidecars.of(files.main.path, ending) for ending in endings]
            details = partial(sidecars.details, files, *own)
            found.recordings.append(
                Listed(match[1], files, tuple(e for es in own for e in es), details)
            )
    for entry in source.named("participants.tsv"):
        if not _NOT_RAW.search(entry.path):
            patients = read_patients(source.root / entry.path)
            found.attributes |= {name.removeprefix("sub-"): row for name, row in patients.items()}
    return found


def read_events(source: Location, settings: IngestSettings) -> FileLabels | None:
    """None if no column says what the events are."""
    columns = [column_key(settings.event_column)] if settings.event_column else _EVENT_COLUMNS
    required = ("onset", *columns) if settings.event_column else ("onset",)
    optional = [name for name in ("duration", "vigilance", *columns) if name not in required]
    table = read_table(source, required, optional, synonyms={"onset": "", "vigilance": ""})
    columns = [name for name in columns if name in table]
    if len(table) and not columns:
        return None
    onsets, durations = table.numbers("onset"), table.numbers("duration")
    annotations = []
    for column in columns:
        for row, text in enumerate(table.text(column)):
            # A negative duration, as a few of SeizeIT2's have, leaves the end unknown.
            duration_s = float(durations[row]) if durations[row] >= 0 else None
            annotation = Annotation(float(onsets[row]), duration_s, text, {"row": row})
            if not np.isnan(onsets[row]):
                annotations.append(annotation)
            elif labels_of([annotation._replace(offset_s=0)], settings.seizure_labels).seizures:
                table.fail(row, "onset", "leaves a seizure without a time. Fill it in.")
    labels = labels_of(annotations, settings.seizure_labels)
    rows = _attributes(table) if labels.seizures else {}
    seizures = (replace(s, attributes=rows[s.attributes["row"]]) for s in labels.seizures)
    return labels._replace(seizures=tuple(seizures))


def _attributes(table: Table) -> dict[Value, dict[str, Value]]:
    """What each row says beyond its time and label."""
    columns = attribute_columns(table, [n for n in table.extras if n not in _NOT_ATTRIBUTES])
    if "event_type" in table:
        columns["type"] = list(table.text("event_type"))
    if "vigilance" in table:
        columns["vigilance"] = [
            parse_vigilance(text) or UNKNOWN for text in table.text("vigilance")
        ]
    return {
        row: {name: values[row] for name, values in columns.items() if values[row] is not None}
        for row in range(len(table))
    }


class _Sidecars:
    """Finds a recording's sidecars by BIDS's inheritance principle, and reads each once."""

    def __init__(self, source: Source) -> None:
        self._root, self._settings = source.root, source.settings
        # By folder and ending, then by the keys of the entities, then by their values.
        self._index: dict[Any, dict[Any, dict[Any, Entry]]] = defaultdict(lambda: defaultdict(dict))
        for path, entry in source.entries.items():
            if path.endswith((".json", ".tsv")):
                folder, entities, ending = _parts(path)
                self._index[folder, ending][tuple(entities)][tuple(entities.values())] = entry
        self._mains, self._scans = cache(_read_mains), cache(_read_scans)
        self._declared: dict[bytes, tuple[Declared, ...]] = {}

    def of(self, path: str, ending: str) -> list[Entry]:
        """From the most general to the most specific."""
        folder, entities, _ = _parts(path)
        steps = folder.split("/") if folder else []
        found = []
        for depth in range(len(steps) + 1):
            by_keys = self._index.get(("/".join(steps[:depth]), ending), {})
            for keys in sorted(by_keys, key=len):
                if entry := by_keys[keys].get(tuple(map(entities.get, keys))):
                    found.append(entry)
        return found

    def details(
        self,
        files: FileSet,
        about: list[Entry],
        events: list[Entry],
        channels: list[Entry],
        scans: list[Entry],
    ) -> Details:
        labels = read_events(self._root / events[-1].path, self._settings) if events else None
        notes = []
        if events and labels is None:
            notes.append("its events have no trial_type; name their column with --event-column")
        starts = (
            self._scans(self._root / entry.path).get(files.main.path.rpartition("/")[2])
            for entry in scans
        )
        return Details(
            labels,
            start=_last(starts),
            mains=_last(self._mains(self._root / entry.path) for entry in about),
            channels=self._channels(channels[-1]) if channels else (),
            notes=tuple(notes),
        )

    def _channels(self, entry: Entry) -> tuple[Declared, ...]:
        source = self._root / entry.path
        if (data := read_whole(source)) not in self._declared:  # most runs repeat the same table
            self._declared[data] = _read_channels(source)
        return self._declared[data]


def _last(values: Iterable[Any]) -> Any:
    return [None, *filter(None, values)][-1]


def _parts(path: str) -> tuple[str, dict[str, str], str]:
    folder, _, name = path.rpartition("/")
    *pairs, ending = name.split("_")
    return folder, dict(pair.partition("-")[::2] for pair in pairs), ending


def _read_mains(source: Location) -> float | None:
    text = read_text(source)
    try:
        mains = json.loads(text).get("PowerLineFrequency")
    except (ValueError, AttributeError, RecursionError):
        raise InputError(f"{source} is not a JSON object. Correct it.") from None
    return float(mains) if mains in (50, 60, "50", "60") else None


def _read_scans(source: Location) -> dict[str, datetime]:
    """Starts by file name. Times with a zone are all put on the clock of the first of them."""
    table = read_table(source, ("filename",), ("acq_time",))
    starts, zone = {}, None
    for row, (path, text) in enumerate(
        zip(table.text("filename"), table.text("acq_time"), strict=True)
    ):
        if text.lower() in MISSING or len(text) == len("1900-01-01"):
            continue
        try:
            start = datetime.fromisoformat(text)
            zone = zone or start.tzinfo
            start = start.astimezone(zone) if start.tzinfo else start
        except (ValueError, OverflowError):
            table.fail(row, "acq_time", "is not like 2024-01-31T14:05:00. Correct it.")
        starts[path.replace("\\", "/").rpartition("/")[2]] = start.replace(tzinfo=None)
    return starts


def _read_channels(source: Location) -> tuple[Declared, ...]:
    table = read_table(source, ("name",), ("type", "units", "status"))
    rows = zip(*map(table.text, ("name", "type", "units", "status")), strict=True)
    return tuple(
        Declared(name, "bad" if status.lower() == "bad" else _KINDS.get(kind.upper(), MISC), unit)
        for name, kind, unit, status in rows
    )
