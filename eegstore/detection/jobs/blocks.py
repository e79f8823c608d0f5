"""A recording's stored features, a few megabytes at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

from eegstore.cohort.intervals import Times, microseconds
from eegstore.cohort.patient import in_order
from eegstore.cohort.recording import Recording
from eegstore.detection.epochs import Singles
from eegstore.store.catalog import Catalog
from eegstore.store.features import PatientFeatures, window_offsets
from eegstore.store.manifest import FeatureUnit

BLOCK_VALUES = 2**21


@dataclass(frozen=True)
class StoredWindows:
    """The windows of one recording, on the channels that it has."""

    features: PatientFeatures
    recording: Recording
    unit: FeatureUnit
    first: int  # among the patient's windows

    @property
    def channels(self) -> tuple[str, ...]:
        return self.unit.channels

    @cached_property
    def starts(self) -> Times:
        """In microseconds into the recording."""
        return microseconds(window_offsets(self.unit.grid))

    def runs(self) -> list[range]:
        """The rows of each continuous stretch."""
        edges = accumulate((run.n_windows for run in self.unit.grid.runs), initial=0)
        return [range(*rows) for rows in pairwise(edges)]

    def blocks(self, start: int = 0, stop: int | None = None) -> Iterator[tuple[slice, Singles]]:
        """Rows of `starts`, and their (window, channel, feature) values."""
        stop = len(self.starts) if stop is None else stop
        # However few features are stored, each brings some bytes of flags and scores with it.
        size = max(1, BLOCK_VALUES // (len(self.channels) * max(32, len(self.features.names))))
        for row in range(start, stop, size):
            end = min(stop, row + size)
            values = self.features.read(self.first + row, self.first + end, self.channels)
            yield slice(row, end), values


def stored_windows(catalog: Catalog, patient: str, feature_set: str) -> Iterator[StoredWindows]:
    """In order of time."""
    features, first, found = PatientFeatures(catalog, patient, feature_set), 0, {}
    for recording, units in features.parts:
        found[recording.name] = StoredWindows(features, recording, units[0], first)
        first += units[0].grid.n_windows
    for recording in in_order(recording for recording, _ in features.parts):
        yield found.pop(recording.name)
