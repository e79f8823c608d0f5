"""The tables that `score` is given, read and checked against each other."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import PurePath
from typing import Any, Self

import numpy as np
import pandas as pd

from eegstore.cohort.hypnogram import UNPROVEN
from eegstore.cohort.intervals import Times
from eegstore.cohort.patient import Event, Patient
from eegstore.cohort.placement import Placement, on_clock
from eegstore.cohort.recording import Recording
from eegstore.errors import InputError, listed, suggest
from eegstore.files.location import Location
from eegstore.prediction.jobs import window_rows
from eegstore.tables.balance import Balance, balancing, caveat
from eegstore.tables.cells import parse_moment
from eegstore.tables.events import read_seizures
from eegstore.tables.patients import read_patients
from eegstore.tables.roles import Columns, checking_titles
from eegstore.tables.windows import read_predictions

Moment = str | datetime
Start = Moment | Mapping[str, Moment] | None
_FAR = timedelta(days=21)  # beyond most stays, and short of a slip in the month


@dataclass(frozen=True)
class ScoreInputs:
    source: Location
    table: pd.DataFrame  # the predictions
    rows: dict[str, pd.DataFrame]  # of each patient
    cohort: list[Patient]
    times: dict[str, Times]  # when each of these rows begins, on the patient's axis; or NEVER
    starts: dict[str, int]  # of held-out time on that axis, if it is known
    held_out_from: datetime | dict[str, datetime] | None  # as it was given
    by_part: bool
    n_in_no_part: int
    balance: Balance

    @classmethod
    def read(
        cls,
        source: Location,
        seizures: Location,
        described: Location | None,
        start: Start,
        *,
        day_first: bool | None,
        columns: Columns | None,
        window_s: float | None = None,
        by_name: bool = False,
        needs_clock: bool = False,
    ) -> Self:
        with balancing() as balance, checking_titles(columns):
            table = read_predictions(source, day_first=day_first, columns=columns)
            zone = table.attrs["zone"]
            _check_filled(table, source, needs_clock=needs_clock or start is not None)
            table = window_rows.with_window_lengths(table, window_s, source)
            n_rows = len(table)
            if by_part := window_rows.has_parts(table, source):
                table = table[table["part"] != ""]
            elif "part" in table:
                caveat(source, "the column 'part' never says held_out, and so is not used")
            n_in_no_part = n_rows - len(table)
            table = window_rows.without_unsearched(table, source)
            rows = {str(name): own for name, own in table.groupby("patient")}
            dates = _starts(start, list(rows))
            events = _seizures(seizures, rows, day_first, zone, columns)
            attributes = {}
            if described is not None:
                attributes = read_patients(described, columns=columns)
                _check_shared(described, attributes, rows)
        cohort = []
        for name in sorted({*rows, *events}):
            own = attributes.get(name, {})
            if name in rows and "synthetic" in table and rows[name]["synthetic"].any():
                own["synthetic"] = True
            if any(Patient(name, event.attributes).synthetic for event in events.get(name, ())):
                own["synthetic"] = True
            if name in rows and (person := window_rows.person_of(rows[name], source)):
                own.setdefault("person", person)
            own_seizures = tuple(events.get(name, ()))
            recordings = (
                _recordings(rows[name], own_seizures, source, seizures) if name in rows else ()
            )
            cohort.append(Patient(name, own, recordings, own_seizures))
        times = {
            patient.name: Placement.of(patient, by_name=by_name).window_starts(
                windows_of(rows[patient.name])
            )
            for patient in cohort
            if patient.name in rows
        }
        starts = {name: on_clock(moment) for name, moment in dates.items()}
        for name in rows if by_part else ():
            first = window_rows.held_out_start(rows[name], times[name], source)
            starts[name] = max(first, starts.get(name, first))
        given = dates if isinstance(start, Mapping) else next(iter(dates.values()), None)
        return cls(
            source, table, rows, cohort, times, starts, given, by_part, n_in_no_part, balance
        )

    def notes(self, *, with_history: bool = False) -> list[str]:
        """`with_history` expects seizures from long before the predictions."""
        events = {p.name: p.seizures for p in self.cohort if p.seizures}
        notes = [*_strays(events, self.rows, with_history), *self.balance.for_report()]
        if self.n_in_no_part:
            notes.append(f"{self.n_in_no_part:,} window(s) are in no part, and count as gaps.")
        return notes

    def summary(self) -> dict[str, Any]:
        name = PurePath(self.source.name.removesuffix(".gz")).stem
        return {"study": name, "source": str(self.source)}

    def automatic_vigilance(self) -> str:
        """What a report says of automatic stages among the rows; nothing if there are none."""
        if not {"vigilance", "vigilance_automatic"} <= set(self.table):
            return ""
        staged = self.table["patient"][self.table["vigilance_automatic"]]
        return (
            f"Sleep stages are automatic for {len(staged):,} window(s) of {staged.nunique()} "
            f"patient(s). {UNPROVEN}"
        ) * bool(len(staged))


def windows_of(rows: pd.DataFrame) -> pd.DataFrame:
    """The columns that place and stage a patient's windows, as `Case.of` takes them."""
    windows = rows.filter(["time", "vigilance"])
    if "recording" in rows and "offset_s" in rows:
        return windows.assign(
            recording=pd.Categorical(rows["recording"]), offset_s=rows["offset_s"]
        )
    return windows.assign(recording=None, offset_s=np.nan)


