"""Rows of a table of seizures that are none: background, artefacts, and the marks of ends."""

import logging
import re

import numpy as np
from numpy.typing import NDArray

from eegstore.errors import listed
from eegstore.tables import cells
from eegstore.tables.roles import KEEP, option
from eegstore.tables.table import Table
from eegstore.tables.titles import END, NO, SEIZURE, YES, parts_of, squeezed, vocabulary, words_of

log = logging.getLogger("eegstore")
_KIND_TITLES = SEIZURE | vocabulary(
    "label labels type class event events eventtype trial kind category classification annotation "
    "description target y is true ground truth gt verdict finding typ art ereignis klasse "
    "befund bewertung etikett kategorie tipo evento classe clase événement étiquette etiqueta "
    "rótulo etichetta categoria de di тип метка событие 类型 标签 事件 種類 是否发作 diagnosis "
    "diagnose diagnóstico"
)
# They change nothing in such a title, and say nothing on their own.
_FILLERS = vocabulary("has contains present flag real binary name reason")
_COUNT_TITLE = re.compile(
    r"(n|no|num|number|anzahl|nombre|numero)(of|de|der)?(seizures|anfalle|crises)(infile)?"
    r"|(seizure|sz)count"
)
_ACCEPTING_TITLES = vocabulary(
    "confirmed valid include included accepted epileptic bestätigt gültig confirmé confirmado "
    "use keep epileptisch épileptique epiléptica verified validated approved"
)
_REJECTING_TITLES = vocabulary(
    "exclude excluded reject rejected deleted invalid discard discarded ausgeschlossen verworfen "
    "exclu rejeté excluído excluir rejeitado pnes ignore remove removed delete duplicate"
)
_ANSWERS = YES | NO | _ACCEPTING_TITLES | vocabulary("ok definite probable")
_ANY_SEIZURE = "|".join(sorted(SEIZURE))
_NEGATION = "(no|non|not|kein|keine|nicht|pasde|sans|sem|nao|sin|geen|не|нет|非|无)"
# No seizure in whichever column it stands, and then in a column that says what a row is.
_NEVER_A_SEIZURE = re.compile(
    r"bckg|(inter|pre)i[ck]tal|pnes|pnea|psychogen\w*|pseudoseizure|falsepositive"
    r"|(falsealarm|fehlalarm|notaseizure)\w*"
    r"|rejected|excluded|deleted|discarded|verworfen|rejete|rejeitad[oa]|rechazad[oa]"
    rf"|(crise|crisis|crisi|event|evento)?{_NEGATION}(an?)?(epilep\w*|{_ANY_SEIZURE})"
)
_ARTEFACT = r"art[ie]fa[ck]?t[eos]*|артефакт|伪迹"
_NO_KIND_OF_SEIZURE = re.compile(
    r"background|baseline|normal|posti[ck]tal|noise|spikes?|ied|syncope|dissociative|functional"
    r"|nes|neg|negative"
    rf"|arousal|pushbutton|test|\w{{0,12}}({_ARTEFACT})|({_ARTEFACT})\w{{0,12}}"
)
_SEIZURE_TYPE = re.compile(
    rf"{_ANY_SEIZURE}|epilep|fo[ck]al|parti|general|[ck]l[io]ni|toni|absen|ausen|aura|spasm|motor"
    r"|convuls|cluster|status|ele[ck]tro(?!d)|grandmal|awar|gelast|hyper[ck]in|automatism"
    r"|^(f?b?tcs?|s?gtcs?|f[i]?as?|[cs]ps?|sg|..sz)$"
)
# Whatever follows, as in "dissociative seizure" and "PNES (probable)".
_NOT_EPILEPTIC = re.compile(
    r"(crises?|crisis?)?(pnes|psychogen|psicogen|diss?o[cz]iativ|functional|funktionell)"
    r"|interi[ck]tal(epileptiform)?(spikes?|discharges?|activity|eeg)$"
)
_LONGEST_PAIR_S = 600


