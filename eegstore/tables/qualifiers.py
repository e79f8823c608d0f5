"""Columns that complete another one's times: AM or PM, a unit, a zone. And two times in a cell."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from eegstore.tables import cells, dates
from eegstore.tables.roles import KEEP, option
from eegstore.tables.table import Table
from eegstore.tables.titles import SECONDS_IN, vocabulary, words_of

_HALVES = {
    **dict.fromkeys(vocabulary("am vorm vormittags 上午 午前 오전"), "AM"),
    **dict.fromkeys(vocabulary("pm nachm nachmittags 下午 午後 오후"), "PM"),
}
_HALF_TITLES = vocabulary("am pm ampm meridiem meridian")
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
    own = {}
    for name in _columns_of(table, "am_pm", lambda text: _word(text) in _HALVES):
        distances = {role: table.places[name] - table.places[role] for role in timed}
        own[min(timed, key=lambda role: (distances[role] < 0, abs(distances[role])))] = name
    shared = set()
    for role in timed if own else ():
        name = own.get(role) or next(iter(own.values()))
        if _join_half(table, role, name, is_own=role in own) and role not in own:
            shared.add(role)
    return shared


def _join_half(table: Table, role: str, name: str, *, is_own: bool) -> bool:
    texts, halves = table.text(role), [_HALVES.get(_word(text), "") for text in table.text(name)]
    hours = np.array([int(m[1]) if (m := _HOUR.search(text)) else -1 for text in texts])
    is_am, is_pm = (np.array([half == which for half in halves], bool) for which in ("AM", "PM"))
    changes = (is_pm & (hours >= 1) & (hours < 12)) | (is_am & (hours == 12))
    contradicts = (is_am & (hours > 12)) | (is_pm & (hours == 0))
    keep = f"If it is only a remark, give {option(table.titles[name], KEEP)}."
    title = table.titles[role]
    if is_own:
        table.check(contradicts, name, f"contradicts {title!r}. Correct one of them. {keep}")
    if not changes.any():
        return False
    is_beside = min(abs(table.places[name] - table.places[r]) for r in _timed(table)) == 1
    if not (is_beside or name in ("am_pm", *table.untitled) or _titled(table, name, _HALF_TITLES)):
        problem = f"could belong to {title!r}. If so, give {option(table.titles[name], 'am_pm')}."
        table.check(changes, name, f"{problem} {keep}")
    unclear = ~is_am & ~is_pm & (hours >= 1) & (hours <= 12)
    table.check(unclear, name, "is neither AM nor PM, as the others are. Fill it in.")
    joined = (
        f"{t} {h}" if 1 <= n <= 12 else t for t, h, n in zip(texts, halves, hours, strict=True)
    )
    table.rewrite(role, joined)
    _use(table, name)
    return True


def join_units(table: Table, *, in_seconds: bool) -> None:
    """Put the words of a column of units into the cells of the duration."""
    counted = [role for role in ("duration", *("onset",) * in_seconds) if role in table]
    for name in (
        _columns_of(table, "unit", lambda text: _word(text) in SECONDS_IN) if counted else ()
    ):
        factors = np.array([SECONDS_IN.get(_word(text), np.nan) for text in table.text(name)])
        follows = table.places[name] - 1 == table.places.get("duration")
        is_titled = name == "unit" or _titled(table, name, _UNIT_TITLES)
        if not is_titled and all(len(text) == 1 and text.isupper() for text in table.sample(name)):
            continue  # M is a sex
        if all(SECONDS_IN.get(table.unit(role), 1) == f for role in counted for f in {*factors}):
            continue
        if "duration" in table and (name in table.stated or follows or counted == ["duration"]):
            pairs = list(zip(table.text("duration"), table.text(name), strict=True))
            table.rewrite(
                "duration", (f"{n} {u}".strip() if cells.is_given(n) else n for n, u in pairs)
            )
            _use(table, name)
            continue
        title, role = table.titles[counted[0]], counted[0]
        problem = (
            "could be the unit of any of the times. Give each its unit, as with "
            f"{option(title, f'{role}_min')}, and then {option(table.titles[name], KEEP)}."
        )
        table.check(factors != 1, name, problem)


def check_zone_columns(table: Table) -> None:
    """A column of time zones is held to the rules for a zone in a cell."""
    for name in table.extras:
        words = words_of(table.titles[name])
        if name in table.stated or not ({*words} & _ZONE_TITLES or words == ("time", "zone")):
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
    if role in table.stated and table.stated[role] == role:
        return [role]
    samples = {
        n: table.sample(n) for n in (*table.extras, *table.untitled) if n not in table.stated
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


def _word(text: str) -> str:
    return "".join(words_of(text))
