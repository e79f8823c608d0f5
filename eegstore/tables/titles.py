"""What the words of a column's title say, in the languages that epilepsy units write."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple


def vocabulary(text: str) -> frozenset[str]:
    return frozenset(words_of(text))


@lru_cache(maxsize=4096)
def column_key(title: str) -> str:
    """A title in lower case, with "_" between its words: "Duration (s)" is "duration_s"."""
    return re.sub(r"[\W_]+", "_", title.lower()).strip("_")


@lru_cache(maxsize=4096)
def words_of(text: str) -> tuple[str, ...]:
    """In lower case and without accents. "SzOnset2" has three words, and "#" is "no"."""
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).replace("#", " no ")
    letters = unicodedata.normalize("NFKD", apart.casefold())
    plain = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    return tuple(re.findall(r"\d+|[^\W\d_]+", plain))


def squeezed(text: str) -> str:
    """Its `words_of` as one."""
    return "".join(words_of(text))


SECONDS_IN = {
    word: seconds
    for seconds, words in {
        0.001: "ms msec millisecond milliseconds millisekunden",
        1.0: "s sec secs second seconds sek sekunde sekunden seconde secondes seg segundo "
        "segundos secondi сек 秒",
        60.0: "m min mins minute minutes minuten minuto minutos minuti minuter minutter minut "
        "minuty minuuttia минут минуты мин 分 分钟",
        3600.0: "h hr hrs hour hours std stunden heures horas ore",
    }.items()
    for word in words_of(words)
}
SEIZURE = vocabulary(
    "seizure seizures sz seiz ictal anfall anfalls anfälle crise crises crisis crisi aanval "
    "napad napadu приступ приступа 发作 発作"
)
YES = vocabulary("1 true yes y x ja j oui sim sí s да 是 wahr vrai tak kyllä evet igen")
NO = vocabulary("0 false no n nein non não nee нет 否 falsch faux nie nej nei ei hayır")
ONSET = vocabulary("onset")
START = vocabulary(
    "start starts begin begins beginning beginn anfang début início inizio comienzo początek "
    "начало 开始 開始"
)
END = vocabulary(
    "end ends ended stop stops offset off finish termination ende fin fim fine término einde eind "
    "slut loppu koniec конец окончание 结束 終了"
)
DURATION = vocabulary(
    "duration dur length dauer durée duração duración durata duur varighet длительность 持续 持続 "
    "trwania kesto varaktighet süre"
)
_DATE = vocabulary("date datum data fecha dato дата 日期 日付")
_TIME = vocabulary(
    "time timestamp datetime clock zeit uhrzeit zeitpunkt heure hora ora tijd tid godzina "
    "czas время 时间 時間 時刻"
)
_SUBJECTS = {
    "seizure": SEIZURE | vocabulary("event"),
    "eeg": vocabulary("eeg electrographic electrical"),
    "clinical": vocabulary("clinical klinisch klinischer clinique clínico clínica"),
}
_FILLERS = vocabulary("of the in de da do du des del della di la le der van hh mm ss dd yyyy yy")
_ORDINALS = vocabulary(
    "2nd nd 3rd rd th third next another zweiter zweite dritter deuxième troisième segunda "
    "terceira tercera seconda b c ii iii"
)
COUNTS = vocabulary("sample samples frame frames epoch epochs")
_KNOWN = frozenset().union(ONSET, START, END, DURATION, _DATE, _TIME, *_SUBJECTS.values())
_COMPOUND = re.compile("({0})({0})({0})?".format("|".join(sorted(_KNOWN, key=len, reverse=True))))


class Meaning(NamedTuple):
    role: str  # onset, end, duration, date or end_date
    subject: str  # seizure, eeg, clinical, or ""
    word: str  # for an onset: "onset", or the vaguer "start" or "time"
    unit: str  # a key of SECONDS_IN, "mm:ss", "hh:mm", "samples", or ""
    is_further: bool  # as "onset 2" is


@lru_cache(maxsize=4096)
def meaning_of(title: str) -> Meaning | None:
    """None unless every word is understood: "epilepsy duration" is no seizure's."""
    words = parts_of(title)
    is_further = any(w in _ORDINALS or (w.isdigit() and w != "1") for w in words)
    if words[:1] == ["second"]:
        words, is_further = words[1:], True
    units = _units_among(words)
    said = {w for w in words if not w.isdigit()} - {*units} - _FILLERS - _ORDINALS
    if not said or not said <= _KNOWN or {"clock", "offset"} <= said:
        return None
    subject = next((name for name, own in reversed(_SUBJECTS.items()) if said & own), "")
    unit = _unit(title, units)
    if said & DURATION:
        role = "duration"
    elif said & _DATE and not said & _TIME:
        role = "end_date" if said & END else "date"
    elif said & END:
        role = "end"
    elif said & (ONSET | START | _TIME) or (is_further and subject == "seizure"):
        role = "onset"
    else:
        return None
    word = "onset" if said & ONSET else "start" if said & START else "time"
    return Meaning(role, subject, word, unit, is_further)


def unit_of(title: str) -> str:
    """As in `Meaning`, but also where the title's other words are not understood."""
    if meaning := meaning_of(title):
        return meaning.unit
    # Among unknown words a lone letter may be anything, as in "reader's", unless it is set apart.
    apart = re.findall(r"[(\[_/] ?(\w)(?:[)\]]|$)", title.lower())
    return _unit(title, [w for w in _units_among(parts_of(title)) if len(w) > 1 or w in apart])


def _units_among(words: list[str]) -> list[str]:
    return [word for word in words if word in SECONDS_IN or word in COUNTS]


def parts_of(text: str) -> list[str]:
    """As `words_of`, but "Anfallsbeginn" and "starttime" are two words each."""
    return [part for word in words_of(text) for part in _parts(word)]


def _parts(word: str) -> list[str]:
    match = None if word in _KNOWN else _COMPOUND.fullmatch(word)
    return [part for part in match.groups() if part] if match else [word]


def _unit(title: str, units: list[str]) -> str:
    if pattern := re.search(r"\b(h+:)?m(?:m|in)?(:s(?:s|ec)?)?\b", title.lower()):
        hours, seconds = pattern.groups()
        if hours or seconds:
            return "" if hours and seconds else "hh:mm" if hours else "mm:ss"
    if len(units) != 1:
        return ""
    return "samples" if units[0] in COUNTS else units[0]
