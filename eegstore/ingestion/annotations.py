"""Seizures and sleep stages among a file's annotations. Their text goes no further than here."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from eegstore.cohort.patient import Event, Value
from eegstore.cohort.vigilance import joined_stages, parse_vigilance
from eegstore.ingestion.reconcile import SAME_SEIZURE_S
from eegstore.ingestion.wording import Wording, meaning_of
from eegstore.tables import limits

_LONGEST_TEXT = 200
_MARK_S = 1.0  # some programs give the mark of an instant a length
# What became of an annotation. All but the first two are reasons why it was left out.
SEIZURE_MARK, STAGE = "seizure", "stage"
OTHER = "neither seizure nor stage"
UNMATCHED = "about a seizure but no seizure label"
_IMPOSSIBLE = "at an impossible time"


class Annotation(NamedTuple):
    offset_s: float  # from the recording's first sample
    duration_s: float | None
    text: str
    attributes: Mapping[str, Value] | None = None


class FileLabels(NamedTuple):
    """Events of one file, placed by `offset_s` alone."""

    seizures: tuple[Event, ...] = ()
    stages: tuple[Event, ...] = ()
    notes: tuple[str, ...] = ()
    hints: tuple[Event, ...] = ()  # see `hint`
    fates: tuple[tuple[str, int], ...] = ()  # how many annotations became what
    searched: bool = True  # False: nothing in them shows that anyone looked for seizures


def hint(what: str, offset_s: float | None, duration_s: float | None = None) -> Event:
    """A sign of a seizure that was not understood. A seizure marked at that time explains it.

    `what` is stored and shown, so it holds none of the source's free text.
    """
    return Event(None, None, offset_s, duration_s, {"what": what})


def labels_of(annotations: Iterable[Annotation], wording: Wording) -> FileLabels:
    """A seizure is one annotation with a duration, or an onset and the next end."""
    seizures: list[Event] = []
    stages: list[Event] = []
    hints: list[Event] = []
    fates, meanings = Counter[str](), Counter[str]()
    for offset_s, duration_s, text, attributes in sorted(_likely(annotations, fates), key=_time):
        meaning, fate = meaning_of(text, wording), SEIZURE_MARK
        event = Event(None, None, round(offset_s, 6), duration_s or None, attributes or {})
        if meaning == "onset":
            _begin(seizures, event)
        elif meaning == "end":
            if not _end(seizures, offset_s):
                hints.append(hint("an end with no onset", event.offset_s))
                meanings["lone end"] += 1
                fate = "ends with no onset"
        elif meaning == "hint":
            hints.append(hint("an annotation", event.offset_s))
            fate = UNMATCHED
        elif not meaning and (state := _stage(text[:_LONGEST_TEXT], lasts=bool(duration_s))):
            stages.append(replace(event, attributes={"vigilance": state}))
            fate = STAGE
        else:
            fate = OTHER
        fates[fate] += 1
        meanings[meaning] += 1
    notes = []
    if n_unmatched := meanings["hint"] + meanings["denial"]:
        notes.append(
            f"{n_unmatched} annotation(s) mention a seizure but match no seizure label, and are "
            "not counted; if they should be, give every wording that counts with --seizure-label"
        )
    if meanings["lone end"]:
        notes.append("the end of a seizure is marked with no onset before it in the file")
    found = tuple(seizures), tuple(joined_stages(stages)), tuple(notes), tuple(hints)
    return FileLabels(*found, tuple(sorted(fates.items())))


def _time(annotation: Annotation) -> float:
    return annotation.offset_s


def _likely(annotations: Iterable[Annotation], fates: Counter[str]) -> Iterable[Annotation]:
    for annotation in annotations:
        if abs(annotation.offset_s) + (annotation.duration_s or 0) <= limits.SECONDS:
            yield annotation
        else:
            fates[_IMPOSSIBLE] += 1


def _begin(seizures: list[Event], seizure: Event) -> None:
    if not seizures or seizures[-1].offset_s != seizure.offset_s:
        seizures.append(seizure)
    elif (seizures[-1].duration_s or 0) < (seizure.duration_s or 0):
        seizures[-1] = seizure


def _end(seizures: list[Event], offset_s: float) -> bool:
    """End the last seizure, if it is open. False if no seizure ends about then."""
    if not seizures:
        return False
    last = seizures[-1]
    lasted_s = round(offset_s - (last.offset_s or 0), 6)
    if (last.duration_s or 0) <= _MARK_S:
        seizures[-1] = replace(last, duration_s=lasted_s or None)
        return True
    return lasted_s <= (last.duration_s or 0) + SAME_SEIZURE_S


@lru_cache(maxsize=1024)
def _stage(text: str, *, lasts: bool) -> str | None:
    # A bare "2" or "R" is more often a trigger code, and a passing "awake" is a remark.
    named = re.fullmatch(r"n[1-4]|n?rem\d?|w|a?wake|asleep", text.strip().lower())
    return parse_vigilance(text) if "stage" in text.lower() or (named and lasts) else None
