"""Signal quality on the windows of another feature set."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.features.jobs.plan import compute_feature_set
from eegstore.features.settings import FeatureSet
from eegstore.jobs.runner import Runner
from eegstore.store.catalog import Catalog, StoredSet
from eegstore.store.features import PatientFeatures


def quality_set(
    catalog: Catalog, definition: StoredSet, patients: Iterable[str], runner: Runner
) -> str:
    """Compute what is missing of signal quality on this set's windows and montage, and name it."""
    if not definition.settings:
        raise InputError(
            f"Masking needs the signals, and the set {definition.name!r} was imported. Leave out "
            "mask, or leave the cells of bad windows empty in the imported table."
        )
    name = f"{definition.name.replace('@', '.')[:56]}.quality"
    settings = FeatureSet(**{**definition.settings, "name": name, "features": ["quality"]})
    compute_feature_set(catalog, settings, runner, patients=patients)
    return name


def quality_rows(features: PatientFeatures, quality: PatientFeatures) -> NDArray[np.intp]:
    """For each window of `features`, its row in `quality`, which may hold more recordings."""
    wanted, held = features.windows["recording"], quality.windows["recording"]
    rows = np.flatnonzero(held.isin(wanted.cat.categories))
    if len(rows) != len(wanted):
        raise InputError(
            f"Signal quality could not be computed for all recordings of {features.patient.name}. "
            "Run 'eegstore verify' on the store."
        )
    return rows
