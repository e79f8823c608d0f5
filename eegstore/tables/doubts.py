"""Further columns of a table of seizures that could change its times, and so stop the command."""

import re

import numpy as np

from eegstore.tables import cells, dates
from eegstore.tables.dates import Times
from eegstore.tables.event_times import Seconds, Spans
from eegstore.tables.roles import IGNORE, KEEP, option
from eegstore.tables.table import Table
from eegstore.tables.titles import NO, SECONDS_IN, meaning_of, squeezed, vocabulary, words_of

LONG_SEIZURE_S = 3600
_SAME_ONSET_S = 60  # as two readers may place it
_DAY_S = 86_400
_OF_CLOCKS = vocabulary("clock time zeit uhr horloge relógio reloj hora heure")
_CORRECTIONS = vocabulary(
    "correction drift skew shift error korrektur versatz décalage correção corrección desvio"
)
_REVISED = vocabulary(
    "corrected revised adjusted actual true korrigiert korrigierter corrigé corrigido corregido"
)
_NEXT_DAY = re.compile(
    r"(is|onset)?((next|following)day|dayafter|day(offset|shift)|(after|past)midnight)|folgetag"
    r"|nachstertag|nachmitternacht|lendemain|joursuivant|dia(seguinte|siguiente)|giornodopo"
)


def refuse_unused_times(table: Table, starts: Times, offsets: Seconds, lasts: Seconds) -> None:
    """Stop at a column that holds other seizures, the missing ends, or a part of a time."""
    for name in table.unexplained():
        _refuse_next_days(table, name)
        if not any(any(map(str.isdigit, text)) for text in table.sample(name)):
            continue
        title = table.titles[name]
        given = np.array([cells.is_given(text) for text in table.text(name)], bool)
        keep = f"If it is only a remark, give {option(title, KEEP)}."
        if _repeats_the_onset(table, name):
            lags = _lags(table, name, starts, offsets)
            is_new = ~(np.abs(lags) <= _SAME_ONSET_S) & ~np.isin(
                table.text(name), table.text("onset")
            )
            problem = f"could be a further seizure. Give each its own row. {keep}"
            table.check(given & is_new, name, problem)
        if _corrects_the_clock(title):
            changes = np.array([bool(re.search("[1-9]", text)) for text in table.text(name)], bool)
            table.check(changes, name, f"could shift the times. Add it to them. {keep}")
        if role := _rivalled_role(table, name):
            problem = (
                f"differs from {table.titles[role]!r}. If it is the right one, give "
                f"{option(title, role)}. {keep}"
            )
            table.check(given & (table.text(name) != table.text(role)), name, problem)
        seconds = _as_length(table, name)
        if seconds is not None and not _repeats_the_clock(table, name, starts):
            differs = (seconds > 0) & (np.abs(seconds - lasts) > np.maximum(1, 0.4 * seconds))
            differs &= not _is_rounded(seconds, lasts)
            problem = f"could be part of the onset or the duration. Join them in one cell. {keep}"
            table.check(differs, name, problem)
        if "duration" not in table and "end" not in table and not _is_an_onset(title):
            lags = _lags(table, name, starts, np.full(len(table), np.nan))[given]
            if ((lags > 0) & (lags <= LONG_SEIZURE_S)).all():
                problem = f"could be the end. If so, give {option(title, 'end')}. {keep}"
                table.check(given, name, problem)
        if (
            "duration" not in table
            and "end" not in table.stated
            and _is_the_recordings(table, name)
        ):
            remedies = " or ".join(option(table.titles["end"], role) for role in ("end", IGNORE))
            problem = f"could go with {table.titles['onset']!r} or with {title!r}. Give {remedies}."
            table.check(given, "end", problem)


def _refuse_next_days(table: Table, name: str) -> None:
    """A flag such as "next day", where the date has a column of its own."""
    title = table.titles[name]
    if "date" in table and _NEXT_DAY.fullmatch(squeezed(title)):
        flags = [cells.is_given(text) and squeezed(text) not in NO for text in table.text(name)]
        problem = (
            "could move the onset to another day. Give each row the onset's own date, then "
            f"{option(title, KEEP)}."
        )
        table.check(np.array(flags, bool), name, problem)


def refuse_starts_of_recordings(table: Table, starts: Times, spans: Spans) -> None:
    """A vague "start" that is when each recording began, beside a column that may be the onset."""
    meaning = meaning_of(table.titles["onset"])
    if "onset" in table.stated or not meaning or meaning.subject == "seizure":
        return
    given = [name for name in table.unexplained() if table.sample(name)]
    times = [name for name in given if _is_a_bare_time(table, name)]
    numbers = times or [name for name in given if table.is_numeric(name)]
    if meaning.word == "onset" or not numbers:
        return
    at_a_start = [
        start and any(abs((start - first).total_seconds()) < 1 for first, _ in spans.get(name, ()))
        for name, start in zip(table.text("patient"), starts.tolist(), strict=True)
    ]
    if len(table) and all(at_a_start):
        own, other = table.titles["onset"], table.titles[numbers[0]]
        role = "onset_s" if table.is_numeric(numbers[0]) else "onset"
        problem = (
            f"is when the recording begins. If the onset is in {other!r} or another column, give "
            f"{option(other, role)} or the like; if not, {option(own, 'onset')}."
        )
        table.fail(0, "onset", problem)


