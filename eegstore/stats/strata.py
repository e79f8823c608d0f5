"""Outcomes compared between groups of patients, and between groups of seizures."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.hypnogram import UNPROVEN
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.stats import independent
from eegstore.stats.chance import benjamini_hochberg
from eegstore.stats.factors import (
    MOST_GROUPS,
    Factor,
    patient_factors,
    per_person,
    persons,
    seizure_factors,
    vigilance_states,
)
from eegstore.stats.finding import Finding
from eegstore.stats.intervals import (
    Floats,
    Interval,
    clustered_share_interval,
    mean_interval,
    share_interval,
)
from eegstore.stats.paired import WITHIN_PATIENTS, within_patients_test

FEWEST_PATIENTS = 3
FEWEST_SEIZURES = 5
CLUSTER_HOURS = 4
_COLUMNS = (
    *("study", "factor", "outcome", "test", "primary", "n", "p_value", "p_adjusted"),
    *("effect_size", "effect", "effect_low", "effect_high", "groups", "note"),
)


@dataclass(frozen=True)
class Endpoint:
    """A column of results. A person's value is the mean of their timelines', by `weight`."""

    column: str
    label: str
    share: bool = True  # between 0 and 1, and shown as a percentage
    binary: bool = False  # yes or no; yes for a person if it is for any of their timelines
    weight: str | None = None


@dataclass(frozen=True)
class Group:
    name: str
    values: Floats  # one for each person, or each seizure
    interval: Interval  # of their mean
    untested: str = ""  # the reason, if the tests leave it out


@dataclass(frozen=True)
class Comparison:
    factor: str
    label: str
    outcome: Endpoint
    groups: list[Group]
    primary: Finding
    published: Finding  # the test that Barata 2017 used, to compare with that study


@dataclass(frozen=True)
class Strata:
    by_patient: list[Comparison] = field(default_factory=list)
    by_seizure: list[Comparison] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)  # a factor's label, and the reason
    vigilance_note: str = ""  # how far the seizures' vigilance is automatic, or unknown

    def table(self, study: str) -> pd.DataFrame:
        """The rows of ``strata.csv``."""
        return comparison_table([*self.by_patient, *self.by_seizure], study)


def stratify(
    patients: pd.DataFrame,
    outcomes: Sequence[Endpoint],
    seizures: pd.DataFrame | None = None,
    seizure_outcome: Endpoint | None = None,
    *,
    patient_columns: Iterable[str] = (),
    seizure_columns: Iterable[str] = (),
) -> Strata:
    """Compare `outcomes` by every patient factor, and a yes-or-no one by every seizure factor.

    Both tables hold only what was scored, and have a ``patient`` column. The standard factors are
    found by their columns (see `factors`); the ``*_columns`` name any others. P-values are
    adjusted over all primary tests together, and over all published ones.
    """
    if patients.empty:
        return Strata()
    patients = patients.reset_index(drop=True)
    person = persons(patients)
    skipped: dict[str, str] = {}
    factors = [per_person(f, person) for f in patient_factors(patients, patient_columns)]
    values = {outcome: person_values(patients, outcome) for outcome in outcomes}
    by_patient = [
        compare_persons(factor, outcome, values[outcome])
        for factor in _usable(factors, skipped)
        for outcome in outcomes
        if len(values[outcome])
    ]
    by_seizure, note = [], ""
    if seizures is not None and seizure_outcome is not None:
        seizures = seizures[seizures[seizure_outcome.column].notna()].reset_index(drop=True)
        owner = seizures["patient"].map(dict(zip(patients["patient"], person, strict=True)))
        for factor in _usable(seizure_factors(seizures, seizure_columns), skipped):
            by_seizure.append(compare_seizures(factor, seizure_outcome, seizures, owner))
        note = _vigilance_note(seizures) if "vigilance" in seizures else ""
    both = adjusted([*by_patient, *by_seizure])
    return Strata(both[: len(by_patient)], both[len(by_patient) :], skipped, note)


def _vigilance_note(seizures: pd.DataFrame) -> str:
    sentences = []
    confidences = seizures.reindex(columns=["vigilance_confidence"]).iloc[:, 0].astype(float)
    if n_automatic := confidences.count():
        sentences.append(
            f"The sleep stages of {n_automatic} of {len(seizures)} seizures are automatic, with a "
            f"mean confidence of {confidences.mean():.0%}. {UNPROVEN}"
        )
    if n_unknown := int((vigilance_states(seizures) == UNKNOWN).sum()):
        sentences.append(
            f"Vigilance is unknown for {n_unknown} of {len(seizures)} seizures. For scalp EEG in a "
            "store, 'eegstore stage STORE' estimates it."
        )
    return " ".join(sentences)


def person_values(patients: pd.DataFrame, outcome: Endpoint) -> "pd.Series[Any]":
    """The outcome of each person who has it."""
    if outcome.column not in patients:
        return pd.Series(dtype=float)
    numbers = patients[outcome.column].to_numpy(np.float64, na_value=np.nan)
    known = np.isfinite(numbers)
    person = persons(patients)[known]
    values: pd.Series[Any] = pd.Series(numbers[known], person.index)
    if person.is_unique:
        return values.set_axis(person).round(12)
    if outcome.binary:
        return values.groupby(person).max()
    weights = pd.Series(1.0, values.index)
    if outcome.weight in patients:
        given = patients[outcome.weight][known].astype(float)
        weights = given.where((given > 0).groupby(person).transform("all"), 1.0)
    # Rounded, so that 1 of 3 and 2 of 6 remain a tie.
    return ((values * weights).groupby(person).sum() / weights.groupby(person).sum()).round(12)


def person_group(name: str, values: Floats, outcome: Endpoint, untested: str = "") -> Group:
    if outcome.binary:
        return Group(name, values, share_interval(values.mean(), len(values)), untested)
    return Group(name, values, mean_interval(values), untested)


def published_test(groups: Sequence[Floats], outcome: Endpoint) -> Finding:
    if outcome.binary:
        return _untestable(groups, "chi-square") or independent.chi_square_test(groups)
    return _untestable(groups, "ANOVA" if len(groups) > 2 else "t-test") or independent.anova(
        groups
    )


def adjusted(comparisons: Sequence[Comparison]) -> list[Comparison]:
    primary = benjamini_hochberg([c.primary.p_value for c in comparisons])
    published = benjamini_hochberg([c.published.p_value for c in comparisons])
    return [
        replace(
            c,
            primary=replace(c.primary, p_adjusted=p),
            published=replace(c.published, p_adjusted=q),
        )
        for c, p, q in zip(comparisons, primary.tolist(), published.tolist(), strict=True)
    ]


def comparison_table(comparisons: Iterable[Comparison], study: str | None = None) -> pd.DataFrame:
    """Two rows for each comparison. Without a `study`, the comparison's label stands there."""
    rows = [
        (
            *(study or c.label, c.factor, c.outcome.column, found.test, found is c.primary),
            *(found.n, found.p_value, found.p_adjusted, found.effect_size, found.effect),
            *(*found.interval, " | ".join(map(_describe, c.groups)), found.note),
        )
        for c in comparisons
        for found in (c.primary, c.published)
    ]
    return pd.DataFrame(rows, columns=list(_COLUMNS))


