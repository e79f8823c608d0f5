"""From the store to a study: the right feature set, its quality mask, and a patient's values."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.case import Case
from eegstore.cohort.patient import Patient
from eegstore.cohort.protocol import Protocol
from eegstore.cohort.timeline import NotEvaluableError
from eegstore.cohort.training_record import EMBEDDINGS, TrainingRecord, latest_seen
from eegstore.errors import InputError, suggest
from eegstore.features.jobs.plan import definition_of
from eegstore.features.jobs.quality import quality_rows
from eegstore.prediction.jobs.study import Study
from eegstore.prediction.values import Values, WindowValues
from eegstore.store.catalog import Catalog, StoredSet
from eegstore.store.features import PatientFeatures

log = logging.getLogger("eegstore")


def study_feature_set(catalog: Catalog, study: Study, name: str | None) -> StoredSet:
    """The stored set that the study means. It is causal, and has the features that are listed."""
    name = name or study.inputs.feature_set
    if not study.defines_features:
        found = catalog.feature_set(name)
    elif alike := sets_like(catalog, identity(definition_of(catalog, study.features)), name):
        found = with_extreme(alike[0], study.features.extreme_uv)
    else:
        which = f"The set {name!r} of {catalog.location} was not computed"
        raise InputError(
            f"{which if name else f'{catalog.location} has no features that were computed'} with "
            f"the settings under [features] in the study {study.name!r}. Compute them with "
            "'eegstore run', or take that table out to use a stored set as it is."
        )
    if not found.causal:
        raise InputError(
            f"The feature set {found.name!r} looks at signal after the end of each window, which "
            "a predictor could not have. Compute a set of causal features."
        )
    return found


def with_extreme(definition: StoredSet, extreme_uv: float | None) -> StoredSet:
    """That limit shapes no feature of the set, only the mask that is computed for it."""
    return replace(definition, settings={**definition.settings, "extreme_uv": extreme_uv})


def sets_like(
    catalog: Catalog, wanted: Mapping[str, Any], name: str | None = None
) -> list[StoredSet]:
    """The sets with this identity, that of the same name first. `name` allows only that one."""
    stored = [catalog.feature_set(name)] if name else catalog.feature_sets.values()
    alike = [found for found in stored if identity(found) | {"name": wanted["name"]} == wanted]
    return sorted(alike, key=lambda found: found.name != wanted["name"])


def identity(definition: StoredSet) -> dict[str, Any]:
    """JSON values that, the name aside, are equal for sets that are computed alike."""
    keys = [family.key for family in definition.families]
    grid = {"window_s": definition.window_s, "step_s": definition.step_s}
    return {"name": definition.name, "families": keys, **grid}


def training_record(definition: StoredSet) -> TrainingRecord | None:
    """What the model behind a set of embeddings has seen; None if unknown. Empty for other sets."""
    family = definition.families[0]
    return family.parameters["trained_on"] if family.name == EMBEDDINGS else {}


def embedder_saw_until(
    catalog: Catalog, definition: StoredSet, patient: Patient, protocol: Protocol
) -> int:
    """How far into this person's time the model behind a set of embeddings has been trained."""
    record = training_record(definition) or {}
    others = [name for name in record if name != patient.name and name in catalog.summaries]
    same = [other for name in others if (other := catalog.patient(name)).person == patient.person]
    return latest_seen(record, protocol.place(patient), [protocol.place(other) for other in same])


def feature_names(listed: Sequence[str] | None, stored: Sequence[str]) -> list[str]:
    """The listed features in the store's order, so that the order of the list changes nothing."""
    for name in listed or ():
        if name not in stored:
            raise InputError(
                f"[inputs] lists the feature {name!r}, which the set lacks. {suggest(name, stored)}"
            )
    return [name for name in stored if listed is None or name in listed]


def case_of(features: PatientFeatures, protocol: Protocol, patient: Patient | None = None) -> Case:
    # The true step is a whole number of samples, and can differ a little from the one asked for.
    step_s = features.parts[0][1][0].grid.step_s if features.parts else features.definition.step_s
    return Case.of(patient or features.patient, features.windows, step_s, protocol)


def warn_of_missing(features: PatientFeatures) -> None:
    if missing := features.missing:
        message = "%s has no features for %d recording(s), such as %s. They are left out."
        log.warning(message, features.patient.name, len(missing), missing[0])


def check_usable(features: PatientFeatures, case: Case) -> None:
    if not features.n_windows:
        raise NotEvaluableError(
            f"It has no windows in the feature set {features.definition.name!r}. Compute or import "
            "its features."
        )
    case.check_placed()
    if len(features.rates) > 1:
        rates = " and ".join(f"{rate:g}" for rate in features.rates)
        raise NotEvaluableError(
            f"Its recordings are at {rates} Hz, and features depend on the rate. "
            f"resample_hz = {features.rates[0]:g} under [features] would include it."
        )


def window_values(
    case: Case,
    features: PatientFeatures,
    channels: Sequence[str],
    names: Sequence[str],
    quality: PatientFeatures | None,
    mask: Sequence[str],
) -> WindowValues:
    """The values along the case's timeline, with NaN wherever a channel has a masked fault."""
    rows_of_quality = quality_rows(features, quality)[case.rows] if quality else case.rows

    def read(first: int, stop: int) -> Values:
        values = _read_rows(features, case.rows[first:stop], channels, names)
        if quality is not None:
            faults = _read_rows(quality, rows_of_quality[first:stop], channels, mask)
            values[(faults > 0).any(axis=2)] = np.nan
        return values

    return WindowValues(read, channels, names)


def _read_rows(
    features: PatientFeatures, rows: NDArray[np.intp], channels: Sequence[str], names: Sequence[str]
) -> Values:
    breaks = [0, *(np.flatnonzero(np.diff(rows) != 1) + 1).tolist(), len(rows)]
    runs = [
        features.read(int(rows[first]), int(rows[stop - 1]) + 1, channels, names)
        for first, stop in pairwise(breaks)
    ]
    return runs[0] if len(runs) == 1 else np.concatenate(runs)
