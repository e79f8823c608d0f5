"""Tables of events: seizures, sleep stages, detections."""

import logging
import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.patient import Event, Value
from eegstore.cohort.vigilance import STATES, UNKNOWN, joined_stages, parse_vigilance
from eegstore.files.location import Where
from eegstore.tables import cells, limits
from eegstore.tables.patients import attribute_columns
from eegstore.tables.table import SYNONYMS, Table, Times, read_table

log = logging.getLogger("eegstore")
Spans = Mapping[str, Sequence[tuple[datetime, datetime]]]  # when each patient was recorded
_OPTIONAL = ("end", "duration", "duration_min", "recording", "date", "end_date", "vigilance")
_SYNONYMS = {"duration_min": "duration_minutes duration_mins", "date": "onset_date start_date day"}
_COMPUTED = ("onset_s", "duration_s")  # a table that eegstore wrote has these beside the clock
_BACKWARDS = "makes the event end before it starts. Correct the row."
_SECOND = np.timedelta64(1_000_000, "us")
_DAY = np.timedelta64(1, "D")


def read_event_table(where: Where, required: Sequence[str] = ()) -> Table:
    """A table with `patient`, `onset` and any of `end`, `duration`, `recording`, `vigilance`."""
    optional = [name for name in _OPTIONAL if name not in required]
    # In a seizure table, a bare "stage" could be that of the seizure.
    stages = (
        {"vigilance": f"{SYNONYMS['vigilance']} stage state"} if "vigilance" in required else {}
    )
    return read_table(where, ("patient", "onset", *required), optional, synonyms=_SYNONYMS | stages)


def read_seizures(
    where: Where, *, day_first: bool | None = None, spans: Spans | None = None, zone: str = ""
) -> dict[str, list[Event]]:
    """Each patient's seizures, or other events. Further columns become their attributes.

    An event has `start`, or else `recording` and `offset_s`. `spans` can settle unclear dates.
    A table that states another time zone than `zone` is refused.
    """
    table = read_event_table(where)
    table.zone = zone
    return events_of(table, day_first=day_first, spans=spans)


def events_of(
    table: Table, *, day_first: bool | None = None, spans: Spans | None = None
) -> dict[str, list[Event]]:
    """The rows of `read_event_table` by patient. A row that repeats another is left out."""
    patients, recordings = table.text("patient", required=True), table.text("recording")
    starts, offsets, durations = event_times(table, day_first, spans or {})
    table.check(durations < 0, "end" if "end" in table else _duration_column(table), _BACKWARDS)
    too_far = (np.abs(offsets) > limits.SECONDS) | (durations > limits.SECONDS)
    table.check(too_far, "onset", "lies or lasts decades from its recording. Correct the row.")
    attributes = attribute_columns(table, [name for name in table.extras if name not in _COMPUTED])
    if "vigilance" in table:
        attributes["vigilance"] = _vigilance(table)
    events: dict[str, dict[str, Event]] = {}
    for row, (patient, start) in enumerate(zip(patients, starts.tolist(), strict=True)):
        event = Event(
            start,
            None if start else recordings[row],
            None if start else float(offsets[row]),
            None if np.isnan(durations[row]) else float(durations[row]),
            {name: values[row] for name, values in attributes.items() if values[row] is not None},
        )
        events.setdefault(patient, {})[repr(event)] = event
    if n_repeats := len(table) - sum(map(len, events.values())):
        log.warning("%s: %d row(s) repeat another, and count once.", table.source, n_repeats)
    return {patient: list(distinct.values()) for patient, distinct in events.items()}


def stages_of(
    table: Table, *, day_first: bool | None = None, spans: Spans | None = None
) -> dict[str, list[Event]]:
    """A hypnogram, from a `read_event_table` that has `vigilance`."""
    table.extras = []
    events = events_of(table, day_first=day_first, spans=spans)
    return {patient: joined_stages(stages) for patient, stages in events.items()}


def _duration_column(table: Table) -> str:
    return "duration_min" if "duration_min" in table else "duration"


