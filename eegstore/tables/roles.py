"""Which column of a table is taken for what."""

import logging
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from eegstore.errors import InputError, suggest
from eegstore.tables.titles import Meaning, column_key, meaning_of, squeezed, vocabulary

log = logging.getLogger("eegstore")
Columns = Mapping[str, str]  # the user's word on titles: the role of each
KEEP, IGNORE = "keep", "ignore"
SYNONYMS = {
    "patient": "patient_id subject subject_id participant participant_id pat_id pat sub case id "
    "paciente doente paziente pacjent patienten_id proband sujet пациент 患者",
    "recording": "recording_id record file filename file_name",
    "channel": "channel_name electrode ch",
    "gender": "sex",
    "age": "age_years age_y age_yrs",
    # Beside a seizure's start and end, a bare "start" and "end_time" are the recording's.
    "onset": "seizure_onset seizure_start seizure_onset_time seizure_start_time eeg_onset "
    "onset_time onset_s onset_sec onset_seconds start start_time start_s start_sec start_seconds "
    "begin time from von",
    "end": "seizure_end seizure_offset seizure_end_time eeg_offset end end_time end_s offset "
    "offset_time stop stop_time end_sec end_seconds until bis",
    "duration": "seizure_duration seizure_duration_s duration duration_s duration_sec "
    "duration_secs duration_seconds length_s dur",
    "vigilance": "vigilance_state sleep_stage",
    "time": "window_start timestamp datetime date_time start start_time zeit uhrzeit heure hora",
    "score": "probability prob proba prediction predicted output",
}
# These are taken only on the user's word, and never for their title.
ASKED_FOR = ("is_seizure", "night", "am_pm", "unit")
ROLES = (
    *SYNONYMS,
    *("date", "end_date", "person", "focus", "electrodes", "focal_channels"),
    *ASKED_FOR,
    KEEP,
    IGNORE,
)
FLAG = "--column"
NO_OPTION = f" Where a command has no {FLAG}, rename or delete the column."
COLUMN_HELP = (
    "TITLE=ROLE: what a table's column is, such as 'Beginn=onset' or 'Dauer=duration_min'. The "
    "role keep stores a column that could identify someone, and ignore drops one. Repeat it."
)
_titles_met: ContextVar[set[str] | None] = ContextVar("titles_met", default=None)
_WITH_UNIT = re.compile(r"(onset|end|duration)_(ms|s|min|h)")
_FILES = vocabulary("datei dateiname fichier ficheiro arquivo archivo bestand файл 文件")


def parse_columns(flags: Iterable[str] | None) -> dict[str, str]:
    """From the values of `--column`."""
    pairs = [flag.rpartition("=") for flag in flags or ()]
    for title, _, role in pairs:
        if not title.strip():
            raise InputError(f"--column is {role!r}. Write TITLE=ROLE, such as 'Beginn=onset'.")
    return checked_columns({title: role for title, _, role in pairs})


def checked_columns(columns: Columns | None) -> dict[str, str]:
    """With the roles in one spelling."""
    if not isinstance(columns or {}, Mapping):
        raise InputError(f"columns is {columns!r}. Give each title's role: {{'Beginn': 'onset'}}.")
    checked = {str(title).strip(): column_key(str(role)) for title, role in (columns or {}).items()}
    for title, role in checked.items():
        if role not in ROLES and not _WITH_UNIT.fullmatch(role):
            raise InputError(
                f"The column {title!r} is given the role {role!r}, which is none. "
                f"{suggest(role, ROLES)} The title comes first, and the role second."
            )
    return checked


@contextmanager
def checking_titles(columns: Columns | None) -> Iterator[None]:
    """Around all of a command's tables: warn of a title in `columns` that none of them has."""
    titles, met = checked_columns(columns), set[str]()
    token = _titles_met.set(met)
    try:
        yield
    finally:
        _titles_met.reset(token)
    for title in titles:
        if column_key(title) not in met:
            message = "No table has the column %r, so its role is not used. Check its spelling."
            log.warning(message, title)


def note_titles(titles: Sequence[str]) -> None:
    if (met := _titles_met.get()) is not None:
        met.update(_keys(titles))


def option(title: str, role: str) -> str:
    """The flag that gives a column this role, as a message offers it."""
    return f"{FLAG} {shlex.quote(f'{title}={role}')}"


