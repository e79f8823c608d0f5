"""95% confidence intervals."""

import math

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Interval = tuple[float, float]
NO_INTERVAL = (math.nan, math.nan)
_Z = 1.959963984540054
N_RESAMPLES = 1999
FEWEST_TO_RESAMPLE = 5


def share_interval(share: float, n: float) -> Interval:
    """Wilson's score interval for a share of `n` independent trials."""
    centre = share + _Z**2 / (2 * n)
    spread = _Z * math.sqrt(max(0.0, share * (1 - share)) / n + _Z**2 / (4 * n**2))
    scale = 1 + _Z**2 / n
    return max(0.0, (centre - spread) / scale), min(1.0, (centre + spread) / scale)


def clustered_share_interval(hits: Floats, trials: Floats) -> Interval:
    """The interval of ``sum(hits) / sum(trials)``, given both for each patient.

    Wilson's interval for as many independent trials as would have the variance seen between
    patients, and no more than there are.
    """
    n_patients, total = len(trials), trials.sum()
    if n_patients < 2:
        return NO_INTERVAL
    share = hits.sum() / total
    if not 0 < share < 1:  # no variance to be seen: a patient's seizures may be all alike
        return share_interval(share, total**2 / np.sum(trials**2))
    variance = np.sum((hits - share * trials) ** 2) / total**2 * n_patients / (n_patients - 1)
    return share_interval(share, total / max(1.0, variance * total / (share * (1 - share))))


def share_difference_interval(first: Floats, second: Floats) -> Interval:
    """Newcombe's interval for the difference of two independent shares, from their 0s and 1s."""
    a, b = float(first.mean()), float(second.mean())
    a_low, a_high = share_interval(a, len(first))
    b_low, b_high = share_interval(b, len(second))
    return a - b - math.hypot(a - a_low, b_high - b), a - b + math.hypot(a_high - a, b - b_low)


def signed_effect_interval(effect: float, null_variance: float) -> Interval:
    """A score interval for an effect in [-1, 1] whose variance is ``null_variance·(1 − effect²)``.

    Unlike a bootstrap, it does not shrink to a point when a small group holds only zeros.
    """
    low, high = share_interval((effect + 1) / 2, 1 / null_variance)
    return 2 * low - 1, 2 * high - 1


def mean_interval(values: Floats) -> Interval:
    """The percentile bootstrap interval of a mean; none for few values or for equal ones."""
    if len(values) < FEWEST_TO_RESAMPLE or np.ptp(values) == 0:
        return NO_INTERVAL
    draws = np.random.default_rng(0).choice(np.sort(values), (N_RESAMPLES, len(values)))
    low, high = np.quantile(draws.mean(axis=1), [0.025, 0.975])
    return float(low), float(high)