def _usable(factors: Iterable[Factor], skipped: dict[str, str]) -> list[Factor]:
    usable = []
    for factor in factors:
        names = list(factor.groups.cat.categories)
        if names in ([], [UNKNOWN]):
            skipped[factor.label] = "not known"
        elif len(names) == 1:
            skipped[factor.label] = f"all that were scored: {names[0]}"
        elif len(names) > MOST_GROUPS:
            skipped[factor.label] = f"{len(names)} different values"
        else:
            usable.append(factor)
    return usable


def compare_persons(factor: Factor, outcome: Endpoint, values: "pd.Series[float]") -> Comparison:
    member, numbers = factor.groups[values.index].to_numpy(), values.to_numpy()
    groups = [
        person_group(name, own, outcome, _why_untested(factor, name, len(own), FEWEST_PATIENTS))
        for name in factor.groups.cat.categories
        if len(own := numbers[member == name])
    ]
    tested = [group.values for group in groups if not group.untested]
    if outcome.binary:
        primary = _untestable(tested, "Fisher") or independent.fisher_test(tested)
    else:
        name = "Kruskal-Wallis" if len(tested) > 2 else "Mann-Whitney"
        primary = _untestable(tested, name) or independent.rank_test(tested)
    published = published_test(tested, outcome)
    return Comparison(factor.name, factor.label, outcome, groups, primary, published)


