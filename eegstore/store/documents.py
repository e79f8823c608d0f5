"""Manifests as gzipped JSON. Every key here is part of the store's format."""

import gzip
import json
import zlib
from collections import Counter
from collections.abc import Hashable
from datetime import datetime
from fractions import Fraction
from functools import lru_cache
from typing import Any

from eegstore.cohort.patient import Event, Patient, in_order
from eegstore.cohort.recording import Channel, ChannelGroup, Recording, Segment
from eegstore.store.chunks import ChecksumError
from eegstore.store.manifest import FeatureUnit, Manifest, SignalUnit, WindowGrid, WindowRun

_NOTES_IN_SUMMARY = 10


def pack(document: Any) -> bytes:
    text = json.dumps(document, separators=(",", ":"), allow_nan=False)
    return gzip.compress(text.encode(), compresslevel=3, mtime=0)


def unpack(data: bytes) -> Any:
    try:
        return json.loads(gzip.decompress(data))
    except (OSError, EOFError, zlib.error, ValueError):
        raise ChecksumError from None


def summarize(manifest: Manifest) -> dict[str, Any]:
    """What the root of the catalog repeats, so that an overview needs no manifest."""
    patient = manifest.patient
    groups = [group for recording in patient.recordings if (group := recording.main_group)]
    notes = Counter(note for recording in patient.recordings for note in recording.notes)
    return {
        "attributes": dict(patient.attributes),
        "n_recordings": len(patient.recordings),
        "n_signals": len(manifest.signals),
        "n_seizures": len(patient.seizures),
        "n_repeating": sum(bool(recording.repeated) for recording in patient.recordings),
        "n_damaged": sum(unit.damaged for unit in manifest.signals.values()),
        "recorded_s": sum(recording.recorded_s for recording in patient.recordings),
        "rates": sorted({float(group.rate) for group in groups}),
        "mains": sorted({recording.mains or 0 for recording in patient.recordings}),
        "notes": dict(notes.most_common(_NOTES_IN_SUMMARY)),
        "n_notes": len(notes),
        "caveats": list(manifest.caveats),
        "sample_keys": manifest.sample_keys,
        "signal_bytes": sum(unit.n_bytes for unit in manifest.signals.values()),
        "features": {
            key: {
                "n_recordings": sum(not unit.damaged for unit in units.values()),
                "n_windows": sum(unit.grid.n_windows for unit in units.values()),
                "n_bytes": sum(unit.n_bytes for unit in units.values()),
            }
            for key, units in manifest.features.items()
        },
    }


def to_document(manifest: Manifest) -> dict[str, Any]:
    # Most recordings of a patient share their channels, so each list is written once.
    groups: dict[ChannelGroup, int] = {}
    labels: dict[tuple[str, ...], int] = {}
    patient = manifest.patient
    recordings = [
        {
            "name": recording.name,
            "start": _time(recording.start),
            "segments": _pairs(recording.segments),
            "repeated": _pairs(recording.repeated),
            "groups": [_number(groups, group) for group in recording.groups],
            "fingerprint": recording.fingerprint,
            "notes": recording.notes,
            "mains": recording.mains,
            "annotated": recording.annotated,
            **({"renamed": recording.renamed} if recording.renamed else {}),
            **({} if recording.reviewed is None else {"reviewed": _pairs(recording.reviewed)}),
        }
        for recording in patient.recordings
    ]
    features = {
        key: {
            name: {
                **vars(unit),
                "grid": vars(unit.grid),
                "channels": _number(labels, unit.channels),
                "names": _number(labels, unit.names),
            }
            for name, unit in sorted(units.items())
        }
        for key, units in sorted(manifest.features.items())
    }
    return {
        "patient": patient.name,
        "attributes": dict(patient.attributes),
        "seizures": [_event_document(event) for event in patient.seizures],
        "stages": [_event_document(event) for event in patient.stages],
        "recordings": recordings,
        "groups": [
            {"rate": str(g.rate), "dtype": g.dtype, "channels": [vars(c) for c in g.channels]}
            for g in groups
        ],
        "signals": {name: vars(unit) for name, unit in sorted(manifest.signals.items())},
        "features": features,
        "labels": list(labels),
        "ledger": dict(manifest.ledger),
        "caveats": manifest.caveats,
        "sample_keys": manifest.sample_keys,
        **({"staging": dict(patient.staging)} if patient.staging else {}),
    }


def from_document(document: dict[str, Any]) -> Manifest:
    groups = [
        ChannelGroup(_fraction(g["rate"]), g["dtype"], tuple(Channel(**c) for c in g["channels"]))
        for g in document["groups"]
    ]
    labels = [tuple(names) for names in document["labels"]]
    recordings = tuple(
        Recording(
            name=entry["name"],
            start=_parse_time(entry["start"]),
            segments=_segments(entry["segments"]),
            repeated=_segments(entry["repeated"]),
            groups=tuple(groups[number] for number in entry["groups"]),
            fingerprint=entry["fingerprint"],
            notes=tuple(entry["notes"]),
            mains=entry["mains"],
            annotated=entry["annotated"],
            renamed=entry.get("renamed", ""),
            reviewed=_segments(entry["reviewed"]) if "reviewed" in entry else None,
        )
        for entry in document["recordings"]
    )
    patient = Patient(
        document["patient"],
        document["attributes"],
        in_order(recordings),
        tuple(map(_event, document["seizures"])),
        tuple(map(_event, document["stages"])),
        document.get("staging", {}),
    )
    signals = {
        name: SignalUnit(**{**unit, "chunking": tuple(map(tuple, unit["chunking"]))})
        for name, unit in document["signals"].items()
    }
    features = {
        key: {name: _feature_unit(unit, labels) for name, unit in units.items()}
        for key, units in document["features"].items()
    }
    caveats, sample_keys = tuple(document.get("caveats", ())), document.get("sample_keys")
    return Manifest(patient, signals, features, document["ledger"], caveats, sample_keys)


def _feature_unit(unit: dict[str, Any], labels: list[tuple[str, ...]]) -> FeatureUnit:
    runs = tuple(WindowRun(*run) for run in unit["grid"]["runs"])
    return FeatureUnit(
        **{
            **unit,
            "chunking": tuple(unit["chunking"]),
            "grid": WindowGrid(**{**unit["grid"], "runs": runs}),
            "channels": labels[unit["channels"]],
            "names": labels[unit["names"]],
        }
    )


def _number(numbers: dict[Any, int], value: Hashable) -> int:
    return numbers.setdefault(value, len(numbers))


@lru_cache(maxsize=4096)
def _fraction(text: str) -> Fraction:
    return Fraction(text)


def _pairs(segments: tuple[Segment, ...]) -> list[list[str]]:
    return [[str(offset_s), str(duration_s)] for offset_s, duration_s in segments]


def _segments(pairs: list[list[str]]) -> tuple[Segment, ...]:
    return tuple(Segment(_fraction(offset), _fraction(duration)) for offset, duration in pairs)


def _event_document(event: Event) -> dict[str, Any]:
    return {**vars(event), "start": _time(event.start), "attributes": dict(event.attributes)}


def _event(document: dict[str, Any]) -> Event:
    return Event(**{**document, "start": _parse_time(document["start"])})


def _time(moment: datetime | None) -> str | None:
    return None if moment is None else moment.isoformat()


def _parse_time(text: str | None) -> datetime | None:
    return None if text is None else datetime.fromisoformat(text)