def could_give_ends(table: Table) -> list[str]:
    """The stored columns that hold digits, in a table that has neither ends nor durations."""
    if "end" in table or "duration" in table:
        return []
    free = (n for n in table.unexplained() if n in table.kept and not _is_an_onset(table.titles[n]))
    return [name for name in free if any(text[0].isdigit() for text in table.sample(name))]


def _is_an_onset(title: str) -> bool:
    return (meaning := meaning_of(title)) is not None and meaning.role == "onset"


def _is_a_bare_time(table: Table, name: str) -> bool:
    meaning = meaning_of(table.titles[name])
    return meaning is not None and meaning[:2] == ("onset", "")


def _rivalled_role(table: Table, name: str) -> str:
    """The role in use to which this column has the better title, as "corrected onset" has."""
    words = words_of(table.titles[name])
    meaning = meaning_of(" ".join(word for word in words if word not in _REVISED))
    if not meaning or meaning.role not in table or meaning.role in (*table.stated, *table.extras):
        return ""
    held = meaning_of(table.titles[meaning.role])
    is_the_seizures = meaning[:2] == ("date", "seizure") and not (held and held.subject)
    is_better = is_the_seizures and dates.holds_times_of_day(table, "onset")
    return meaning.role if is_better or not _REVISED.isdisjoint(words) else ""


def _repeats_the_clock(table: Table, name: str, starts: Times) -> bool:
    """Whether a column of numbers is the onset's minute or second again."""
    in_hour_s = (starts - starts.astype("datetime64[h]")) / np.timedelta64(1, "s")
    numbers = table.numbers(name)
    return any(np.array_equal(numbers, part) for part in (in_hour_s // 60, in_hour_s % 60 // 1))


def _repeats_the_onset(table: Table, name: str) -> bool:
    title, onset = table.titles[name], table.titles["onset"]
    meaning = meaning_of(title)
    if meaning and meaning.role == "onset" and meaning.is_further:
        return True
    own, other = ([w for w in words_of(text) if not w.isdigit()] for text in (onset, title))
    return own == other


def _corrects_the_clock(title: str) -> bool:
    words = {*words_of(title)}
    return bool(words & _OF_CLOCKS and words & _CORRECTIONS) or {"clock", "offset"} <= words


def _as_length(table: Table, name: str) -> Seconds | None:
    """Of a second column of the same duration, or of one beside a time that has only a unit."""
    words, meaning = words_of(table.titles[name]), meaning_of(table.titles[name])
    beside = [table.places[role] for role in ("onset", "duration") if role in table]
    unit = None
    if len(words) == 1 and len(words[0]) > 1 and table.places[name] - 1 in beside:
        # Hours are no finer part of anything: they are the hour of the day, or count from an event.
        unit = words[0] if SECONDS_IN.get(words[0], 0) <= SECONDS_IN["min"] else None
    elif meaning and meaning.role == "duration" and not meaning.is_further:
        own = meaning_of(table.titles.get("duration", ""))
        unit = meaning.unit if own and own.subject == meaning.subject else None
    is_length = unit in SECONDS_IN and table.is_numeric(name)
    return table.numbers(name) * SECONDS_IN[str(unit)] if is_length else None


def _is_rounded(seconds: Seconds, lasts: Seconds) -> bool:
    """Whether these are the durations again, in whole minutes. A remainder never reaches one."""
    minute, both = SECONDS_IN["min"], ~np.isnan(seconds + lasts)
    is_near = (seconds % minute == 0) & (np.abs(seconds - lasts) < minute)
    return bool(is_near[both].all() and (lasts >= minute).any())


def _is_the_recordings(table: Table, name: str) -> bool:
    """Beside the seizure's own onset, a bare start and end are likely those of the recording."""
    own, onset, end = (meaning_of(table.titles.get(n, "")) for n in (name, "onset", "end"))
    if not (own and own[:3] == ("onset", "", "start") and onset and end and not end.subject):
        return False
    before_end = table.places["end"] - 1
    if before_end == table.places["onset"] < table.places[name]:
        return False
    return bool(onset.subject) or (onset.word == "onset" and before_end == table.places[name])


def _lags(table: Table, name: str, starts: Times, offsets: Seconds) -> Seconds:
    """How long after its row's onset each cell lies; NaN if it is no time."""
    lags = np.full(len(table), np.nan)
    for row, (text, start) in enumerate(zip(table.text(name), starts.tolist(), strict=True)):
        moment, time = cells.parse_moment(text[:100]), cells.parse_time_of_day(text[:100])
        if start is None:
            lags[row] = (cells.parse_number(text[:100], ".") or np.nan) - offsets[row]
        elif moment and moment.has_clock:
            lags[row] = min(((at - start).total_seconds() for at in moment[:2] if at), key=abs)
        elif time is not None:
            lag = time.total_seconds() - (3600 * start.hour + 60 * start.minute + start.second)
            lags[row] = (lag + _DAY_S / 2) % _DAY_S - _DAY_S / 2
    return lags