def compare_seizures(
    factor: Factor, outcome: Endpoint, seizures: pd.DataFrame, owner: "pd.Series[Any]"
) -> Comparison:
    """`owner` is the person of each seizure."""
    hit = seizures[outcome.column].to_numpy(float)
    member, names = factor.groups.cat.codes.to_numpy(), factor.groups.cat.categories
    person, _ = pd.factorize(owner.fillna(seizures["patient"]))

    def count(weights: Any) -> Floats:
        counts = np.zeros((person.max() + 1, len(names)))
        np.add.at(counts, (person, member), weights)
        return counts

    groups = []
    for place, (hits, trials) in enumerate(zip(count(hit).T, count(1).T, strict=True)):
        interval = clustered_share_interval(hits[trials > 0], trials[trials > 0])
        untested = _why_untested(factor, names[place], trials.sum(), FEWEST_SEIZURES)
        groups.append(Group(names[place], hit[member == place], interval, untested))
    kept = np.array([not group.untested for group in groups])
    tested = [group.values for group in groups if not group.untested]

    # Seizures of one cluster share both their state and their fate, so only its first counts.
    leads = ~_follows_in_cluster(seizures, member)
    primary = _untestable(tested, WITHIN_PATIENTS)
    if primary is None:
        hits, trials = (
            count(weights)[:, kept].astype(np.int64) for weights in (hit * leads, leads)
        )
        primary = within_patients_test(hits, trials)
        if n_followers := sum(map(len, tested)) - primary.n:
            notes = (primary.note, f"{n_followers} later in a cluster left out")
            primary = replace(primary, note="; ".join(filter(None, notes)))
    published = published_test(tested, replace(outcome, binary=True))
    return Comparison(factor.name, factor.label, outcome, groups, primary, published)


def _follows_in_cluster(seizures: pd.DataFrame, group: NDArray[Any]) -> NDArray[np.bool_]:
    """Whether the patient's previous seizure is close, and of the same group.

    Without a clock, only seizures of one recording can be placed after each other.
    """
    table = seizures.reindex(columns=["patient", "onset", "recording", "onset_s"])
    clock_s = (pd.to_datetime(table["onset"]) - pd.Timestamp(0)).dt.total_seconds().to_numpy()
    timed = ~np.isnan(clock_s)
    time_s = np.where(timed, clock_s, table["onset_s"].to_numpy(float, na_value=np.nan))
    patient, recording = (pd.factorize(table[key])[0] for key in ("patient", "recording"))
    recording[timed] = -2
    order = np.lexsort((time_s, recording, patient))
    alike = ~np.diff(np.stack([patient, recording, group])[:, order]).any(axis=0)
    follows = np.zeros(len(table), bool)
    follows[order[1:]] = alike & (np.diff(time_s[order]) < CLUSTER_HOURS * 3600)
    return follows


def _why_untested(factor: Factor, name: str, size: float, fewest: int) -> str:
    return "not tested" if name in factor.untested else "too few to test" if size < fewest else ""


def _untestable(groups: Sequence[Floats], test: str) -> Finding | None:
    n = sum(map(len, groups))
    if len(groups) < 2:
        return Finding(test, n, note="fewer than two groups are large enough to test")
    if np.ptp(np.concatenate(groups)) == 0:
        return Finding(test, n, note="all have the same value")
    return None


def _describe(group: Group) -> str:
    remark = f", {group.untested}" if group.untested else ""
    return f"{group.name} (n={len(group.values)}, mean {group.values.mean():.4g}{remark})"
