"""What predictions say beside time and score, as the rows of `Windows.table` do."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from fractions import Fraction

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import NEVER, Times, microseconds
from eegstore.cohort.patient import Patient
from eegstore.cohort.recording import Recording, Segment
from eegstore.cohort.states import WINDOW_STATES
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.errors import InputError, listed
from eegstore.files.location import Location
from eegstore.prediction.claim import Check
from eegstore.tables.balance import caveat

HELD_OUT = "held_out"
_EARLIER_PARTS = {"training", "tuning"}
_LEARNT_FROM = "train|tun|val"  # how the name of such a part begins, in anyone's table
_ROUNDING = 1e-3  # seconds, of times as they are written
_SAME_START = timedelta(seconds=1)


def with_window_lengths(
    table: pd.DataFrame, window_s: float | None, source: Location
) -> pd.DataFrame:
    """With the column `window_s` checked and complete, if it or the argument gives the length."""
    if window_s is None and "window_s" not in table:
        return table
    if window_s is None:
        if not table["window_s"].between(0, 86_400, inclusive="right").all():
            raise InputError(
                f"{source}: window_s is empty or impossible in some rows. Give each window's "
                "length in seconds, up to a day, or give --window."
            )
        return table
    if "window_s" in table and (longest := table["window_s"].max()) > window_s + _ROUNDING:
        raise InputError(
            f"{source} has windows of {longest:g} s, and --window is {window_s:g}, which would "
            "date their decisions too early. Leave out --window."
        )
    return table.assign(window_s=float(window_s))


def has_parts(table: pd.DataFrame, source: Location) -> bool:
    """Whether a column `part` is that of `Windows.table`, and not one with another meaning."""
    names = set(table["part"]) - {""} if "part" in table else set()
    if names and names <= _EARLIER_PARTS:
        raise InputError(
            f"{source} has only {' and '.join(sorted(names))} rows, by its column 'part'. Score "
            'windows.part("held_out"). To choose a threshold on these rows, drop that column.'
        )
    return HELD_OUT in names


def without_unsearched(table: pd.DataFrame, source: Location) -> pd.DataFrame:
    """Without the rows whose `state` is unknown, which would count as free of seizures.

    A patient with no other rows keeps them: their seizures can only have come from elsewhere.
    """
    if "state" not in table or not set(table["state"]) <= {"", *WINDOW_STATES}:
        return table
    unknown = table["state"] == UNKNOWN
    dropped = unknown & ~unknown.groupby(table["patient"]).transform("all") & ~_learnt_from(table)
    if dropped.any():
        caveat(
            source,
            f"{dropped.sum():,} window(s) lie where nobody has searched for seizures, and count as "
            "gaps. If the seizure table covers that time, delete the column 'state'",
        )
    return table[~dropped]


def person_of(rows: pd.DataFrame, source: Location) -> str | None:
    """Of one patient's rows, any of which may say it."""
    named = set(rows["person"]) - {""} if "person" in rows else set()
    if len(named) > 1:
        raise InputError(
            f"{source} gives the patient {rows['patient'].iloc[0]!r} more than one person: "
            f"{listed(sorted(named))}. Give all of a patient's rows the same."
        )
    return next(iter(named), None)


def part_checks(
    cohort: Sequence[Patient],
    rows: Mapping[str, pd.DataFrame],
    times: Mapping[str, Times],
    starts: Mapping[str, int],
) -> list[Check]:
    """What the column `part` tells against the rows that are scored, from `starts` on."""
    timelines: dict[str, dict[str, tuple[pd.Series, pd.Series]]] = {}
    overlapping, preceding = [], []
    for patient in (patient for patient in cohort if patient.name in rows):
        name, own = patient.name, rows[patient.name]
        scored = (times[name] >= starts.get(name, -NEVER)) & (times[name] < NEVER)
        learnt = _learnt_from(own)
        overlapping += [name] * bool((scored & learnt).any())
        timelines.setdefault(patient.person, {})[name] = own["time"][scored], own["time"][learnt]
    for of_person in timelines.values():
        for name, (tested, _) in of_person.items():
            others = [seen for other, (_, seen) in of_person.items() if other != name]
            # An unknown time is earlier than nothing.
            earlier = all((seen < tested.min(skipna=False)).all() for seen in others)
            preceding += [name] * bool(len(tested) and not earlier)
    checks = []
    if overlapping:
        text = (
            f"Rows of {listed(overlapping)} were scored although their part says that the model "
            f"learnt from them. Call the tested part {HELD_OUT}, or leave the others out."
        )
        checks.append(Check("Parts", "failed", text))
    if preceding:
        text = (
            f"The held-out time of {listed(preceding)} may precede training rows in another "
            "timeline of the same person. If one model learnt from both, it has seen the future: "
            "split by people. If each has its own, give the held-out rows alone."
        )
        checks.append(Check("Parts", "not_checked", text))
    return checks


def _learnt_from(rows: pd.DataFrame) -> "pd.Series[bool]":
    parts = rows["part"] if "part" in rows else pd.Series("", rows.index)
    return parts.isin([name for name in parts.unique() if re.match(_LEARNT_FROM, name.lower())])


def recordings_of(rows: pd.DataFrame, source: Location) -> tuple[Recording, ...]:
    """One patient's recordings, as far as their rows tell of them."""
    recordings = []
    for name, own in rows[rows["offset_s"].notna()].groupby("recording"):
        starts = own["time"] - pd.to_timedelta(own["offset_s"], "s")
        if starts.notna().any() and (
            starts.isna().any() or starts.max() - starts.min() > _SAME_START
        ):
            raise InputError(
                f"{source}: time and offset_s disagree on when the recording {name!r} began. Give "
                "offset_s in seconds from its start, and a time in all of its rows or in none."
            )
        start: datetime | None = (
            None if pd.isna(starts.min()) else starts.min().round("us").to_pydatetime()
        )
        end_s = max(1.0, (own["offset_s"] + own.get("window_s", 1)).max())
        recordings.append(
            Recording(str(name), start, (Segment(Fraction(0), Fraction(end_s)),), (), "")
        )
    return tuple(recordings)


def held_out_start(rows: pd.DataFrame, starts: Times, source: Location) -> int:
    """Where the part "held_out" begins among one patient's rows, which begin at `starts`."""
    placed = starts < NEVER
    held_out = (rows["part"] == HELD_OUT).to_numpy()
    first = int(starts[held_out].min(initial=NEVER))
    ends = starts + microseconds(np.maximum(np.asarray(rows.get("window_s", 0)) - _ROUNDING, 0))
    if (late := placed & ~held_out & (ends >= first)).any():
        row = rows[late].iloc[0]
        raise InputError(
            f"{source}: a {row['part']} window of {row['patient']!r}, {place_of(row)}, overlaps or "
            "follows held-out ones, so the model has seen their future. Split by time or by "
            "people, with windows.part or windows.split_people."
        )
    return first


def place_of(row: "pd.Series[float]") -> str:
    if pd.isna(row["time"]):
        return f"at {row['offset_s']:g} s in {row['recording']}"
    return f"at {row['time']}"
