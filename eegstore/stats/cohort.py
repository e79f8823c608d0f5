"""A cohort's prediction results as a whole, and whether chance explains them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from eegstore.stats.chance import ALPHA, benjamini_hochberg, chance_sensitivity
from eegstore.stats.factors import persons
from eegstore.stats.intervals import NO_INTERVAL, Interval, mean_interval, share_interval
from eegstore.stats.pooled import ChanceHits
from eegstore.stats.strata import Endpoint, person_values

SENSITIVITY = Endpoint("sensitivity", "Sensitivity", weight="n_seizures")
FPR = Endpoint("fpr_per_hour", "False alarms per hour", share=False, weight="interictal_hours")
WARNING = Endpoint("time_in_warning", "Time in warning", weight="interictal_hours")
GAIN = Endpoint("sensitivity_over_chance", "Sensitivity over chance", weight="n_seizures")
ABOVE_CHANCE = Endpoint("above_chance", "Above chance", binary=True)
ABOVE_CONTEXT = Endpoint("above_context", "Above context", binary=True)
_DEPLOYED_RATE = Endpoint("deployed_alarms_per_day", "Alarms a day", weight="interictal_hours")
_DEPLOYED_WARNING = Endpoint("deployed_time_in_warning", "In warning", weight="interictal_hours")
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
    *("p_least", "p_context", "above_context", "staged_share", "n_with_other_days"),
    *("n_predicted_5min", "dense_before_onsets", "dense_elsewhere"),
    *("deployed_alarms", "deployed_alarms_per_day", "deployed_time_in_warning"),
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
    median_sensitivity: float
    median_fpr_per_hour: float
    median_time_in_warning: float
    pooled_fpr_per_hour: float
    n_above_context: int | None
    n_unable_to_pass: int | None
    n_predicted_5min: int | None
    deployed_alarms: int | None
    median_deployed_alarms_per_day: float
    median_deployed_time_in_warning: float
    n_pooled: int = 0
    n_expected: float = math.nan
    n_expected_interval: Interval = NO_INTERVAL
    p_pooled: float = math.nan
    p_pooled_without_best: float = math.nan
    p_pooled_one_false_alarm: float = math.nan
    p_pooled_surrogate: float = math.nan
    p_pooled_5min: float = math.nan
    detectable_gain: float = math.nan
    p_time_of_day: float = math.nan
    n_expected_time_of_day: float = math.nan
    p_context: float = math.nan
    n_expected_context: float = math.nan
    detectable_gain_context: float = math.nan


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
    perfect = table["chance_sensitivity"] ** table["n_seizures"]
    table["p_least"] = table["p_least"].fillna(perfect.where(table["chance_sensitivity"].notna()))
    bounds = [
        share_interval(share, n) if n > 0 and share >= 0 else NO_INTERVAL
        for share, n in zip(table["sensitivity"], table["n_seizures"], strict=True)
    ]
    table[["sensitivity_low", "sensitivity_high"]] = np.reshape(bounds, (-1, 2))
    person = persons(table)
    tries = table[["p_random", "p_surrogate"]].max(axis=1).groupby(person)
    best = (tries.min() * tries.count()).clip(upper=1)
    joined = tries.transform("count") > 1
    table["above_chance"] = table["above_chance"].mask(joined, (person.map(best) < ALPHA) * 1.0)
    n_tries = tries.transform("count")
    passes = (table["above_chance"] == 1) & (table["p_context"] * n_tries < ALPHA)
    table["above_context"] = table["above_context"].mask(joined & ~passes, 0.0)
    table["p_adjusted"] = person.map(pd.Series(benjamini_hochberg(best), best.index))
    return table


def summarise(patients: pd.DataFrame, seizures: pd.DataFrame | None = None) -> CohortScores:
    """From the rows of ``patients.csv`` and ``seizures.csv``. Each person has the same weight."""
    table = evaluated(patients)
    sensitivity, fpr = (person_values(table, outcome) for outcome in (SENSITIVITY, FPR))
    above = person_values(table, ABOVE_CHANCE)
    adjusted = table["p_adjusted"].groupby(persons(table)).first()
    counted = table.dropna(subset=["n_seizures", "n_predicted"])
    timed = table.dropna(subset=["n_false_alarms", "interictal_hours"])
    hours = timed["interictal_hours"].sum()
    least = table["p_least"].dropna().groupby(persons(table))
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
        median_sensitivity=_median(table, SENSITIVITY),
        median_fpr_per_hour=_median(table, FPR),
        median_time_in_warning=_median(table, WARNING),
        pooled_fpr_per_hour=timed["n_false_alarms"].sum() / hours if hours else math.nan,
        n_above_context=_count(person_values(table, ABOVE_CONTEXT)),
        n_unable_to_pass=_count(least.min() * least.count() >= ALPHA),
        n_predicted_5min=_count(table["n_predicted_5min"]),
        deployed_alarms=_count(table["deployed_alarms"]),
        median_deployed_alarms_per_day=_median(table, _DEPLOYED_RATE),
        median_deployed_time_in_warning=_median(table, _DEPLOYED_WARNING),
        **_pooled_tests(poolable(table)),  # type: ignore[arg-type]
        **_matched_tests(table, seizures),  # type: ignore[arg-type]
    )


def profile(table: pd.DataFrame) -> dict[str, float]:
    """The means and medians of some rows of `evaluated`."""
    figures: dict[str, float] = {"n_persons": persons(table).nunique()}
    for outcome in (SENSITIVITY, FPR, WARNING, *WINDOW_RATES):
        figures[f"mean_{outcome.column}"] = person_values(table, outcome).mean()
        figures[f"median_{outcome.column}"] = _median(table, outcome)
    return figures


def poolable(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of `evaluated` that have what the pooled test needs."""
    return table.dropna(subset=["n_seizures", "n_predicted", "chance_sensitivity"])