def stated_roles(columns: Columns | None, titles: Sequence[str]) -> dict[int, str]:
    """The user's role for each place."""
    roles = {column_key(title): role for title, role in checked_columns(columns).items()}
    return {place: roles[key] for place, key in enumerate(_keys(titles)) if key in roles}


def _keys(titles: Sequence[str]) -> list[str]:
    """A column without a title is "column 4"."""
    return [column_key(title) or f"column_{place + 1}" for place, title in enumerate(titles)]


def without_unit(role: str) -> str:
    match = _WITH_UNIT.fullmatch(role)
    return match[1] if match else role


def find_roles(
    wanted: Mapping[str, list[str]], titles: Sequence[str], stated: Mapping[int, str]
) -> dict[str, int]:
    """The place of each role: as the user states it, or else by its best spelling."""
    found: dict[str, int] = {}
    for place, role in ((place, without_unit(role)) for place, role in stated.items()):
        if role in wanted and found.setdefault(role, place) != place:
            both = f"{titles[found[role]]!r} and {titles[place]!r}"
            raise InputError(f"The columns {both} are both given the role {role!r}. Choose one.")
    places = {
        squeezed(title.replace("#", " ")): place
        for place, title in enumerate(titles)
        if stated.get(place) not in (KEEP, IGNORE)
    }
    for name, spellings in wanted.items():
        for spelling in spellings if name not in found and name not in ASKED_FOR else ():
            titled = places.get(spelling.replace("_", ""))
            if titled is not None and titled not in found.values():
                found[name] = titled
                break
    return found


def with_event_roles(
    found: Mapping[str, int],
    titles: Sequence[str],
    stated: Mapping[int, str],
    holds_times: Callable[[int], bool],
) -> dict[str, int]:
    """Improve on `find_roles` by the words of the other titles."""
    roles = dict(found)
    free = [place for place in range(len(titles)) if place not in {*stated, *found.values()}]
    meanings = {
        place: meaning
        for place in free
        if (meaning := meaning_of(titles[place])) and not meaning.is_further and holds_times(place)
    }

    def meaning_in(role: str) -> Meaning | None:
        return meaning_of(titles[roles[role]]) if role in roles else None

    def offer(role: str, rank: Callable[[Meaning], int | None]) -> None:
        ranks = {p: rank(m) for p, m in meanings.items() if m.role == role}
        offers = sorted((r, place) for place, r in ranks.items() if r is not None)
        if not offers or roles.get(role) in stated:
            return
        held = meaning_in(role)
        if role not in roles or (held and (r := rank(held)) is not None and offers[0][0] < r):
            roles[role] = offers[0][1]

    if "onset" not in roles or column_key(titles[roles["onset"]]) != "onset":
        offer("onset", _rank_as_onset)
    onset = meaning_in("onset")
    subjects = [onset.subject if onset else "", "seizure", ""]

    def of_the_same_event(candidate: Meaning) -> int | None:
        return subjects.index(candidate.subject) if candidate.subject in subjects else None

    for role, other in (("end", "duration"), ("duration", "end")):
        if role in roles or other not in roles:  # one of the two is enough
            offer(role, of_the_same_event)
    has_bare_start = any(m[:3] == ("onset", "", "start") for m in map(meaning_of, titles) if m)
    end = meaning_in("end")
    if subjects[0] and has_bare_start and end and not end.subject and roles["end"] not in stated:
        offer("duration", lambda candidate: 0 if candidate.subject == subjects[0] else None)
        if (duration := meaning_in("duration")) and duration.subject == subjects[0]:
            del roles["end"]  # it is the recording's, as the bare start is
    for role in ("date", "end_date"):
        offer(role, of_the_same_event)
    for place in free:
        if is_a_word_for_file(titles[place]):
            roles.setdefault("recording", place)
    return roles


def is_a_word_for_file(title: str) -> bool:
    """In another language than English."""
    return squeezed(title) in _FILES


def _rank_as_onset(meaning: Meaning) -> int:
    if meaning.subject == "seizure":
        return 0 if meaning.word != "time" else 4
    if meaning.subject == "eeg":  # "EEG start" is more often the recording's
        return 1 if meaning.word == "onset" else 7
    return 6 if meaning.subject else {"onset": 2, "start": 3, "time": 5}[meaning.word]
