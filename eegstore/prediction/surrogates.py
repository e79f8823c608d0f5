"""The chance test that keeps the alarms and moves the seizures."""

import math

import numpy as np

from eegstore.cohort.intervals import Times
from eegstore.prediction.alarms import Decisions, Scores
from eegstore.stats.finding import permutation_p


def surrogate_onsets(decisions: Decisions, threshold: float) -> Times:
    """Where a seizure would be evaluable, and an alarm could have fired in time for it.

    Drawing from all recorded time would put surrogates where no alarm is possible, such as
    inside clusters, and so make any real hit look rare.
    """
    timeline, protocol = decisions.timeline, decisions.timeline.protocol
    onsets = timeline.ends + protocol.sph
    spaced = timeline.since_last_seizure(onsets) >= protocol.spacing
    possible = timeline.ends[decisions.could_alarm(threshold)]
    reachable = _count_between(possible, timeline.ends - decisions.sop, timeline.ends) > 0
    return onsets[spaced & reachable & timeline.half_recorded(onsets)]


def surrogate_test(decisions: Decisions, scores: Scores, seed: int) -> tuple[float, float]:
    """The p-value, and the sensitivity that the alarms have for seizures placed at random."""
    protocol = decisions.timeline.protocol
    stops = surrogate_onsets(decisions, scores.threshold) - protocol.sph
    if not len(stops):
        return 1.0, math.nan
    alarms = decisions.timeline.ends[scores.windows]
    chance = float(np.mean(_count_between(alarms, stops - decisions.sop, stops) > 0))
    # Seizures are placed independently, so the hits of one draw are binomial.
    draws = np.random.default_rng(seed).binomial(scores.n_seizures, chance, protocol.surrogates)
    return permutation_p(scores.n_predicted, draws.astype(float)), chance


def _count_between(times: Times, starts: Times, stops: Times) -> Times:
    return np.asarray(np.searchsorted(times, stops) - np.searchsorted(times, starts))