def chance_hits(rows: pd.DataFrame, chance: "pd.Series[float]") -> ChanceHits:
    """If each seizure of these patients is predicted with the patient's `chance`."""
    each = (np.full(int(n), p) for n, p in zip(rows["n_seizures"], chance, strict=True))
    return ChanceHits.of(zip(persons(rows), each, strict=True))


def pooled_p(rows: pd.DataFrame, chance: "pd.Series[float]", hits: str = "n_predicted") -> float:
    """Without the patients whose chance is unknown, so that one cannot undo a check."""
    known = chance.notna() & rows[hits].notna()
    if not known.any():
        return math.nan
    return chance_hits(rows[known], chance[known]).p_value(rows[hits][known].sum())


def _pooled_tests(pooled: pd.DataFrame) -> dict[str, float | Interval]:
    if pooled.empty:
        return {}
    expected, person = pooled["n_seizures"] * pooled["chance_sensitivity"], persons(pooled)
    others = pooled[person != (pooled["n_predicted"] - expected).groupby(person).sum().idxmax()]
    # A rate measured as 0 makes any hit look impossible by chance, however short the recording.
    rates = pooled["fpr_per_hour"]
    rates = rates.where(rates > 0, 1 / pooled["interictal_hours"])
    one_false = pd.Series(chance_sensitivity(rates, pooled["sop_min"]), pooled.index)
    random = chance_hits(pooled, pooled["chance_sensitivity"])
    low, high = np.searchsorted(np.cumsum(random.mass), [0.025, 0.975]).tolist()
    return {
        "n_pooled": len(pooled),
        "n_expected": float(expected.sum()),
        "n_expected_interval": (low, high),
        "p_pooled": random.p_value(pooled["n_predicted"].sum()),
        "p_pooled_without_best": pooled_p(others, others["chance_sensitivity"]),
        "p_pooled_one_false_alarm": pooled_p(pooled, one_false),
        "p_pooled_surrogate": pooled_p(pooled, pooled["surrogate_sensitivity"]),
        "p_pooled_5min": pooled_p(pooled, pooled["surrogate_sensitivity"], "n_predicted_5min"),
        "detectable_gain": random.detectable_gain(),
    }


def matched_hits(
    rows: pd.DataFrame, seizures: pd.DataFrame | None, name: str
) -> tuple[ChanceHits, int] | None:
    """The hits that "context" or "time_of_day" would give these patients, and those they had."""
    if seizures is None or (column := f"chance_{name}") not in seizures:
        return None
    person = dict(zip(rows["patient"], persons(rows), strict=True))
    scored = seizures[seizures["patient"].isin(list(person)) & seizures[column].notna()]
    if scored.empty:
        return None
    null = ChanceHits.of((person[p], own) for p, own in scored.groupby("patient")[column])
    return null, int(scored["predicted"].sum())


def _matched_tests(table: pd.DataFrame, seizures: pd.DataFrame | None) -> dict[str, float]:
    figures: dict[str, float] = {}
    for name in ("time_of_day", "context"):
        if matched := matched_hits(table, seizures, name):
            null, n_predicted = matched
            figures[f"p_{name}"] = null.p_value(n_predicted)
            figures[f"n_expected_{name}"] = null.expected
            if name == "context":
                figures["detectable_gain_context"] = null.detectable_gain()
    return figures


def _median(table: pd.DataFrame, outcome: Endpoint) -> float:
    values = person_values(table, outcome)
    return float(values.median()) if len(values) else math.nan


def _count(values: pd.Series) -> int | None:
    return int(values.sum()) if values.notna().any() else None
