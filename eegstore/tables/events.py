"""Tables of events: seizures, sleep stages, reviewed time, detections."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np

from eegstore.cohort.patient import Event, Value
from eegstore.cohort.vigilance import STATES, UNKNOWN, parse_vigilance
from eegstore.files.location import Where
from eegstore.tables import cells, doubts, kinds, limits
from eegstore.tables.aloud import tell, titles_of
from eegstore.tables.balance import caveat, enter
from eegstore.tables.dates import Times
from eegstore.tables.event_times import Seconds, Spans, event_times
from eegstore.tables.patients import attribute_columns
from eegstore.tables.roles import ASKED_FOR, IGNORE, SYNONYMS, Columns, option
from eegstore.tables.table import Table, read_table
from eegstore.tables.titles import SEIZURE, vocabulary

log = logging.getLogger("eegstore")
_OPTIONAL = ("end", "duration", "recording", "date", "end_date", "vigilance", *ASKED_FOR)
_SYNONYMS = {"date": "onset_date start_date day"}
# In a seizure table, a bare "stage" could be that of the seizure.
_STAGE = "stage state stadium schlafstadium stade estadio fase"
_HYPNOGRAM = vocabulary("hypnogram hypnogramm sleep stages schlaf sommeil sono")
_COMPUTED = ("onset_s", "duration_s")  # a table that eegstore wrote has these beside the clock
_SHORTEST_SEIZURE_S = 0.1


def read_event_table(
    where: Where, required: Sequence[str] = (), *, columns: Columns | None = None
) -> Table:
    """A table with `patient`, `onset` and any of `end`, `duration`, `recording`, `vigilance`."""
    of_stages = "vigilance" in required
    return read_table(
        where,
        ("patient", "onset", *required),
        [name for name in _OPTIONAL if name not in required],
        synonyms=_SYNONYMS | {"vigilance": f"{SYNONYMS['vigilance']} {_STAGE * of_stages}"},
        columns=columns,
        of_events=True,
        sheet_names=_HYPNOGRAM if of_stages else SEIZURE,
    )


def read_seizures(
    where: Where,
    *,
    day_first: bool | None = None,
    spans: Spans | None = None,
    zone: str = "",
    columns: Columns | None = None,
) -> dict[str, list[Event]]:
    """Each patient's seizures. Further columns become their attributes.

    An event has `start`, or else `recording` and `offset_s`. `spans` can settle unclear dates.
    A table that states another time zone than `zone` is refused.
    """
    table = read_event_table(where, columns=columns)
    table.zone = zone
    seizures = seizures_of(table, day_first=day_first, spans=spans)
    durations = [seizure.duration_s or 0 for own in seizures.values() for seizure in own]
    if n_long := sum(seconds > doubts.LONG_SEIZURE_S for seconds in durations):
        caveat(table.source, f"{n_long} seizure(s) last for over an hour; check their ends")
    tell_events(table, seizures)
    return seizures


def read_events(
    where: Where, *, day_first: bool | None = None, spans: Spans | None = None
) -> dict[str, list[Event]]:
    """As `read_seizures`, for events of any kind and length."""
    table = read_event_table(where)
    times = event_times(table, day_first, spans or {})
    events = distinct_events(table, times, _attributes(table))
    tell_events(table, events)
    return events


def seizures_of(
    table: Table, *, day_first: bool | None = None, spans: Spans | None = None
) -> dict[str, list[Event]]:
    """The rows of `read_event_table` by patient, if nothing casts doubt on them."""
    kinds.settle_kinds(table)
    times = starts, offsets, durations = event_times(table, day_first, spans or {})
    seconds = np.where(np.isnat(starts), offsets, starts.astype(np.int64) / 1e6)
    kinds.refuse_patterns(table, seconds, durations)
    doubts.refuse_unused_times(table, starts, offsets, durations)
    doubts.refuse_starts_of_recordings(table, starts, spans or {})
    problem = (
        "makes the seizure shorter than any is. If a spreadsheet has given a share of a day, "
        "format the cells as times, or multiply by 86,400."
    )
    table.check((durations > 0) & (durations < _SHORTEST_SEIZURE_S), _length_column(table), problem)
    problem = (
        "with no length seems to stand for no seizure. Delete the row or, if it is a seizure, give "
        "its end or leave that empty."
    )
    table.check(np.isnat(starts) & (offsets <= 0) & (durations == 0), "onset", problem)
    attributes = _attributes(table)
    if numbers := doubts.could_give_ends(table):
        message = "%s: no column gives the seizures' ends. If one of %s does, give %s or %s."
        remedies = (option("TITLE", role) for role in ("end", "duration"))
        log.warning(message, table.source, titles_of(table, numbers), *remedies)
    return distinct_events(table, times, attributes)


def reviewed_of(
    table: Table, *, day_first: bool | None = None, spans: Spans | None = None
) -> dict[str, list[Event]]:
    """The stretches that someone has searched for seizures, each with its end."""
    times = event_times(table, day_first, spans or {}, may_be_long=True)
    table.check(np.isnan(times[2]), "onset", "has no end. Give each stretch an end or a duration.")
    return distinct_events(table, times, {})


def distinct_events(
    table: Table, times: tuple[Times, Seconds, Seconds], attributes: Mapping[str, Sequence[Value]]
) -> dict[str, list[Event]]:
    """The rows by patient, from their `event_times`. A row that repeats another is left out."""
    patients, recordings = table.text("patient", required=True), table.text("recording")
    starts, offsets, durations = times
    problem = "makes the event end before it starts. Correct the row."
    table.check(durations < 0, _length_column(table), problem)
    too_far = (np.abs(offsets) > limits.SECONDS) | (durations > limits.SECONDS)
    table.check(too_far, "onset", "lies or lasts decades from its recording. Correct the row.")
    events: dict[str, dict[str, Event]] = {}
    repeats = np.zeros(len(table), bool)
    for row, (patient, start) in enumerate(zip(patients, starts.tolist(), strict=True)):
        event = Event(
            start,
            None if start else recordings[row],
            None if start else float(offsets[row]),
            None if np.isnan(durations[row]) else float(durations[row]),
            {name: values[row] for name, values in attributes.items() if values[row] is not None},
        )
        repeats[row] = events.setdefault(patient, {}).setdefault(repr(event), event) is not event
    by_patient = {patient: list(distinct.values()) for patient, distinct in events.items()}
    if repeats.any():
        log.warning("%s: %d row(s) repeat another, and count once.", table.source, repeats.sum())
    table.leave_out(repeats, "repeating another row")
    enter("row", table.source, len(table))
    return by_patient


def tell_events(table: Table, events: Mapping[str, Sequence[Event]]) -> None:
    """Say how the table was understood, once nothing is left that could refuse it."""
    firsts = (_as_read(patient, own[0]) for patient, own in events.items())
    tell(table, next(firsts, {}))


def vigilance_of(table: Table) -> list[Value]:
    texts, codes = table.distinct("vigilance")
    states = [
        parse_vigilance(text.removesuffix(".0")) if cells.is_given(text) else UNKNOWN
        for text in texts
    ]
    ignore = option(table.titles["vigilance"], IGNORE)
    problem = f"is no state of vigilance. Use {', '.join(STATES)}, or give {ignore}."
    table.check(np.array([state is None for state in states], bool)[codes], "vigilance", problem)
    if "REM" not in states:
        problem = "is deep sleep in some programs and REM in others. Write N3 or REM."
        table.check(np.isin(texts, ("4", "4.0"))[codes], "vigilance", problem)
    return [states[code] for code in codes.tolist()]


def _attributes(table: Table) -> dict[str, list[Value]]:
    attributes = attribute_columns(table, [name for name in table.extras if name not in _COMPUTED])
    return attributes | ({"vigilance": vigilance_of(table)} if "vigilance" in table else {})


def _length_column(table: Table) -> str:
    return "end" if "end" in table else "duration"


def _as_read(patient: str, event: Event) -> dict[str, object]:
    return {
        "patient": patient,
        "onset": event.start or f"{event.offset_s:.10g} s into {event.recording}",
        "duration": "unknown" if event.duration_s is None else f"{event.duration_s:.10g} s",
        "vigilance": event.attributes.get("vigilance"),
    }
