"""The one reader of users' tables. docs/tables.md says what it accepts."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.files.output import unescape
from eegstore.tables import cells, dates, limits, roles
from eegstore.tables.balance import enter
from eegstore.tables.dates import Plausible, Times
from eegstore.tables.roles import SYNONYMS, Columns
from eegstore.tables.sheets import Sheet, Sought, read_sheet
from eegstore.tables.text import tidy
from eegstore.tables.titles import column_key, unit_of

__all__ = ["SYNONYMS", "Table", "Times", "column_key", "read_table"]

_Places = dict[str, int]
_FRACTION = re.compile(r"-?\d*[.,]\d*[1-9]\d*(e[+-]?\d+)?")
_NUMBER = re.compile(r"(?<![^\W_])(?<![^\W\d_]['-])\d")  # and not the end of a name, such as T3
_FIRST_ROWS = 500  # which show what kind of cells a column has


def read_table(
    where: Where,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    synonyms: Mapping[str, str] | None = None,
    columns: Columns | None = None,
    of_events: bool = False,
    sheet_names: frozenset[str] = frozenset(),
    limit: int = limits.LABEL_TABLE_BYTES,
) -> "Table":
    """Read CSV, TSV, xlsx or Parquet, gzipped or not, whose header has the `required` columns.

    Required and optional columns are found under their `SYNONYMS` too, or under those given
    (words separated by spaces, the best first), and in a table `of_events` by the words of their
    titles. The user's `columns` go before both. Other columns go by their `column_key`.
    """
    source = Location.of(where)
    spellings = {**SYNONYMS, **(synonyms or {})}
    listed = {name: spellings.get(name, "").split() for name in (*required, *optional)}
    wanted = {name: words if name in words else [name, *words] for name, words in listed.items()}

    def find(titles: Sequence[str], holds_times: Callable[[int], bool] | None = None) -> _Places:
        stated = roles.stated_roles(columns, titles)
        found = roles.find_roles(wanted, titles, stated)
        if of_events:
            found = roles.with_event_roles(found, titles, stated, holds_times or (lambda _: True))
        return found

    def fitness(titles: Sequence[str]) -> int:
        found = find(titles)
        return len(found) + len(optional) * sum(name in found for name in required)

    def would_do(titles: Sequence[str]) -> bool:
        found = find(titles)  # nearly any sheet has one column in common with the table
        return len(found) > 1 and all(name in found for name in required)

    sheet = read_sheet(source, Sought(fitness, would_do, sheet_names), limit)
    if not sheet.titles:
        raise InputError(f"{source} is empty. It needs the columns {', '.join(required)}.")
    roles.note_titles(sheet.titles)
    found = find(sheet.titles, lambda place: _mostly_digits(sheet.columns[place]))
    for name in required:
        if name not in found:
            others = "".join(f" or {other!r}" for other in wanted[name][1:3] if other != name)
            # Without a header the first row is data, which may identify someone.
            has = f" It has: {', '.join(sheet.titles[:12])[:200]}." if found else ""
            offer = f" Or say which it is, with {roles.option('TITLE', name)}."
            offer = "" if columns is None else offer
            raise InputError(
                f"{source} has no column {name!r}{others}.{has} Its header row needs the "
                f"columns {', '.join(required)}.{offer}"
            )
    table = Table(source, sheet, found, roles.stated_roles(columns, sheet.titles), wanted)
    table.takes_roles = columns is not None
    return table


def _mostly_digits(column: Any) -> bool:
    """Whether a column could hold times. "Seizure onset" can also be "left" or "T3"."""
    texts = (str(cell) for cell in column[:_FIRST_ROWS].to_pylist() if cell is not None)
    given = [text for text in texts if cells.is_given(text.strip())]
    return 2 * sum(bool(_NUMBER.search(text)) for text in given) > len(given)


class Table:
    """Columns of cells. Each getter gives a value for every row, or names the line at fault."""

    def __init__(
        self,
        source: Location,
        sheet: Sheet,
        found: Mapping[str, int],
        stated: Mapping[int, str],
        wanted: Iterable[str],
    ) -> None:
        self.source = source
        self.titles: dict[str, str] = {}  # as the file spells each column
        self.zone = ""  # that the times state; set it first if they must agree with other ones
        self.takes_roles = False  # whether the command has the option that gives roles
        self.stated: dict[str, str] = {}  # the role that the user has given a column
        self.unused: list[str] = []  # titles of the columns that are neither used nor kept
        self.untitled: list[str] = []  # columns that are looked at, and not kept
        self.qualifiers: set[str] = set()  # columns whose cells were joined to another's
        self.kept: list[str] = []  # further columns that are stored
        self.places: dict[str, int] = {}
        self._columns: dict[str, Any] = {}
        self._lines, self._separator = sheet.lines, sheet.separator
        names = {place: name for name, place in found.items()}
        keys = [column_key(title) for title in sheet.titles]
        filled = np.zeros(len(sheet.lines), bool)
        for place, (title, column) in enumerate(zip(sheet.titles, sheet.columns, strict=True)):
            name = names.get(place, keys[place])
            is_beaten = place not in names and name in found  # a better column has its name
            is_namesake = name in wanted and name not in (*found, *roles.ASKED_FOR)
            if is_namesake or (is_beaten and stated.get(place) == roles.KEEP):
                name, is_beaten = f"{name}_kept", False
            if is_beaten or stated.get(place) == roles.IGNORE:
                self.unused.append(title)
                continue
            title = title if keys[place] else f"column {place + 1}"
            if not name:
                self.untitled.append(name := title)
            if name in self._columns or (place in names and keys.count(column_key(title)) > 1):
                raise InputError(f"{source} has two columns called {title!r}. Rename one.")
            if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
                column = pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))
            if not filled.all() and name not in self.untitled:
                is_text = pa.types.is_string(column.type)
                filled |= np.asarray(pc.not_equal(column, "") if is_text else column.is_valid())
            self.titles[name], self._columns[name] = unescape(title), column
            self.places[name] = place
            self.stated |= {name: stated[place]} if place in stated else {}
        self.extras = [n for n in self._columns if n not in found and n not in self.untitled]
        self.keep(filled)
        for name in [name for name in self.untitled if not self.sample(name)]:
            self.untitled.remove(name)
            del self.titles[name], self._columns[name]
        self._refuse_struck(sheet, found)

    def __len__(self) -> int:
        return len(self._lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def keep(self, rows: NDArray[np.bool_]) -> None:
        """Drop the other rows."""
        if not rows.all():
            self._lines = self._lines[rows]
            self._columns = {n: c.filter(pa.array(rows)) for n, c in self._columns.items()}

    def leave_out(self, rows: NDArray[np.bool_], reason: str) -> None:
        """Drop these rows, and enter each in the balance."""
        patients = self.text("patient")
        for row in np.flatnonzero(rows).tolist():
            enter("row", self.where(row), 1, reason, patient=patients[row])
        self.keep(~rows)

    def rewrite(self, column: str, texts: Iterable[str], title: str = "") -> None:
        """Put other cells in a column's place, or make a new column of them."""
        self._columns[column] = pa.chunked_array([pa.array(list(texts), pa.string())])
        self.titles[column] = title or self.titles[column]

    def release(self, role: str) -> None:
        """A column that is not needed in this role is a further column like any other."""
        name = column_key(self.titles[role])
        if name not in self:
            self.titles[name], self.places[name] = self.titles.pop(role), self.places.pop(role)
            self._columns[name] = self._columns.pop(role)
            self.extras.append(name)

    def unexplained(self) -> list[str]:
        """The further columns, titled or not, on which the user has said nothing."""
        return [name for name in (*self.extras, *self.untitled) if name not in self.stated]

    def unit(self, role: str) -> str:
        """What the user or the title says that a column of times counts in; see `Meaning`."""
        titles = (self.stated.get(role, ""), self.titles.get(role, ""))
        return next(filter(None, map(unit_of, titles)), "")

    def is_stated(self, role: str) -> bool:
        """Whether the user has given a column this role; one may also just have that title."""
        return self.stated.get(role) == role

    def sample(self, column: str, n_rows: int = _FIRST_ROWS) -> list[str]:
        """The cells of the first rows that are not missing."""
        texts = self._strings(column, n_rows).to_pylist()
        return [text for text in map(tidy, texts) if cells.is_given(text)]

    def is_measured(self, column: str) -> bool:
        """Whether it begins with a fraction. That spares wide tables a closer look."""
        return any(map(_FRACTION.fullmatch, self.sample(column, 3)))

    def where(self, row: int) -> str:
        return f"{self.source}, {self.line(row)}"

    def line(self, row: int) -> str:
        return f"{'line' if self._separator else 'row'} {self._lines[row]}"

    def fail(self, row: int, column: str, problem: str) -> NoReturn:
        """Raise an error that goes on from "<file>, line <n>: <column> '<cell>'"."""
        cell = self._strings(column)[int(row)].as_py()
        shown = f" {cell[:60]!r}" if cell else ""
        lacking = roles.NO_OPTION if roles.FLAG in problem and not self.takes_roles else ""
        raise InputError(f"{self.where(row)}: {self.titles[column]}{shown} {problem}{lacking}")

    def check(self, bad: NDArray[np.bool_], column: str, problem: str) -> None:
        """`fail` at the first bad row, if there is one."""
        if bad.any():
            self.fail(int(bad.argmax()), column, problem)

    def text(self, column: str, *, required: bool = False) -> NDArray[Any]:
        """Strings as typed, so that 007 stays 007. An empty cell or absent column gives ""."""
        if column not in self:
            return np.full(len(self), "", object)
        values, codes = self.distinct(column)
        if required:
            empty = np.array([not value for value in values], bool)
            self.check(empty[codes], column, "is empty. Fill it in, or delete the row.")
        return np.array(values, object)[codes]

    def numbers(
        self, column: str, *, required: bool = False, finite: bool = True
    ) -> NDArray[np.float64]:
        """NaN for an empty cell, "n/a" and the like."""
        if column not in self:
            return np.full(len(self), np.nan)
        values = self._plain_numbers(column)
        if values is None:
            values = self._spelled_numbers(column)
        if finite:
            self.check(np.isinf(values), column, "is not a finite number. Correct it.")
        if required:
            self.check(np.isnan(values), column, "has no number. Fill it in, or delete the row.")
        return values

    def is_numeric(self, column: str) -> bool:
        """Whether every cell is a number or missing."""
        try:
            self.numbers(column, finite=False)
        except InputError:
            return False
        return True

    def times(
        self,
        column: str,
        *,
        required: bool = False,
        day_first: bool | None = None,
        plausible: Plausible | None = None,
    ) -> Times:
        """Dates with times, as datetime64[us] on the clock as written; NaT where missing.

        Whether 03/04/2020 is in April is settled by `day_first`, by the column's other dates or
        by `plausible`, in that order, and else is an error.
        """
        if column not in self:
            return np.full(len(self), "NaT", "datetime64[us]")
        values = self._plain_times(column)
        if values is None:
            values = dates.spelled_times(self, column, day_first, plausible)
        early, late = np.datetime64("1700", "us"), np.datetime64("2250", "us")
        self.check((values < early) | (values > late), column, "has no likely year. Correct it.")
        if required:
            self.check(np.isnat(values), column, "has no time. Fill it in, or delete the row.")
        return values

    def _refuse_struck(self, sheet: Sheet, found: Mapping[str, int]) -> None:
        for line, place in sheet.struck:
            if place in found.values():
                raise InputError(
                    f"{self.source}, row {line}: {sheet.titles[place]} is struck through. Delete "
                    "the row if it does not count, or else take the stroke away."
                )

    def _strings(self, column: str, n_rows: int | None = None) -> Any:
        try:
            return self._columns[column][:n_rows].cast(pa.string()).fill_null("")
        except pa.ArrowException:
            raise InputError(
                f"{self.source}: column {self.titles[column]!r} holds neither text, numbers nor "
                "times. Leave it out."
            ) from None

    def distinct(self, column: str) -> tuple[list[str], NDArray[np.int32]]:
        """The different cells, tidied, and which of them each row has."""
        strings = self._strings(column)
        distinct = strings.unique()
        codes = np.asarray(pc.index_in(strings, distinct), np.int32)
        return [unescape(tidy(cell)) for cell in distinct.to_pylist()], codes

    def _cast(self, column: str, kind: Any) -> Any:
        values = self._columns[column]
        try:
            if pa.types.is_string(values.type):
                values = pc.if_else(pc.equal(values, ""), None, values)
            return values.cast(kind, safe=False)
        except pa.ArrowException:
            return None

    def _plain_numbers(self, column: str) -> NDArray[np.float64] | None:
        if self._separator not in ("", ",") and "," in self._decimal_marks:
            return None  # 1.234 may then be a thousand and more
        values = self._cast(column, pa.float64())
        return None if values is None else np.array(values, np.float64)

    @cached_property
    def _decimal_marks(self) -> set[str | None]:
        return {
            cells.decimal_mark_of(cell)
            for column in self._columns.values()
            for cell in set(column[:_FIRST_ROWS].to_pylist())
            if isinstance(cell, str)
        } - {None}

    def _spelled_numbers(self, column: str) -> NDArray[np.float64]:
        texts, codes = self.distinct(column)
        marks = {cells.decimal_mark_of(text) for text in texts} - {None} or self._decimal_marks
        values = np.full(len(texts), np.nan)
        for index, text in enumerate(texts):
            if text.lower() in cells.MISSING:
                continue
            readings = {cells.parse_number(text, mark or ".") for mark in marks or ".,"}
            readings |= {{"true": 1.0, "false": 0.0}.get(text.lower())}
            readings -= {None}
            if len(readings) != 1:
                problem = (
                    "could be a decimal or thousands. Write it with a point and no other mark."
                    if readings
                    else "is not a number. Write digits only."
                )
                self.check(codes == index, column, problem)
            values[index] = readings.pop()
        return values[codes]

    def _plain_times(self, column: str) -> Times | None:
        kind = self._columns[column].type
        if not (pa.types.is_string(kind) or (pa.types.is_timestamp(kind) and kind.tz is None)):
            return None
        values = self._cast(column, pa.timestamp("us"))
        return None if values is None else np.array(values, "datetime64[us]")
