"""The chance test that keeps the alarms and moves the seizures."""

import math

import numpy as np

from eegstore.prediction.moments import Moments
from eegstore.stats.finding import permutation_p
from eegstore.stats.intervals import Floats

_WHOLE = 0.98  # of the time before an onset: seconds between files are no thinning
_NEARLY_ALL = 0.9


def surrogate_test(moments: Moments, seed: int) -> tuple[float, float]:
    """The p-value, and the sensitivity that the alarms have for seizures placed at random."""
    if not len(chances := _chances(moments)):
        return 1.0, math.nan
    # Seizures are placed independently, so the hits of those with one chance are binomial.
    distinct, counts = np.unique(chances, return_counts=True)
    size = moments.decisions.timeline.protocol.surrogates, len(distinct)
    draws = np.random.default_rng(seed).binomial(counts, distinct, size).sum(axis=1)
    return permutation_p(moments.scores.n_predicted, draws.astype(float)), float(chances.mean())


def _chances(moments: Moments) -> Floats:
    """For each evaluable seizure, the share of its surrogates that the alarms predict.

    Firing power needs decisions. So where much of the timeline is watched less densely than the
    time before a seizure, that seizure moves only to times that are watched at least as well.
    """
    controls, onsets = moments.controls, moments.onsets
    if not len(controls):
        return np.empty(0)
    ends = moments.decisions.timeline.ends[controls]
    chances = np.full(len(onsets), moments.warned(ends).mean())

    both, own = np.append(controls, onsets), slice(len(controls), None)
    near, far = (np.minimum(share[both], _WHOLE) for share in moments.watched)
    warned = np.append(moments.warned(ends + 1), moments.hits)
    for least_near, least_far in set(zip(near[own].tolist(), far[own].tolist(), strict=True)):
        as_dense = (near >= least_near) & (far >= least_far)
        if as_dense.mean() < _NEARLY_ALL:
            chances[(near[own] == least_near) & (far[own] == least_far)] = warned[as_dense].mean()
    return chances
