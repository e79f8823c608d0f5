"""What the words of an annotation or a file's name say about seizures."""

import re
from fnmatch import fnmatchcase
from functools import lru_cache
from typing import Literal, NamedTuple

from eegstore.tables.text import tidy

# "hint": it may mean a seizure. "denial": it speaks of seizures, and says that this is none.
Meaning = Literal["onset", "end", "hint", "denial", "ignored", ""]

_LONGEST_TEXT = 200
_ENDS = r"end|ends|ended|offset|stop|stops|off"
_MARKER = re.compile(rf"(?<![a-z])(onset|start|starts|begin|begins|{_ENDS})(?![a-z])(?: of\b)?")
_WORDS = (
    r"sz|szs|ictal|iktal|ictale|anfall|anfälle|crisis?|crises?|aanval|napad|nöbet|kohtaus"
    r"|szrs?|anfald|κρίση|fias"
    r"|f?[bg]tcs?|(fn|gn|sp|cp|ab|tn|cn|tc|at|my)sz|sz(on|off)(set)?|sz(start|end|stop)"
)
# These count also as part of a word.
_STEMS = r"convuls|krampfanf|приступ|припад|发作|發作|発作|발작|抽搐|けいれん|痙攣|경련"
_MENTION = re.compile(
    rf"seiz|siezure|seisure|anfalls|status epilepticus|(?<![a-z])({_WORDS})(?![a-z])|{_STEMS}"
    r"|t[oóô]ni\w{1,4}[\W_]*[ck]l[oóô]ni|grand[\W_]*mal\b|^absen[cz]\w{0,2}[\W\d_]*$"
    r"|(?<!non.)(?<!non)epileptic (fit|attack)|ataque epil"
)
_SEIZURE_WORD = re.compile(rf"seiz|seizures?|{_WORDS}")
# Clinicians often leave out what begins, when the recording was made for one thing only.
_BARE_EDGE = re.compile(
    r"((eeg|ieeg|electrographic|electrical|clinical|clin|unequivocal|definite|possible|poss"
    r"|probable|event|first|earliest) )*(onset|offset)|ueo|eec"
)
_NOT = r"no|non|not|without|pre|post|inter|before|after|kein|keine|ohne|sans|sin|sem|senza|geen"
_DENIAL = re.compile(
    rf"(?<![a-z])({_NOT}|pas de|not an?|not contain an?)[\W_]*((epileptic|clinical|eeg) )?"
    rf"(seiz[a-z]*|({_WORDS})(?![a-z]))|(seizure|sz|anfalls)[\W_]*(free|frei)"
    r"|(меж|вне)приступ|[无無非](发作|發作|発作)|(发作|發作|発作)[间間]"
)
_DRUG = re.compile(r"anti[\W_]*(seizure|convuls|crises?|crisis?)|anfalls(suppress|medik)")
_STUDY_OF = ("free", "monitor", "monitoring", "detection", "prediction", "study")


class Wording(NamedTuple):
    """The user's patterns, in which case is ignored and * is any text."""

    seizures: tuple[str, ...]
    ignored: tuple[str, ...] = ()


@lru_cache(maxsize=1024)
def meaning_of(text: str, wording: Wording) -> Meaning:
    whole = tidy(text[:_LONGEST_TEXT]).lower()
    marker, bare = _MARKER.search(whole), _bare(whole)
    is_end = bool(marker and re.fullmatch(_ENDS, marker[1]))
    if _matches((whole, bare), wording.ignored):
        return "ignored"
    if _matches((whole, bare), wording.seizures):
        return "end" if is_end else "onset"
    # Whoever names "EEG onset" means "EEG offset" as its end.
    if is_end and any(_ends_label(whole, tidy(label).lower()) for label in wording.seizures):
        return "end"
    if not wording.seizures:  # the user has said that no annotation counts
        return ""
    whole = _DRUG.sub("drug", whole)
    if _MENTION.search(_DENIAL.sub("", whole)) or _BARE_EDGE.fullmatch(" ".join(_words(whole))):
        return "hint"
    return "denial" if _MENTION.search(whole) else ""


def names_a_seizure(path: str, patient: str, wording: Wording) -> bool:
    """Whether a file is called ictal or the like, or lies in a folder that is called just that."""
    *folders, name = path.lower().split("/")
    parts = [folder for folder in folders if folder != patient.lower() and len(_words(folder)) == 1]
    own = rf"(?i)(?<![a-z]){re.escape(patient)}(?![a-z])"
    stem = re.sub(own, " ", path.rpartition("/")[2].rpartition(".")[0], count=1)
    for part in (*parts, re.sub(r"(?<=[a-z])(?=[A-Z])", " ", stem).lower()):
        words = _words(part)
        for before, word, after in zip(["", *words], words, [*words[1:], ""], strict=False):
            denied = re.fullmatch(_NOT, before) or after in _STUDY_OF
            has_stem = re.search(_STEMS, word) and not _DRUG.match(word)
            if (_SEIZURE_WORD.fullmatch(word) or has_stem) and not (denied or _DENIAL.search(word)):
                return not _matches((name, *folders), wording.ignored)
    return False


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", text)


def _bare(text: str) -> str:
    # "Seizure #2 onset" is the label "seizure", but "seizure?" is a doubt.
    return text if "?" in text else re.sub(r"^[\W_]+|[\W\d_]+$", "", _MARKER.sub("", text))


def _ends_label(text: str, label: str) -> bool:
    return bool(_MARKER.search(label)) and _bare(label) == _bare(text)


def _matches(forms: tuple[str, ...], patterns: tuple[str, ...]) -> bool:
    return any(fnmatchcase(form, tidy(pattern).lower()) for form in forms for pattern in patterns)
