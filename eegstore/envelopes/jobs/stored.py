"""Read a patient's stored envelopes by time, for drawing and for measuring events."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.axis import Span, StayAxis
from eegstore.cohort.channel_lookup import find_channel
from eegstore.envelopes.bands import BANDS
from eegstore.envelopes.differences import (
    BASELINE_S,
    PREDICTORS,
    UnmeasurableError,
    baseline_differences,
)
from eegstore.envelopes.display import Outline, outline
from eegstore.envelopes.margins import margin_names
from eegstore.errors import InputError, suggest
from eegstore.store.catalog import Catalog
from eegstore.store.features import PatientFeatures

_VALUES_AT_ONCE = 4_000_000


def has_envelopes(catalog: Catalog, feature_set: str) -> bool:
    stored = catalog.feature_sets.get(feature_set)
    return stored is not None and [family.name for family in stored.families] == ["envelopes"]


def band_named(typed: str) -> str:
    if (band := typed.strip().lower()) not in BANDS:
        raise InputError(f"No band is called {typed!r}. {suggest(typed, BANDS)}")
    return band


class PatientEnvelopes:
    def __init__(self, catalog: Catalog, timeline: StayAxis, feature_set: str) -> None:
        self.timeline = timeline
        self._features = features = PatientFeatures(catalog, timeline.patient.name, feature_set)
        self.channels, self.missing = features.channels, features.missing
        self.epoch_s = max(
            (units[0].grid.window_s for _, units in features.parts),
            default=features.definition.window_s,
        )
        recordings = features.windows["recording"].cat
        origins = np.array([timeline.origins[name] for name in recordings.categories])
        self._recordings = np.asarray(features.windows["recording"], dtype=object)
        self._starts = origins[recordings.codes] + features.windows["offset_s"].to_numpy()

    def channel_named(self, typed: str) -> str:
        if (channel := find_channel(typed, self.channels)) is None:
            raise InputError(
                f"The envelopes of {self.timeline.patient.name} have no channel {typed!r}. "
                f"{suggest(typed, self.channels)}"
            )
        return channel

    def outline(
        self, span: Span, n_columns: int, channels: Sequence[str], bands: Sequence[str]
    ) -> Outline:
        """A row for each channel and band, read a piece at a time."""
        n_rows = len(channels) * len(bands)
        pieces = (
            (self._starts[epochs], values.reshape(len(epochs), n_rows, 2))
            for epochs, values in self._read(self._within(span), channels, margin_names(*bands))
        )
        return outline(pieces, n_rows, self.epoch_s, (span.stop - span.start) / n_columns)

    def measure(self, event: Span) -> dict[str, Any]:
        """The event's baseline differences and where they were read, or else a `reason`."""
        epochs = self._within(Span(event.start - BASELINE_S, event.stop))
        if event.recording in self.timeline.undated:
            epochs = epochs[self._recordings[epochs] == event.recording]
        else:
            epochs = epochs[~np.isin(self._recordings[epochs], self.timeline.undated)]
        pieces = [values for _, values in self._read(epochs, self.channels, PREDICTORS)]
        nothing = np.empty((0, len(self.channels), len(PREDICTORS)), np.float32)
        starts, margins = self._starts[epochs], np.concatenate([nothing, *pieces])
        try:
            found = baseline_differences(starts, margins, self.epoch_s, event.start, event.stop)
        except UnmeasurableError as reason:
            return {"reason": str(reason)}
        return {
            "channel": self.channels[found.channel],
            "epoch_delay_s": starts[found.epoch] - event.start,
            **dict(zip(PREDICTORS, found.values, strict=True)),
        }

    def _within(self, span: Span) -> NDArray[np.intp]:
        return np.flatnonzero(
            (self._starts + self.epoch_s > span.start) & (self._starts < span.stop)
        )

    def _read(
        self, epochs: NDArray[np.intp], channels: Sequence[str], names: Sequence[str]
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.float32]]]:
        step = max(1, _VALUES_AT_ONCE // (2 * len(BANDS) * max(1, len(self.channels))))
        for some in np.split(epochs, np.flatnonzero(np.diff(epochs // step)) + 1):
            if len(some):
                values = self._features.read(int(some[0]), int(some[-1]) + 1, channels, names)
                yield some, values[some - some[0]]
