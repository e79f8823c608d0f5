"""The cohort as DataFrames."""

from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

import pandas as pd

from eegstore.cohort.hypnogram import confidence_at, with_automatic_stages
from eegstore.cohort.patient import Event, Patient, locate
from eegstore.cohort.placement import Placement
from eegstore.cohort.recording import DUPLICATE
from eegstore.cohort.states import vigilance_at
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.store.catalog import Catalog

_TIME = "datetime64[us]"
_ATTRIBUTES = {
    "person": "str",
    "gender": "str",
    "age": "float64",
    "focus": "str",
    "electrodes": "str",
    "focal_channels": "str",
}
_EVENT = {
    "patient": "str",
    "onset": _TIME,
    "end": _TIME,
    "recording": "str",
    "onset_s": "float64",
    "duration_s": "float64",
    "vigilance": "str",
}
SEIZURE_PLACE = ["patient", "recording", "onset", "end", "onset_s", "duration_s"]
SEIZURE_VIGILANCE = ["vigilance", "vigilance_automatic", "vigilance_confidence"]
SEIZURE_FACTS = [*SEIZURE_PLACE, *SEIZURE_VIGILANCE]


def patient_table(catalog: Catalog) -> pd.DataFrame:
    rows = [
        {
            **summary["attributes"],
            "patient": name,
            "person": summary["attributes"].get("person") or name,
            "n_recordings": summary["n_recordings"],
            "n_seizures": summary["n_seizures"],
            "recorded_hours": summary["recorded_s"] / 3600,
            "sampling_rate": summary["rates"][0] if len(summary["rates"]) == 1 else None,
        }
        for name, summary in catalog.summaries.items()
    ]
    counts = {"n_recordings": "int64", "n_seizures": "int64"}
    measures = {"recorded_hours": "float64", "sampling_rate": "float64"}
    return _table(rows, {"patient": "str", **_ATTRIBUTES, **counts, **measures})


def recording_table(patients: Iterable[Patient]) -> pd.DataFrame:
    rows = [
        {
            "patient": patient.name,
            "recording": recording.name,
            "start": recording.start,
            "duration_s": float(recording.duration_s),
            "recorded_s": recording.recorded_s,
            "n_segments": len(recording.segments),
            "sampling_rate": float(group.rate) if (group := recording.main_group) else None,
            "n_channels": sum(channel.kind != DUPLICATE for channel in recording.channels),
            "annotated": recording.annotated,
            "notes": "; ".join(recording.notes),
        }
        for patient in patients
        for recording in patient.recordings
    ]
    columns = {
        "patient": "str",
        "recording": "str",
        "start": _TIME,
        "duration_s": "float64",
        "recorded_s": "float64",
        "n_segments": "int64",
        "sampling_rate": "float64",
        "n_channels": "int64",
        "annotated": "bool",
        "notes": "str",
    }
    return _table(rows, columns)


def channel_table(patients: Iterable[Patient]) -> pd.DataFrame:
    rows = [
        {
            "patient": patient.name,
            "recording": recording.name,
            "channel": channel.name,
            "label": channel.label,
            "kind": channel.kind,
            "unit": channel.unit,
            "sampling_rate": float(group.rate),
        }
        for patient in patients
        for recording in patient.recordings
        for group in recording.groups
        for channel in group.channels
    ]
    texts = ("patient", "recording", "channel", "label", "kind", "unit")
    return _table(rows, {**dict.fromkeys(texts, "str"), "sampling_rate": "float64"})


def seizure_table(patients: Iterable[Patient]) -> pd.DataFrame:
    """Vigilance is the seizure table's, or else the hypnogram's just before the onset."""
    rows = []
    for patient in patients:
        placement = Placement.whole(with_automatic_stages(patient, for_onsets=True))
        seizures = placement.seizures
        own = [_event_row(patient, s) | {"vigilance_confidence": None} for s in seizures.events]
        scored = vigilance_at(placement, seizures.onsets, onsets=True)
        confidences = confidence_at(placement, seizures.onsets, onsets=True)
        for index, vigilance, confidence in zip(seizures.placed, scored, confidences, strict=True):
            if own[index]["vigilance"] == UNKNOWN:
                own[index] |= {"vigilance": vigilance, "vigilance_confidence": confidence}
        rows += own
    table = _table(rows, {**_EVENT, "vigilance_confidence": "float64"})
    return table.assign(vigilance_automatic=table["vigilance_confidence"].notna())


def stage_table(patients: Iterable[Patient]) -> pd.DataFrame:
    rows = [
        {"automatic": False, **_event_row(patient, stage)}
        for patient in map(with_automatic_stages, patients)
        for stage in locate(patient.stages, patient.recordings)
    ]
    return _table(rows, {**_EVENT, "automatic": "bool", "confidence": "float64"})


def with_extras(
    table: pd.DataFrame, extras: pd.DataFrame, prefix: str
) -> tuple[pd.DataFrame, list[str]]:
    """Add the user's columns, renaming any that is called like one of ours."""
    renamed = extras.rename(columns=lambda name: f"{prefix}_{name}" if name in table else name)
    return table.join(renamed), list(renamed.columns)


def _event_row(patient: Patient, event: Event) -> dict[str, Any]:
    end = None
    if event.start is not None and event.duration_s is not None:
        end = event.start + timedelta(seconds=event.duration_s)
    return {
        **event.attributes,
        "patient": patient.name,
        "onset": event.start,
        "end": end,
        "recording": event.recording,
        "onset_s": event.offset_s,
        "duration_s": event.duration_s,
        "vigilance": event.attributes.get("vigilance") or UNKNOWN,
    }


def _table(rows: list[dict[str, Any]], columns: Mapping[str, str]) -> pd.DataFrame:
    """The standard columns, typed even when empty, then any others."""
    table = pd.DataFrame(rows)
    table = table.reindex(columns=[*columns, *(c for c in table.columns if c not in columns)])
    for column, dtype in columns.items():
        known = table[column].notna()
        if dtype == "str":
            table[column] = table[column].astype(object).astype(str).where(known)
        elif dtype != "float64" or all(not isinstance(v, str) for v in table[column][known]):
            table[column] = table[column].astype(pd.api.types.pandas_dtype(dtype))
    return table
