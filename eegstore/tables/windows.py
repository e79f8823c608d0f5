"""Tables with a row for each window of time: predictions and features."""

import logging
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.files.location import Where
from eegstore.tables import cells, dates, limits, qualifiers
from eegstore.tables.aloud import tell
from eegstore.tables.balance import enter
from eegstore.tables.dates import Times
from eegstore.tables.events import vigilance_of
from eegstore.tables.identity import settle_named_patients, without_identity
from eegstore.tables.roles import Columns, option
from eegstore.tables.table import Table, read_table
from eegstore.tables.titles import column_key

log = logging.getLogger("eegstore")
_ONLY_CHANNEL = "all"
# What exports put beside the features. Some would give the answer away.
_NOT_FEATURES = re.compile(
    r"recording|offset_s|duration_s|state|y|y_true|index|epoch|window|unnamed_\d+|.*_id|(.*_)?"
    r"(labels?|class|target|seizures?|sz|(pre|inter|post)?ictal|fold|split|stage|vigilance)(_.*)?"
)
_DATING = ("date", "night", "am_pm")
_TEXTS, _NUMBERS = ("recording", "part", "person", "state"), ("offset_s", "window_s")
_MARKS = ("synthetic", "vigilance_automatic")
_PLACING = (*_TEXTS, *_NUMBERS, "vigilance", *_MARKS)
_TRUE = ("true", "yes", "1", "1.0")
_SYNONYMS = {"date": "datum data fecha", "recording": ""}
_SPARSEST = 50  # cells of the cube for each value in the table


class PatientWindows(NamedTuple):
    patient: str
    times: Times  # window starts, rising
    channels: tuple[str, ...]
    values: NDArray[np.float32]  # (window, channel, feature); NaN where the table has no row
    zone: str  # as the table states it


def read_predictions(
    where: Where, *, day_first: bool | None = None, columns: Columns | None = None
) -> pd.DataFrame:
    """Columns `patient`, `time` (window start) and `score` (NaN if missing), sorted.

    Those of `_PLACING` come along if the table has them; with `recording` and `offset_s`, `time`
    may be NaT. A repeated row counts once; two scores for one window are an error. `attrs` has
    the `zone`.
    """
    table = _read(where, ("patient", "score"), ("time", *_PLACING), columns)
    is_placed = "recording" in table and "offset_s" in table
    if "time" not in table and not is_placed:
        raise InputError(
            f"{table.source} has no column 'time' or 'window_start'. Add one, or say which it is, "
            f"with {option('TITLE', 'time')}."
        )
    read = {
        "patient": table.text("patient", required=True),
        "time": _times(table, day_first, required=not is_placed),
        "score": table.numbers("score"),
    }
    for name in _TEXTS:
        read |= {name: table.text(name)} if name in table else {}
    for name in _NUMBERS:
        read |= {name: table.numbers(name)} if name in table else {}
    read |= _vigilance(table) if "vigilance" in table else {}
    for name in (name for name in _MARKS if name in table):
        read[name] = np.isin([text.lower() for text in table.text(name)], _TRUE)
    keys = ["patient", "time", *(("recording", "offset_s") if is_placed else ())]
    if is_placed:
        nowhere = np.isnat(read["time"]) & (np.isnan(read["offset_s"]) | (read["recording"] == ""))
        table.check(nowhere, "offset_s", "does not place the window. Give it, with its recording.")
    rows = _distinct(table, pd.DataFrame(read), keys)
    rows.attrs["zone"] = table.zone
    return rows.sort_values(keys, ignore_index=True)


def read_features(
    where: Where, *, day_first: bool | None = None, columns: Columns | None = None
) -> tuple[tuple[str, ...], list[PatientWindows]]:
    """The names of the features, and each patient's values. Rows may come in any order."""
    table = _read(where, ("patient", "time"), ("channel",), columns)
    keys = {
        "patient": table.text("patient", required=True),
        "time": _times(table, day_first, required=True),
        "channel": table.text("channel", required=True) if "channel" in table else _ONLY_CHANNEL,
    }
    if ignored := [name for name in table.extras if not _is_feature(table, name)]:
        message = "%s: not taken as features: %s. Rename any that is one."
        log.warning(message, table.source, ", ".join(ignored))
    names = without_identity(table, [name for name in table.extras if name not in ignored])
    if not names:
        raise InputError(f"{table.source} has no features. Give each a column of numbers.")
    rows = pd.DataFrame(keys | {name: _feature(table, name) for name in names})
    rows = _distinct(table, rows, list(keys))
    return tuple(table.titles[name] for name in names), list(_cubes(table, rows, names))