def event_times(
    table: Table, day_first: bool | None, spans: Spans
) -> tuple[Times, NDArray[np.float64], NDArray[np.float64]]:
    """Clock time, seconds into the recording, and duration; NaT or NaN where not given."""
    column = _duration_column(table)
    durations = table.numbers(column, elapsed=column == "duration")
    durations = durations * (60 if column == "duration_min" else 1)
    if "recording" in table and _in_seconds(table):
        table.text("recording", required=True)
        offsets = table.numbers("onset", required=True)
        starts = np.full(len(table), "NaT", "datetime64[us]")
        until_end = np.round(table.numbers("end") - offsets, 6)
    else:
        starts, ends = _clock_times(table, day_first, spans)
        until_end = (ends - starts) / _SECOND
        placed = "onset_s" in table and "recording" in table
        offsets = table.numbers("onset_s") if placed else np.full(len(table), np.nan)
        nowhere = np.isnat(starts) & (np.isnan(offsets) | (table.text("recording") == ""))
        table.check(nowhere, "onset", "has no time. Fill it in, or delete the row.")
    if "end" in table:
        disagree = np.abs(until_end - durations) > (60 if column == "duration_min" else 1)
        table.check(disagree, "end", "disagrees with the duration in seconds. Correct one of them.")
    return starts, offsets, np.where(np.isnan(until_end), durations, until_end)


def _in_seconds(table: Table) -> bool:
    """By most of the onsets, so that the error for a bad one names that one."""
    given = list(filter(_is_given, table.text("onset")))
    numbers = [text for text in given if not re.search(r"[:/]|\d-\d", text)]
    return 2 * len(numbers) > len(given) or not (given or "onset_s" in table)


def _clock_times(table: Table, day_first: bool | None, spans: Spans) -> tuple[Times, Times]:
    patients = table.text("patient")
    clock = _times_of_day(table, "onset") if "date" in table else None

    def recorded(times: Times) -> NDArray[np.bool_]:
        margin = timedelta(days=1)
        return np.array(
            [
                time is not None
                and any(first - margin <= time <= last + margin for first, last in spans.get(p, ()))
                for p, time in zip(patients, times.tolist(), strict=True)
            ],
            bool,
        )

    if clock is None:
        dates = [cells.parse_moment(text) for text in table.text("onset")]
        bare = np.array([date is not None and not date.has_clock for date in dates], bool)
        table.check(bare, "onset", "has no time of day. Write it like 2024-01-31 14:05:00.")
        if "recording" in table and _times_of_day(table, "onset") is not None:
            problem = "could be a time of day or into the recording. Add its date, or give seconds."
            table.check(table.text("onset") != "", "onset", problem)
        starts = table.times("onset", day_first=day_first, plausible=recorded)
    else:
        starts = table.times("date", day_first=day_first, plausible=recorded)
        starts = starts.astype("datetime64[D]") + clock

    def soon(times: Times) -> NDArray[np.bool_]:
        return (times >= starts.astype("datetime64[D]")) & (times < starts + _DAY)

    if (end_clock := _times_of_day(table, "end")) is not None:
        ends = starts.astype("datetime64[D]") + end_clock
        # Past midnight, unless that makes it last for half a day: then it is a slip.
        ends = np.where(starts - ends > 12 * 3600 * _SECOND, ends + _DAY, ends)
        days = table.times("end_date", day_first=day_first, plausible=soon).astype("datetime64[D]")
        return starts, np.where(np.isnat(days), ends, days + end_clock)
    return starts, table.times("end", day_first=day_first, plausible=soon)


def _times_of_day(table: Table, column: str) -> NDArray[Any] | None:
    """None unless the column mostly holds times without dates."""
    texts = table.text(column)
    times = [cells.parse_time_of_day(text) for text in texts]
    read = np.array([time is not None for time in times], bool)
    odd = ~read & np.array([_is_given(text) for text in texts], bool)
    if not read.any() or odd.sum() > read.sum():
        return None
    table.check(odd, column, "is not a time of day, as the others are. Write it like 14:05:00.")
    return np.array(times, "timedelta64[us]")


def _is_given(text: str) -> bool:
    return text.lower() not in cells.MISSING


def _vigilance(table: Table) -> list[Value]:
    texts = table.text("vigilance")
    states = [
        parse_vigilance(text.removesuffix(".0")) if _is_given(text) else UNKNOWN for text in texts
    ]
    problem = f"is no state of vigilance. Use {', '.join(STATES)}, or rename the column."
    table.check(np.array([state is None for state in states], bool), "vigilance", problem)
    if "REM" not in states:
        problem = "is deep sleep in some programs and REM in others. Write N3 or REM."
        table.check((texts == "4") | (texts == "4.0"), "vigilance", problem)
    return list(states)
