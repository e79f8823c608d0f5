"""The one reader of users' tables. docs/tables.md says what it accepts."""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.files.output import unescape
from eegstore.tables import cells, limits
from eegstore.tables.sheets import Sheet, read_sheet
from eegstore.tables.text import tidy

log = logging.getLogger("eegstore")
Times = NDArray[np.datetime64]
# Says of each row's time whether it lies where recordings are.
Plausible = Callable[[Times], NDArray[np.bool_]]

SYNONYMS = {
    "patient": "patient_id subject subject_id participant participant_id pat_id pat sub case id",
    "recording": "recording_id record file filename file_name",
    "channel": "channel_name electrode ch",
    "gender": "sex",
    "age": "age_years age_y age_yrs",
    # Beside a seizure's start and end, a bare "start" and "end_time" are the recording's.
    "onset": "seizure_onset seizure_start seizure_onset_time seizure_start_time eeg_onset "
    "onset_time onset_s onset_sec onset_seconds start start_time start_s start_sec start_seconds "
    "begin time",
    "end": "seizure_end seizure_offset seizure_end_time eeg_offset end end_time end_s offset "
    "offset_time stop stop_time end_sec end_seconds",
    "duration": "seizure_duration seizure_duration_s duration duration_s duration_sec "
    "duration_secs duration_seconds length_s dur",
    "vigilance": "vigilance_state sleep_stage",
    "time": "window_start timestamp datetime date_time start start_time",
    "score": "probability prob proba prediction predicted output",
}
_ROWS_FOR_DECIMAL_MARK = 500


@lru_cache(maxsize=4096)
def column_key(title: str) -> str:
    """A title in lower case, with "_" between its words: "Duration (s)" is "duration_s"."""
    return re.sub(r"[\W_]+", "_", title.lower()).strip("_")


def read_table(
    where: Where,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    synonyms: Mapping[str, str] | None = None,
    limit: int = limits.LABEL_TABLE_BYTES,
) -> "Table":
    """Read CSV, TSV, xlsx or Parquet, gzipped or not, whose header has the `required` columns.

    Required and optional columns are found under their `SYNONYMS` too, or under those given
    (words separated by spaces, the best first). Other columns go by their `column_key`.
    """
    source = Location.of(where)
    spellings = {**SYNONYMS, **(synonyms or {})}
    listed = {name: spellings.get(name, "").split() for name in (*required, *optional)}
    wanted = {name: words if name in words else [name, *words] for name, words in listed.items()}

    def fitness(titles: Sequence[str]) -> int:
        found = _find(wanted, titles)
        return len(found) + len(optional) * sum(name in found for name in required)

    sheet = read_sheet(source, fitness, limit)
    if not sheet.titles:
        raise InputError(f"{source} is empty. It needs the columns {', '.join(required)}.")
    found = _find(wanted, sheet.titles)
    for name in required:
        if name not in found:
            others = "".join(f" or {other!r}" for other in wanted[name][1:3] if other != name)
            # Without a header the first row is data, which may identify someone.
            has = f" It has: {', '.join(sheet.titles[:12])[:200]}." if found else ""
            raise InputError(
                f"{source} has no column {name!r}{others}.{has} Its header row needs the "
                f"columns {', '.join(required)}."
            )
    return Table(source, sheet, found)


def _find(wanted: Mapping[str, list[str]], titles: Sequence[str]) -> dict[str, int]:
    places = {column_key(title).replace("_", ""): place for place, title in enumerate(titles)}
    found: dict[str, int] = {}
    for name, spellings in wanted.items():
        for spelling in spellings:
            place = places.get(spelling.replace("_", ""))
            if place is not None and place not in found.values():
                found[name] = place
                break
    return found


