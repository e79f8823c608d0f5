"""The four questions that a claim of prediction must answer, in plain words."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegstore.prediction.claim import Check, Status, worst
from eegstore.prediction.context import ENOUGH_STAGED
from eegstore.prediction.leaks import LEAK_FLAGS, MUCH_DENSER
from eegstore.results.formats import counted, fixed, p_equals, percent
from eegstore.stats.chance import ALPHA
from eegstore.stats.cohort import CohortScores, poolable, pooled_p

_NEEDS_ALARMS = (
    "This needs the times of the alarms, which these results lack. Run evaluate or score, and "
    "report on its folder."
)


def ladder(
    cohort: CohortScores, evaluated: pd.DataFrame, summary: Mapping[str, Any]
) -> list[Check]:
    """Chance, the time of day, context and leaks."""
    chance = _chance(cohort, evaluated)
    return [
        chance,
        _time_of_day(cohort, evaluated, summary),
        _context(cohort, evaluated, summary, beats_chance=chance.status == "passed"),
        _leaks(evaluated, summary),
    ]


def _cross_check(cohort: CohortScores) -> float:
    """The pooled test once more, without trusting a false-alarm rate of 0."""
    surrogate = cohort.p_pooled_surrogate
    return cohort.p_pooled_one_false_alarm if math.isnan(surrogate) else surrogate


def who(patients: pd.DataFrame) -> str:
    names = list(patients["patient"])
    listed = ", ".join(names[:6]) + (", …" if len(names) > 6 else "")
    return f"Patient {listed}" if len(names) == 1 else f"{len(names)} patients ({listed})"


def _chance(cohort: CohortScores, evaluated: pd.DataFrame) -> Check:
    if not cohort.n_pooled and (evaluated["interictal_hours"] == 0).all():
        text = "No interictal time was watched, so there is no false-alarm rate to compare with."
        return Check("Chance", "not_checked", f"{text} Give every held-out window.")
    if not cohort.n_pooled:
        return Check(
            "Chance",
            "not_checked",
            "The pooled test needs each patient's n_seizures, n_predicted, sop_min and "
            "fpr_per_hour, and no patient has them all.",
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
        return Check("Chance", "failed", text)
    if not math.isnan(cohort.p_pooled_surrogate):
        text += f" Against seizures moved to random times, {p_equals(cohort.p_pooled_surrogate)}."
    elif cohort.p_pooled_one_false_alarm > cohort.p_pooled:
        check = p_equals(cohort.p_pooled_one_false_alarm)
        unknown = ((pooled["fpr_per_hour"] == 0) & pooled["interictal_hours"].isna()).any()
        lacking = " (leaving out those whose hours are not given)" if unknown else ""
        text += f" If each patient with no false alarm had had one{lacking}, {check}."
    if cohort.p_pooled_without_best >= ALPHA:
        text += f" Without the one best patient, {p_equals(cohort.p_pooled_without_best)}."
    return Check("Chance", _status(_cross_check(cohort)), text)


def _time_of_day(
    cohort: CohortScores, evaluated: pd.DataFrame, summary: Mapping[str, Any]
) -> Check:
    name, repeated = "Time of day", evaluated["n_with_other_days"]
    if math.isnan(cohort.p_context):
        return Check(name, "not_checked", _NEEDS_ALARMS)
    if repeated.isna().any():
        remedy = "Ingest them with their starts"
        if summary.get("command") == "score":
            remedy = "Give each prediction its time"
        remedy += ", or evaluate the others alone." if repeated.notna().any() else "."
        text = f"{who(evaluated[repeated.isna()])}: the recordings have no clock times. {remedy}"
        return Check(name, "not_checked", text)
    text = (
        "Alarms that only kept to the same hours of the day would predict "
        f"{fixed(cohort.n_expected_time_of_day, 1)} ({p_equals(cohort.p_time_of_day)})."
    )
    if cohort.p_time_of_day >= ALPHA and 2 * repeated.sum() < evaluated["n_seizures"].sum():
        text += " For most seizures, that hour was watched on no other day. Hold out more days."
        return Check(name, "not_checked", text)
    return Check(name, _status(cohort.p_time_of_day), text)


def _context(
    cohort: CohortScores, evaluated: pd.DataFrame, summary: Mapping[str, Any], *, beats_chance: bool
) -> Check:
    if math.isnan(cohort.p_context):
        return Check("Context", "not_checked", _NEEDS_ALARMS)
    unstaged = evaluated[~(evaluated["staged_share"] >= ENOUGH_STAGED)]
    matched = (
        ["sleep stage", "time asleep or awake"] if (evaluated["staged_share"] > 0).any() else []
    )
    rhythm = "" if math.isnan(cohort.p_time_of_day) else "daily rhythm and "
    text = (
        f"Each onset was compared with moments of like {', '.join([*matched, 'time since a gap'])} "
        "and part of the stay (slow drifts and cycles of days); for patients with a day of "
        f"held-out time, also of like {rhythm}recent seizures. That context "
        f"alone would predict {fixed(cohort.n_expected_context, 1)} "
        f"({p_equals(cohort.p_context)})."
    )
    if automatic := summary.get("automatic_vigilance"):
        text += f" {automatic}"
    if cohort.p_context >= ALPHA:
        why = " So the alarms may only follow the patient's state, and no change before seizures."
        return Check("Context", "failed", text + why * beats_chance)
    if recovery := _last_seizure(cohort, evaluated):
        return Check("Context", "failed", text + recovery)
    if unstaged.empty:
        return Check("Context", "passed", text)
    remedy = "Run 'eegstore stage STORE', or ingest a hypnogram."
    if summary.get("command") == "score":
        remedy = "Add a column vigilance to the predictions."
    text += (
        f" But sleep is not ruled out. {who(unstaged)}: vigilance is unknown for over "
        f"{percent(1 - ENOUGH_STAGED, 0)} of the watched time. {remedy}"
    )
    return Check("Context", "not_checked", text)


def _last_seizure(cohort: CohortScores, evaluated: pd.DataFrame) -> str:
    """What to say where that explains the hits, and does so better than the matched context."""
    column = "last_seizure_sensitivity"
    chance = evaluated.reindex(columns=[column])[column].astype(float)
    expected, p_value = (chance * evaluated["n_seizures"]).sum(), pooled_p(evaluated, chance)
    if not (p_value >= ALPHA and expected > cohort.n_expected_context):
        return ""
    return (
        " But a seizure is matched only over the hours after it, and alarms that followed nothing "
        f"but the time since the last one would predict {fixed(expected, 1)} "
        f"({p_equals(p_value)}). So a slow recovery from each seizure could explain the result."
    )


def _leaks(evaluated: pd.DataFrame, summary: Mapping[str, Any]) -> Check:
    if "leaks" not in summary or evaluated["dense_before_onsets"].isna().all():
        return Check("Leaks", "not_checked", _NEEDS_ALARMS)
    checks = [*(Check(**found) for found in summary["leaks"]), _density(evaluated)]
    flags = evaluated.reindex(columns=["flags"])["flags"].astype(str)
    for flag, (name, status, remedy) in LEAK_FLAGS.items():
        if (raised := flags.str.contains(flag, regex=False, na=False)).any():
            checks.append(Check(name, status, f"{who(evaluated[raised])}: {flag}. {remedy}"))
    told = [check for check in checks if check.status != "passed"] or checks
    return Check("Leaks", worst(checks), " ".join(check.text for check in told))


def _density(evaluated: pd.DataFrame) -> Check:
    name, rows = "Even recording", evaluated.dropna(subset="dense_elsewhere")
    rows = rows[rows["n_seizures"] > 0]
    rows = rows.assign(dense=(rows["dense_before_onsets"] * rows["n_seizures"]).round())
    n_seizures = max(1, rows["n_seizures"].sum())
    before = rows["dense"].sum() / n_seizures
    elsewhere = (rows["dense_elsewhere"] * rows["n_seizures"]).sum() / n_seizures
    if (
        before - elsewhere > MUCH_DENSER
        and pooled_p(rows, rows["dense_elsewhere"], "dense") < ALPHA
    ):
        return Check(
            name,
            "failed",
            f"The time before seizures is more complete than the rest: {percent(before, 0)} of "
            f"onsets follow a densely watched occurrence period, and {percent(elsewhere, 0)} of "
            "other moments. Alarms come more easily there, and the false-alarm rate is too low. "
            "Give every held-out window; balance the classes for training only.",
        )
    return Check(
        name, "passed", "The time before seizures is not much more complete than the rest."
    )


def _status(p_value: float) -> Status:
    return "passed" if p_value < ALPHA else "failed"
