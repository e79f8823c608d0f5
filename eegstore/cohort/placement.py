"""The one account of time: where a patient's recordings, events and windows lie on one axis."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import NEVER, SECOND, Flags, Intervals, Times, microseconds
from eegstore.cohort.patient import Event, Patient, in_order, locate, natural_order
from eegstore.cohort.recording import Recording, Segment

ASSUMED_DURATION_S = 120  # of a seizure whose end is unknown
_EPOCH = datetime(1970, 1, 1)
# Recordings without a clock lie over a year apart, so nothing reaches from one to the next.
_STRIDE = 2**45
_AFTER_THE_CLOCK = 2**58  # later than any date


class PlacedEvents(NamedTuple):
    events: list[Event]  # all of them, in the order of `locate`
    placed: list[int]  # which of these have a place, by onset
    onsets: Times
    ends: Times


@dataclass(frozen=True)
class Placement:
    """With a clock, times count from 1970. Without one, only their order has a meaning."""

    patient: Patient
    origins: dict[str, int]  # of the recordings that have a place
    dated: bool = True

    @classmethod
    def of(cls, patient: Patient, *, by_name: bool = False) -> Self:
        """Only what is known to be in order: by the clock or, if allowed, all by their names."""
        recordings = patient.recordings
        origins = {r.name: on_clock(r.start) for r in recordings if r.start is not None}
        named = sorted(recordings, key=natural_order) if len(origins) < len(recordings) else []
        known = [origins[r.name] for r in named if r.name in origins]
        # Names that contradict the known starts would have a predictor learn from the future.
        if len(named) == 1 or (named and by_name and known == sorted(known)):
            return cls(patient, {r.name: n * _STRIDE for n, r in enumerate(named)}, dated=False)
        return cls(patient, origins)

    @classmethod
    def whole(cls, patient: Patient) -> Self:
        """Every recording. Those without a start follow the others, each in a time of its own."""
        origins = {
            r.name: on_clock(r.start) if r.start else _AFTER_THE_CLOCK + number * _STRIDE
            for number, r in enumerate(in_order(patient.recordings))
        }
        return cls(patient, origins)

    @cached_property
    def seizures(self) -> PlacedEvents:
        return self.place(self.patient.seizures, ASSUMED_DURATION_S)

    def place(self, events: Iterable[Event], assumed_s: float = 0) -> PlacedEvents:
        """An event without an end lasts `assumed_s`, and none lasts less than a microsecond."""
        located, onset_of = locate(events, self.patient.recordings), {}
        for index, event in enumerate(located):
            if event.recording in self.origins and event.offset_s is not None:
                onset_of[index] = self.origins[event.recording] + round(event.offset_s * SECOND)
            elif self.dated and event.start is not None:
                onset_of[index] = on_clock(event.start)
        placed = sorted(onset_of, key=onset_of.__getitem__)
        onsets = np.array([onset_of[index] for index in placed], np.int64)
        lengths = microseconds([length_s(located[index], assumed_s) for index in placed])
        return PlacedEvents(located, placed, onsets, onsets + np.maximum(lengths, 1))

    def recorded(self, recordings: Iterable[Recording]) -> Intervals:
        """The time that these recordings add, of those that have a place."""
        return self._time((r.name, r.counted) for r in recordings)

    def annotated(self) -> Intervals:
        """The recorded time in which seizures are known."""
        return self._time((r.name, r.annotated_time) for r in self.patient.recordings)

    def unannotated(self) -> Intervals:
        """The recorded time in which nobody has looked for seizures."""
        lacking = (r for r in self.patient.recordings if not r.annotated or r.reviewed is not None)
        return self._time((r.name, r.unannotated_time) for r in lacking)

    def unreviewed(self) -> Intervals:
        """The rest of the recordings of which only parts were searched for seizures."""
        partial = (r for r in self.patient.recordings if r.reviewed is not None)
        return self._time((r.name, r.unannotated_time) for r in partial)

    def _time(self, segments: Iterable[tuple[str, list[Segment]]]) -> Intervals:
        spans = [
            [self.origins[name] + round(edge * SECOND) for edge in (s.offset_s, s.end_s)]
            for name, own in segments
            if name in self.origins
            for s in own
        ]
        return Intervals.union(*np.array(spans, np.int64).reshape(-1, 2).T)

    def window_starts(self, windows: pd.DataFrame) -> Times:
        """From `time`, or else `recording` (categorical) and `offset_s`. NEVER without a place."""
        starts = windows["time"].to_numpy("datetime64[us]").view(np.int64)
        by_offset = windows["time"].isna().to_numpy() | (not self.dated)
        if not by_offset.any():
            return starts
        recordings = windows["recording"].cat
        origins = np.array([self.origins.get(n, NEVER) for n in recordings.categories], np.int64)
        within = origins[recordings.codes] + microseconds(windows["offset_s"].to_numpy())
        return np.where(by_offset, np.minimum(within, NEVER), starts)

    def share_a_clock(self, earlier: Times, later: Times) -> Flags:
        """Whether the time between each pair is known."""
        return np.asarray(
            (later - earlier < _STRIDE // 2) | self.dated & (later < _AFTER_THE_CLOCK)
        )

    def end_to_end(self, times: Times) -> Times:
        """For drawing: without a clock, each recording starts where the one before it ends."""
        if self.dated:
            return times
        named = sorted(self.patient.recordings, key=natural_order)
        lengths = microseconds([float(recording.duration_s) for recording in named])
        number = np.clip((times + _STRIDE // 2) // _STRIDE, 0, len(lengths) - 1)
        within = np.clip(times - number * _STRIDE, 0, lengths[number])
        return np.asarray((np.cumsum(lengths) - lengths)[number] + within)


def length_s(event: Event, assumed_s: float = ASSUMED_DURATION_S) -> float:
    return assumed_s if event.duration_s is None else event.duration_s


def on_clock(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(microseconds=1)


def clock_text(time: int) -> str:
    return (_EPOCH + timedelta(microseconds=int(time))).isoformat()
