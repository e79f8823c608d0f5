"""Tables of sleep stages."""

from dataclasses import replace
from itertools import pairwise
from statistics import median_low

import numpy as np

from eegstore.cohort.patient import Event
from eegstore.cohort.vigilance import UNKNOWN, joined_stages
from eegstore.tables.balance import caveat
from eegstore.tables.dates import HALF_A_DAY, Times
from eegstore.tables.event_times import Spans, event_times
from eegstore.tables.events import distinct_events, vigilance_of
from eegstore.tables.roles import option
from eegstore.tables.table import Table

_EPOCH_S = 30.0
_LONGEST_EPOCH_S = 60
_LEAST_EPOCHS = 20  # in a row, to tell a table of epochs from one of changes
# Well above any real bout.
_LONGEST_S = {"N1": 4 * 3600, "N2": 4 * 3600, "N3": 4 * 3600, "REM": 4 * 3600, "asleep": 16 * 3600}


def stages_of(
    table: Table, *, day_first: bool | None = None, spans: Spans | None = None
) -> dict[str, list[Event]]:
    """A hypnogram, from a `read_event_table` that has `vigilance`."""
    states = vigilance_of(table)
    may_be_long = np.array([state in ("awake", UNKNOWN) for state in states], bool)
    times = event_times(table, day_first, spans or {}, may_be_long=may_be_long)
    _refuse_dates_of_nights(table, times[0])
    events = distinct_events(table, times, {"vigilance": states})
    n_long = sum(_is_too_long(s, s.duration_s or 0) for own in events.values() for s in own)
    if n_long:
        caveat(table.source, f"{n_long} sleep stage(s) last longer than any can; check their ends")
    closed = {patient: _closed(stages) for patient, stages in events.items()}
    if n_cut := sum(n for _, n in closed.values()):
        caveat(
            table.source,
            f"{n_cut} sleep stage(s) without an end are followed by time that nobody seems to have "
            "scored, and are taken to last one epoch; if they lasted longer, give their ends",
        )
    return {patient: joined_stages(stages) for patient, (stages, _) in closed.items()}


def _refuse_dates_of_nights(table: Table, starts: Times) -> None:
    """Rows in the order of time that go back at midnight have kept the evening's date."""
    patients = table.text("patient")
    order = np.argsort(patients, kind="stable")
    earlier, later = order[:-1], order[1:]
    backwards = (patients[earlier] == patients[later]) & (starts[later] < starts[earlier])
    days = starts.astype("datetime64[D]")
    at_midnight = (days[earlier] == days[later]) & (starts[earlier] - starts[later] > HALF_A_DAY)
    rows = later[backwards & at_midnight]
    if len(rows) and 2 * len(rows) >= backwards.sum():  # or else the rows are in no order
        remedy = "Give each row its own date, and sort the rows by time."
        if "date" in table:
            night = option(table.titles["date"], "night")
            remedy = f"If the date is that of the evening, give {night}. If not, sort the rows."
        table.fail(int(rows.min()), "onset", f"goes back in time. {remedy}")


def _closed(stages: list[Event]) -> tuple[list[Event], int]:
    """With an end for each stage that cannot last until the next, and the number of those."""
    ordered = sorted(stages, key=lambda s: (s.recording or "", s.start or 0, s.offset_s or 0))
    steps = [_seconds_until(stage, following) for stage, following in pairwise(ordered)]
    usual_s = median_low(steps) if steps else _EPOCH_S
    n_usual = steps.count(usual_s)
    by_epoch = 0 < usual_s <= _LONGEST_EPOCH_S and n_usual >= max(_LEAST_EPOCHS, 0.9 * len(steps))
    n_cut = 0
    for index, (stage, step_s) in enumerate(zip(ordered, steps, strict=False)):
        is_gap = _is_too_long(stage, step_s) or (by_epoch and step_s > _LEAST_EPOCHS * usual_s)
        if is_gap and not stage.duration_s:
            ordered[index] = replace(stage, duration_s=usual_s if by_epoch else _EPOCH_S)
            n_cut += not by_epoch
    return ordered, n_cut


def _seconds_until(stage: Event, following: Event) -> float:
    if stage.start and following.start:
        return (following.start - stage.start).total_seconds()
    same = stage.recording == following.recording
    return (following.offset_s or 0) - (stage.offset_s or 0) if same else 0


def _is_too_long(stage: Event, seconds: float) -> bool:
    return seconds > _LONGEST_S.get(str(stage.attributes["vigilance"]), np.inf)
