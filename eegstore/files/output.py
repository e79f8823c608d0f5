"""Result tables and JSON, written so that any reader takes them as they are meant."""

import io
import json
import math
import re
from collections.abc import Collection, Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from eegstore.files.location import Location

# A spreadsheet runs a cell that starts like a formula; a leading apostrophe keeps it text.
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r])")
_TEXT_COLUMNS = ("patient", "person", "recording", "channel", "study")


def write_csv(target: Location, table: pd.DataFrame | Iterable[pd.DataFrame]) -> None:
    """UTF-8 CSV with ISO 8601 times, in which users' text stays text in a spreadsheet.

    A long table can come in pieces with the same columns, of which there must be at least one.
    """
    content = io.BytesIO()
    for piece in [table] if isinstance(table, pd.DataFrame) else table:
        cells = pd.DataFrame({_cell(str(name)): _cells(values) for name, values in piece.items()})
        cells.to_csv(content, index=False, header=not content.tell(), lineterminator="\r\n")
    target.write(content.getbuffer())


def _cells(values: "pd.Series[Any]") -> Any:
    if pd.api.types.is_numeric_dtype(values):
        return values.reset_index(drop=True)
    if pd.api.types.is_datetime64_dtype(values):
        times = values.to_numpy("datetime64[us]")
        whole = (times == times.astype("datetime64[s]")) | np.isnat(times)
        text = np.datetime_as_string(times, unit="s" if whole.all() else "us")
        return np.where(np.isnat(times), "", text)
    if values.dtype == object:
        return np.array([_cell(value) for value in values], dtype=object)
    codes, distinct = pd.factorize(values)
    return np.array([*map(_cell, distinct), None], dtype=object)[codes]


def read_csv(source: Location, *, times: Collection[str] = ()) -> pd.DataFrame:
    """Read back what `write_csv` wrote. Users' own tables go through `eegstore.tables`."""
    table = pd.read_csv(
        io.BytesIO(source.read()),
        dtype=dict.fromkeys(_TEXT_COLUMNS, str),
        keep_default_na=False,
        na_values=[""],
    )
    table.columns = pd.Index([unescape(column) for column in table.columns])
    for column in table.columns:
        if column in times:
            table[column] = pd.to_datetime(table[column], format="ISO8601").dt.as_unit("us")
        elif not pd.api.types.is_numeric_dtype(table[column]):
            table[column] = table[column].map(unescape)
    return table


def unescape(cell: Any) -> Any:
    """Take off the apostrophe that `write_csv` put before a would-be formula."""
    guarded = isinstance(cell, str) and cell.startswith("'") and _FORMULA.match(cell)
    return cell[1:] if guarded else cell


def write_json(target: Location, document: Any) -> None:
    """Standard JSON: NumPy scalars become plain ones, and NaN becomes null."""
    target.write(json.dumps(plain(document), indent=2, ensure_ascii=False).encode() + b"\n")


def plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, np.datetime64):
        return plain(pd.Timestamp(value))
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, np.generic):
        return plain(value.item())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if _FORMULA.match(value) else value
    return plain(value)
