"""Labelled windows for models of your own."""

import numpy as np
import pandas as pd

from eegstore.cohort.protocol import Protocol
from eegstore.cohort.timeline import LEFT_OUT, NotEvaluableError
from eegstore.errors import InputError
from eegstore.features.jobs.quality import quality_set
from eegstore.jobs.runner import Runner
from eegstore.prediction.channels import allowed_channels
from eegstore.prediction.jobs import study_inputs
from eegstore.prediction.jobs.study import StudyLike, as_study
from eegstore.store.features import PatientFeatures
from eegstore.store.store import StoreLike, catalog_of


def training_data(
    store: StoreLike,
    patient: str,
    *,
    sop_min: float = 30,
    study: StudyLike = None,
    feature_set: str | None = None,
) -> tuple[pd.DataFrame, "pd.Series[int]"]:
    """One patient's windows in order of time, and whether each is preictal.

    Horizon, ictal and postictal windows are left out, as are those without any value. Nothing is
    scaled, filled in or ranked, because that would learn from the test rows: do it in a
    scikit-learn pipeline, and split with `ChronologicalSplit`. All of `X` is in memory.

    Parameters
    ----------
    sop_min
        The length of the preictal period.
    study
        A study file or dict, for the horizon, postictal time, order, channels, features and mask.
    feature_set
        The stored set to use.

    Returns
    -------
    X
        float32, NaN where unknown or masked. Columns are (channel, feature). The index is the
        window's start `time`, or without a clock, `recording` and `offset_s`.
    y
        1 for preictal, else 0.

    Examples
    --------
    >>> X, y = eegstore.training_data("eegstore-demo/store", "sim03", sop_min=20)
    >>> X.columns.names, sorted(set(y.tolist()))
    (FrozenList(['channel', 'feature']), [0, 1])
    """
    settings, catalog = as_study(study), catalog_of(store)
    inputs = settings.inputs
    if inputs.channels == "ranked" or inputs.n_best:
        raise InputError(
            'channels = "ranked" and n_best learn from the labels, so here they would see your '
            "test rows. Leave them out, and select inside your pipeline."
        )
    kept_settings = settings.protocol.model_dump(exclude={"sop_min", "spacing_min"})
    protocol = Protocol(sop_min=(sop_min,), **kept_settings)
    definition = study_inputs.study_feature_set(catalog, settings, feature_set)
    features = PatientFeatures(catalog, patient, definition.name)
    study_inputs.warn_of_missing(features)
    case = study_inputs.case_of(features, protocol)
    try:
        study_inputs.check_usable(features, case)
        channels = allowed_channels(inputs, features.patient, features.channels)
    except NotEvaluableError as reason:
        raise InputError(f"Patient {patient!r} has no training data. {reason}") from None
    names = study_inputs.feature_names(inputs.features, features.names)
    quality = None
    if inputs.mask:
        with Runner() as runner:
            name = quality_set(catalog, definition, [patient], runner)
        quality = PatientFeatures(catalog, patient, name)
    values = study_inputs.window_values(case, features, channels, names, quality, inputs.mask)

    labels = case.timeline.labels(protocol.sops[0])
    kept = labels != LEFT_OUT
    table = np.empty((kept.sum(), len(channels), len(names)), np.float32)
    first = filled = 0
    for block, present in values.blocks(case.timeline.rows):
        part = kept[first : (first := first + len(block))]
        part &= present.any(axis=1)
        table[filled : (filled := filled + part.sum())] = block[part]
    places = ["time"] if case.placement.dated else ["recording", "offset_s"]
    index = case.windows.iloc[case.rows[kept]].set_index(places).index
    columns = pd.MultiIndex.from_product([channels, names], names=["channel", "feature"])
    X = pd.DataFrame(table[:filled].reshape(filled, len(columns)), index, columns, copy=False)
    return X, pd.Series(labels[kept].astype(int), index, name="preictal")
