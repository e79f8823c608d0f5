"""The faults of each window, from the same stored flags that mask features."""

import numpy as np
import pandas as pd

from eegstore.errors import InputError
from eegstore.features.jobs.plan import compute_feature_set
from eegstore.features.quality import NAMES
from eegstore.features.settings import FeatureSet
from eegstore.jobs.runner import Runner
from eegstore.store.catalog import Catalog
from eegstore.store.features import PatientFeatures

_SET = "windows.quality"
_WINDOWS_AT_ONCE = 10_000


def with_quality(catalog: Catalog, settings: FeatureSet, table: pd.DataFrame) -> pd.DataFrame:
    """A column for each fault, with the share of the window's channels that have it."""
    patients = list(table["patient"].unique())
    flags = settings.model_copy(update={"name": _SET, "features": ("quality",)}).without_filters()
    with Runner() as runner:
        failures = compute_feature_set(catalog, flags, runner, patients=patients).failures
    shares = np.empty((len(table), len(NAMES)), np.float32)
    for patient, rows in table.groupby("patient", observed=True).indices.items():
        quality = PatientFeatures(catalog, str(patient), _SET)
        if quality.n_windows != len(rows):
            raise InputError(
                f"Signal quality could not be computed for all recordings of {patient}. "
                f"{' '.join(list(failures.values())[:1])} Run 'eegstore verify' on the store."
            )
        for first in range(0, len(rows), _WINDOWS_AT_ONCE):
            stop = first + _WINDOWS_AT_ONCE
            shares[rows[first:stop]] = np.nanmean(quality.read(first, stop, names=NAMES), axis=1)
    return table.assign(**dict(zip(NAMES, shares.T, strict=True)))
