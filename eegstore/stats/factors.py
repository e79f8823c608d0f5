"""The groups that patients and seizures are compared by."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegstore.cohort.vigilance import STATES, UNKNOWN, parse_vigilance

MIXED = "mixed"  # a person whose timelines fall in different groups
UNSTAGED = "asleep, stage unknown"
MOST_GROUPS = 20
NIGHT_HOURS = (22, 6)
_MOST_NUMBERS = 6  # a column with more distinct numbers is cut into thirds
_UNKNOWN_WORDS = {"", "?", "-", "–", "n/a", "na", "nan", "null", "unk", UNKNOWN}
_GENDERS = {
    **dict.fromkeys(("f", "female", "woman", "w", "girl"), "female"),
    **dict.fromkeys(("m", "male", "man", "boy"), "male"),
    "u": UNKNOWN,
}
_REGIONS = {
    "frontal": r"front|\bfle\b",
    "temporal": r"(?<!extra)(?<!extra\W)tempor|hippocamp|\bm?tle\b",
    "parietal": "pariet",
    "occipital": "occipit",
    "central": "centr[ao]|roland",
    "insular": "insul",
}
_SIDES = {
    "bilateral": r"\bbi-?(lat|temp|front|pariet|occip|hemi)|\bboth\b",
    "left": r"\b(left|l)\b",
    "right": r"\b(right|r)\b",
}
_NOT_FOCAL = r"generali[sz]ed|diffuse|\b(non|not|no)\W*foc|^(no|none|false)$"
_FOCAL = r"focal|^(yes|true)$"


@dataclass(frozen=True)
class Factor:
    name: str
    label: str
    groups: "pd.Series[Any]"  # categorical: the group of each row
    untested: frozenset[str] = frozenset({UNKNOWN})  # groups that are shown and never tested


def patient_factors(patients: pd.DataFrame, columns: Iterable[str] = ()) -> list[Factor]:
    """The standard factors that the table has a column for, then `columns`.

    A column named like a derived factor (``age_group``, ``focal``, ``focus_side``) replaces it.
    """
    factors = []
    if "gender" in patients:
        genders = _words(patients["gender"]).map(lambda word: _GENDERS.get(word.lower(), word))
        factors.append(Factor("gender", "Gender", _categories(genders)))
    if "age" in patients:
        names = ["under 12", "12–17", "18–39", "40–59", "60 and over"]
        ages = _bins(patients["age"], [0, 12, 18, 40, 60], names)
        factors.append(Factor("age_group", "Age", ages))
    if "focus" in patients:
        parts = _words(patients["focus"]).map(parse_focus)
        labels = {"focal": "Focal or not", "focus": "Focus region", "focus_side": "Focus side"}
        for place, (name, label) in enumerate(labels.items()):
            factors.append(Factor(name, label, _categories(parts.str[place])))
    if "electrodes" in patients:
        factors.append(Factor("electrodes", "Electrodes", _categories(patients["electrodes"])))
    if "sampling_rate" in patients:
        rates = _categories(patients["sampling_rate"], unit=" Hz")
        factors.append(Factor("sampling_rate", "Sampling rate", rates))
    if "n_seizures" in patients:
        totals = patients["n_seizures"].groupby(persons(patients)).transform("sum")
        counts = _bins(totals, [1, 3, 6, 11], ["1–2", "3–5", "6–10", "11 or more"])
        factors.append(Factor("n_seizures", "Seizures scored", counts))
    if "sop_min" in patients:
        periods = _categories(patients["sop_min"], unit=" min")
        factors.append(Factor("sop_min", "Occurrence period", periods))
    return _with_columns(factors, patients, columns)


def seizure_factors(seizures: pd.DataFrame, columns: Iterable[str] = ()) -> list[Factor]:
    """Vigilance and time of day where the table has ``vigilance`` and ``onset``, then `columns`."""
    factors = []
    if "vigilance" in seizures:
        states = vigilance_states(seizures)
        if states.isin(["N1", "N2", "N3", "REM"]).any():
            order = [UNSTAGED if state == "asleep" else state for state in STATES]
            stages = _ordered(states.replace("asleep", UNSTAGED), order)
            factors.append(Factor("vigilance", "Vigilance", stages, frozenset({UNKNOWN, UNSTAGED})))
            broad = _ordered(states.where(states.isin(["awake", UNKNOWN]), "asleep"), STATES)
            factors.append(Factor("awake_or_asleep", "Awake or asleep", broad))
        else:
            factors.append(Factor("vigilance", "Vigilance", _ordered(states, STATES)))
    if "onset" in seizures:
        hours = pd.to_datetime(seizures["onset"]).dt.hour
        quarters = _bins(hours, [0, 6, 12, 18], ["00–06", "06–12", "12–18", "18–24"])
        factors.append(Factor("hour_of_day", "Hour of day", quarters))
        dusk, dawn = NIGHT_HOURS
        names = [f"day ({dawn:02}–{dusk})", f"night ({dusk}–{dawn:02})"]
        halves = _bins((hours - dawn) % 24, [0, dusk - dawn], names)
        factors.append(Factor("day_or_night", "Day or night", halves))
    return _with_columns(factors, seizures, columns)


def vigilance_states(seizures: pd.DataFrame) -> "pd.Series[Any]":
    return _words(seizures["vigilance"]).map(lambda word: parse_vigilance(word) or UNKNOWN)


def persons(patients: pd.DataFrame) -> "pd.Series[Any]":
    """The person of each row: its ``person``, or else its ``patient``."""
    names = patients["patient"].astype(object)
    return patients["person"].astype(object).fillna(names) if "person" in patients else names


def per_person(factor: Factor, person: "pd.Series[Any]") -> Factor:
    """One row for each person. What one of their timelines knows stands for those that do not."""
    known = factor.groups.astype(object).where(factor.groups != UNKNOWN).groupby(person)
    mixed = known.nunique() > 1
    # A user's own group may be called "mixed" too.
    name = MIXED if MIXED not in factor.groups.cat.categories else f"{MIXED} timelines"
    order = [*factor.groups.cat.categories.drop(UNKNOWN, errors="ignore"), name]
    groups = _ordered(known.first().mask(mixed, name), order)
    return Factor(factor.name, factor.label, groups, factor.untested | {name})


def _with_columns(
    factors: list[Factor], table: pd.DataFrame, columns: Iterable[str]
) -> list[Factor]:
    by_name = {factor.name: factor for factor in factors}
    for column in columns:
        by_name[column] = Factor(column, column, _any_column(table[column]))
    return list(by_name.values())


def _any_column(values: "pd.Series[Any]") -> "pd.Series[Any]":
    words = _words(values)
    numbers = pd.to_numeric(words, errors="coerce")
    if numbers.nunique() <= _MOST_NUMBERS or not np.isfinite(numbers[words != UNKNOWN]).all():
        return _categories(values)
    cuts = np.unique(numbers.quantile([1 / 3, 2 / 3], interpolation="lower"))
    third = pd.Series(np.searchsorted(cuts, numbers), index=numbers.index).where(numbers.notna())
    ranges = numbers.groupby(third).agg(["min", "max"]).map(_word)
    names = ranges["min"].where(ranges["min"] == ranges["max"], ranges.agg(" to ".join, axis=1))
    return _ordered(third.map(names), list(names))


def parse_focus(written: str) -> tuple[str, str, str]:
    """Whether it is focal, its region and its side. Unfamiliar words are a region of their own."""
    words = written.lower().replace("_", " ")
    regions = focus_regions(written)
    sides = [name for name, pattern in _SIDES.items() if re.search(pattern, words)]
    side = UNKNOWN if not sides else sides[0] if len(sides) == 1 else "bilateral"
    if regions:
        return "focal", regions[0] if len(regions) == 1 else "several regions", side
    if re.search(r"extra\W?tempor", words):
        return "focal", "extratemporal", side
    if re.search(_NOT_FOCAL, words):
        return "not focal", "no focus", UNKNOWN
    if "multi" in words:
        return "focal", "several regions", side
    if sides or re.search(_FOCAL, words):
        return "focal", UNKNOWN, side
    return UNKNOWN, written, UNKNOWN


def focus_regions(written: str) -> list[str]:
    words = written.lower().replace("_", " ")
    return [name for name, pattern in _REGIONS.items() if re.search(pattern, words)]


def _word(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    word = f"{value:.10g}" if isinstance(value, float) else " ".join(str(value).split())
    return UNKNOWN if pd.isna(value) or word.lower() in _UNKNOWN_WORDS else word


def _words(values: "pd.Series[Any]") -> "pd.Series[Any]":
    return pd.Series([_word(value) for value in values], index=values.index, dtype=object)


def _categories(values: "pd.Series[Any]", unit: str = "") -> "pd.Series[Any]":
    """One group for each value, in natural order, under the commonest of its spellings."""
    words = _words(values)
    spellings = {_folded(word): word for word, _ in Counter(sorted(words)).most_common()[::-1]}
    order = sorted(spellings.values(), key=_natural)
    names = {_folded(word): word if word == UNKNOWN else word + unit for word in order}
    return _ordered(words.map(lambda word: names[_folded(word)]), list(names.values()))


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().rstrip(".")


def _natural(word: str) -> list[float | str]:
    parts = re.split(r"((?:^-)?\d+(?:\.\d+)?)", word.casefold())
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]


def _bins(values: "pd.Series[Any]", starts: list[int], names: list[str]) -> "pd.Series[Any]":
    numbers = pd.to_numeric(values, errors="coerce").astype(float)
    return _ordered(pd.cut(numbers, [*starts, np.inf], right=False, labels=names), names)


def _ordered(groups: "pd.Series[Any]", order: Sequence[str]) -> "pd.Series[Any]":
    """As a categorical of the groups that occur, with the unknown ones last."""
    groups = groups.astype(object).where(groups.notna(), UNKNOWN)
    present = set(groups)
    names = [name for name in [*(n for n in order if n != UNKNOWN), UNKNOWN] if name in present]
    return groups.astype(pd.CategoricalDtype(names))
