"""When the rows of a table of events begin, and how long they last."""

import re
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from eegstore.tables import cells, dates, qualifiers
from eegstore.tables.dates import DAY, HALF_A_DAY, Plausible, Times
from eegstore.tables.roles import is_a_word_for_file, option
from eegstore.tables.table import Table
from eegstore.tables.titles import SECONDS_IN, meaning_of

Spans = Mapping[str, Sequence[tuple[datetime, datetime]]]  # when each patient was recorded
Seconds = NDArray[np.float64]
SECOND = np.timedelta64(1_000_000, "us")
_SPREADSHEET_EPOCH = np.datetime64("1899-12-30", "us")
_LIKE_A_CLOCK = re.compile(r"([01]?\d|2[0-3])[.,]?[0-5]\d|([01]\d|2[0-3])[0-5]\d[0-5]\d")
_ONE_COLON = re.compile(r"(\d{1,4}):([0-5]\d(?:[.,]\d+)?)")


def event_times(
    table: Table,
    day_first: bool | None,
    spans: Spans,
    *,
    may_be_long: NDArray[np.bool_] | bool = False,
) -> tuple[Times, Seconds, Seconds]:
    """Clock time, seconds into the recording, and duration; NaT or NaN where not given.

    An end that is a time of day is on the next day if that makes the event last under half a day,
    or if it `may_be_long`.
    """
    in_seconds = "recording" in table and _in_seconds(table)
    qualifiers.join_units(table, in_seconds=in_seconds)
    durations, recorded = _seconds(table, "duration"), _within(table, spans)
    if in_seconds:
        table.text("recording", required=True)
        offsets = _seconds(table, "onset")
        table.check(np.isnan(offsets), "onset", "has no number. Fill it in, or delete the row.")
        _refuse_clocks_as_seconds(table, offsets, recorded)
        starts = np.full(len(table), "NaT", "datetime64[us]")
        until_end = np.round(_seconds(table, "end", table.unit("onset")) - offsets, 6)
        if "date" in table:
            table.release("date")
    else:
        starts, ends = _clock_times(table, day_first, recorded, may_be_long)
        until_end = (ends - starts) / SECOND
        placed = "onset_s" in table and "recording" in table
        offsets = table.numbers("onset_s") if placed else np.full(len(table), np.nan)
        nowhere = np.isnat(starts) & (np.isnan(offsets) | (table.text("recording") == ""))
        table.check(nowhere, "onset", "has no time. Fill it in, or delete the row.")
        if is_a_word_for_file(table.titles.get("recording", "")) and not placed:
            table.release("recording")
    if "end" in table:
        disagree = np.abs(until_end - durations) > max(1, SECONDS_IN.get(table.unit("duration"), 1))
        table.check(disagree, "end", "disagrees with the duration in seconds. Correct one of them.")
    return starts, offsets, np.where(np.isnan(until_end), durations, until_end)


def _seconds(table: Table, role: str, usual_unit: str = "") -> Seconds:
    """A column of lengths of time, in the unit of each cell or else of the column."""
    if role not in table:
        return np.full(len(table), np.nan)
    unit, title = table.unit(role) or usual_unit, table.titles[role]
    texts, codes = table.distinct(role)
    # As an onset or an end, 0:12:34 could be a time of day, unless the user says otherwise.
    is_elapsed = role == "duration" or _is_stated_in_seconds(table)
    readings = [_spelled_seconds(t, unit) if is_elapsed or ":" not in t else None for t in texts]
    spelled = np.array(readings, float)[codes]
    bare = np.isnan(spelled) & np.array([cells.is_given(text) for text in texts], bool)[codes]
    if unit == "samples":
        table.check(bare, role, "counts samples or epochs. Give seconds.")
    problem = (
        "is not a number, and could be minutes or hours. For a minute and a half write 0:01:30 or "
        "90, or end the title with (mm:ss)."
    )
    one_colon = np.array([text.count(":") == 1 for text in texts], bool)[codes]
    table.check(bare & one_colon & is_elapsed, role, problem)
    if np.isnan(spelled).all() and ":" not in unit:
        return table.numbers(role) * SECONDS_IN.get(unit, 1)
    units = {w for t in texts if cells.parse_with_units(t) for w in re.findall(r"[^\d\s.,]+", t)}
    if ":" in unit or (not unit and any(SECONDS_IN.get(word.lower()) != 1 for word in units)):
        problem = f"has no unit, as others have. Add it, or give {option(title, f'{role}_s')}."
        table.check(bare, role, problem)
    table.rewrite(role, np.where(bare, table.text(role), ""))
    numbers = table.numbers(role) * SECONDS_IN.get(unit, 1)
    table.rewrite(role, (texts[code] for code in codes))
    return np.where(bare, numbers, spelled)


