"""A patient's seizures and artefacts, placed in each recording. Times are microseconds into it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.channel_lookup import find_channel
from eegstore.cohort.patient import Event, Patient, locate
from eegstore.cohort.recording import Recording
from eegstore.detection.examples import ARTEFACT, BACKGROUND, LEFT_OUT, SEIZURE
from eegstore.prediction.intervals import MINUTE, SECOND, Intervals, Times, microseconds
from eegstore.prediction.placement import ASSUMED_DURATION_S, natural_order, on_clock

NOT_ANNOTATED = "not annotated"
_ASSUMED_DURATION = ASSUMED_DURATION_S * SECOND
# Of a seizure whose end is unknown, only the start is learnt from, and no background follows soon.
_SURELY_ICTAL = 10 * SECOND
_PERHAPS_ICTAL = 10 * MINUTE
_BETWEEN_UNDATED = 2**40  # twelve days, so that nothing reaches from one recording to the next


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
class Labels:
    recording: Recording
    origin: int  # on the patient's axis, where undated recordings come last, in order of name
    seizures: list[Mark]
    artefacts: list[Mark]
    doubt: str  # why the seizures may be incomplete; empty if they can be trained and scored on

    @cached_property
    def recorded(self) -> Intervals:
        pieces = [(float(s.offset_s), float(s.end_s)) for s in self.recording.counted]
        return Intervals.union(*microseconds(pieces).reshape(-1, 2).T)

    def within(self, spans: Intervals) -> Intervals:
        """The recorded time in these spans."""
        return self.recorded.without(self.recorded.without(spans))

    @cached_property
    def ictal(self) -> Intervals:
        return self.within(_union(self.seizures, _ASSUMED_DURATION))

    def of_epochs(self, starts: Times, channels: Sequence[str]) -> NDArray[np.int8]:
        """The class of each (epoch, channel). An epoch that is partly ictal is left out."""
        classes = np.full((len(starts), len(channels)), BACKGROUND, np.int8)
        stops = starts + SECOND
        for typed, marked in self._artefacts_by_channel.items():
            name = typed and find_channel(typed, channels)
            columns = np.array([typed is None or channel == name for channel in channels], bool)
            classes[np.ix_(marked.touches(starts, stops), columns)] = ARTEFACT
        classes[_union(self.seizures, _PERHAPS_ICTAL).touches(starts, stops)] = LEFT_OUT
        classes[_union(self.seizures, _SURELY_ICTAL).covered(starts, stops) == SECOND] = SEIZURE
        return classes

    @cached_property
    def _artefacts_by_channel(self) -> dict[str | None, Intervals]:
        return {
            channel: _union([mark for mark in self.artefacts if mark.channel == channel], 1)
            for channel in {mark.channel for mark in self.artefacts}
        }


def labels_of(patient: Patient, artefacts: Sequence[Event] = ()) -> dict[str, Labels]:
    """The labels of each recording, by its name."""
    recordings = patient.recordings
    origins = {r.name: on_clock(r.start) for r in recordings if r.start is not None}
    longest = max((round(r.duration_s * SECOND) for r in recordings), default=0)
    for undated in sorted((r for r in recordings if r.start is None), key=natural_order):
        origins[undated.name] = max(origins.values(), default=0) + longest + _BETWEEN_UNDATED
    seizures = _marks_of(patient.seizures, recordings)
    placed = {mark.number for marks in seizures.values() for mark in marks}
    events = enumerate(locate(patient.seizures, recordings))
    adrift = any(event.start is not None and number not in placed for number, event in events)
    marked = _marks_of(artefacts, recordings)

    def doubt(recording: Recording) -> str:
        if not recording.annotated:
            return NOT_ANNOTATED
        if adrift and recording.start is None:
            return "its start is unknown, and a seizure is given only by the clock"
        return ""

    return {
        r.name: Labels(r, origins[r.name], seizures[r.name], marked[r.name], doubt(r))
        for r in recordings
    }


def _marks_of(events: Sequence[Event], recordings: Sequence[Recording]) -> dict[str, list[Mark]]:
    """For each recording, the events that reach into it."""
    located = locate(events, recordings)
    durations = [None if e.duration_s is None else round(e.duration_s * SECOND) for e in located]
    reach = np.array([_PERHAPS_ICTAL if d is None else max(1, d) for d in durations], np.int64)
    undated = {recording.name for recording in recordings if recording.start is None}
    clock = [None if event.recording in undated else event.start for event in located]
    dated = np.array([start is not None for start in clock], bool)
    names = np.array([event.recording for event in located], object)
    offsets = microseconds([event.offset_s or 0 for event in located])
    times = np.array(
        [on_clock(c) if c else s for c, s in zip(clock, offsets, strict=True)], np.int64
    )
    marks = {}
    for recording in recordings:
        starts = times - (on_clock(recording.start) if recording.start else 0)
        related = dated if recording.start else ~dated & (names == recording.name)
        inside = related & (starts < float(recording.duration_s * SECOND)) & (starts + reach > 0)
        marks[recording.name] = [
            Mark(n, int(starts[n]), durations[n], _channel(located[n]))
            for n in np.flatnonzero(inside).tolist()
        ]
    return marks


def _channel(event: Event) -> str | None:
    channel = event.attributes.get("channel")
    return None if channel is None else str(channel)


def _union(marks: Sequence[Mark], assumed: int) -> Intervals:
    return Intervals.union([mark.start for mark in marks], [mark.stop(assumed) for mark in marks])
