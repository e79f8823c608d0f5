"""The cohort as one lazy array, with each window's clinical state beside it."""

from collections.abc import Sequence
from typing import Any

import dask.array
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from eegstore.cohort.hypnogram import confidence_at, with_automatic_stages
from eegstore.cohort.intervals import microseconds
from eegstore.cohort.placement import Placement
from eegstore.cohort.states import seizure_states, vigilance_at
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.store import lazy
from eegstore.store.features import PatientFeatures, ordered_union
from eegstore.store.window_index import WindowIndex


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
    windows = features.windows
    placement = Placement.whole(with_automatic_stages(features.patient))
    starts = placement.window_starts(windows)
    ends = starts + microseconds(windows["duration_s"].to_numpy())
    state, to_seizure_s = seizure_states(placement, starts, ends, preictal_s, postictal_s)
    middles = (starts + ends) // 2
    state[placement.unannotated().contains(middles)] = UNKNOWN
    confidence = confidence_at(placement, middles).astype(np.float32)
    return {
        "time": windows["time"].to_numpy(),
        "recording": windows["recording"].to_numpy(object),
        "offset_s": windows["offset_s"].to_numpy(),
        "state": state,
        "time_to_seizure_s": to_seizure_s,
        "vigilance": vigilance_at(placement, middles),
        "vigilance_automatic": ~np.isnan(confidence),
        "vigilance_confidence": confidence,
    }
