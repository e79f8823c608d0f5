"""Studies compared: paired by the patients that they share, or as groups if there are none."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from eegstore.stats.factors import Factor, persons
from eegstore.stats.finding import Finding
from eegstore.stats.paired import paired_test
from eegstore.stats.strata import (
    FEWEST_PATIENTS,
    Comparison,
    Endpoint,
    adjusted,
    compare_persons,
    person_group,
    person_values,
    published_test,
)


def compare_studies(
    studies: Mapping[str, pd.DataFrame], outcomes: Sequence[Endpoint], *, factor: str = "study"
) -> list[Comparison]:
    """Each pair of studies that share patients; before them, each larger set that does.

    A table holds a study's evaluated patients. P-values are adjusted over all the comparisons.
    """
    tables = {name: table.set_index("patient", drop=False) for name, table in studies.items()}
    comparisons = []
    for names in _overlapping({name: set(table.index) for name, table in tables.items()}):
        pairs = list(combinations(names, 2))
        for chosen in [tuple(names), *pairs] if len(names) > 2 else pairs:
            for outcome in outcomes:
                values = _shared_values({name: tables[name] for name in chosen}, outcome)
                if not values.empty:
                    comparisons.append(_compare(values, outcome, factor))
    return adjusted(comparisons)


def compare_cohorts(
    studies: Mapping[str, pd.DataFrame], outcomes: Sequence[Endpoint]
) -> list[Comparison]:
    """Each pair of studies with no patient or person in common, such as scalp and intracranial."""
    comparisons = []
    members = {name: {*table["patient"], *persons(table)} for name, table in studies.items()}
    for pair in combinations(studies, 2):
        if members[pair[0]] & members[pair[1]]:
            continue
        for outcome in outcomes:
            own = [person_values(studies[name], outcome) for name in pair]
            if all(map(len, own)):
                values = pd.concat(own)
                names = pd.Categorical(np.repeat(pair, [len(part) for part in own]), pair)
                groups = pd.Series(names, values.index)
                factor = Factor("cohort", " vs ".join(pair), groups, frozenset())
                comparisons.append(compare_persons(factor, outcome, values))
    return adjusted(comparisons)


def _overlapping(patients: Mapping[str, set[str]]) -> list[list[str]]:
    """The studies, in sets that shared patients link."""
    sets: list[set[str]] = []
    for name, own in patients.items():
        linked = [names for names in sets if any(own & patients[other] for other in names)]
        sets = [names for names in sets if names not in linked] + [{name}.union(*linked)]
    return [[name for name in patients if name in names] for names in sets]


def _shared_values(tables: Mapping[str, pd.DataFrame], outcome: Endpoint) -> pd.DataFrame:
    """(person, study), from the timelines that have the outcome in every study."""
    if any(outcome.column not in table for table in tables.values()):
        return pd.DataFrame()
    known = [set(table.index[table[outcome.column].notna()]) for table in tables.values()]
    shared = sorted(set.intersection(*known))
    # One study may say who is who, and another not.
    person = pd.Series(shared, shared, dtype=object)
    for table in tables.values():
        if "person" in table:
            stated = table["person"].astype(object)[shared]
            person = person.mask(stated.notna() & (stated != stated.index), stated)
    columns = {
        name: person_values(table.loc[shared].assign(person=person), outcome)
        for name, table in tables.items()
    }
    return pd.DataFrame(columns).dropna()


def _compare(values: pd.DataFrame, outcome: Endpoint, factor: str) -> Comparison:
    numbers = values.to_numpy(np.float64)
    groups = [person_group(name, values[name].to_numpy(), outcome) for name in values.columns]
    primary = paired_test(numbers, binary=outcome.binary)
    published = published_test(list(numbers.T), outcome)
    if len(values) < FEWEST_PATIENTS:
        primary, published = (
            Finding(found.test, found.n, note="too few patients") for found in (primary, published)
        )
    return Comparison(factor, " vs ".join(values.columns), outcome, groups, primary, published)
