"""One patient's probabilities of a seizure in the next hour or day, judged."""

from dataclasses import dataclass

import numpy as np
from scipy.special import logit

from eegstore.cohort.intervals import Intervals, Times
from eegstore.cohort.timeline import NotEvaluableError
from eegstore.prediction.references import DAY, reference_forecasts, seizure_within
from eegstore.stats.brier import ReliabilityBins, SquaredErrors
from eegstore.stats.intervals import Floats
from eegstore.stats.roc import auc

# The constant is the best one in hindsight, so that no constant can show skill.
REFERENCES = {
    "constant": "the best constant",
    "rate": "the running seizure rate",
    "time_of_day": "the time of day",
    "last_seizure": "the time since the last seizure",
    "cycles": "cycles of days",
    "combined": "rate, hour, last seizure and cycles together",
}
RISKS = ("low", "medium", "high")
_RISK_ODDS = 2  # high risk is at least so many times the running rate's odds; low, as many less


@dataclass(frozen=True)
class JudgedForecasts:
    scores: dict[str, float]
    errors: SquaredErrors  # of the forecast, and then of REFERENCES
    bins: ReliabilityBins


def judge_forecasts(
    times: Times, probabilities: Floats, onsets: Times, *, horizon: int, start: int, seed: int
) -> JudgedForecasts:
    """Each probability is for the `horizon` from its time on. Times and onsets are sorted.

    Rows before `start`, or without a probability, only tell the references what was watched.
    """
    judged = (times >= start) & ~np.isnan(probabilities)
    if not judged.any():
        raise NotEvaluableError("The table has no forecasts for it in held-out time.")
    every = reference_forecasts(times, onsets, horizon, Intervals.union(times, times + horizon))
    times, probabilities = times[judged], probabilities[judged]
    seized = seizure_within(onsets, times, horizon)
    if seized.all() or not seized.any():
        raise NotEvaluableError(
            f"{'All' if seized.any() else 'None'} of its held-out forecasts are followed by a "
            "seizure, so skill is undefined. More days, or another horizon, can change that."
        )
    outcomes = seized.astype(float)
    references = {name: values[judged] for name, values in every.items()}
    references["constant"] = np.full(len(times), outcomes.mean())
    forecasts = np.column_stack([probabilities, *(references[name] for name in REFERENCES)])
    errors = SquaredErrors.of(forecasts, outcomes, times // DAY, seed)
    bins = ReliabilityBins.of(probabilities, outcomes)

    latest = times.searchsorted(onsets, side="right") - 1
    in_force = latest[(latest >= 0) & (onsets < times[latest] + horizon)]
    raised = (logit(probabilities) - logit(references["rate"])) / np.log(_RISK_ODDS)
    risks = (raised > -1).astype(int) + (raised >= 1)
    scores = {
        "n_forecasts": len(times),
        "n_days": errors.n_days,
        "n_seizures": len(in_force),
        "brier": float(errors.observed[0] / len(times)),
        **bins.murphy(),
        "auc": auc(probabilities, seized),
    }
    for what, own in (("time", risks), ("seizures", risks[in_force])):
        scores |= {f"{what}_{risk}": float(np.mean(own == n)) for n, risk in enumerate(RISKS)}
    return JudgedForecasts(scores, errors, bins)
