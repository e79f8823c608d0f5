"""What a cohort's results amount to, in plain words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from eegstore.results.formats import counted, fixed, number, p_equals
from eegstore.stats.chance import ALPHA
from eegstore.stats.cohort import GAIN, CohortScores, poolable
from eegstore.stats.strata import Comparison

_ZERO_RATE_FLAG = "no false alarms, so p_random is 0"


@dataclass(frozen=True)
class Verdict:
    headline: str
    reasons: list[str]


def verdict(cohort: CohortScores, evaluated: pd.DataFrame, clock: Sequence[Comparison]) -> Verdict:
    if not cohort.n_evaluated:
        return Verdict("No patient could be evaluated.", ["The reason is given for each below."])
    gain = next((comparison for comparison in clock if comparison.outcome == GAIN), None)
    reasons = [_pooled(cohort, evaluated), _individuals(cohort), gain and _against_clock(gain)]
    if n_out := cohort.n_patients - cohort.n_evaluated:
        reasons.append(f"This leaves out {n_out} of {cohort.n_patients} patients, listed below.")
    return Verdict(_headline(cohort, gain), [reason for reason in reasons if reason])


def cautions(cohort: CohortScores, evaluated: pd.DataFrame, *, synthetic: bool) -> list[str]:
    """What a reviewer would ask about."""
    found = []
    if (lucky := (evaluated["fpr_per_hour"] == 0) & (evaluated["n_predicted"] > 0)).any():
        found.append(
            f"{_who(evaluated[lucky])} had a true alarm and no false one. The test against random "
            "alarms then gives p = 0 however short the recording, which overstates the evidence."
        )
    if "flags" in evaluated:
        flags = evaluated["flags"].dropna().astype(str).str.split("; ").explode()
        for flag in flags[flags != _ZERO_RATE_FLAG].unique():
            found.append(f"{_who(evaluated.loc[flags.index[flags == flag]])}: {flag}.")
    if cohort.n_within_4h:
        found.append(
            f"{cohort.n_within_4h:,} of the {counted(cohort.n_seizures or 0, 'scored seizure')} "
            "began within 4 h of another. The tests against chance count them as independent, so "
            "one long warning over a cluster can pass. Many studies leave them out "
            "(spacing_min = 240)."
        )
    if cohort.n_persons < cohort.n_evaluated:
        found.append(
            f"The {cohort.n_evaluated} evaluated timelines belong to "
            f"{counted(cohort.n_persons, 'person', 'people')}. Means and tests count each person "
            "once, so where they say patient, read person."
        )
    if not synthetic and cohort.n_tested >= 5 and cohort.n_above_chance > cohort.n_tested / 2:
        found.append(
            "This is far better than large studies report (24 of 216 patients above "
            "chance in Direito et al. 2017). Rule out a leak from the held-out data before "
            "relying on it."
        )
    return found


def _headline(cohort: CohortScores, gain: Comparison | None) -> str:
    many = cohort.p_binomial < ALPHA
    if cohort.p_pooled < ALPHA:
        if not _cross_check(cohort) < ALPHA:
            return "The result passes the pooled test against chance, but the evidence is weak."
        if not many and cohort.n_tested > 1:
            return "The pooled result is better than chance, but few single patients are."
        if gain is None:
            return "The result is better than chance, but was not compared with the time of day."
        if not (gain.primary.p_value < ALPHA and gain.primary.effect_size > 0):
            return "The result is better than chance, but is not shown to beat the time of day."
        return "The result is better than chance."
    if math.isnan(cohort.p_pooled) and not cohort.n_tested:
        return "The result could not be tested against chance."
    if many:
        ending = "" if math.isnan(cohort.p_pooled) else ", but the cohort as a whole does not"
        return f"Some patients do better than chance{ending}."
    return "The result cannot be told from chance."


def _cross_check(cohort: CohortScores) -> float:
    """The pooled test once more, without trusting a false-alarm rate of 0."""
    surrogate = cohort.p_pooled_surrogate
    return cohort.p_pooled_one_false_alarm if math.isnan(surrogate) else surrogate


def _pooled(cohort: CohortScores, evaluated: pd.DataFrame) -> str:
    if not cohort.n_pooled:
        return (
            "The pooled test needs each patient's n_seizures, n_predicted, sop_min and "
            "fpr_per_hour, and no patient has them all."
        )
    pooled = poolable(evaluated)
    text = (
        f"{pooled['n_predicted'].sum():,.0f} of {counted(pooled['n_seizures'].sum(), 'seizure')} "
        f"{'was' if pooled['n_predicted'].sum() == 1 else 'were'} predicted. Random alarms at the "
        f"same false-alarm rates would predict {fixed(cohort.n_expected, 1)} "
        f"(pooled {p_equals(cohort.p_pooled)})."
    )
    if n_lacking := cohort.n_evaluated - cohort.n_pooled:
        text += f" That is without {counted(n_lacking, 'patient')} whose figures are incomplete."
    if cohort.p_pooled >= ALPHA:
        return text
    if not math.isnan(cohort.p_pooled_surrogate):
        text += f" Against seizures moved to random times, {p_equals(cohort.p_pooled_surrogate)}."
    elif cohort.p_pooled_one_false_alarm > cohort.p_pooled:
        check = p_equals(cohort.p_pooled_one_false_alarm)
        unknown = ((pooled["fpr_per_hour"] == 0) & pooled["interictal_hours"].isna()).any()
        lacking = " (leaving out those whose hours are not given)" if unknown else ""
        text += f" If each patient with no false alarm had had one{lacking}, {check}."
    if cohort.p_pooled_without_best >= ALPHA:
        text += f" Without the one best patient, {p_equals(cohort.p_pooled_without_best)}."
    return text


def _individuals(cohort: CohortScores) -> str:
    if not cohort.n_tested:
        return ""
    if cohort.n_persons == 1:
        return "This is one patient, so it says little about any other."
    by_luck = ALPHA * cohort.n_tested
    more = "not clearly more" if cohort.n_above_chance > by_luck else "no more"
    return (
        f"Taken one by one, {cohort.n_above_chance} of {counted(cohort.n_tested, 'patient')} "
        f"{'is' if cohort.n_above_chance == 1 else 'are'} above chance, which is "
        f"{'more' if cohort.p_binomial < ALPHA else more} than the "
        f"{number(by_luck, 2)} that luck alone could give "
        f"(binomial {p_equals(cohort.p_binomial)})."
    )


def _against_clock(gain: Comparison) -> str:
    own, clock = (group.values.mean() for group in gain.groups)
    found = gain.primary
    if math.isnan(found.p_value):
        judgement = f"The difference was not tested ({found.note})."
    elif found.p_value < ALPHA:
        winner = "predictor" if found.effect_size > 0 else "clock"
        judgement = f"The {winner} is the better one ({p_equals(found.p_value)})."
    else:
        judgement = f"The predictor is not shown to beat the clock ({p_equals(found.p_value)})."
    return (
        f"Mean sensitivity less that of random alarms is {fixed(100 * own, 1)} points, against "
        f"{fixed(100 * clock, 1)} for a predictor that knows only the time of day. {judgement}"
    )


def _who(patients: pd.DataFrame) -> str:
    names = list(patients["patient"])
    listed = ", ".join(names[:6]) + (", …" if len(names) > 6 else "")
    return f"Patient {listed}" if len(names) == 1 else f"{len(names)} patients ({listed})"
