"""Columns of dates and times of day, and their zones."""

import logging
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.tables import cells

if TYPE_CHECKING:
    from eegstore.tables.table import Table

log = logging.getLogger("eegstore")
Times = NDArray[np.datetime64]
# Says of each row's time whether it lies where recordings are.
Plausible = Callable[[Times], NDArray[np.bool_]]
DAY = np.timedelta64(1, "D")
HALF_A_DAY = np.timedelta64(12, "h")


def spelled_times(
    table: "Table", column: str, day_first: bool | None, plausible: Plausible | None
) -> Times:
    """The work of `Table.times`, where the cells are not plain ISO 8601."""
    texts, codes = table.distinct(column)
    moments = [cells.parse_moment(text) for text in texts]
    for index, text in enumerate(texts):
        if moments[index] is None and cells.is_given(text):
            what = "a bare number" if cells.parse_number(text, ".") else "not a date and time"
            table.check(codes == index, column, f"is {what}. Write it like 2024-01-31 14:05:00.")
    check_zones(table, column, [moment.zone if moment else "" for moment in moments], codes)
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
        table.check(given & (by_day != by_month), column, problem)
        return by_day
    order = "day-first" if day_first else "month-first"
    table.check(unreal[day_first], column, f"is no {order} date. Write all like 2024-01-31.")
    return by_day if day_first else by_month


def holds_times_of_day(table: "Table", column: str) -> bool:
    """By most of its first cells, so that the error for a bad one names that one."""
    texts = table.sample(column) if column in table else []
    return 0 < len(texts) <= 2 * sum(cells.parse_time_of_day(text) is not None for text in texts)


def times_of_day(table: "Table", column: str) -> NDArray[Any]:
    """Since midnight; NaT where missing."""
    texts, codes = table.distinct(column)
    times = np.array([cells.parse_time_of_day(text) for text in texts], "timedelta64[us]")
    odd = np.isnat(times) & np.array([cells.is_given(text) for text in texts], bool)
    problem = "is not a time of day, as the others are. Write it like 14:05:00."
    table.check(odd[codes], column, problem)
    check_zones(table, column, [cells.zone_of_time(text) for text in texts], codes)
    return times[codes]


def dated_times(
    table: "Table", column: str, day_first: bool | None, plausible: Plausible | None = None
) -> Times:
    """The times of a column, which may have its dates in `date`, or in `night` the evening's."""
    dated_by = "night" if table.is_stated("night") else "date"
    if dated_by not in table or not holds_times_of_day(table, column):
        if "date" in table:
            table.release("date")
        return table.times(column, day_first=day_first, plausible=plausible)
    clock = times_of_day(table, column)
    days = table.times(dated_by, day_first=day_first, plausible=plausible).astype("datetime64[D]")
    problem = "is empty. Give every row its date, also where it is that of the row above."
    table.check(np.isnat(days) & ~np.isnat(clock), dated_by, problem)
    if dated_by == "night":
        days = np.where(clock < HALF_A_DAY, days + DAY, days)
    times: Times = days + clock
    return times


def check_zones(
    table: "Table", column: str, spellings: Sequence[str], codes: NDArray[np.int32]
) -> None:
    """`spellings` has the zone, or "", of each of the column's `distinct` cells."""
    offsets = [spelling and cells.utc_offset(spelling) for spelling in spellings]
    zones = list(dict.fromkeys(filter(None, offsets)))
    remedy = "Write every time on the recordings' own clock, without a zone."
    where = f"{table.source}: column {table.titles[column]!r}"
    if len(zones) > 1:
        line = table.line(int((codes == offsets.index(zones[1])).argmax()))
        raise InputError(
            f"{where} mixes time zones: {zones[0]}, and in {line} {zones[1]}, as when the clocks "
            "change. Convert the times of all tables to one clock that does not change: that of "
            "the recordings or, if there are none, UTC."
        )
    if zones and table.zone not in ("", *zones):
        raise InputError(
            f"{where} is in the time zone {zones[0]}, and the times that it goes with are in "
            f"{table.zone}. {remedy}"
        )
    if zones:
        table.zone = zones[0]
        message = "%s: the time zone in %r is ignored; times are taken as written."
        log.warning(message, table.source, table.titles[column])
