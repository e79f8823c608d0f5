"""The scores of one patient's held-out alarms, and every test of them."""

from typing import Any

import numpy as np

from eegstore.cohort.intervals import HOUR, MINUTE
from eegstore.prediction import forecasts, leaks
from eegstore.prediction.alarms import Decisions, Scores
from eegstore.prediction.context import ENOUGH_STAGED, Matching, Stages
from eegstore.prediction.forecasts import Forecast
from eegstore.prediction.moments import Moments
from eegstore.prediction.surrogates import surrogate_test
from eegstore.stats.chance import ALPHA, random_predictor
from eegstore.stats.intervals import share_interval
from eegstore.stats.pooled import ChanceHits

Row = dict[str, Any]


def rates(decisions: Decisions, scores: Scores) -> Row:
    return {
        "sop_min": decisions.sop / MINUTE,
        "threshold": scores.threshold,
        "n_seizures": scores.n_seizures,
        "n_predicted": scores.n_predicted,
        "sensitivity": scores.sensitivity,
        "fpr_per_hour": scores.fpr_per_hour,
        "time_in_warning": scores.time_in_warning,
    }


def judged(moments: Moments, stages: Stages, seed: int, *, dated: bool) -> tuple[Row, list[Row]]:
    """The alarms' scores and every test of them, and a row for each evaluable seizure."""
    scores, matching = moments.scores, Matching(moments, stages)
    row = alarm_scores(moments, seed) | leaks.density(moments)
    row["n_predicted_5min"] = leaks.predicted_at_long_horizon(moments)
    row["sensitivity_low"], row["sensitivity_high"] = share_interval(
        scores.sensitivity, scores.n_seizures
    )
    columns = {"predicted": moments.hits, "lead_time_s": scores.lead_times_s}
    chances = {"context": matching.by_context(dated=dated)}
    if dated:
        chances["time_of_day"] = matching.by_hour()
        row["n_with_other_days"] = matching.n_with_other_days()
    for name, own in chances.items():
        columns[f"chance_{name}"] = own
        row[f"p_{name}"] = ChanceHits([[own]]).p_value(scores.n_predicted)
    row["context_sensitivity"] = float(chances["context"].mean())
    row["last_seizure_sensitivity"] = float(matching.by_last_seizure().mean())
    row["staged_share"] = matching.staged_share
    above = row["above_chance"] and row["p_context"] < ALPHA
    row["above_context"] = None if above and row["staged_share"] < ENOUGH_STAGED else above
    cells = zip(*(column.tolist() for column in columns.values()), strict=True)
    return row, [dict(zip(columns, own, strict=True)) for own in cells]


def chance_tests(moments: Moments, seed: int) -> Row:
    decisions, scores = moments.decisions, moments.scores
    n_seizures, n_draws = scores.n_seizures, decisions.timeline.protocol.surrogates
    random, least_random = random_predictor(
        [scores.n_predicted, n_seizures], n_seizures, scores.fpr_per_hour, decisions.sop / MINUTE
    ).tolist()
    surrogate, chance = surrogate_test(moments, seed)
    return {
        "p_random": random,
        "p_surrogate": surrogate,
        "above_chance": random < ALPHA and surrogate < ALPHA,
        "surrogate_sensitivity": chance,
        "p_least": float(np.max([least_random, chance**n_seizures, 1 / (n_draws + 1)])),
    }


def window_scores(decisions: Decisions, forecast: Forecast | None) -> Row:
    return forecasts.window_rates(decisions) | forecasts.brier(decisions, forecast)


def alarm_scores(moments: Moments, seed: int) -> Row:
    decisions, scores = moments.decisions, moments.scores
    timeline, hours = decisions.timeline, scores.interictal_hours
    return {
        **rates(decisions, scores),
        **chance_tests(moments, seed),
        "n_false_alarms": scores.n_false_alarms,
        "interictal_hours": hours,
        "masked_hours": scores.masked_hours,
        "fpr_uncorrected_per_hour": scores.n_false_alarms / hours if hours else None,
        "lead_time_s": np.nanmean(scores.lead_times_s) if scores.n_predicted else None,
        "n_within_4h": int((timeline.intervals[timeline.evaluable] < 4 * HOUR).sum()),
    }
