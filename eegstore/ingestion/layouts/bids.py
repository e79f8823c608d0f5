"""BIDS for EEG (Pernet et al. 2019) and iEEG (Holdgraf et al. 2019), with SzCORE's events."""

import json
import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from functools import cache, partial
from typing import Any

from eegstore.cohort.channels import MISC, TRIGGER
from eegstore.cohort.recording import EEG
from eegstore.errors import InputError
from eegstore.files.location import Entry, Location
from eegstore.ingestion.annotations import FileLabels
from eegstore.ingestion.formats.registry import split_suffix
from eegstore.ingestion.formats.signals import FileSet
from eegstore.ingestion.grouping import Declared
from eegstore.ingestion.layouts.bids_events import read_events
from eegstore.ingestion.layouts.listing import Details, Listed, Listing, Source, owner_by
from eegstore.tables.cells import MISSING
from eegstore.tables.limits import read_whole
from eegstore.tables.patients import read_patients
from eegstore.tables.table import read_table
from eegstore.tables.text import read_text

_RECORDING = re.compile(r"(?:.*/)?sub-([^_/]+)(?:_[^/]*)?_(i?eeg)\.[\w.]+")
_NOT_RAW = re.compile(r"(^|/)(derivatives|sourcedata|code)/")
_SUBJECT = owner_by(r"sub-([^_/]+)/(?:ses-[^/]+/)?i?eeg/")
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
    found = Listing([], prefix="sub-", labels_per_file=True, owner=_owner)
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
            endings = (f"{match[2]}.json", "events.tsv", "events.json", "channels.tsv", "scans.tsv")
            own = [sidecars.of(files.main.path, ending) for ending in endings]
            details = partial(sidecars.details, files, *own)
            found.recordings.append(
                Listed(match[1], files, tuple(e for es in own for e in es), details)
            )
    for entry in source.named("participants.tsv"):
        if not _NOT_RAW.search(entry.path):
            found.lists.append(entry)
            patients = read_patients(source.root / entry.path, columns=source.settings.columns)
            found.attributes |= {name.removeprefix("sub-"): row for name, row in patients.items()}
    used = {entry.path for item in found.recordings for entry in item.sidecars}
    for path, entry in source.entries.items():
        if path.endswith("_events.tsv") and path not in used and (patient := _owner(path)):
            # An events file that cannot be read is no reason to stop, with no recording to label.
            with suppress(InputError):
                n_seizures = len(sidecars.labels(entry, sidecars.of(path, "events.json")).seizures)
                found.orphans += [(patient, path, n_seizures)] if n_seizures else []
    return found


def _owner(path: str) -> str:
    return "" if _NOT_RAW.search(path) else _SUBJECT(path)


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
        self._json, self._scans = cache(_read_json), cache(_read_scans)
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
        codes: list[Entry],
        channels: list[Entry],
        scans: list[Entry],
    ) -> Details:
        stem = _stem(files.main.path)
        mains = (self._json(self._root / entry.path).get("PowerLineFrequency") for entry in about)
        return Details(
            self.labels(events[-1], codes) if events else None,
            start=_last(self._scans(self._root / entry.path).get(stem) for entry in scans),
            mains=_last(float(hz) for hz in mains if hz in (50, 60, "50", "60")),
            channels=self._channels(channels[-1]) if channels else (),
        )

    def labels(self, events: Entry, codes: list[Entry]) -> FileLabels:
        described: dict[str, Any] = {}
        for entry in codes:
            described |= self._json(self._root / entry.path)
        return read_events(self._root / events.path, described, self._settings)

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


def _stem(path: str) -> str:
    """A table of scans may name any of a recording's files, such as BrainVision's .eeg."""
    return split_suffix(path.replace("\\", "/").rstrip("/").rpartition("/")[2])[0]


def _read_json(source: Location) -> dict[str, Any]:
    text = read_text(source)
    with suppress(ValueError, RecursionError):
        if isinstance(document := json.loads(text), dict):
            return document
    raise InputError(f"{source} is not a JSON object. Correct it.")


def _read_scans(source: Location) -> dict[str, datetime]:
    """Starts by `_stem`. Times with a zone are all put on the clock of the first of them."""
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
        starts[_stem(path)] = start.replace(tzinfo=None)
    return starts


def _read_channels(source: Location) -> tuple[Declared, ...]:
    table = read_table(source, ("name",), ("type", "units", "status"))
    rows = zip(*map(table.text, ("name", "type", "units", "status")), strict=True)
    return tuple(
        Declared(name, "bad" if status.lower() == "bad" else _KINDS.get(kind.upper(), MISC), unit)
        for name, kind, unit, status in rows
    )
