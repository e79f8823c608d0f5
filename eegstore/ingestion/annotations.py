"""Seizures and sleep stages among a file's annotations. Their text goes no further than here."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import NamedTuple

from eegstore.cohort.patient import Event, Value
from eegstore.cohort.vigilance import joined_stages, parse_vigilance
from eegstore.ingestion.reconcile import SAME_SEIZURE_S
from eegstore.tables import limits
from eegstore.tables.text import tidy

_LONGEST_TEXT = 200
_MARK_S = 1.0  # some programs give the mark of an instant a length
_ENDS = r"end|ends|ended|offset|stop|stops|off"
_MARKER = re.compile(rf"(?<![a-z])(onset|start|starts|begin|begins|{_ENDS})(?![a-z])(?: of\b)?")
_MENTION = re.compile(r"seiz|(?<![a-z])(sz|ictal|anfall|crisis?|crise)(?![a-z])")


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


def labels_of(annotations: Iterable[Annotation], seizure_labels: Sequence[str]) -> FileLabels:
    """A seizure is one annotation with a duration, or an onset and the next end."""
    patterns = tuple(tidy(label).lower() for label in seizure_labels)
    seizures: list[Event] = []
    stages: list[Event] = []
    n_unmatched = n_lone_ends = 0
    likely = (a for a in annotations if abs(a.offset_s) + (a.duration_s or 0) <= limits.SECONDS)
    for offset_s, duration_s, text, attributes in sorted(likely, key=lambda a: a.offset_s):
        meaning = _meaning(text[:_LONGEST_TEXT], patterns)
        event = Event(None, None, round(offset_s, 6), duration_s or None, attributes or {})
        if meaning == "onset":
            if not seizures or seizures[-1].offset_s != event.offset_s:
                seizures.append(event)
            elif seizures[-1].duration_s is None:
                seizures[-1] = event
        elif meaning == "end":
            last = seizures[-1] if seizures else None
            lasted_s = round(offset_s - (last.offset_s or 0), 6) if last else 0
            if last and (last.duration_s or 0) <= _MARK_S:
                seizures[-1] = replace(last, duration_s=lasted_s or None)
            elif not last or lasted_s > (last.duration_s or 0) + SAME_SEIZURE_S:
                n_lone_ends += 1
        elif meaning == "mention":
            n_unmatched += bool(patterns)
        elif state := _stage(text[:_LONGEST_TEXT], lasts=bool(duration_s)):
            stages.append(replace(event, attributes={"vigilance": state}))
    notes = []
    if n_unmatched:
        notes.append(
            f"{n_unmatched} annotation(s) mention a seizure but match no seizure label, and are "
            "not counted; if they should be, give every wording that counts with --seizure-label"
        )
    if n_lone_ends:
        notes.append("the end of a seizure is marked with no onset before it in the file")
    return FileLabels(tuple(seizures), tuple(joined_stages(stages)), tuple(notes))


@lru_cache(maxsize=1024)
def _meaning(text: str, patterns: tuple[str, ...]) -> str:
    whole = tidy(text).lower()
    marker = _MARKER.search(whole)
    # "Seizure #2 onset" is the label "seizure", but "seizure?" is a doubt.
    bare = whole if "?" in whole else re.sub(r"^[\W_]+|[\W\d_]+$", "", _MARKER.sub("", whole))
    if any(fnmatchcase(form, pattern) for form in (whole, bare) for pattern in patterns):
        return "end" if marker and re.fullmatch(_ENDS, marker[1]) else "onset"
    return "mention" if _MENTION.search(whole) else ""


@lru_cache(maxsize=1024)
def _stage(text: str, *, lasts: bool) -> str | None:
    # A bare "2" or "R" is more often a trigger code, and a passing "awake" is a remark.
    named = re.fullmatch(r"n[1-4]|n?rem\d?|w|a?wake|asleep", text.strip().lower())
    return parse_vigilance(text) if "stage" in text.lower() or (named and lasts) else None
