"""Read a patient's stored envelopes by time, for drawing and for measuring events."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.axis import Span, StayAxis
from eegstore.cohort.channels import find_channel
from eegstore.cohort.patient import Event, locate
from eegstore.envelopes.bands import BANDS
from eegstore.envelopes.differences import (
    BASELINE_S,
    PREDICTORS,
    UnmeasurableError,
    baseline_differences,
)
from eegstore.envelopes.display import Outline, outline
from eegstore.envelopes.look_alikes import LOOK_ALIKE, SEIZURE
from eegstore.envelopes.margins import margin_names
from eegstore.errors import InputError, suggest
from eegstore.store.catalog import Catalog
from eegstore.store.features import PatientFeatures

COLUMNS = (
    *("patient", "person", "label", "onset", "recording", "onset_s", "duration_s"),
    *("reason", "part", "channel", "epoch_delay_s", *PREDICTORS),
)
_VALUES_AT_ONCE = 4_000_000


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


def measure_events(
    envelopes: PatientEnvelopes, marked: Mapping[str, Sequence[Event]]
) -> list[dict[str, Any]]:
    """A row for each event of each label, and for each seizure if there are look-alikes."""
    timeline = envelopes.timeline
    patient, seizures, rows = timeline.patient, timeline.seizures(), []
    labelled = {SEIZURE: patient.seizures, **marked} if LOOK_ALIKE in marked else marked
    for label, events in labelled.items():
        for event in locate(events, patient.recordings):
            if (span := timeline.place(event)) is None:
                measures = {"reason": "outside the recordings"}
            elif label == LOOK_ALIKE and any(_overlap(span, seizure) for seizure in seizures):
                measures = {"reason": "overlaps a seizure"}
            else:
                measures = {"reason": "", **envelopes.measure(span)}
            rows.append(
                {
                    "patient": patient.name,
                    "person": patient.person,
                    "label": label,
                    "onset": event.start,
                    "recording": event.recording,
                    "onset_s": event.offset_s,
                    "duration_s": event.duration_s,
                    **measures,
                }
            )
    return rows


def _overlap(event: Span, seizure: Span) -> bool:
    # A seizure that was marked with no length is a single moment.
    return seizure.start < event.stop and (
        event.start < seizure.stop or event.start <= seizure.start
    )
