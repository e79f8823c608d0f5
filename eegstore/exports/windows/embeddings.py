"""A model's embeddings as a feature set, with the time that the model was trained on."""

import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from eegstore.cohort.training_record import EMBEDDINGS, TrainingRecord
from eegstore.errors import InputError
from eegstore.exports.windows.cohort import WindowedCohort
from eegstore.exports.windows.order import EpochShare
from eegstore.exports.windows.reading import Numbers, Samples, WindowedStretch
from eegstore.exports.windows.stream import BatchSettings, BatchStream
from eegstore.jobs.result import JobResult
from eegstore.store import layout
from eegstore.store.catalog import Catalog, StoredFamily, StoredSet
from eegstore.store.features import FeatureWriter
from eegstore.store.manifest import FeatureUnit, Manifest, WindowGrid, WindowRun
from eegstore.store.writers import writing

Model = Callable[[Samples], ArrayLike]
Units = list[tuple[str, str, FeatureUnit]]
_ALL_CHANNELS = "all"


def training_record(catalog: Catalog, tables: Iterable[pd.DataFrame]) -> TrainingRecord:
    record: TrainingRecord = {}
    for table in tables:
        if absent := [
            c for c in ("patient", "recording", "offset_s", "window_s") if c not in table
        ]:
            raise InputError(
                f"trained_on has no column {absent[0]!r}. Give the windows that the model has "
                "seen, or rows of their table."
            )
        ends = table["offset_s"] + table["window_s"]
        latest = ends.groupby([table["patient"], table["recording"]], observed=True).max()
        for (patient, recording), end_s in zip(latest.index, latest, strict=True):
            catalog.patient(patient).recording(recording)  # a slip would hide what was seen
            own = record.setdefault(patient, {})
            own[recording] = max(own.get(recording, 0.0), round(float(end_s), 6))
    return record


def store_embeddings(
    catalog: Catalog,
    cohort: WindowedCohort,
    table: pd.DataFrame,
    model: Model,
    name: str,
    trained_on: TrainingRecord | None,
    batch_size: int,
) -> JobResult:
    """Nothing is committed before every window has its values."""
    _check_name(catalog, name)
    if not len(table):
        raise InputError("There are no windows to embed. Choose some.")
    settings = BatchSettings(size=batch_size, shuffle=False, seed=0, balance=None, pool_mb=256)
    # A model's weights cannot be hashed, so every call makes a family of its own.
    key = layout.family_key(EMBEDDINGS, name, uuid.uuid4().hex)
    family = StoredFamily(EMBEDDINGS, "1", key, {}, {"trained_on": trained_on})
    stretches, which, numbers = cohort.locate(table)
    order = np.lexsort((numbers, which))
    table, which, numbers = table.iloc[order], which[order], numbers[order]
    rate = cohort.windowing.rate
    empty = WindowGrid((), cohort.windowing.length / rate, cohort.windowing.step / rate, rate)
    units: dict[str, Units] = {}
    labels, checked = None, False
    with writing(catalog):
        for place, rows in table.groupby(["patient", "recording"], observed=True).indices.items():
            source = cohort.recordings[place]  # type: ignore[index]
            grid = replace(empty, runs=tuple(_runs(stretches, which[rows], numbers[rows], empty)))
            writer = None
            for samples, _ in BatchStream(cohort, table.iloc[rows], settings).epoch(
                0, EpochShare()
            ):
                if not checked and (checked := len(samples) > 1):
                    _check_alone(model, samples, cohort.channels)
                values, found = _embedded(model, samples, cohort.channels)
                if found != (labels := labels or found):
                    raise InputError("The model's output changes its shape between batches.")
                writer = writer or FeatureWriter(
                    catalog.location, source.patient, source.recording, family, grid, *labels
                )
                writer.append(values)
            if writer is not None:
                unit = key, source.recording.name, writer.commit()
                units.setdefault(source.patient, []).append(unit)
        assert labels is not None
        for patient, own in units.items():
            # Without a unit, a recording that has none of these windows would count as not done.
            done = {recording for _, recording, _ in own}
            for recording in catalog.patient(patient).recordings:
                if recording.name not in done:
                    none = FeatureWriter(
                        catalog.location, patient, recording, family, empty, *labels
                    )
                    own.append((key, recording.name, none.commit()))
        catalog.commit(
            {patient: partial(_with_units, own) for patient, own in units.items()},
            feature_set=StoredSet(
                name, empty.window_s, empty.step_s, True, (family,), {}, window_given=True
            ),
        )
    return JobResult(len(units), output=str(catalog.location))


def _check_name(catalog: Catalog, name: str) -> None:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", name):
        raise InputError(f"{name!r} cannot name a set. Use letters, digits, '_', '.' and '-'.")
    earlier = catalog.feature_sets.get(name)
    if name in ("default", "imported") or (earlier and earlier.families[0].name != EMBEDDINGS):
        raise InputError(f"The name {name!r} belongs to other features. Choose another.")


def _runs(
    stretches: list[WindowedStretch], which: Numbers, numbers: Numbers, grid: WindowGrid
) -> Iterator[WindowRun]:
    breaks = np.flatnonzero((np.diff(which) != 0) | (np.diff(numbers) != 1)) + 1
    for first, stop in zip([0, *breaks], [*breaks, len(which)], strict=True):
        origin_s = float(stretches[which[first]].span.runs[0].offset_s)
        yield WindowRun(origin_s + int(numbers[first]) * grid.step_s, int(stop - first))


def _embedded(
    model: Model, samples: Samples, channels: tuple[str, ...]
) -> tuple[NDArray[np.float32], tuple[tuple[str, ...], tuple[str, ...]]]:
    """As (window, channel, feature), with the names of the channels and features."""
    output: Any = model(samples)
    if hasattr(output, "detach"):
        output = output.detach().cpu().float()  # NumPy has no bfloat16
    try:
        values = np.asarray(output, np.float32)
    except (TypeError, ValueError):
        raise InputError(
            f"The model gives a {type(output).__name__}, and not one array of numbers. Wrap it in "
            "a function that returns the embedding alone."
        ) from None
    if values.shape[:-1] not in (samples.shape[:1], samples.shape[:2]) or not values.size:
        raise InputError(
            f"The model gives the shape {values.shape} for windows of {samples.shape}. It must "
            "give (window, feature) or (window, channel, feature)."
        )
    if values.ndim == 2:
        values, channels = values[:, None], (_ALL_CHANNELS,)
    return values, (channels, tuple(f"embedding_{n}" for n in range(values.shape[2])))


def _check_alone(model: Model, samples: Samples, channels: tuple[str, ...]) -> None:
    """A batch runs forward in time, so what a model takes from the rest of it is the future."""
    changed, half = samples.copy(), len(samples) // 2
    changed[half:] = 3 * changed[half:, :, ::-1] + 1
    # Batches of one shape, so that the model rounds alike in both.
    first, again = (
        _embedded(model, batch, channels)[0][:half].copy() for batch in (samples.copy(), changed)
    )
    size = np.abs(first[np.isfinite(first)]).max(initial=0)
    if not np.allclose(first, again, rtol=1e-3, atol=1e-5 * size, equal_nan=True):
        raise InputError(
            "The model's output for a window is random, or depends on other windows of its batch, "
            "which come later. Put a PyTorch module in eval mode, and scale each window alone or "
            "by fixed values."
        )


def _with_units(units: Units, manifest: Manifest) -> Manifest:
    return manifest.with_features(units)