def settle_kinds(table: Table) -> None:
    """Leave out what the user's `is_seizure` column rejects, and stop at any other such row."""
    if table.is_stated("is_seizure"):
        if _rejects(table.titles["is_seizure"]):  # there, people mark only the rows to leave out
            table.rewrite("is_seizure", [text or "no" for text in table.text("is_seizure")])
        table.text("is_seizure", required=True)
        rejected = _not_seizures(table, "is_seizure", is_kind=True)
        _question_unknown_kinds(table, rejected)
        table.leave_out(rejected, "marked as no seizure")
    for name in table.unexplained():
        is_kind = _says_what_rows_are(table, name)
        _refuse_others(table, name, _not_seizures(table, name, is_kind=is_kind), "is no seizure")
        if "end" not in table:
            ends = np.array([_marks_an_end(text) for text in table.text(name)], bool)
            _refuse_ends(table, name, ends & is_kind)


def _question_unknown_kinds(table: Table, rejected: NDArray[np.bool_]) -> None:
    """A word that is not understood neither makes a seizure, nor drops one in silence."""
    texts = table.text("is_seizure")
    words = list(map(_word, texts))
    unknown = np.array([not _is_understood(word) for word in words], bool)
    problem = "does not say whether the row is a seizure. Write seizure or no, or delete the row."
    table.check(unknown & ~rejected, "is_seizure", problem)
    if unknown.any():
        log.warning(
            "%s: rows with %s under %r are left out. If one is a seizure, add that word to it.",
            table.source,
            listed([repr(text[:60]) for text in dict.fromkeys(texts[unknown])]),
            table.titles["is_seizure"],
        )


def _word(text: str) -> str:
    """Labels are 1 and 0, or 1 and -1. A fraction, such as a probability, is neither."""
    number = cells.parse_number(text.replace(",", "."), ".")
    if number is None:
        return squeezed(text)
    return "0" if number == -1 else f"{abs(number):.0f}" if number.is_integer() else "fraction"


def _is_understood(word: str) -> bool:
    is_none = _NEVER_A_SEIZURE.fullmatch(word) or _NO_KIND_OF_SEIZURE.fullmatch(word)
    is_named = is_none or _NOT_EPILEPTIC.match(word) or _SEIZURE_TYPE.search(word)
    return bool(is_named) or word in _ANSWERS or word.isdigit()


def refuse_patterns(table: Table, seconds: NDArray[np.float64], lasts: NDArray[np.float64]) -> None:
    """In any language: a column of two values that take turns, in rows that touch or pair up.

    `seconds` are the onsets, on any clock.
    """
    places = table.text("patient") + "/" + table.text("recording")
    follows, steps = places[1:] == places[:-1], np.diff(seconds)
    touching = follows & (np.abs(steps - lasts[:-1]) < 0.01)
    close = follows & (steps > 0) & (steps <= _LONGEST_PAIR_S)
    are_pairs = np.isnan(lasts).all() and len(table) % 2 == 0 and close[::2].all()
    for name in table.unexplained():
        texts, codes = table.distinct(name)
        if len(texts) != 2 or not all(map(cells.is_given, texts)):
            continue
        if are_pairs and (codes == np.arange(len(table)) % 2).all():
            _refuse_ends(table, name, codes == 1)
        if 2 * (touching & (codes[1:] != codes[:-1])).sum() > max(follows.sum(), 2):
            longer = np.nanmedian(lasts[codes == 1]) > np.nanmedian(lasts[codes == 0])
            _refuse_others(table, name, codes == longer, "could be the time between seizures")


def _refuse_others(table: Table, name: str, rows: NDArray[np.bool_], finding: str) -> None:
    title = table.titles[name]
    problem = (
        f"{finding}, but every row of this table counts as one. Delete such rows, leave them out "
        f"with {option(title, 'is_seizure')}, or count them with {option(title, KEEP)}."
    )
    table.check(rows, name, problem)


