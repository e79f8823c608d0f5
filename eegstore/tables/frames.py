"""A DataFrame in place of a table's file. It is read by the same rules, as Parquet in memory."""

import hashlib
from typing import Any, overload

import pandas as pd

from eegstore.errors import InputError
from eegstore.files.location import Entry, Location, Where

TableLike = Where | pd.DataFrame


class _FrameFile(Location):
    def __str__(self) -> str:
        return f"the DataFrame {self.path!r}"

    def read(self, start: int = 0, stop: int | None = None) -> bytes:
        return bytes(self.options["content"][start:stop])

    def stat(self) -> Entry:
        content = self.options["content"]
        return Entry(self.path, len(content), hashlib.sha256(content).hexdigest())


@overload
def table_file(table: TableLike, name: str) -> Location: ...
@overload
def table_file(table: None, name: str) -> None: ...
def table_file(table: TableLike | None, name: str) -> Location | None:
    """Where to read the table from. `name` is the argument's, for messages."""
    if not isinstance(table, pd.DataFrame):
        return None if table is None else Location.of(table)
    named = [level for level in table.index.names if level is not None and level not in table]
    table = table.reset_index(named) if named else table
    titles = [str(title) for title in table.columns]
    if twice := [title for title in titles if titles.count(title) > 1]:
        raise InputError(f"The DataFrame {name!r} has two columns called {twice[0]!r}. Rename one.")
    columns = (_plain(values.reset_index(drop=True)) for _, values in table.items())
    content = pd.DataFrame(dict(zip(titles, columns, strict=True))).to_parquet(index=False)
    return _FrameFile("dataframe", name, {"content": content})


def patient_file(patient_table: TableLike | None, patients: TableLike | None) -> Location | None:
    """The table of patients, under its name or under the one that it had first."""
    if patient_table is not None and patients is not None:
        raise InputError("patients is the earlier name of patient_table. Give only patient_table.")
    return table_file(patients if patient_table is None else patient_table, "patient_table")


def _plain(values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Durations as seconds, and whatever is neither a number nor a time as its text."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = values.astype(object)
    if (values := values.infer_objects()).dtype.kind == "m":
        values = values.dt.total_seconds()
    return values if values.dtype.kind in "biufM" else values.astype("string")