class Table:
    """Columns of cells. Each getter gives a value for every row, or names the line at fault."""

    def __init__(self, source: Location, sheet: Sheet, found: Mapping[str, int]) -> None:
        self.source = source
        self.titles: dict[str, str] = {}  # as the file spells each column
        self.zone = ""  # that the times state; set it first if they must agree with other ones
        self._columns: dict[str, Any] = {}
        self._lines, self._separator = sheet.lines, sheet.separator
        names = {place: name for name, place in found.items()}
        keys = [column_key(title) for title in sheet.titles]
        filled = np.zeros(len(sheet.lines), bool)
        for place, (title, column) in enumerate(zip(sheet.titles, sheet.columns, strict=True)):
            name = names.get(place, keys[place])
            if not name or (place not in names and name in found):  # a better column has its name
                continue
            if name in self._columns or (place in names and keys.count(keys[place]) > 1):
                raise InputError(f"{source} has two columns called {title!r}. Rename one.")
            if pa.types.is_string(column.type) or pa.types.is_large_string(column.type):
                column = pc.utf8_trim_whitespace(column.cast(pa.string()).fill_null(""))
            if not filled.all():
                is_text = pa.types.is_string(column.type)
                filled |= np.asarray(pc.not_equal(column, "") if is_text else column.is_valid())
            self.titles[name], self._columns[name] = unescape(title), column
        self.extras = [name for name in self._columns if name not in found]
        self.keep(filled)

    def __len__(self) -> int:
        return len(self._lines)

    def __contains__(self, column: str) -> bool:
        return column in self._columns

    def keep(self, rows: NDArray[np.bool_]) -> None:
        """Drop the other rows."""
        if not rows.all():
            self._lines = self._lines[rows]
            self._columns = {n: c.filter(pa.array(rows)) for n, c in self._columns.items()}

    def fail(self, row: int, column: str, problem: str) -> NoReturn:
        """Raise an error that goes on from "<file>, line <n>: <column> '<cell>'"."""
        cell = self._strings(column)[int(row)].as_py()
        shown = f" {cell[:60]!r}" if cell else ""
        line = f"{'line' if self._separator else 'row'} {self._lines[row]}"
        raise InputError(f"{self.source}, {line}: {self.titles[column]}{shown} {problem}")

    def check(self, bad: NDArray[np.bool_], column: str, problem: str) -> None:
        """`fail` at the first bad row, if there is one."""
        if bad.any():
            self.fail(int(bad.argmax()), column, problem)

    def text(self, column: str, *, required: bool = False) -> NDArray[Any]:
        """Strings as typed, so that 007 stays 007. An empty cell or absent column gives ""."""
        if column not in self:
            return np.full(len(self), "", object)
        values, codes = self._distinct(column)
        if required:
            empty = np.array([not value for value in values], bool)
            self.check(empty[codes], column, "is empty. Fill it in, or delete the row.")
        return np.array(values, object)[codes]

    def numbers(
        self, column: str, *, required: bool = False, finite: bool = True, elapsed: bool = False
    ) -> NDArray[np.float64]:
        """NaN for an empty cell, "n/a" and the like. With `elapsed`, H:MM:SS gives seconds."""
        if column not in self:
            return np.full(len(self), np.nan)
        values = self._plain_numbers(column)
        if values is None:
            values = self._spelled_numbers(column, elapsed=elapsed)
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
            values = self._spelled_times(column, day_first, plausible)
        early, late = np.datetime64("1700", "us"), np.datetime64("2250", "us")
        self.check((values < early) | (values > late), column, "has no likely year. Correct it.")
        if required:
            self.check(np.isnat(values), column, "has no time. Fill it in, or delete the row.")
        return values

    def _strings(self, column: str) -> Any:
        try:
            return self._columns[column].cast(pa.string()).fill_null("")
        except pa.ArrowException:
            raise InputError(
                f"{self.source}: column {self.titles[column]!r} holds neither text, numbers nor "
                "times. Leave it out."
            ) from None

    def _distinct(self, column: str) -> tuple[list[str], NDArray[np.int32]]:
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
            for cell in set(column[:_ROWS_FOR_DECIMAL_MARK].to_pylist())
            if isinstance(cell, str)
        } - {None}

    def _spelled_numbers(self, column: str, *, elapsed: bool) -> NDArray[np.float64]:
        texts, codes = self._distinct(column)
        marks = {cells.decimal_mark_of(text) for text in texts} - {None} or self._decimal_marks
        values = np.full(len(texts), np.nan)
        for index, text in enumerate(texts):
            if text.lower() in cells.MISSING:
                continue
            readings = {cells.parse_number(text, mark or ".") for mark in marks or ".,"}
            readings |= {cells.parse_elapsed(text) if elapsed else None}
            readings |= {{"true": 1.0, "false": 0.0}.get(text.lower())}
            readings -= {None}
            if len(readings) != 1:
                problem = (
                    "could be a decimal or thousands. Write it with a point and no other mark."
                    if readings
                    else "is not a number. Write digits only, without a unit."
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

    def _spelled_times(
        self, column: str, day_first: bool | None, plausible: Plausible | None
    ) -> Times:
        texts, codes = self._distinct(column)
        moments = [cells.parse_moment(text) for text in texts]
        for index, text in enumerate(texts):
            if moments[index] is None and text.lower() not in cells.MISSING:
                what = "a bare number" if cells.parse_number(text, ".") else "not a date and time"
                self.check(codes == index, column, f"is {what}. Write it like 2024-01-31 14:05:00.")
        self._check_zones(column, {moment.zone for moment in moments if moment})
        by_day, by_month = (
            np.array([moment and moment[order] for moment in moments], "datetime64[us]")[codes]
            for order in (0, 1)
        )
        given = np.array([moment is not None for moment in moments], bool)[codes]
        unreal = {True: given & np.isnat(by_day), False: given & np.isnat(by_month)}
        if day_first is None and (unreal[True].any() or unreal[False].any()):
            day_first = bool(unreal[True].sum() <= unreal[False].sum())
        if day_first is None and plausible is not None:
            fits = plausible(by_day).sum(), plausible(by_month).sum()
            if fits[0] != fits[1] and 2 * max(fits) > given.sum():
                day_first = bool(fits[0] > fits[1])
        if day_first is None:
            problem = (
                "could be day-first or month-first. Write dates like 2024-01-31, or say which "
                "with --day-first or --month-first (in a study file, day_first)."
            )
            self.check(given & (by_day != by_month), column, problem)
            return by_day
        order = "day-first" if day_first else "month-first"
        self.check(unreal[day_first], column, f"is no {order} date. Write all like 2024-01-31.")
        return by_day if day_first else by_month

    def _check_zones(self, column: str, spellings: set[str]) -> None:
        zones = {cells.utc_offset(spelling) for spelling in spellings if spelling}
        remedy = "Write every time on the recordings' own clock, without a zone."
        where = f"{self.source}: column {self.titles[column]!r}"
        if len(zones) > 1:
            raise InputError(f"{where} mixes time zones. {remedy}")
        if zones and self.zone not in ("", *zones):
            raise InputError(
                f"{where} is in the time zone {min(zones)}, and the times that it goes with are in "
                f"{self.zone}. {remedy}"
            )
        if zones:
            self.zone = min(zones)
            message = "%s: the time zone in %r is ignored; times are taken as written."
            log.warning(message, self.source, self.titles[column])
