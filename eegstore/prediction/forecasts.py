"""How well single windows are told apart, and how good their probabilities are."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.intervals import Flags
from eegstore.cohort.timeline import LEFT_OUT, PREICTAL
from eegstore.prediction.alarms import Decisions, ratio
from eegstore.stats.roc import auc

# Preictal windows are rare, so equal bins would put nearly every forecast in the first.
BIN_EDGES = (0, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)
Floats = NDArray[np.float64]


class Forecast(NamedTuple):
    """For each window, the probability that it is preictal, and the base rate to be beaten."""

    probability: Floats
    reference: Floats


def at_prevalence(balanced: Floats, prevalence: float) -> Floats:
    """Correct probabilities that were learned from classes of equal weight."""
    preictal = balanced * prevalence
    return preictal / (preictal + (1 - balanced) * (1 - prevalence))


def labelled(decisions: Decisions) -> tuple[Flags, Flags]:
    """Which windows have a decision and a label, and which of those are preictal."""
    labels = decisions.timeline.labels(decisions.sop)
    counted = decisions.decided & (labels != LEFT_OUT)
    return counted, labels[counted] == PREICTAL


def window_rates(decisions: Decisions) -> dict[str, float]:
    counted, preictal = labelled(decisions)
    positive, scores = decisions.positive[counted], decisions.scores[counted]
    sensitivity = ratio(int(positive[preictal].sum()), int(preictal.sum()))
    specificity = 1 - ratio(int(positive[~preictal].sum()), int((~preictal).sum()))
    return {
        "window_sensitivity": sensitivity,
        "window_specificity": specificity,
        "window_balanced_accuracy": (sensitivity + specificity) / 2,
        "window_auc": auc(scores, preictal),
    }


def brier(decisions: Decisions, forecast: Forecast | None) -> dict[str, float]:
    counted, preictal = labelled(decisions)
    if forecast is None or not counted.any():
        return {"brier": math.nan, "brier_skill": math.nan}
    score, reference = (float(np.mean((values[counted] - preictal) ** 2)) for values in forecast)
    # Any constant would beat a base rate that has since changed, so the best constant competes too.
    reference = min(reference, float(preictal.var()))
    return {"brier": score, "brier_skill": 1 - ratio(score, reference)}


def reliability(decisions: Decisions, forecast: Forecast | None) -> list[dict[str, float]]:
    if forecast is None:
        return []
    counted, preictal = labelled(decisions)
    probability = forecast.probability[counted]
    bins = np.digitize(probability, BIN_EDGES[1:-1])
    sums = zip(*(np.bincount(bins, w).tolist() for w in (None, probability, preictal)), strict=True)
    return [
        {
            "bin_low": BIN_EDGES[number],
            "bin_high": BIN_EDGES[number + 1],
            "n_windows": count,
            "mean_forecast": forecast_sum / count,
            "observed": n_preictal / count,
        }
        for number, (count, forecast_sum, n_preictal) in enumerate(sums)
        if count
    ]