def _refuse_ends(table: Table, name: str, rows: NDArray[np.bool_]) -> None:
    problem = (
        "seems to mark an end, but every row of this table counts as a seizure. Give each seizure "
        "one row, with an onset and an end, or count every row with "
        f"{option(table.titles[name], KEEP)}."
    )
    table.check(rows, name, problem)


def _says_what_rows_are(table: Table, name: str) -> bool:
    words, texts = {*words_of(table.titles[name])}, table.distinct(name)[0]
    if words & YES:  # the title explains its answers, as in "Seizure (yes/no)"
        words -= YES | NO
    known, title = _KIND_TITLES | _ACCEPTING_TITLES | _REJECTING_TITLES, table.titles[name]
    return (
        ((words - _FILLERS) or words) <= known
        or bool(_COUNT_TITLE.fullmatch(squeezed(title)))
        or _asks_for_others(title)
        or any(squeezed(t) in SEIZURE or _marks_an_end(t, SEIZURE) for t in texts)
    )


def _rejects(title: str) -> bool:
    """Whether a yes under this title says that the row is no seizure."""
    return not _REJECTING_TITLES.isdisjoint(words_of(title)) or _asks_for_others(title)


def _asks_for_others(title: str) -> bool:
    """As "false alarm" does. A seizure can have artefacts and a preictal period, and be neither."""
    word = squeezed(title)
    if word.startswith("is") and _NO_KIND_OF_SEIZURE.fullmatch(word[2:]):
        return True
    is_a_number = words_of(title)[:1] == ("no",)  # as "# seizure" is
    is_other = _NEVER_A_SEIZURE.fullmatch(word.removeprefix("is"))
    return bool(is_other) and word != "preictal" and not is_a_number


def _not_seizures(table: Table, name: str, *, is_kind: bool) -> NDArray[np.bool_]:
    texts, codes = table.distinct(name)
    words, title = list(map(_word, texts)), {*words_of(table.titles[name])}
    given = [cells.is_given(text) for text in texts]
    answers = {word for word, is_given in zip(words, given, strict=True) if is_given}
    # Seizures and their types may be numbered from 0. Labels that are have 0 for the background.
    are_labels = all(map(str.isdigit, answers)) and not title & {"type", *SEIZURE}
    are_serial = len(answers) > 2 and len({*zip(table.text("patient"), codes, strict=True)}) == len(
        table
    )
    are_types = "type" in title and bool(title & SEIZURE)
    are_counts = bool(_COUNT_TITLE.fullmatch(squeezed(table.titles[name])))
    are_answers = (answers <= YES | NO and not are_types) or (are_labels and not are_serial)
    is_flag = are_answers or are_counts or name == "is_seizure"
    denials = YES if _rejects(table.titles[name]) else NO
    # Beside a bare "seizure", other words are of other events unless they name a type.
    lists_events = bool(answers & SEIZURE) and (name == "is_seizure" or title <= _KIND_TITLES)

    def is_none(word: str, text: str) -> bool:
        if _NEVER_A_SEIZURE.fullmatch(word):
            return True
        if is_kind and title & _REJECTING_TITLES and "reason" in title:
            return cells.is_given(text) and word not in NO
        if not is_kind or _marks_an_end(text):
            return False
        if (is_flag and word in denials) or _NOT_EPILEPTIC.match(word):
            return True
        is_other = _NO_KIND_OF_SEIZURE.fullmatch(word) or (lists_events and cells.is_given(text))
        return bool(is_other) and not _SEIZURE_TYPE.search(word)

    return np.array([is_none(*cell) for cell in zip(words, texts, strict=True)], bool)[codes]


def _marks_an_end(text: str, needed: frozenset[str] = END) -> bool:
    known = END | SEIZURE | vocabulary("of de da la eeg event")
    words = {word for word in parts_of(text[:100]) if not word.isdigit()}
    return bool(words & END and words & needed) and words <= known
