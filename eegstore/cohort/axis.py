"""A patient's whole stay as it is drawn: one axis in seconds, with its ticks and gaps."""

import math
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from eegstore.cohort.patient import Event, Patient, in_order, locate
from eegstore.cohort.placement import ASSUMED_DURATION_S, length_s

_DAY_S = 86_400
_STEPS_S = (
    *(0.1, 0.2, 0.5),
    *(unit * n for unit in (1, 60) for n in (1, 2, 5, 10, 15, 30)),
    *(3600 * n for n in (1, 2, 3, 6, 12)),
    *(_DAY_S * n for n in (1, 2, 7, 14, 28, 91, 364, 3640)),
)


class Span(NamedTuple):
    start: float
    stop: float
    recording: str | None = None


class StayAxis:
    """Recordings with a start lie where the clock puts them, counted from the first's midnight.

    Those without follow in order of name, set apart. Nothing is known of the time between them,
    so there the axis is labelled with the time into each.
    """

    def __init__(self, patient: Patient) -> None:
        self.patient = patient
        dated = {r.name: r.start for r in patient.recordings if r.start is not None}
        self.midnight = datetime.combine(min(dated.values()), time()) if dated else None
        self.origins = {name: self._on_clock(start) for name, start in dated.items()}
        self.lengths = {r.name: float(r.duration_s) for r in in_order(patient.recordings)}
        cursor = max((at + self.lengths[name] for name, at in self.origins.items()), default=0.0)
        self.clock_end = cursor if dated else -math.inf
        self.undated = [name for name in self.lengths if name not in dated]
        apart = sum(self.lengths.values()) / max(1, len(self.lengths)) / 10
        for name in self.undated:
            self.origins[name] = math.ceil(cursor + apart) if self.origins else 0.0
            cursor = self.origins[name] + self.lengths[name]
        self.start, self.stop = min(self.origins.values(), default=0.0), cursor
        self.segments = sorted(
            Span(origin + float(segment.offset_s), origin + float(segment.end_s), recording.name)
            for recording in patient.recordings
            for origin in [self.origins[recording.name]]
            for segment in recording.segments
        )

    def place(self, event: Event, assumed_s: float = 0) -> Span | None:
        """Where an event lies; None if it names no recording and there is no clock to go by."""
        duration_s = length_s(event, assumed_s)
        if event.recording in self.origins and event.offset_s is not None:
            start = self.origins[event.recording] + event.offset_s
            if event.recording in self.undated:  # or it would run on into an unrelated recording
                if not 0 <= event.offset_s <= self.lengths[event.recording]:
                    return None
                duration_s = min(duration_s, self.lengths[event.recording] - event.offset_s)
            return Span(start, start + duration_s, event.recording)
        if event.start is None or self.midnight is None:
            return None
        start = self._on_clock(event.start)
        if self.undated and start > self.clock_end:
            return None
        return Span(start, start + duration_s)

    def seizures(self) -> list[Span]:
        events = locate(self.patient.seizures, self.patient.recordings)
        return [span for event in events if (span := self.place(event, ASSUMED_DURATION_S))]

    def gaps(self, start: float, stop: float, recording: str | None = None) -> list[Span]:
        """What no recording covers of a stretch, or what the one named does not."""
        gaps, reached = [], start
        for segment in self.segments:
            if recording in (None, segment.recording) and segment.start < stop:
                gaps.append(Span(reached, segment.start))
                reached = max(reached, segment.stop)
        return [gap for gap in [*gaps, Span(reached, stop)] if gap.start < gap.stop]

    def nearest(self, at: float, recording: str | None = None) -> Span:
        """The segment that holds this moment, or else the closest; of one recording if named."""
        segments = [s for s in self.segments if recording in (None, s.recording)]
        distances = [(max(s.start - at, at - s.stop, 0), at >= s.stop) for s in segments]
        return segments[distances.index(min(distances))]

    def describe(self, at: float, recording: str | None = None) -> str:
        """The date and time of a moment, or the time into its recording if that has no start."""
        if recording is None and at > self.clock_end and self.undated:
            recording = self.nearest(at).recording
        if recording in self.undated:
            return f"{_elapsed(max(0, at - self.origins[recording]))} into {recording}"
        return f"{self._moment(at):%Y-%m-%d %H:%M:%S}"

    def ticks(self, start: float, stop: float, apart_s: float) -> dict[float, str]:
        """Round times and their labels, at least so far apart."""
        step = next((step for step in _STEPS_S if step >= apart_s), apart_s)
        ticks: dict[float, str] = {}
        last = -math.inf
        for at, label in self._round_times(start, stop, step):
            if at - last >= apart_s - 1e-3:
                ticks[at], last = label, at
        return ticks

    def _round_times(self, start: float, stop: float, step: float) -> Iterator[tuple[float, str]]:
        def multiples(low: float, high: float) -> list[float]:
            counts = np.arange(math.ceil(low / step), math.floor(high / step) + 1)
            return [round(float(count * step), 3) for count in counts]

        if self.midnight is not None:
            end = min(stop, self.clock_end) if self.undated else stop
            for at in multiples(start, end):
                clock = _elapsed(at % _DAY_S, tenths=step < 1)
                is_day = at % _DAY_S == 0 and step >= 60
                label = clock[:5] if step >= 60 else clock
                yield at, f"{self._moment(at):%d %b}" if is_day else label
        for name in self.undated:
            origin = self.origins[name]
            for offset in multiples(max(0, start - origin), min(self.lengths[name], stop - origin)):
                yield origin + offset, f"+{_elapsed(offset, tenths=step < 1)}"

    def _on_clock(self, moment: datetime) -> float:
        assert self.midnight is not None
        return (moment - self.midnight).total_seconds()

    def _moment(self, at: float) -> datetime:
        assert self.midnight is not None
        return self.midnight + timedelta(seconds=at)


def _elapsed(seconds: float, *, tenths: bool = False) -> str:
    whole, tenth = divmod(math.floor(seconds * 10 + 1e-3), 10)
    return f"{whole // 3600:02}:{whole // 60 % 60:02}:{whole % 60:02}" + f".{tenth}" * tenths
