"""A cohort's prediction results as a whole, and whether chance explains them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from eegstore.stats.chance import ALPHA, benjamini_hochberg, chance_sensitivity, poisson_binomial
from eegstore.stats.factors import persons
from eegstore.stats.intervals import NO_INTERVAL, Floats, Interval, mean_interval
from eegstore.stats.strata import Endpoint, person_values

SENSITIVITY = Endpoint("sensitivity", "Sensitivity", weight="n_seizures")
FPR = Endpoint("fpr_per_hour", "False alarms per hour", share=False, weight="interictal_hours")
WARNING = Endpoint("time_in_warning", "Time in warning", weight="interictal_hours")
GAIN = Endpoint("sensitivity_over_chance", "Sensitivity over chance", weight="n_seizures")
ABOVE_CHANCE = Endpoint("above_chance", "Above chance", binary=True)
AUC = Endpoint("window_auc", "Window AUC", share=False, weight="n_seizures")
BRIER_SKILL = Endpoint("brier_skill", "Brier skill", share=False, weight="interictal_hours")
WINDOW_RATES = (
    Endpoint("window_sensitivity", "Window sensitivity", weight="n_seizures"),
    Endpoint("window_specificity", "Window specificity", weight="interictal_hours"),
    Endpoint("window_balanced_accuracy", "Window balanced accuracy", weight="n_seizures"),
)
SCORES = (
    *("sop_min", "n_seizures", "n_predicted", "n_false_alarms", "interictal_hours", "sensitivity"),
    *("fpr_per_hour", "time_in_warning", "p_random", "p_surrogate", "above_chance"),
    *("surrogate_sensitivity", "masked_hours", "n_within_4h"),
)


@dataclass(frozen=True)
class CohortScores:
    """The ``cohort`` of ``summary.json``; docs/statistics.md defines each figure."""

    n_patients: int
    n_evaluated: int
    n_persons: int
    n_seizures: int | None
    n_predicted: int | None
    interictal_hours: float
    masked_hours: float
    n_within_4h: int | None
    mean_sensitivity: float
    mean_sensitivity_interval: Interval
    mean_fpr_per_hour: float
    mean_fpr_per_hour_interval: Interval
    mean_time_in_warning: float
    n_tested: int
    n_above_chance: int
    n_above_chance_adjusted: int | None
    p_binomial: float
    n_pooled: int = 0
    n_expected: float = math.nan
    n_expected_interval: Interval = NO_INTERVAL
    p_pooled: float = math.nan
    p_pooled_without_best: float = math.nan
    p_pooled_one_false_alarm: float = math.nan
    p_pooled_surrogate: float = math.nan


def evaluated(patients: pd.DataFrame) -> pd.DataFrame:
    """The evaluated rows, with all of `SCORES` as floats, and what follows from them.

    ``above_chance`` and ``p_adjusted`` become the person's: someone with two timelines has two
    tries at beating chance, so their best p-value is doubled.
    """
    table = patients[patients["status"] == "evaluated"].copy()
    for column in SCORES:
        table[column] = (
            table[column].to_numpy(float, na_value=np.nan) if column in table else np.nan
        )
    table["chance_sensitivity"] = chance_sensitivity(table["fpr_per_hour"], table["sop_min"])
    table[GAIN.column] = table["sensitivity"] - table["chance_sensitivity"]
    person = persons(table)
    tries = table[["p_random", "p_surrogate"]].max(axis=1).groupby(person)
    best = (tries.min() * tries.count()).clip(upper=1)
    joined = tries.transform("count") > 1
    table["above_chance"] = table["above_chance"].mask(joined, (person.map(best) < ALPHA) * 1.0)
    table["p_adjusted"] = person.map(pd.Series(benjamini_hochberg(best), best.index))
    return table


def summarise(patients: pd.DataFrame) -> CohortScores:
    """From the rows of ``patients.csv``. Means give each person the same weight."""
    table = evaluated(patients)
    sensitivity, fpr = (person_values(table, outcome) for outcome in (SENSITIVITY, FPR))
    above = person_values(table, ABOVE_CHANCE)
    adjusted = table["p_adjusted"].groupby(persons(table)).first()
    counted = table.dropna(subset=["n_seizures", "n_predicted"])
    return CohortScores(
        n_patients=len(patients),
        n_evaluated=len(table),
        n_persons=persons(table).nunique(),
        n_seizures=_count(counted["n_seizures"]),
        n_predicted=_count(counted["n_predicted"]),
        interictal_hours=table["interictal_hours"].sum(min_count=1),
        masked_hours=table["masked_hours"].sum(min_count=1),
        n_within_4h=_count(table["n_within_4h"]),
        mean_sensitivity=sensitivity.mean(),
        mean_sensitivity_interval=mean_interval(sensitivity.to_numpy()),
        mean_fpr_per_hour=fpr.mean(),
        mean_fpr_per_hour_interval=mean_interval(fpr.to_numpy()),
        mean_time_in_warning=person_values(table, WARNING).mean(),
        n_tested=len(above),
        n_above_chance=int(above.sum()),
        n_above_chance_adjusted=_count(adjusted.dropna() < ALPHA),
        p_binomial=float(stats.binom.sf(above.sum() - 1, len(above) or np.nan, ALPHA)),
        **_pooled_tests(poolable(table)),  # type: ignore[arg-type]
    )


def poolable(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of `evaluated` that have what the pooled test needs."""
    return table.dropna(subset=["n_seizures", "n_predicted", "chance_sensitivity"])


def chance_distribution(pooled: pd.DataFrame) -> Floats:
    """The probability that random alarms predict 0, 1, 2, … of the cohort's seizures."""
    return poisson_binomial(pooled["n_seizures"], pooled["chance_sensitivity"])


def _pooled_tests(pooled: pd.DataFrame) -> dict[str, float | Interval]:
    if pooled.empty:
        return {}

    def tail(rows: pd.DataFrame, chance: Floats | pd.Series) -> float:
        """Without the patients whose chance is unknown, so that one cannot undo a check."""
        known = ~np.isnan(chance)
        if (rows := rows[known]).empty:
            return math.nan
        mass = poisson_binomial(rows["n_seizures"], chance[known])
        return min(1.0, float(mass[int(rows["n_predicted"].sum()) :].sum()))

    expected, person = pooled["n_seizures"] * pooled["chance_sensitivity"], persons(pooled)
    others = pooled[person != (pooled["n_predicted"] - expected).groupby(person).sum().idxmax()]
    # A rate measured as 0 makes any hit look impossible by chance, however short the recording.
    rates = pooled["fpr_per_hour"]
    rates = rates.where(rates > 0, 1 / pooled["interictal_hours"])
    low, high = np.searchsorted(np.cumsum(chance_distribution(pooled)), [0.025, 0.975]).tolist()
    return {
        "n_pooled": len(pooled),
        "n_expected": float(expected.sum()),
        "n_expected_interval": (low, high),
        "p_pooled": tail(pooled, pooled["chance_sensitivity"]),
        "p_pooled_without_best": tail(others, others["chance_sensitivity"]),
        "p_pooled_one_false_alarm": tail(pooled, chance_sensitivity(rates, pooled["sop_min"])),
        "p_pooled_surrogate": tail(pooled, pooled["surrogate_sensitivity"]),
    }


def _count(values: pd.Series) -> int | None:
    return int(values.sum()) if values.notna().any() else None
