"""What a cohort's results amount to, in plain words."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from eegstore.cohort.intervals import SECOND
from eegstore.prediction.claim import Check, Claim, claim_of
from eegstore.prediction.leaks import LONG_HORIZON
from eegstore.prediction.report.ladder import ladder, who
from eegstore.results.formats import counted, fixed, number, p_equals
from eegstore.stats.chance import ALPHA
from eegstore.stats.cohort import GAIN, CohortScores
from eegstore.stats.factors import persons
from eegstore.stats.strata import Comparison

_ZERO_RATE_FLAG = "no false alarms, so p_random is 0"
_BLOCKED = {
    ("Time of day", "failed"): "is not shown to beat the time of day",
    ("Time of day", "not_checked"): "was not compared with the time of day",
    ("Context", "failed"): "is not shown to be more than its context",
    ("Context", "not_checked"): "sleep has not been ruled out",
    ("Leaks", "failed"): "a leak could explain it",
    ("Leaks", "not_checked"): "a leak has not been ruled out",
}
_FEWEST_TO_BEAT_THE_CLOCK = 6  # Wilcoxon's least two-sided p is 2 / 2**n


@dataclass(frozen=True)
class Verdict:
    claim: Claim
    headline: str
    ladder: list[Check]
    reasons: list[str]


def verdict(cohort: CohortScores, evaluated: pd.DataFrame, summary: Mapping[str, Any]) -> Verdict:
    if not cohort.n_evaluated:
        reason = "The reason is given for each below."
        return Verdict("chance", "No patient could be evaluated.", [], [reason])
    rungs = ladder(cohort, evaluated, summary)
    reasons = [_individuals(cohort, evaluated), _horizon(cohort, summary), _power(cohort)]
    if n_out := cohort.n_patients - cohort.n_evaluated:
        reasons.append(f"This leaves out {n_out} of {cohort.n_patients} patients, listed below.")
    return Verdict(claim_of(rungs), _headline(cohort, rungs), rungs, [r for r in reasons if r])


def cautions(cohort: CohortScores, evaluated: pd.DataFrame, *, synthetic: bool) -> list[str]:
    """What a reviewer would ask about."""
    found = []
    if (lucky := (evaluated["fpr_per_hour"] == 0) & (evaluated["n_predicted"] > 0)).any():
        found.append(
            f"{who(evaluated[lucky])} had a true alarm and no false one. The test against random "
            "alarms then gives p = 0 however short the recording, which overstates the evidence."
        )
    if "flags" in evaluated:
        flags = evaluated["flags"].dropna().astype(str).str.split("; ").explode()
        for flag in flags[flags != _ZERO_RATE_FLAG].unique():
            found.append(f"{who(evaluated.loc[flags.index[flags == flag]])}: {flag}.")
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


def _headline(cohort: CohortScores, rungs: Sequence[Check]) -> str:
    many = cohort.p_binomial < ALPHA
    if rungs[0].status == "passed":
        if math.isnan(cohort.p_context) and not many and cohort.n_tested > 1:
            return "The pooled result is better than chance, but few single patients are."
        # What failed says more than what was not checked.
        blocked = sorted((r for r in rungs if r.status != "passed"), key=lambda rung: rung.status)
        if not blocked:
            return "The result is better than chance, and its context does not explain it."
        return (
            f"The result is better than chance, but {_BLOCKED[blocked[0].name, blocked[0].status]}."
        )
    if cohort.p_pooled < ALPHA:
        return "The result passes the pooled test against chance, but the evidence is weak."
    if math.isnan(cohort.p_pooled) and not (cohort.n_tested and cohort.interictal_hours):
        return "The result could not be tested against chance."
    if many:
        ending = "" if math.isnan(cohort.p_pooled) else ", but the cohort as a whole does not"
        return f"Some patients do better than chance{ending}."
    return "The result cannot be told from chance."


def _individuals(cohort: CohortScores, evaluated: pd.DataFrame) -> str:
    if not cohort.n_tested:
        return ""
    if cohort.n_persons == 1:
        return "This is one patient, so it says little about any other."
    by_luck = ALPHA * cohort.n_tested
    more = "not clearly more" if cohort.n_above_chance > by_luck else "no more"
    text = (
        f"Taken one by one, {cohort.n_above_chance} of {counted(cohort.n_tested, 'patient')} "
        f"{'is' if cohort.n_above_chance == 1 else 'are'} above chance, which is "
        f"{'more' if cohort.p_binomial < ALPHA else more} than the "
        f"{number(by_luck, 2)} that luck alone could give "
        f"(binomial {p_equals(cohort.p_binomial)})."
    )
    # Both are the person's: one timeline above context speaks for them all.
    no_more = (evaluated["above_context"] == 0).groupby(persons(evaluated)).transform("all")
    explained = evaluated[(evaluated["above_chance"] == 1) & no_more]
    if len(explained):
        text += f" {who(explained)}: above chance, but not shown to be above context."
    return text


def _horizon(cohort: CohortScores, summary: Mapping[str, Any]) -> str:
    sph_s = summary.get("settings", {}).get("protocol", {}).get("sph_s", 0)
    if cohort.n_predicted_5min is None or not cohort.n_predicted or sph_s * SECOND >= LONG_HORIZON:
        return ""
    tested = "" if math.isnan(p := cohort.p_pooled_5min) else f" ({p_equals(p)} against surrogates)"
    text = (
        f"If a warning must come at least 5 min before onset, the same alarms predict "
        f"{cohort.n_predicted_5min:,} of {counted(cohort.n_seizures or 0, 'seizure')}{tested}."
    )
    if 2 * cohort.n_predicted_5min < cohort.n_predicted:
        text += " Such late alarms may detect a seizure that has begun: check the onset times."
    return text


def _power(cohort: CohortScores) -> str:
    if not cohort.n_pooled:
        return ""
    text = "Even a predictor that missed no seizure could not have passed the pooled test here."
    if not math.isnan(cohort.detectable_gain):
        text = (
            "With this many false alarms, these data could have shown a sensitivity "
            f"{fixed(100 * cohort.detectable_gain, 0)} points over chance"
        )
        if not math.isnan(cohort.detectable_gain_context):
            text += f", or {fixed(100 * cohort.detectable_gain_context, 0)} over context"
        text += " (80% power); a smaller gain may have been missed."
    if cohort.n_unable_to_pass:
        text += (
            f" At their alarm rates, {cohort.n_unable_to_pass} of "
            f"{counted(cohort.n_persons, 'patient')} had too few seizures to be above chance, even "
            "with all predicted."
        )
    return text


def against_clock(clock: Sequence[Comparison]) -> str:
    """The predictor beside one that was trained on the time of day alone."""
    if (gain := next((found for found in clock if found.outcome == GAIN), None)) is None:
        return ""
    own, rival = (group.values.mean() for group in gain.groups)
    found = gain.primary
    if found.n < _FEWEST_TO_BEAT_THE_CLOCK:
        judgement = (
            f"This paired test needs {_FEWEST_TO_BEAT_THE_CLOCK} patients, so no predictor could "
            "win it here. The verdict rests on the test of the same hours, which has no such limit."
        )
    elif math.isnan(found.p_value):
        judgement = f"The difference was not tested ({found.note})."
    elif found.p_value < ALPHA:
        winner = "predictor" if found.effect_size > 0 else "clock"
        judgement = f"The {winner} is the better one ({p_equals(found.p_value)})."
    else:
        judgement = f"The predictor is not shown to beat the clock ({p_equals(found.p_value)})."
    return (
        f"Mean sensitivity less that of random alarms is {fixed(100 * own, 1)} points, against "
        f"{fixed(100 * rival, 1)} for a predictor that knows only the time of day. {judgement}"
    )
