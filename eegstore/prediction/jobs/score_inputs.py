"""The tables that `score` is given, read and checked against each other."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import PurePath
from typing import Any, Self

import pandas as pd

from eegstore.cohort.patient import Event, Patient
from eegstore.errors import InputError, listed, suggest
from eegstore.files.location import Location
from eegstore.tables.balance import Balance, balancing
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
    starts: dict[str, datetime]  # of held-out time, if it was given
    held_out_from: datetime | dict[str, datetime] | None  # as it was given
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
    ) -> Self:
        with balancing() as balance, checking_titles(columns):
            table = read_predictions(source, day_first=day_first, columns=columns)
            _check_filled(table, source)
            rows = {str(name): own for name, own in table.groupby("patient")}
            starts = _starts(start, list(rows))
            events = _seizures(seizures, rows, day_first, table.attrs["zone"], columns)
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
            cohort.append(Patient(name, own, seizures=tuple(events.get(name, ()))))
        given = starts if isinstance(start, Mapping) else next(iter(starts.values()), None)
        return cls(source, table, rows, cohort, starts, given, balance)

    def notes(self, *, with_history: bool = False) -> list[str]:
        """`with_history` expects seizures from long before the predictions."""
        events = {p.name: p.seizures for p in self.cohort if p.seizures}
        return [*_strays(events, self.rows, with_history), *self.balance.for_report()]

    def summary(self) -> dict[str, Any]:
        name = PurePath(self.source.name.removesuffix(".gz")).stem
        return {"study": name, "source": str(self.source)}


def _check_filled(table: pd.DataFrame, source: Location) -> None:
    if table["score"].isna().all():
        raise InputError(f"{source} has no scores: that column is empty. Export it again.")
    if table["time"].isna().any():
        raise InputError(f"{source} has rows without a time. Give each window's date and time.")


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
    spans = {name: [(own["time"].iloc[0], own["time"].iloc[-1])] for name, own in rows.items()}
    events = read_seizures(source, day_first=day_first, spans=spans, zone=zone, columns=columns)
    if not events:
        raise InputError(f"{source} lists no seizures, so there is nothing to score against.")
    _check_shared(source, events, rows)
    if any(event.start is None for own in events.values() for event in own):
        raise InputError(
            f"{source} places seizures by seconds into recordings, and the predictions by the "
            "clock. Give each onset and end as a date and time."
        )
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
    notes, far = [], []
    if absent := sorted(events.keys() - rows):
        notes.append(f"The seizure table has patients without predictions: {listed(absent)}.")
    for name in sorted(events.keys() & rows):
        first, last = rows[name]["time"].iloc[0] - _FAR, rows[name]["time"].iloc[-1] + _FAR
        first = datetime.min if with_history else first
        far += [
            f"{name} at {e.start}" for e in events[name] if e.start and not first <= e.start <= last
        ]
    if far:
        notes.append(
            f"Check the dates of seizures that lie over {_FAR.days} days from their patient's "
            f"predictions: {listed(far)}."
        )
    return notes
