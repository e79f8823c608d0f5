"""Could alarms raised at random have predicted as many seizures?"""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

ALPHA = 0.05


def chance_sensitivity(fpr_per_hour: ArrayLike, sop_min: ArrayLike) -> NDArray[np.float64]:
    """The probability that Poisson alarms at this rate predict one given seizure."""
    return np.asarray(-np.expm1(-np.asarray(fpr_per_hour, float) * np.asarray(sop_min, float) / 60))


def random_predictor(
    n_predicted: ArrayLike, n_seizures: ArrayLike, fpr_per_hour: ArrayLike, sop_min: ArrayLike
) -> NDArray[np.float64]:
    """The probability that random alarms predict at least `n_predicted` of `n_seizures`.

    The test of Schelter et al. 2006 (Chaos 16:013108). Arguments broadcast. The result is 0 for
    any hit at a rate of 0, and NaN where the rate is NaN or there is no seizure.
    """
    hits, trials = np.asarray(n_predicted, float), np.asarray(n_seizures, float)
    chance = chance_sensitivity(fpr_per_hour, sop_min)
    tail = stats.binom.sf(hits - 1, trials, chance)
    return np.where(np.isnan(chance) | ~(trials > 0), np.nan, tail)


def benjamini_hochberg(p_values: ArrayLike) -> NDArray[np.float64]:
    """P-values adjusted for the false discovery rate. NaN stays, and does not count as a test."""
    adjusted = np.array(p_values, float)
    if (known := ~np.isnan(adjusted)).any():
        adjusted[known] = stats.false_discovery_control(adjusted[known])
    return adjusted
