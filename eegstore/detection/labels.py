"""A patient's seizures and artefacts, placed in each recording. Times are microseconds into it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.channels import find_channel
from eegstore.cohort.intervals import MINUTE, SECOND, Intervals, Times, microseconds
from eegstore.cohort.patient import Event, Patient
from eegstore.cohort.placement import ASSUMED_DURATION_S, Placement
from eegstore.cohort.recording import Recording, Segment
from eegstore.detection.examples import ARTEFACT, BACKGROUND, LEFT_OUT, SEIZURE

NOT_ANNOTATED = "not annotated"
_ASSUMED_DURATION = ASSUMED_DURATION_S * SECOND
# Of a seizure whose end is unknown, only the start is learnt from, and no background follows soon.
_SURELY_ICTAL = 10 * SECOND
_PERHAPS_ICTAL = 10 * MINUTE


@dataclass(frozen=True)
class Mark:
    """An event that reaches into a recording. It may begin before it, or end after it."""

    number: int  # among the patient's events, in the order of `locate`
    start: int
    duration: int | None
    channel: str | None

    def stop(self, assumed: int = _ASSUMED_DURATION) -> int:
        return self.start + max(1, assumed if self.duration is None else self.duration)


@dataclass(frozen=True)
class RecordingLabels:
    recording: Recording
    origin: int  # in `Placement.whole`
    seizures: list[Mark]
    artefacts: list[Mark]
    doubt: str  # why the seizures may be incomplete; empty if they can be trained and scored on

    @cached_property
    def recorded(self) -> Intervals:
        return _intervals(self.recording.counted)

    @cached_property
    def annotated(self) -> Intervals:
        """The recorded time in which seizures are known. No other is trained on or scored."""
        return _intervals(self.recording.annotated_time)

    @property
    def end(self) -> int:
        return round(self.recording.duration_s * SECOND)

    def within(self, spans: Intervals) -> Intervals:
        """The recorded time in these spans."""
        return self.recorded.common(spans)

    @cached_property
    def ictal(self) -> Intervals:
        return self.annotated.common(_union(self.seizures, _ASSUMED_DURATION))

    def of_epochs(self, starts: Times, channels: Sequence[str]) -> NDArray[np.int8]:
        """The class of each (epoch, channel). One partly ictal or unreviewed is left out."""
        classes = np.full((len(starts), len(channels)), BACKGROUND, np.int8)
        stops = starts + SECOND
        for typed, marked in self._artefacts_by_channel.items():
            name = typed and find_channel(typed, channels)
            columns = np.array([typed is None or channel == name for channel in channels], bool)
            classes[np.ix_(marked.touches(starts, stops), columns)] = ARTEFACT
        classes[_union(self.seizures, _PERHAPS_ICTAL).touches(starts, stops)] = LEFT_OUT
        classes[_union(self.seizures, _SURELY_ICTAL).covered(starts, stops) == SECOND] = SEIZURE
        classes[self.recorded.without(self.annotated).touches(starts, stops)] = LEFT_OUT
        return classes

    @property
    def has_unreviewed_artefacts(self) -> bool:
        starts = np.array([mark.start for mark in self.artefacts], np.int64)
        stops = np.array([mark.stop(1) for mark in self.artefacts], np.int64)
        return bool((~self.annotated.touches(starts, stops)).any())

    @cached_property
    def _artefacts_by_channel(self) -> dict[str | None, Intervals]:
        return {
            channel: _union([mark for mark in self.artefacts if mark.channel == channel], 1)
            for channel in {mark.channel for mark in self.artefacts}
        }


def labels_of(patient: Patient, artefacts: Sequence[Event] = ()) -> dict[str, RecordingLabels]:
    """The labels of each recording, by its name."""
    placement = Placement.whole(patient)
    seizures, marked = _marks_of(patient.seizures, placement), _marks_of(artefacts, placement)
    reached = {mark.number for marks in seizures.values() for mark in marks}
    events = enumerate(placement.seizures.events)
    adrift = any(event.start is not None and number not in reached for number, event in events)

    def doubt(recording: Recording) -> str:
        if not recording.annotated_time:
            return NOT_ANNOTATED
        if adrift and recording.start is None:
            return "its start is unknown, and a seizure is given only by the clock"
        return ""

    return {
        r.name: RecordingLabels(
            r, placement.origins[r.name], seizures[r.name], marked[r.name], doubt(r)
        )
        for r in patient.recordings
    }


def _marks_of(events: Sequence[Event], placement: Placement) -> dict[str, list[Mark]]:
    """For each recording, the events that reach into it."""
    located, numbers, onsets, ends = placement.place(events, _PERHAPS_ICTAL / SECOND)
    marks = {}
    for recording in placement.patient.recordings:
        origin = placement.origins[recording.name]
        inside = (onsets - origin < float(recording.duration_s * SECOND)) & (ends > origin)
        marks[recording.name] = [
            _mark(numbers[n], located[numbers[n]], int(onsets[n] - origin))
            for n in np.flatnonzero(inside).tolist()
        ]
    return marks


def _mark(number: int, event: Event, start: int) -> Mark:
    duration = None if event.duration_s is None else round(event.duration_s * SECOND)
    channel = event.attributes.get("channel")
    return Mark(number, start, duration, None if channel is None else str(channel))


def _intervals(segments: Sequence[Segment]) -> Intervals:
    pieces = [(float(segment.offset_s), float(segment.end_s)) for segment in segments]
    return Intervals.union(*microseconds(pieces).reshape(-1, 2).T)


def _union(marks: Sequence[Mark], assumed: int) -> Intervals:
    return Intervals.union([mark.start for mark in marks], [mark.stop(assumed) for mark in marks])