def _check_filled(table: pd.DataFrame, source: Location, *, needs_clock: bool) -> None:
    if table["score"].isna().all():
        raise InputError(f"{source} has no scores: that column is empty. Export it again.")
    if needs_clock and table["time"].isna().any():
        raise InputError(
            f"{source} has rows without a time, which --forecast and --from need. Give each "
            "window's date and time. Instead of --from, a column 'part' can say held_out."
        )


def _recordings(
    rows: pd.DataFrame, events: Collection[Event], source: Location, seizures: Location
) -> tuple[Recording, ...]:
    """Empty where the clock places every window and seizure."""
    if rows["time"].notna().all() and all(event.start for event in events):
        return ()
    if "recording" not in rows or "offset_s" not in rows:
        raise InputError(
            f"{seizures} places seizures by seconds into recordings, and the predictions by the "
            "clock. Give each onset and end as a date and time, or add the columns recording and "
            "offset_s to the predictions."
        )
    if rows["time"].isna().all() and any(event.start for event in events):
        raise InputError(
            f"{seizures} places seizures of {rows['patient'].iloc[0]!r} by the clock, and their "
            "predictions have no time. Give each seizure's recording, and its onset in seconds."
        )
    recordings = window_rows.recordings_of(rows, source)
    names = {_loosely(recording.name): recording.name for recording in recordings}
    for name in {event.recording or "" for event in events} - {"", *set(rows["recording"])}:
        if meant := names.get(_loosely(name)) or names.get(_loosely(PurePath(name).stem)):
            raise InputError(
                f"{seizures} has the recording {name!r}, and the predictions have {meant!r}. "
                "Spell the name alike in both."
            )
    return recordings


def _starts(start: Start, names: list[str]) -> dict[str, datetime]:
    if start is None:
        return {}
    given = start if isinstance(start, Mapping) else dict.fromkeys(names, start)
    if lacking := [name for name in names if name not in given]:
        raise InputError(f"start has no time for the patient {lacking[0]!r}. Give one for each.")
    starts = {}
    for name in names:
        moment = parse_moment(str(given[name]).strip())
        if moment is None or moment.day_first is None or moment.day_first != moment.month_first:
            raise InputError(
                f"The start of held-out time is {given[name]!r}. Write it like 2024-01-31T14:05:00."
            )
        starts[name] = moment.day_first
    return starts


def _seizures(
    source: Location,
    rows: Mapping[str, pd.DataFrame],
    day_first: bool | None,
    zone: str,
    columns: Columns | None,
) -> dict[str, list[Event]]:
    dated = {name: own["time"] for name, own in rows.items() if own["time"].notna().any()}
    spans = {name: [(times.min(), times.max())] for name, times in dated.items()}
    events = read_seizures(source, day_first=day_first, spans=spans, zone=zone, columns=columns)
    if not events:
        raise InputError(f"{source} lists no seizures, so there is nothing to score against.")
    _check_shared(source, events, rows)
    return events


def _check_shared(source: Location, named: Collection[str], predicted: Collection[str]) -> None:
    if named and set(named).isdisjoint(predicted):
        name = next(iter(named))
        raise InputError(
            f"{source} and the predictions have no patient in common. It has {name!r}. "
            f"{suggest(name, predicted)}"
        )
    spellings = {_loosely(name): name for name in predicted}
    for name in named:
        if name not in predicted and (meant := spellings.get(_loosely(name))):
            raise InputError(
                f"{source} has the patient {name!r}, and the predictions have {meant!r}. Spell "
                "the name alike in both, or less alike if they are two patients."
            )


def _loosely(name: str) -> tuple[str, ...]:
    return tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", name.casefold()))


def _strays(
    events: Mapping[str, Collection[Event]], rows: Mapping[str, pd.DataFrame], with_history: bool
) -> list[str]:
    """A mistyped name or date turns a true alarm into a false one."""
    notes, far, unseen = [], [], []
    if absent := sorted(events.keys() - rows):
        notes.append(f"The seizure table has patients without predictions: {listed(absent)}.")
    for name in sorted(events.keys() & rows):
        first, last = rows[name]["time"].min() - _FAR, rows[name]["time"].max() + _FAR
        named = {event.recording for event in events[name] if event.recording}
        unseen += [f"{name}/{r}" for r in sorted(named.difference(rows[name].get("recording", ())))]
        first = datetime.min if with_history else first
        far += [
            f"{name} at {e.start}" for e in events[name] if e.start and not first <= e.start <= last
        ]
    if unseen:
        notes.append(f"Seizures lie in recordings without predictions: {listed(unseen)}.")
    if far:
        notes.append(
            f"Check the dates of seizures that lie over {_FAR.days} days from their patient's "
            f"predictions: {listed(far)}."
        )
    return notes
