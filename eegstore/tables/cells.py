"""Numbers, dates and times as people spell them."""

import re
from datetime import datetime, timedelta
from typing import NamedTuple

from eegstore.tables.titles import SECONDS_IN, words_of

MISSING = frozenset({"", "n/a", "na", "nan", "nat", "none", "null", "#n/a", "<na>", "-", "–", "?"})
# A true minus sign, and the full-width forms of East Asian keyboards.
_PLAIN_SIGNS = {ord("−"): "-"} | {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}
_PLAIN_LETTERS = str.maketrans("äçéû\u202f", "aceu ")
_MONTHS = (  # English, German, French, Spanish, Portuguese, Italian and Dutch, where they differ
    "january januari janvier enero janeiro gennaio",
    "february februari fevrier febrero fevereiro febbraio",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mayo maio maggio mei",
    "june junio juin junho giugno",
    "july julio juillet julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.]| ?h ?)(?P<minute>\d\d)"
    r"(?:(?:[:.]|m(?:in)?)(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?(?:s|m|min| ?h| uhr)?"
    r"\s*(?P<half>[ap]\.? ?m\.?)?\s*(?P<zone>z|utc|gmt|[+-]\d\d(?::?\d\d)?)?"
)
_DATES = [
    re.compile(rf"(?:[a-z]{{3,9}},?\s+)??{date}(?:(?:t|_|,?\s+){_CLOCK})?", re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?|[a-z]{3,9})[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]",
        r"(?P<day>\d\d?)\.\s?(?P<month>\d\d?)\.\s?(?P<year>\d{4}|\d\d)",
        r"(?P<either>\d\d?)/(?P<other>\d\d?)/(?P<year>\d{4}|\d\d)",
        r"(?P<either>\d\d?)-(?P<other>\d\d?)-(?P<year>\d{4})",
        r"(?P<day>\d\d?)\.?[-/ ]?(?P<month>[a-z]{3,10})\.?[-/, ]*(?P<year>\d{4}|\d\d)",
        r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
] + [
    re.compile(
        r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)[t_ ]"
        r"(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)(?:\.(?P<part>\d+))?(?P<zone>z)?",
        re.ASCII,
    )
]


class Moment(NamedTuple):
    """A date as written. A reading that gives no real date is None."""

    day_first: datetime | None
    month_first: datetime | None
    has_clock: bool
    zone: str


def is_given(text: str) -> bool:
    return text.lower() not in MISSING


def full_year(year: int) -> int:
    """EDF's rule for two digits, which suits recordings: 1985 to 2084."""
    return year if year > 99 else year + (1900 if year >= 85 else 2000)


def month_number(name: str) -> int:
    """From a name or its first three or more letters; 0 unless that is one month."""
    found = [n for n, names in enumerate(_MONTHS, 1) if f" {name.lower()}" in f" {names}"]
    return found[0] if len(found) == 1 else 0


def parse_moment(text: str) -> Moment | None:
    lower = text.lower().translate(_PLAIN_LETTERS).replace(" de ", " ")
    match = next((found for pattern in _DATES if (found := pattern.fullmatch(lower))), None)
    if match is None:
        return None
    parts = match.groupdict()
    clock = _time_of_day(parts) if parts["hour"] else timedelta(0)

    def reading(day: str, month: str) -> datetime | None:
        number = int(month) if month.isdigit() else month_number(month)
        try:
            date = datetime(full_year(int(parts["year"])), number, int(day))
            return None if clock is None else date + clock
        except (ValueError, OverflowError):
            return None

    if "either" in parts:
        readings = (
            reading(parts["either"], parts["other"]),
            reading(parts["other"], parts["either"]),
        )
    else:
        readings = (reading(parts["day"], parts["month"]),) * 2
    return Moment(*readings, bool(parts["hour"]), parts["zone"] or "") if any(readings) else None


def parse_time_of_day(text: str) -> timedelta | None:
    match = re.fullmatch(_CLOCK, text.lower(), re.ASCII)
    # "12.30" is more likely a number than half past twelve.
    is_clock = match and (match["second"] or match["half"] or re.search(r":|h ?\d|uhr", match[0]))
    return _time_of_day(match.groupdict()) if match and is_clock else None


def zone_of_time(text: str) -> str:
    """The zone that follows a time of day, as written."""
    match = re.fullmatch(_CLOCK, text.lower(), re.ASCII)
    return (match and match["zone"]) or ""


def _time_of_day(parts: dict[str, str]) -> timedelta | None:
    hour, minute, second = (int(parts[name] or 0) for name in ("hour", "minute", "second"))
    if half := parts.get("half"):
        if not 1 <= hour <= 12:
            return None
        hour = hour % 12 + 12 * half.startswith("p")
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        return None
    return timedelta(hours=hour, minutes=minute, seconds=second + float(f"0.{parts['part'] or 0}"))


def parse_elapsed(text: str) -> float | None:
    """Seconds from H:MM:SS. With one colon it could be hours or minutes, so that is None."""
    match = re.fullmatch(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)", text, re.ASCII)
    if match is None:
        return None
    return 3600 * int(match[1]) + 60 * int(match[2]) + float(match[3].replace(",", "."))


def parse_with_units(text: str) -> float | None:
    """Seconds from "90 s", "1,5 min", "1m30s" or 1'30"."""
    spelled = re.sub("['′’]", "min", re.sub("[\"″”]|''|’’", "s", text))
    part = r"(\d{1,9}(?:\.\d+|,\d\d?)?) ?([^\W\d]+)\.? ?"
    if not re.fullmatch(f"(?:{part}){{1,3}}", spelled):
        return None
    parts = [(number, "".join(words_of(unit))) for number, unit in re.findall(part, spelled)]
    if not all(unit in SECONDS_IN for _, unit in parts):
        return None
    return sum(float(number.replace(",", ".")) * SECONDS_IN[unit] for number, unit in parts)


def parse_number(text: str, decimal_mark: str) -> float | None:
    """With this decimal mark, and the other, spaces or apostrophes between thousands."""
    text = text.translate(_PLAIN_SIGNS).lower()
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    if text.lstrip("+-") in ("inf", "infinity") and len(text) - len(text.lstrip("+-")) < 2:
        return float(text)
    between = f"[{'.' if decimal_mark == ',' else ','} '’\u202f]"
    mark = re.escape(decimal_mark)
    whole = rf"[1-9]\d{{0,2}}(?:{between}\d{{3}})+|\d+"
    if not re.fullmatch(rf"[+-]?(?:(?:{whole})(?:{mark}\d*)?|{mark}\d+)(?:e[+-]?\d+)?", text):
        return None
    return float(re.sub(between, "", text).replace(",", ".")) / scale


def decimal_mark_of(text: str) -> str | None:
    """The mark that this cell proves; "1,234" and "12" prove none."""
    if "." not in text and "," not in text:
        return None
    marks = [mark for mark in ".," if parse_number(text, mark) is not None]
    return marks[0] if len(marks) == 1 else None


def utc_offset(zone: str) -> str:
    """One spelling, such as "+01:00", for each `Moment.zone`."""
    digits = re.sub(r"\D", "", zone).ljust(4, "0")
    return f"{'-' if zone.startswith('-') and int(digits) else '+'}{digits[:2]}:{digits[2:]}"
