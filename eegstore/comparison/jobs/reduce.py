"""Reduce each patient to medians, in a worker, a block of windows at a time."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from eegstore.cohort.electrodes import channels_named, focal_names, on_scalp
from eegstore.cohort.intervals import SECOND, Flags, Times, microseconds
from eegstore.cohort.placement import Placement
from eegstore.comparison.medians import FEWEST_WINDOWS, Singles
from eegstore.comparison.people import PatientSummary, partner_of
from eegstore.comparison.reduction import OVERALL, WindowBlock, reduce_windows
from eegstore.comparison.settings import DEFAULT_MASK, ComparisonSettings
from eegstore.errors import InputError
from eegstore.features.jobs.quality import quality_set
from eegstore.files.faults import StorageError
from eegstore.jobs.patients import PatientTasks
from eegstore.store.catalog import Catalog, StoredSet
from eegstore.store.features import PatientFeatures, window_offsets

_BLOCK_BYTES = 16 * 2**20
_MOST_IN_A_BLOCK = 2**16  # windows, whose labels take room too


class _Piece(NamedTuple):
    """Consecutive windows of one recording."""

    row: int
    quality_row: int
    starts: Times
    ends: Times
    dated: Flags


def settled_mask(settings: ComparisonSettings, definition: StoredSet) -> ComparisonSettings:
    """Imported features have no signal that could be judged."""
    if settings.mask is not None:
        return settings
    return settings.model_copy(update={"mask": DEFAULT_MASK if definition.settings else ()})


def reduce_patients(
    tasks: PatientTasks, names: Sequence[str], definition: StoredSet, settings: ComparisonSettings
) -> list[PatientSummary]:
    catalog = tasks.catalog
    quality = _flags_set(tasks, names, definition) if settings.mask else None
    work = {
        name: partial(summarize, catalog.narrowed(name), name, definition.name, quality, settings)
        for name in names
    }
    return list(tasks.each("Compare", work).values())


def summarize(
    catalog: Catalog, name: str, feature_set: str, flags: str | None, settings: ComparisonSettings
) -> PatientSummary:
    features = PatientFeatures(catalog, name, feature_set)
    patient, channels = features.patient, features.channels
    names = tuple(n for n in features.names if not settings.features or n in settings.features)
    if not features.n_windows or not names:
        raise InputError(f"It has no such features in the set {feature_set!r}. Compute them first.")
    quality = PatientFeatures(catalog, name, flags) if flags else None
    blocks = _blocks(features, names, quality, settings.mask or ())
    reduced = reduce_windows(patient, blocks, settings)
    if np.isnan(reduced.medians.get((OVERALL,), np.nan)).all():
        raise InputError(
            f"It has fewer than {FEWEST_WINDOWS} windows of good signal outside seizures. "
            "See --mask and --with-seizures."
        )
    found = {typed: channels_named(typed, channels) for typed in focal_names(patient)}
    return PatientSummary(
        name,
        patient.person,
        channels,
        names,
        reduced.medians,
        reduced.counts | {"missing_recordings": len(features.missing)},
        features.parts[0][1][0].grid.step_s,
        tuple(features.rates),
        on_scalp(patient, channels),
        tuple(channel for own in found.values() for channel in own),
        tuple(typed for typed, own in found.items() if not own),
    )


def _flags_set(tasks: PatientTasks, names: Sequence[str], definition: StoredSet) -> str:
    # Only where there are features to mask: the flags take a pass over the signal.
    key, summaries = definition.families[0].key, tasks.catalog.summaries
    computed = [name for name in names if key in summaries[name]["features"]]
    try:
        return quality_set(tasks.catalog, definition, computed, tasks.runner)
    except StorageError as error:
        raise StorageError(
            f"{error} The flags of bad signal are kept in the store; --mask none does without."
        ) from None


def _blocks(
    features: PatientFeatures,
    names: Sequence[str],
    quality: PatientFeatures | None,
    mask: Sequence[str],
) -> Iterator[WindowBlock]:
    channels = features.channels
    size = min(_MOST_IN_A_BLOCK, max(1, _BLOCK_BYTES // (4 * len(channels) * len(names))))
    for pieces in _joined(_pieces(features, quality or features, size), size):
        rows, quality_rows, *times = zip(*pieces, strict=True)
        starts, ends, dated = map(np.concatenate, times)
        values, n_bad = features.read(rows[0], rows[0] + len(starts), channels, names), 0.0
        if quality is not None:
            flags = quality.read(quality_rows[0], quality_rows[0] + len(starts), channels)
            bad = np.any([flags[..., quality.names.index(fault)] > 0 for fault in mask], axis=0)
            _blank(values, bad, channels, names)
            n_bad = np.count_nonzero(bad) / len(channels)
        yield WindowBlock(values, starts, ends, dated, n_bad)


def _blank(values: Singles, bad: Flags, channels: Sequence[str], names: Sequence[str]) -> None:
    """A feature between two channels is lost with either."""
    values[bad] = np.nan
    for column, name in enumerate(names):
        if partner := partner_of(name, channels):
            values[bad[:, channels.index(partner)], :, column] = np.nan


def _pieces(features: PatientFeatures, quality: PatientFeatures, size: int) -> Iterator[_Piece]:
    origins = Placement.whole(features.patient).origins
    rows, quality_rows = _first_rows(features), _first_rows(quality)
    for recording, (unit, *_) in features.parts:
        if (name := recording.name) not in quality_rows:
            raise InputError(
                f"Signal quality could not be computed for {name}. Run 'eegstore verify'."
            )
        offsets, length = window_offsets(unit.grid), round(unit.grid.window_s * SECOND)
        for first in range(0, len(offsets), size):
            starts = origins[name] + microseconds(offsets[first : first + size])
            dated = np.full(len(starts), recording.start is not None)
            yield _Piece(
                rows[name] + first, quality_rows[name] + first, starts, starts + length, dated
            )


def _joined(pieces: Iterator[_Piece], size: int) -> Iterator[list[_Piece]]:
    """As many as fit in a block, and follow each other among the flags too."""
    block: list[_Piece] = []
    for piece in pieces:
        if block:
            before = piece.row - block[0].row
            follows = piece.quality_row - block[0].quality_row == before
            if not follows or before + len(piece.starts) > size:
                yield block
                block = []
        block.append(piece)
    yield block


def _first_rows(features: PatientFeatures) -> dict[str, int]:
    counts = {recording.name: units[0].grid.n_windows for recording, units in features.parts}
    return dict(zip(counts, accumulate(counts.values(), initial=0), strict=False))