def _spelled_seconds(text: str, unit: str) -> float | None:
    if ":" in unit and (match := _ONE_COLON.fullmatch(text)):
        return (60 * int(match[1]) + float(match[2].replace(",", "."))) * (60 if "h" in unit else 1)
    elapsed = cells.parse_elapsed(text)
    return cells.parse_with_units(text) if elapsed is None else elapsed


def _is_stated_in_seconds(table: Table) -> bool:
    return table.stated.get("onset", "onset") != "onset"


def _in_seconds(table: Table) -> bool:
    """By most of the onsets, so that the error for a bad one names that one."""
    if _is_stated_in_seconds(table):
        return True
    given = list(filter(cells.is_given, table.text("onset")))
    clocks = [t for t in given if re.search(r"[:/]|\d-\d", t) or cells.parse_time_of_day(t)]
    return 2 * len(clocks) < len(given) or not (given or "onset_s" in table)


def _refuse_clocks_as_seconds(table: Table, offsets: Seconds, recorded: Plausible) -> None:
    if table.unit("onset") or not len(table):
        return
    remedy = (
        f"If it is seconds into the recording, give {option(table.titles['onset'], 'onset_s')}."
    )
    texts = table.text("onset")
    is_padded = any(re.fullmatch(r"0\d{3}|0\d{5}", text) for text in texts)
    # Three digits are too common as seconds, unless the title speaks of a time.
    meaning = meaning_of(table.titles["onset"])
    is_likely = (meaning and meaning.word == "time") or any(len(text) > 3 for text in texts)
    if (is_padded or ("date" in table and is_likely)) and all(map(_LIKE_A_CLOCK.fullmatch, texts)):
        table.fail(0, "onset", f"could be a time of day. If so, write it like 14:05:00. {remedy}")
    days = np.clip(offsets, 0, 100_000)
    as_dates = _SPREADSHEET_EPOCH + (days * 86_400).astype("timedelta64[s]")
    if (offsets % 1).any() and 2 * recorded(as_dates).sum() > len(table):
        problem = "is a bare number that could be a spreadsheet's date. If so, write it like"
        table.fail(0, "onset", f"{problem} 2024-01-31 14:05:00. {remedy}")


def _within(table: Table, spans: Spans) -> Plausible:
    patients, margin = table.text("patient"), timedelta(days=1)

    def recorded(times: Times) -> NDArray[np.bool_]:
        return np.array(
            [
                time is not None
                and any(first - margin <= time <= last + margin for first, last in spans.get(p, ()))
                for p, time in zip(patients, times.tolist(), strict=True)
            ],
            bool,
        )

    return recorded


def _clock_times(
    table: Table, day_first: bool | None, recorded: Plausible, may_be_long: NDArray[np.bool_] | bool
) -> tuple[Times, Times]:
    qualifiers.split_ranges(table)
    shares_half = "end" in qualifiers.join_halves(table, ("onset", "end"))
    is_dated = "date" in table or table.is_stated("night")
    is_clock = dates.holds_times_of_day(table, "onset")
    if not (is_dated and is_clock):  # 14.05.10 could be either
        moments = [cells.parse_moment(text) for text in table.text("onset")]
        bare = np.array([moment is not None and not moment.has_clock for moment in moments], bool)
        table.check(bare, "onset", "has no time of day. Write it like 2024-01-31 14:05:00.")
    if is_clock and not is_dated:
        problem = f"has no date. Add it, or name its column with {option('TITLE', 'date')}."
        if "recording" in table:
            problem = (
                "could be a time of day or into the recording. Add its date, or else give "
                f"{option(table.titles['onset'], 'onset_s')}."
            )
        table.check(table.text("onset") != "", "onset", problem)
    starts = dates.dated_times(table, "onset", day_first, recorded)

    def soon(times: Times) -> NDArray[np.bool_]:
        return (times >= starts.astype("datetime64[D]")) & (times < starts + DAY)

    if dates.holds_times_of_day(table, "end"):
        clock = dates.times_of_day(table, "end")
        ends = starts.astype("datetime64[D]") + clock
        if shares_half:  # across noon or midnight, the end is in the other half
            ends = np.where(starts - ends > HALF_A_DAY / 2, ends + HALF_A_DAY, ends)
        past_midnight = (starts - ends > HALF_A_DAY) | (may_be_long & (starts > ends))
        ends = np.where(past_midnight, ends + DAY, ends)
        days = table.times("end_date", day_first=day_first, plausible=soon).astype("datetime64[D]")
        ends = np.where(np.isnat(days), ends, days + clock)
    else:
        ends = table.times("end", day_first=day_first, plausible=soon)
    qualifiers.check_zone_columns(table)
    return starts, ends