def _read(
    where: Where, required: tuple[str, ...], optional: tuple[str, ...], columns: Columns | None
) -> Table:
    table = read_table(
        where,
        required,
        (*optional, *_DATING),
        synonyms=_SYNONYMS,
        columns=columns,
        limit=limits.WINDOW_TABLE_BYTES,
    )
    if not len(table):
        raise InputError(f"{table.source} has a header but no rows. Export it again.")
    settle_named_patients(table)
    return table


def _times(table: Table, day_first: bool | None, *, required: bool) -> Times:
    if "time" not in table:
        return table.times("time")
    qualifiers.join_halves(table, ("time",))
    times = dates.dated_times(table, "time", day_first)
    qualifiers.check_zone_columns(table)
    table.check(np.isnat(times) & required, "time", "has no time. Fill it in, or delete the row.")
    return times


def _vigilance(table: Table) -> dict[str, NDArray[Any]]:
    """Predictions can be scored without it."""
    try:
        return {"vigilance": np.array(vigilance_of(table), object)}
    except InputError as error:
        log.warning("%s Until then, the column is not used.", error)
        return {}


def _is_feature(table: Table, name: str) -> bool:
    """Remarks are not. A column with numbers and text is, so that its slips get a message."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z\d])", "_", table.titles[name])
    if _NOT_FEATURES.fullmatch(name) or _NOT_FEATURES.fullmatch(column_key(words)):
        return False
    return table.is_numeric(name) or any(
        cells.parse_number(text, mark) is not None
        for text in dict.fromkeys(table.text(name))
        for mark in ".,"
    )


def _feature(table: Table, name: str) -> NDArray[np.float32]:
    numbers = table.numbers(name, finite=False)
    fits = np.abs(numbers) <= np.finfo(np.float32).max
    if n_infinite := int((~fits & ~np.isnan(numbers)).sum()):
        message = "%s: %d value(s) of %r are infinite or too large, and count as missing."
        log.warning(message, table.source, n_infinite, table.titles[name])
    return np.where(fits, numbers, np.nan).astype(np.float32)


def _distinct(table: Table, rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    tell(table, {key: str(rows[key].iloc[0]) for key in rows.columns[:4]})
    again = rows.duplicated(keys).to_numpy()
    enter("row", table.source, len(rows) - int(again.sum()))
    if not again.any():
        return rows
    problem = (
        "has an earlier row with other values. Keep one row for each window. If the clocks went "
        "back then, write the times of all tables in UTC; if a spreadsheet has cut off the "
        "seconds, export the table again."
    )
    column = "time" if "time" in table else "offset_s"
    table.check(again & ~rows.duplicated().to_numpy(), column, problem)
    log.warning("%s: %d row(s) repeat another, and count once.", table.source, again.sum())
    enter("row", table.source, int(again.sum()), "repeating another row")
    return rows[~again]


def _cubes(table: Table, rows: pd.DataFrame, names: list[str]) -> Iterator[PatientWindows]:
    for patient, own in rows.groupby("patient"):
        times, window = np.unique(own["time"].to_numpy("datetime64[us]"), return_inverse=True)
        channel, channels = pd.factorize(own["channel"], sort=True)
        if len(times) * len(channels) > _SPARSEST * len(own):
            raise InputError(
                f"{table.source}: the channels of patient {patient!r} share few of their times. "
                "Give all channels of a window the same time."
            )
        values = np.full((len(times), len(channels), len(names)), np.nan, np.float32)
        values[window, channel] = own[names].to_numpy(np.float32)
        yield PatientWindows(str(patient), times, tuple(channels), values, table.zone)
