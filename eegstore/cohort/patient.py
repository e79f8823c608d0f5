"""A patient: one timeline of recordings, seizures and sleep stages."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from fractions import Fraction
from typing import Any

from eegstore.cohort.recording import EEG, Recording, Segment
from eegstore.errors import InputError, suggest

Value = str | float | int | bool | None


@dataclass(frozen=True)
class Event:
    """A seizure or a sleep stage, placed by the clock (`start`), in a recording, or both.

    A sleep stage has the attribute "vigilance"; a seizure may have it, and any others.
    """

    start: datetime | None = None
    recording: str | None = None
    offset_s: float | None = None
    duration_s: float | None = None  # None: the end is unknown
    attributes: Mapping[str, Value] = field(default_factory=dict)


@dataclass(frozen=True)
class Patient:
    name: str
    attributes: Mapping[str, Value] = field(default_factory=dict)  # person, gender, age, ...
    recordings: tuple[Recording, ...] = ()
    seizures: tuple[Event, ...] = ()
    stages: tuple[Event, ...] = ()
    # What `eegstore stage` found, as JSON values by stretch. `cohort.hypnogram` reads it.
    staging: Mapping[str, Any] = field(default_factory=dict)

    @property
    def person(self) -> str:
        return str(self.attributes.get("person") or self.name)

    @property
    def synthetic(self) -> bool:
        return str(self.attributes.get("synthetic")).lower() in ("true", "yes", "1", "1.0")

    @property
    def spans(self) -> list[tuple[datetime, datetime]]:
        """Start and end of each recording that has a date."""
        dated = [(r.start, float(r.duration_s)) for r in self.recordings if r.start is not None]
        return [(start, start + timedelta(seconds=duration_s)) for start, duration_s in dated]

    def recording(self, name: str) -> Recording:
        for recording in self.recordings:
            if recording.name == name:
                return recording
        choices = suggest(name, (recording.name for recording in self.recordings))
        raise InputError(f"Patient {self.name!r} has no recording {name!r}. {choices}")


def seconds_between(earlier: datetime, later: datetime) -> Fraction:
    return Fraction((later - earlier) // timedelta(microseconds=1), 1_000_000)


def natural_order(recording: Recording) -> tuple[str, str]:
    """Puts "run-2" before "run-10"."""
    name = recording.renamed or recording.name
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.lower()), name


def in_order(recordings: Iterable[Recording]) -> tuple[Recording, ...]:
    """By start. Those without one come last, in the natural order of their names."""

    def place(r: Recording) -> tuple[datetime, tuple[str, ...]]:
        return (r.start, (r.name,)) if r.start else (datetime.max, natural_order(r))

    return tuple(sorted(recordings, key=place))


def arrange(recordings: Iterable[Recording]) -> tuple[Recording, ...]:
    """Put recordings in order, and mark the time that each repeats.

    EEG keeps shared time over a file without any, and otherwise the one that starts first does,
    so the order of ingest does not matter.
    """
    ordered = in_order(recordings)
    auxiliary = {r.name for r in ordered if r.groups and all(c.kind != EEG for c in r.channels)}
    eeg = _mark_repeats([r for r in ordered if r.name not in auxiliary], [])
    taken = [span for recording in eeg for span in _counted_spans(recording)] if auxiliary else []
    others = _mark_repeats([r for r in ordered if r.name in auxiliary], taken)
    marked = {recording.name: recording for recording in eeg + others}
    return tuple(marked[recording.name] for recording in ordered)


def _mark_repeats(
    ordered: list[Recording], taken: list[tuple[Fraction, Fraction]]
) -> list[Recording]:
    marked = []
    for recording in ordered:
        # Without a clock, only ingest can tell a copy, and its mark stays.
        repeated = [] if recording.start else list(recording.repeated)
        if recording.start is not None:
            origin = seconds_between(datetime.min, recording.start)
            taken = sorted(span for span in taken if span[1] > origin)
            for begin, end in taken:
                offset = max(begin - origin, Fraction(0))
                if offset < recording.duration_s:
                    repeated.append(Segment(offset, end - origin - offset))
        marked.append(replace(recording, repeated=tuple(repeated)))
        taken += _counted_spans(marked[-1])
    return marked


def _counted_spans(recording: Recording) -> list[tuple[Fraction, Fraction]]:
    if recording.start is None:
        return []
    origin = seconds_between(datetime.min, recording.start)
    return [(origin + s.offset_s, origin + s.end_s) for s in recording.counted]


def locate(events: Iterable[Event], recordings: Iterable[Recording]) -> list[Event]:
    """Give each event both its clock time and its place in a recording, where they are known.

    An event that starts outside every recording keeps ``recording=None``. Sorted by time.
    """
    by_name = {recording.name: recording for recording in recordings}
    spans = [
        (r.start + timedelta(seconds=float(s.offset_s)), float(s.duration_s), r)
        for r in by_name.values()
        if r.start is not None
        for s in r.counted
    ]
    spans.sort(key=lambda span: span[0])
    located = [_locate(event, by_name, spans) for event in events]
    return sorted(
        located,
        key=lambda e: (
            e.start is None,
            e.start or datetime.min,
            e.recording or "",
            e.offset_s or 0,
        ),
    )


def _locate(
    event: Event, by_name: dict[str, Recording], spans: list[tuple[datetime, float, Recording]]
) -> Event:
    start = event.start
    if event.recording in by_name and event.offset_s is not None:
        origin = by_name[event.recording].start
        if origin is None:
            return event
        start = origin + timedelta(seconds=event.offset_s)
    if start is None:
        return event
    index = bisect_right(spans, start, key=lambda span: span[0]) - 1
    if index >= 0:
        begin, duration_s, recording = spans[index]
        if recording.start is not None and (start - begin).total_seconds() < duration_s:
            offset_s = (start - recording.start).total_seconds()
            return replace(event, start=start, recording=recording.name, offset_s=offset_s)
    return replace(event, start=start, recording=None, offset_s=None)
