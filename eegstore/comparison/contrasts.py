"""A factor as signed contrasts: each of its levels against one reference, or a trend."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.vigilance import STATES
from eegstore.comparison.people import ALL_CHANNELS, OTHER, CohortMedians
from eegstore.comparison.reduction import BY_COVARIATES
from eegstore.comparison.settings import FOCAL_CHANNELS, OVER_TIME, ComparisonSettings
from eegstore.comparison.traits import Trait
from eegstore.stats.intervals import Floats

FEWEST_PEOPLE = 3  # in a group
_LEVEL_ORDER = (*STATES, "preictal", "ictal", "postictal")


@dataclass(frozen=True)
class Contrast:
    """Rows of values, each of one person. A positive effect means more in `first`.

    Within people, the rows of `first` are followed by the same people's rows of `second`.
    """

    factor: str
    first: str  # empty for a trend
    second: str
    people: NDArray[np.intp]  # of each row, as places in the cohort's list
    x: Floats  # 1 for `first` and 0 for `second`, or the quantity of a trend
    values: Floats  # (row, channel, feature)
    channels: list[str]
    within: bool = False
    covariates: pd.DataFrame = field(default_factory=pd.DataFrame)  # numbers, for each row
    modelled: bool = False

    @property
    def name(self) -> str:
        return f"{self.first} vs {self.second}" if self.first else "trend"

    @property
    def repeated(self) -> bool:
        return len(set(self.people.tolist())) < len(self.people)


def contrasts_of(
    factor: str, cohort: CohortMedians, traits: Mapping[str, Trait], settings: ComparisonSettings
) -> list[Contrast]:
    if factor in OVER_TIME or factor == FOCAL_CHANNELS:
        return list(_within(factor, cohort))
    others = [traits[name] for name in settings.adjust if name not in OVER_TIME]
    return list(_between(traits[factor], others, cohort, settings))


def _within(factor: str, cohort: CohortMedians) -> Iterator[Contrast]:
    over_time = factor in OVER_TIME
    levels = sorted({key[1] for key in cohort.values if key[0] == factor})
    for level in sorted(levels, key=lambda name: (*_LEVEL_ORDER, name).index(name)):
        pair = np.array([cohort.values[factor, level, side] for side in (0, 1)], float)
        people = np.flatnonzero(~np.isnan(pair).all(axis=(0, 2, 3)))
        yield Contrast(
            factor,
            level,
            OVER_TIME[factor][1] if over_time else OTHER,
            np.tile(people, 2),
            np.repeat([1.0, 0.0], len(people)),
            np.concatenate(pair[:, people]),
            cohort.channels if over_time else [ALL_CHANNELS],
            within=True,
        )


def _between(
    trait: Trait, others: list[Trait], cohort: CohortMedians, settings: ComparisonSettings
) -> Iterator[Contrast]:
    """Adjusted for factors that change over time, a person has a row for each of their states."""
    keys = sorted(key for key in cohort.values if key[0] == BY_COVARIATES)
    if not keys:
        return
    values = np.concatenate([cohort.values[key] for key in keys]).astype(float)
    people = np.tile(np.arange(len(cohort.people)), len(keys))
    names = np.array(cohort.people, object)[people]
    usable = ~np.isnan(values).all(axis=(1, 2))
    for needed in (trait, *others):
        usable &= needed.known.loc[names].to_numpy()
    columns = [other.columns.loc[names].reset_index(drop=True) for other in others]
    for place, name in enumerate(settings.timed_covariates, 1):
        levels = pd.Series([key[place] for key in keys]).repeat(len(cohort.people))
        dummies = pd.get_dummies(levels, prefix=name, drop_first=True, dtype=float)
        columns.append(dummies.reset_index(drop=True))
    covariates = pd.concat([pd.DataFrame(index=range(len(people))), *columns], axis=1)

    def contrast(
        first: str, second: str, x: NDArray[np.generic], rows: NDArray[np.bool_]
    ) -> Contrast:
        own = people[rows], x[rows].astype(float), values[rows], cohort.channels
        modelled = bool(settings.adjust)
        return Contrast(trait.name, first, second, *own, False, covariates[rows], modelled)

    if trait.numbers is not None:
        if usable.any():
            yield contrast("", "", trait.numbers.loc[names].to_numpy(), usable)
        return
    groups = trait.groups.loc[names].to_numpy(object)
    sizes = trait.groups.loc[pd.unique(names[usable])].value_counts(sort=False)
    present = [str(name) for name in sizes.index[sizes > 0]]
    # Of two groups the second is the reference, and of more the largest.
    reference = (
        present[-1] if len(present) == 2 else max(present, key=sizes.__getitem__, default="")
    )
    for level in present:
        if level != reference:
            rows = usable & ((groups == level) | (groups == reference))
            yield contrast(level, reference, groups == level, rows)
