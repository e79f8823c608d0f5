"""What stops a table of seizures: rows that are none, and times that would be kept as remarks."""

import re

import numpy as np
from numpy.typing import NDArray

from eegstore.tables import cells
from eegstore.tables.dates import Times
from eegstore.tables.roles import KEEP, option
from eegstore.tables.table import Table
from eegstore.tables.titles import END, ONSET, SEIZURE, START, meaning_of, vocabulary, words_of

LONG_SEIZURE_S = 3600
_KIND_TITLES = SEIZURE | vocabulary(
    "label labels type class event events eventtype trial kind category classification annotation "
    "target y is typ art ereignis klasse tipo evento classe clase événement тип 类型 種類"
)
_ACCEPTING_TITLES = vocabulary(
    "confirmed valid include included accepted epileptic bestätigt gültig confirmé confirmado"
)
_REJECTING_TITLES = vocabulary(
    "exclude excluded reject rejected deleted invalid discard discarded ausgeschlossen exclu "
    "excluído excluir pnes"
)
_YES = vocabulary("1 true yes y x ja j oui sim sí s да 是 wahr vrai")
_NO = vocabulary("0 false no n nein non não nee нет 否 falsch faux")
_NEGATION = "(no|non|not|kein|keine|nicht|pasde|sans|sem|nao|sin|geen)"
# No seizure in whichever column it stands, and then in a column that says what a row is.
_NEVER_A_SEIZURE = re.compile(
    rf"bckg|(inter|pre)i[ck]tal|pnes|psychogen\w*|pseudoseizure|false(alarm|positive)|fehlalarm"
    rf"|(crise|crisis|crisi)?{_NEGATION}(an?)?(epilep\w*|{'|'.join(sorted(SEIZURE))})"
)
_NO_KIND_OF_SEIZURE = re.compile(
    r"background|baseline|normal|posti[ck]tal|art[ie]fa[ck]?t[eos]*|noise|spikes?|ied|syncope"
    r"|dissociative|functional|arousal|sleep|awake|wake|pushbutton|test|артефакт|伪迹"
)


def settle_kinds(table: Table) -> None:
    """Leave out what the user's `is_seizure` column rejects, and stop at any other such row."""
    if table.stated.get("is_seizure") == "is_seizure":
        table.text("is_seizure", required=True)
        table.leave_out(_not_seizures(table, "is_seizure", is_kind=True), "marked as no seizure")
    for name in (*table.extras, *table.untitled):
        if name in table.stated:
            continue
        title, words = table.titles[name], {*words_of(table.titles[name])}
        texts = table.distinct(name)[0]
        says_seizure = any(_word(text) in SEIZURE for text in texts)
        is_kind = says_seizure or words <= _KIND_TITLES | _ACCEPTING_TITLES | _REJECTING_TITLES
        keep = option(title, KEEP)
        problem = (
            "is no seizure, but every row of this table counts as one. Leave such rows out with "
            f"{option(title, 'is_seizure')}, or count them with {keep}."
        )
        table.check(_not_seizures(table, name, is_kind=is_kind), name, problem)
        if "end" not in table:
            ends = [{*words_of(t)} & END and _says_no_more(t) for t in table.text(name)]
            problem = (
                "marks an end, but every row of this table counts as a seizure. Give each seizure "
                f"one row, with an onset and an end, or count every row with {keep}."
            )
            is_marker = is_kind or any({*words_of(text)} & (ONSET | START) for text in texts)
            table.check(np.array([bool(end and is_marker) for end in ends], bool), name, problem)


def _not_seizures(table: Table, name: str, *, is_kind: bool) -> NDArray[np.bool_]:
    texts, codes = table.distinct(name)
    words = [_word(text.removesuffix(".0")) for text in texts]
    title = {*words_of(table.titles[name])}
    answers = {w for w, text in zip(words, texts, strict=True) if cells.is_given(text)}
    # Types of seizure may be numbered from 0. Labels that are have 0 for the background.
    is_flag = answers <= _YES | _NO or (all(map(str.isdigit, answers)) and "type" not in title)
    denials = _YES if title & _REJECTING_TITLES else _NO
    verdicts = [
        bool(_NEVER_A_SEIZURE.fullmatch(word))
        or (is_kind and bool(_NO_KIND_OF_SEIZURE.fullmatch(word) or (is_flag and word in denials)))
        for word in words
    ]
    return np.array(verdicts, bool)[codes]


def _says_no_more(text: str) -> bool:
    known = END | SEIZURE | vocabulary("of de da la eeg event")
    return all(word in known or word.isdigit() for word in words_of(text))


def refuse_unused_times(table: Table, starts: Times) -> None:
    """Stop at a further column that holds other seizures, or the ends that seem to be missing."""
    onset, end = (meaning_of(table.titles.get(role, "")) for role in ("onset", "end"))
    for name in (*table.extras, *table.untitled):
        title, texts = table.titles[name], table.sample(name)
        if name in table.stated or not texts:
            continue
        meaning, keep = meaning_of(title), f"If it is only a remark, give {option(title, KEEP)}."
        first = int(np.array([cells.is_given(text) for text in table.text(name)]).argmax())
        if _repeats_the_onset(table, name) and all(any(map(str.isdigit, text)) for text in texts):
            table.fail(first, name, f"could be a further seizure. Give each its own row. {keep}")
        if "duration" in table:
            continue
        if "end" not in table and _lie_just_after(table, name, starts):
            table.fail(first, name, f"could be the end. If so, give {option(title, 'end')}. {keep}")
        # Beside the seizure's own onset, a bare start and end are those of the recording.
        is_bare_start = meaning and meaning[:3] == ("onset", "", "start")
        if is_bare_start and onset and onset.subject and end and not end.subject:
            remedies = (option(table.titles["end"], role) for role in ("end", "ignore"))
            problem = "could go with {!r} or with {!r}. Give {} or {}."
            if "end" not in table.stated:
                table.fail(first, "end", problem.format(table.titles["onset"], title, *remedies))


def _repeats_the_onset(table: Table, name: str) -> bool:
    title, onset = table.titles[name], table.titles["onset"]
    meaning = meaning_of(title)
    if meaning and meaning.role == "onset" and meaning.is_further:
        return True
    own, other = ([w for w in words_of(text) if not w.isdigit()] for text in (onset, title))
    return own == other


def _lie_just_after(table: Table, name: str, starts: Times) -> bool:
    """Whatever its title: every time in it follows its row's onset within a seizure's length."""
    lags = []
    for text, start in zip(table.text(name), starts.tolist(), strict=True):
        if cells.is_given(text):
            moment = cells.parse_moment(text)
            clock = moment and moment.has_clock and (moment.day_first or moment.month_first)
            time = cells.parse_time_of_day(f"{clock:%H:%M:%S}" if clock else text)
            if time is None or start is None:
                return False
            since_midnight = 3600 * start.hour + 60 * start.minute + start.second
            lags.append((time.total_seconds() - since_midnight) % 86_400)
    meaning = meaning_of(table.titles[name])
    is_an_onset = meaning is not None and meaning.role == "onset"
    return not is_an_onset and all(0 < lag <= LONG_SEIZURE_S for lag in lags)


def _word(text: str) -> str:
    return "".join(words_of(text))
