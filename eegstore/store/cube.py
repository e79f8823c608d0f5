"""The cohort as one lazy array, with each window's clinical state beside it."""

from collections.abc import Sequence
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from eegstore.cohort.patient import Event, locate
from eegstore.cohort.recording import Recording
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.store import lazy
from eegstore.store.features import PatientFeatures, ordered_union
from eegstore.store.window_index import WindowIndex

_EPOCH = np.datetime64("1970-01-01", "us")


def cohort_cube(
    cohort: Sequence[PatientFeatures],
    attributes: pd.DataFrame,
    preictal_s: float,
    postictal_s: float,
) -> xr.DataArray:
    """Patients one after another along `time`. `attributes` has a row for each, in order."""
    channels = ordered_union(features.channels for features in cohort)
    names = ordered_union(features.names for features in cohort)
    data = dask.array.concatenate([lazy.feature_data(f, channels, names) for f in cohort])
    per_patient = [_window_coordinates(features, preictal_s, postictal_s) for features in cohort]
    along_time = {
        name: np.concatenate([coordinates.pop(name) for coordinates in per_patient])
        for name in list(per_patient[0])
    }
    counts = [features.n_windows for features in cohort]
    for column in attributes.columns.difference([*along_time, "channel", "feature", "unit"]):
        values = attributes[column]
        if values.notna().any():
            numeric = pd.api.types.is_numeric_dtype(values)
            plain = values.to_numpy() if numeric else values.fillna(UNKNOWN).to_numpy(object)
            along_time[column] = plain.repeat(counts)
    return xr.DataArray(
        data,
        dims=("time", "channel", "feature"),
        coords=lazy.feature_labels(cohort[0], channels, names),
        name="features",
        attrs=lazy.set_attributes(cohort[0]),
    ).assign_coords(xr.Coordinates.from_xindex(WindowIndex("time", along_time)))


def _window_coordinates(
    features: PatientFeatures, preictal_s: float, postictal_s: float
) -> dict[str, NDArray[Any]]:
    windows, patient = features.windows, features.patient
    seizures = locate(patient.seizures, patient.recordings)
    stages = locate(patient.stages, patient.recordings)
    time, offsets = windows["time"].to_numpy(), windows["offset_s"].to_numpy()
    starts = np.where(np.isnat(time), offsets, (time - _EPOCH) / np.timedelta64(1, "s"))
    ends = starts + windows["duration_s"].to_numpy()
    state, vigilance = np.empty(len(time), object), np.empty(len(time), object)
    to_seizure_s = np.empty(len(time))
    on_clock = _spans(seizures, None), _spans(stages, None)
    first = 0
    for recording, units in features.parts:
        part = slice(first, first := first + units[0].grid.n_windows)
        alone = recording.start is None
        fits, sleep = (
            (_spans(seizures, recording), _spans(stages, recording)) if alone else on_clock
        )
        state[part], to_seizure_s[part] = _states(
            starts[part], ends[part], fits, preictal_s, postictal_s
        )
        if not recording.annotated:
            state[part] = UNKNOWN
        vigilance[part] = _stages((starts[part] + ends[part]) / 2, sleep)
    return {
        "time": time,
        "recording": windows["recording"].to_numpy(object),
        "offset_s": offsets,
        "state": state,
        "time_to_seizure_s": to_seizure_s,
        "vigilance": vigilance,
    }


Spans = tuple[NDArray[np.float64], NDArray[np.float64], NDArray[Any]]  # onset, end, vigilance


def _spans(events: Sequence[Event], recording: Recording | None) -> Spans:
    """Events in seconds on the clock, or, given a recording without a start, within it."""
    placed: list[tuple[Any, Event]]
    if recording is None:
        placed = [
            ((np.datetime64(e.start, "us") - _EPOCH) / np.timedelta64(1, "s"), e)
            for e in events
            if e.start is not None
        ]
    else:
        placed = [(e.offset_s or 0.0, e) for e in events if e.recording == recording.name]
    onsets = np.array([onset for onset, _ in placed], dtype=float)
    ends = onsets + [event.duration_s or 0 for _, event in placed]
    return onsets, ends, np.array([e.attributes.get("vigilance") for _, e in placed], dtype=object)


def _states(
    starts: NDArray[np.float64],
    ends: NDArray[np.float64],
    seizures: Spans,
    preictal_s: float,
    postictal_s: float,
) -> tuple[NDArray[Any], NDArray[np.float64]]:
    onsets, seizure_ends, _ = seizures
    n_begun = np.searchsorted(onsets, ends, side="left")  # seizures that start before window's end
    last_end = np.concatenate([[-np.inf], np.maximum.accumulate(seizure_ends)])[n_begun]
    last_onset = np.concatenate([[-np.inf], onsets])[n_begun]
    to_next = np.concatenate([onsets, [np.nan]])[n_begun] - ends
    conditions = [
        (starts < last_end) | (starts <= last_onset),
        starts < last_end + postictal_s,
        to_next < preictal_s,
    ]
    names = np.array(["ictal", "postictal", "preictal", "interictal"], dtype=object)
    return names[np.select(conditions, [0, 1, 2], 3)], to_next


def _stages(times: NDArray[np.float64], stages: Spans) -> NDArray[Any]:
    onsets, ends, names = stages
    latest = np.searchsorted(onsets, times, side="right")
    inside = times < np.concatenate([[-np.inf], ends])[latest]
    return np.concatenate([np.array([UNKNOWN], dtype=object), names])[latest * inside]
