"""What predictions say beside time and score, as the rows of `Windows.table` do."""

from datetime import datetime, timedelta
from fractions import Fraction

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import NEVER, Times, microseconds
from eegstore.cohort.recording import Recording, Segment
from eegstore.errors import InputError
from eegstore.files.location import Location

HELD_OUT = "held_out"
_EARLIER_PARTS = {"training", "tuning"}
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
