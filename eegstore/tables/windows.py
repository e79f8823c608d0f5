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
from eegstore.tables import cells, limits
from eegstore.tables.table import Table, Times, column_key, read_table

log = logging.getLogger("eegstore")
_ONLY_CHANNEL = "all"
# What exports put beside the features. Some would give the answer away.
_NOT_FEATURES = re.compile(
    r"recording|offset_s|duration_s|state|y|y_true|index|epoch|window|unnamed_\d+|.*_id|(.*_)?"
    r"(labels?|class|target|seizures?|sz|(pre|inter|post)?ictal|fold|split|stage|vigilance)(_.*)?"
)
_SPARSEST = 50  # cells of the cube for each value in the table


class PatientWindows(NamedTuple):
    patient: str
    times: Times  # window starts, rising
    channels: tuple[str, ...]
    values: NDArray[np.float32]  # (window, channel, feature); NaN where the table has no row
    zone: str  # as the table states it


def read_predictions(where: Where, *, day_first: bool | None = None) -> pd.DataFrame:
    """Columns `patient`, `time` (window start) and `score` (NaN if missing), sorted.

    A repeated row counts once; two scores for one window are an error. `attrs` has the `zone`.
    """
    table = _read(where, ("patient", "time", "score"))
    keys = {
        "patient": table.text("patient", required=True),
        "time": table.times("time", required=True, day_first=day_first),
    }
    rows = _distinct(table, keys, {"score": table.numbers("score")})
    rows.attrs["zone"] = table.zone
    return rows.sort_values(["patient", "time"], ignore_index=True)


def read_features(
    where: Where, *, day_first: bool | None = None
) -> tuple[tuple[str, ...], list[PatientWindows]]:
    """The names of the features, and each patient's values. Rows may come in any order."""
    table = _read(where, ("patient", "time"), ("channel",))
    if ignored := [name for name in table.extras if not _is_feature(table, name)]:
        message = "%s: not taken as features: %s. Rename any that is one."
        log.warning(message, table.source, ", ".join(ignored))
    names = [name for name in table.extras if name not in ignored]
    if not names:
        raise InputError(f"{table.source} has no features. Give each a column of numbers.")
    keys = {
        "patient": table.text("patient", required=True),
        "time": table.times("time", required=True, day_first=day_first),
        "channel": table.text("channel", required=True) if "channel" in table else _ONLY_CHANNEL,
    }
    rows = _distinct(table, keys, {name: _feature(table, name) for name in names})
    return tuple(table.titles[name] for name in names), list(_cubes(table, rows, names))


def _read(where: Where, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> Table:
    table = read_table(where, required, optional, limit=limits.WINDOW_TABLE_BYTES)
    if not len(table):
        raise InputError(f"{table.source} has a header but no rows. Export it again.")
    return table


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


def _distinct(table: Table, keys: dict[str, Any], values: dict[str, Any]) -> pd.DataFrame:
    rows = pd.DataFrame(keys | values)
    again = rows.duplicated(list(keys)).to_numpy()
    if not again.any():
        return rows
    problem = (
        "has an earlier row with other values. Keep one row for each window; if a spreadsheet "
        "has cut off the seconds, export the table again."
    )
    table.check(again & ~rows.duplicated().to_numpy(), "time", problem)
    log.warning("%s: %d row(s) repeat another, and count once.", table.source, again.sum())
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
