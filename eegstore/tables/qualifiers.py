"""Columns that complete another one's times: AM or PM, a unit, a zone. And two times in a cell."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from eegstore.tables import cells, dates
from eegstore.tables.roles import KEEP, option
from eegstore.tables.table import Table
from eegstore.tables.titles import COUNTS, DURATION, SECONDS_IN, squeezed, vocabulary, words_of

_NIGHT = "night"
_PLAIN_HALVES = {
    **dict.fromkeys(vocabulary("am vorm vormittags 上午 午前 오전"), "AM"),
    **dict.fromkeys(vocabulary("pm nachm nachmittags 下午 午後 오후"), "PM"),
}
# These are as often a remark, so they count only on the user's word or under a title that says so.
_HALVES = {
    **dict.fromkeys(vocabulary("a morning morgens matin manhã mañana mattina утро 早上"), "AM"),
    **dict.fromkeys(
        vocabulary("p afternoon evening abends aprèsmidi soir tarde pomeriggio sera вечер 晚上"),
        "PM",
    ),
    **dict.fromkeys(vocabulary("night nachts nuit noite noche notte madrugada ночь"), _NIGHT),
    **_PLAIN_HALVES,
}
_HALF_TITLES = vocabulary("pm ispm ampm meridiem meridian")
_UNIT_TITLES = vocabulary("unit units einheit unité unidade unidad unità eenheid единица 单位 単位")
_ZONE_TITLES = vocabulary("timezone tz utc zeitzone fuseau fuso")
_CLOCK = r"\d\d?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.?m\.?)?"
_RANGE = re.compile(rf"(.*?{_CLOCK})( ?(?:[-–—~]|to|bis|à|a|até) ?)({_CLOCK})", re.IGNORECASE)
_ZONE = re.compile(r"(0\d|1[0-2]):(00|30)")  # of those west of Greenwich, which have a hyphen
_NAMED_ZONE = re.compile(r"[A-Za-z_/ ]*(?:[+-]\d\d?(?::?\d\d)?)?|\d\d?")
_HOUR = re.compile(r"(?<![\d:.])(\d\d?)[:.h]\d\d(?:[:.]\d\d(?:[.,]\d+)?)?$")


def join_halves(table: Table, timed: Sequence[str]) -> set[str]:
    """Put AM and PM into the cells of the `timed` columns. Gives those that had to share one."""
    timed = [role for role in timed if role in table]
    found = _columns_of(table, "am_pm", lambda text: squeezed(text) in _HALVES)
    own = {}
    for name in found or [n for n in table.unexplained() if _is_titled_as_half(table, n)]:
        distances = {role: table.places[name] - table.places[role] for role in timed}
        own[min(timed, key=lambda role: (distances[role] < 0, abs(distances[role])))] = name
    shared = set()
    for role in timed if own else ():
        name = own.get(role) or next(iter(own.values()))
        if _join_half(table, role, name, is_own=role in own) and role not in own:
            shared.add(role)
    return shared


def _join_half(table: Table, role: str, name: str, *, is_own: bool) -> bool:
    texts, words = table.text(role), [squeezed(text) for text in table.text(name)]
    hours = np.array([int(m[1]) if (m := _HOUR.search(text)) else -1 for text in texts])
    halves = np.array([_HALVES.get(word, "") for word in words], object)
    halves = np.where(halves == _NIGHT, np.where((hours > 6) & (hours != 12), "PM", "AM"), halves)
    is_am, is_pm = halves == "AM", halves == "PM"
    changes = (is_pm & (hours >= 1) & (hours < 12)) | (is_am & (hours == 12))
    contradicts = (is_am & (hours > 12)) | (is_pm & (hours == 0))
    title, keep = (
        table.titles[role],
        f"If it is only a remark, give {option(table.titles[name], KEEP)}.",
    )
    is_meant = name in (*table.stated, *table.untitled) or _is_titled_as_half(table, name)
    is_plain = all(word in _PLAIN_HALVES for word in words if word in _HALVES)
    has_24_hours = (hours > 12).any() or (hours == 0).any()
    if not is_meant and (contradicts.any() or (has_24_hours and not is_plain)):
        return False  # someone's initials, or a remark on the time of day
    if is_own:
        table.check(contradicts, name, f"contradicts {title!r}. Correct one of them. {keep}")
    if not changes.any() and (has_24_hours or not is_meant or not table.sample(name)):
        return False
    is_beside = min(abs(table.places[name] - table.places[r]) for r in _timed(table)) == 1
    if not (is_meant or (is_beside and is_plain)):
        problem = f"could belong to {title!r}. If so, give {option(table.titles[name], 'am_pm')}."
        table.check(changes, name, f"{problem} {keep}")
    needed = (hours >= 1) & (hours <= 12)
    table.check(needed & ~is_am & ~is_pm, name, f"is neither AM nor PM. Write one of them. {keep}")
    if changes.any():
        table.rewrite(role, np.where(needed, texts + " " + halves, texts))
        _use(table, name)
    return bool(changes.any())


def _is_titled_as_half(table: Table, name: str) -> bool:
    words = {*words_of(table.titles[name])}
    return {"am", "pm"} <= words or squeezed(table.titles[name]) in _HALF_TITLES


def join_units(table: Table, *, in_seconds: bool) -> None:
    """Put the words of a column of units into the cells of the duration."""
    counted = [role for role in ("duration", *("onset",) * in_seconds) if role in table]
    names = _columns_of(table, "unit", _is_a_unit) if counted else ()
    for name in (name for name in names if name in table.stated or _is_a_times_unit(table, name)):
        counts = np.array([squeezed(text) in COUNTS for text in table.text(name)], bool)
        if counts.any() and not (name in table.stated or _titled(table, name, _UNIT_TITLES)):
            continue  # such as a column that says what was scored
        keep = option(table.titles[name], KEEP)
        problem = f"is no unit of time. Give the times in seconds or, if they are, give {keep}."
        table.check(counts, name, problem)
        factors = np.array([SECONDS_IN.get(squeezed(text), np.nan) for text in table.text(name)])
        if all(SECONDS_IN.get(table.unit(role), 1) == f for role in counted for f in {*factors}):
            continue
        is_clear = not in_seconds or name in table.stated or table.unit("onset")
        if "duration" in table and (is_clear or _titled(table, name, DURATION)):
            lengths, units = table.text("duration"), table.text(name)
            given = np.array([cells.is_given(text) for text in lengths], bool)
            problem = "has no unit, as the others have. Fill it in."
            table.check(given & np.isnan(factors), "duration", problem)
            table.rewrite("duration", np.where(given, lengths + " " + units, lengths))
            _use(table, name)
            continue
        own, other = table.titles[name], table.titles["onset"]
        problem = (
            f"could be the unit of any of the times. If it is the duration's, give "
            f"{option(own, 'unit')}; or else give each time its unit, as with "
            f"{option(other, 'onset_min')}, and {option(own, KEEP)}."
        )
        table.check(factors != 1, name, problem)


def _is_a_unit(text: str) -> bool:
    return squeezed(text) in SECONDS_IN or squeezed(text) in COUNTS


def _is_a_times_unit(table: Table, name: str) -> bool:
    """Not that of a further number before it, nor letters that could stand for anything."""
    before = [other for other in table.extras if table.places[other] == table.places[name] - 1]
    if before and table.sample(before[0]) and table.is_numeric(before[0]):
        return _titled(table, name, DURATION)
    is_titled = name in table.untitled or _titled(table, name, _UNIT_TITLES)
    return is_titled or any(len(text) > 1 for text in table.sample(name))


def check_zone_columns(table: Table) -> None:
    """A column of time zones is held to the rules for a zone in a cell."""
    for name in table.unexplained():
        words = words_of(table.titles[name])
        if not ({*words} & _ZONE_TITLES or words == ("time", "zone")):
            continue
        texts, codes = table.distinct(name)
        given = [index for index, text in enumerate(texts) if cells.is_given(text)]
        if not given or not all(_NAMED_ZONE.fullmatch(texts[index]) for index in given):
            continue  # such as the same times in UTC
        first: dict[str, int] = {}
        pairs = zip(table.text("patient"), codes.tolist(), strict=True)
        changes = [code in given and first.setdefault(p, code) != code for p, code in pairs]
        problem = (
            "mixes time zones for one patient. Convert the times to one clock or, if they are on "
            f"the recordings' clock already, give {option(table.titles[name], KEEP)}."
        )
        table.check(np.array(changes, bool), name, problem)
        zone = cells.zone_of_time(f"00:00 {texts[given[0]]}")
        if zone and table.zone and cells.utc_offset(zone) != table.zone:
            dates.check_zones(table, name, [zone], codes)


def split_ranges(table: Table) -> None:
    """Make an onset and an end of "14:05:10-14:07", which must not pass for a time and its zone."""
    texts = table.text("onset")
    ranges = [_RANGE.fullmatch(text) for text in texts]
    found = [match for match in ranges if match]
    if not found or "end" in table:
        _refuse_ranges(table, [bool(match and not _could_be_zone(match)) for match in ranges])
    elif all(map(_could_be_zone, found)):
        _refuse_ranges(table, [bool(m) for m in ranges] if all(map(_could_be_end, found)) else [])
    else:
        table.rewrite("end", (m[3] if m else "" for m in ranges), table.titles["onset"])
        table.rewrite("onset", (m[1] if m else text for m, text in zip(ranges, texts, strict=True)))
        table.places["end"] = table.places["onset"]


def _refuse_ranges(table: Table, rows: list[bool]) -> None:
    problem = "could be a range of times. Put the end in a column of its own, and leave zones out."
    table.check(np.array(rows, bool), "onset", problem)


def _could_be_zone(match: re.Match[str]) -> bool:
    return match[2] in ("-", " -") and bool(_ZONE.fullmatch(match[3]))


def _could_be_end(match: re.Match[str]) -> bool:
    """A program that writes "T" or a date's seconds before a zone means a zone."""
    first, second = (cells.parse_time_of_day(text) for text in (match[1].split()[-1], match[3]))
    if first is None or second is None or (" " in match[1] and match[1].count(":") == 2):
        return False
    return 0 <= (second - first).total_seconds() <= 3600


def _columns_of(table: Table, role: str, fits: Callable[[str], bool]) -> list[str]:
    """The column that the user gives this role, or else those whose cells mostly fit it."""
    if table.is_stated(role):
        return [role]
    samples = {
        name: table.sample(name) for name in table.unexplained() if not table.is_measured(name)
    }
    return [n for n, texts in samples.items() if texts and 2 * sum(map(fits, texts)) > len(texts)]


def _timed(table: Table) -> list[str]:
    return [role for role in ("onset", "end", "time") if role in table and role not in table.extras]


def _titled(table: Table, name: str, words: frozenset[str]) -> bool:
    return not words.isdisjoint(words_of(table.titles[name]))


def _use(table: Table, name: str) -> None:
    table.extras = [other for other in table.extras if other != name]
    table.untitled = [other for other in table.untitled if other != name]
    table.qualifiers.add(name)
