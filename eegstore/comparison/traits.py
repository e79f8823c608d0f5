"""The factors that differ between people, from the table of patients."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegstore.cohort.vigilance import UNKNOWN
from eegstore.comparison.settings import FOCAL_CHANNELS, OVER_TIME, STATE
from eegstore.errors import InputError, suggest
from eegstore.stats.factors import MOST_GROUPS, patient_factors, per_person, persons

_SYNONYMS = {"sex": "gender", "preictal": STATE, "channel": FOCAL_CHANNELS, "rate": "sampling_rate"}
_NO_TRAITS = ("patient", "person", FOCAL_CHANNELS)
_MOST_NUMBERS = 6  # a column with more distinct numbers is a quantity


@dataclass(frozen=True)
class Trait:
    """Both series have a row for each person."""

    name: str
    label: str
    groups: "pd.Series[Any]"  # categorical; missing where unknown or mixed
    numbers: "pd.Series[float] | None" = None  # of a quantity, which is tested as a trend

    @property
    def known(self) -> "pd.Series[bool]":
        return (self.groups if self.numbers is None else self.numbers).notna()

    @property
    def columns(self) -> pd.DataFrame:
        """For a linear model with an intercept."""
        if self.numbers is not None:
            return self.numbers.to_frame(self.name)
        return pd.get_dummies(self.groups, prefix=self.name, drop_first=True, dtype=float)


def traits_of(patients: pd.DataFrame) -> dict[str, Trait]:
    """The standard factors of `stats`, and every other column."""
    standard = {factor.name: factor for factor in patient_factors(patients)}
    # `stats` derives these from other columns, unless the table has them itself.
    sources = ("gender", "focus", "electrodes", "sampling_rate")
    own = [column for column in patients.columns if column not in sources]
    factors = patient_factors(patients, [c for c in own if c not in (*_NO_TRAITS, "n_seizures")])
    person, traits = persons(patients), {}
    for factor in factors:
        grouped = per_person(factor, person)
        untested = grouped.untested.intersection(grouped.groups.cat.categories)
        groups, numbers = grouped.groups.cat.remove_categories(list(untested)), None
        if factor.name in own and factor.name not in standard:
            values = pd.to_numeric(patients[factor.name], errors="coerce").astype(float)
            values = values.where(np.isfinite(values))
            numeric = values[factor.groups != UNKNOWN].notna().all()
            if factor.name == "age" or (numeric and values.nunique() > _MOST_NUMBERS):
                numbers = values.groupby(person).mean()
        label = {"age": "Age", "age_group": "Age group", "n_seizures": "Seizures"}
        traits[factor.name] = Trait(
            factor.name, label.get(factor.name, factor.label), groups, numbers
        )
    return traits


def factor_names(typed: Iterable[str], traits: Mapping[str, Trait]) -> tuple[str, ...]:
    """The factors that were meant, however they were spelled."""
    known = [*traits, *OVER_TIME, FOCAL_CHANNELS]
    spellings = {**_SYNONYMS, **{_folded(name): name for name in known}}
    found = []
    for word in typed:
        for part in [word] if _folded(word) in spellings else word.split(","):
            name = part if part in known else spellings.get(_folded(part))
            if name is None or name not in known:
                raise InputError(f"No factor is called {part!r}. {suggest(part, known)}")
            trait = traits.get(name) if name not in OVER_TIME else None
            if trait and trait.numbers is None and trait.groups.nunique() > MOST_GROUPS:
                raise InputError(
                    f"{name!r} has {trait.groups.nunique()} different values, too many for groups "
                    "of people. Give the patient table a column with a few."
                )
            found.append(name)
    return tuple(dict.fromkeys(found))


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())
