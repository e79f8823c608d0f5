"""Was a warning likelier at a seizure's onset than at other moments like it?

That is the question of the case-crossover design (Maclure 1991, Am J Epidemiol 133:144). Strata of
everything at once would leave each seizure alone in its own, so a regression of the warning on the
context finds the like moments. It never sees which of them are onsets.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.case import Case
from eegstore.cohort.hypnogram import with_automatic_stages
from eegstore.cohort.intervals import HOUR, MINUTE, Times
from eegstore.cohort.states import vigilance_at
from eegstore.cohort.timeline import Timeline
from eegstore.cohort.vigilance import STATES, UNKNOWN
from eegstore.prediction.moments import Moments
from eegstore.stats.intervals import Floats
from eegstore.stats.logistic import Term, fitted_probabilities

AWAKE, UNSTAGED = 0, -1
Stages = NDArray[np.intp]  # for each window: AWAKE, UNSTAGED, or a stage from 1 up

ENOUGH_STAGED = 0.95  # of the watched time, to rule out sleep
DRIFT_HOURS = 12  # at 24, clusters and cycles of days get through
SHORTEST_GAP = 15 * MINUTE
_GAP_KNOTS = np.array([0, 20, 40, 60, 80, 100, 120, 150, 180, 240, 360]) * MINUTE
_SLEEP_KNOTS = np.array([0, 15, 30, 45, 60, 90, 120]) * MINUTE
_WAKE_KNOTS = np.array([0, 15, 30, 60, 120, 240]) * MINUTE
_HISTORY_KNOTS = np.array([0, 2, 4, 8, 16, 32, 64, 128]) * HOUR
_SETTLING = 5 * MINUTE  # the state that fills most of this counts, so an arousal ends no bout
_FADING = (1 * HOUR, 4 * HOUR)  # of the traces of earlier seizures
_BEFORE_ONSET = MINUTE  # the epoch that holds an onset is scored on the seizure's own EEG
_CONTROLS_PER_SOP = 10
_SHRUNK = 0.1  # a weak prior, for terms that need not be matched exactly
_LIGHTLY_SHRUNK = 0.01
_DAY = 24 * HOUR


def stages_of(case: Case, timeline: Timeline) -> Stages:
    """For the windows of this part of the case: their own `vigilance`, or else the hypnogram's.

    The seizure table's vigilance is not used, since no control time has one by the same rule.
    """
    if "vigilance" in case.windows:
        earlier = timeline.ends + min(0, timeline.protocol.sph - _BEFORE_ONSET)
        rows = case.rows[timeline.rows][timeline.ends.searchsorted(earlier)]
        names = case.windows["vigilance"].to_numpy()[rows]
    else:
        staged = with_automatic_stages(case.patient, for_onsets=True)
        placement = replace(case.placement, patient=staged)
        names = vigilance_at(placement, timeline.ends + timeline.protocol.sph - _BEFORE_ONSET)
    return pd.Index([state for state in STATES if state != UNKNOWN]).get_indexer(pd.Index(names))


class Matching:
    """The chance of a warning at each evaluable onset, among the moments like it."""

    def __init__(self, moments: Moments, stages: Stages) -> None:
        self._moments, self._stages = moments, stages
        self._timeline = timeline = moments.decisions.timeline
        sop = moments.decisions.sop
        every = max(1, int(sop / _CONTROLS_PER_SOP / timeline.step))
        controls, onsets = moments.controls[::every], moments.onsets
        self._windows, self._own = np.append(controls, onsets), slice(len(controls), None)
        self._ends = timeline.ends[self._windows]
        warned = moments.warned(timeline.ends[controls] + 1)
        self._warned = np.append(warned, moments.hits).astype(float)
        # In SOPs, so that neither the step nor the thinning changes the fit.
        self._weights = np.repeat([every, 1], [len(controls), len(onsets)]) * (timeline.step / sop)

    @property
    def staged_share(self) -> float:
        return float(np.mean(self._stages[self._windows] != UNSTAGED))

    def by_hour(self) -> Floats:
        """The share of time in warning in each onset's hour of the day, over all days."""
        hours = self._hours % 24
        own = hours[self._own]
        warned = np.bincount(hours, self._weights * self._warned)
        return np.asarray(warned[own] / np.bincount(hours, self._weights)[own])

    def n_with_other_days(self) -> int:
        """The onsets whose hour of the day was watched on another day too."""
        n_days = np.bincount(np.unique(self._hours) % 24)
        return int((n_days[self._hours[self._own] % 24] > 1).sum())

    def by_context(self, *, dated: bool) -> Floats:
        if np.ptp(self._warned) == 0:
            return self._warned[self._own]
        terms = [
            Term.curve((self._ends - self._ends.min()) / (DRIFT_HOURS * HOUR)),
            *self._sleep(),
            *self._recording(),
        ]
        # In less time these could bend to any single warning, and the drift does their work.
        if np.ptp(self._ends) >= _DAY:
            terms.append(Term.linear(self._traces() + (self._rhythms() if dated else []), _SHRUNK))
        return fitted_probabilities(terms, self._warned, self._weights)[self._own]

    def by_last_seizure(self) -> Floats:
        """By the time since the last seizure alone, over days too.

        The traces of `by_context` fade within hours, and its drift cannot drop at a seizure. So
        a score that recovers slowly from each gets past them, where seizures keep their distance.
        """
        if np.ptp(self._warned) == 0:
            return self._warned[self._own]
        timeline = self._timeline
        n_earlier = timeline.onsets.searchsorted(self._ends)
        since = self._ends - np.append(timeline.starts[0], timeline.onsets)[n_earlier]
        # The time before the first seizure has a curve of its own.
        places = _between(_HISTORY_KNOTS, since) + (n_earlier == 0) * (len(_HISTORY_KNOTS) + 1)
        terms = [Term.curve(places, _LIGHTLY_SHRUNK)]
        return fitted_probabilities(terms, self._warned, self._weights)[self._own]

    @cached_property
    def _hours(self) -> Times:
        return (self._ends + self._timeline.protocol.sph) // HOUR

    def _sleep(self) -> list[Term]:
        """The stage, sleep of late (a warning outlasts it), and the place in a bout."""
        stages = self._stages
        if np.ptp(stages) == 0:
            return []
        lately = self._moments.share_of_late(stages > AWAKE)[self._windows]
        return [
            Term.classes(stages[self._windows] - UNSTAGED),
            Term.linear([lately], _SHRUNK),
            Term.curve(self._place_in_bout(), _LIGHTLY_SHRUNK),
        ]

    def _place_in_bout(self) -> Floats:
        """The time since waking or falling asleep: seizures favour settled sleep, and waking."""
        ends = self._timeline.ends
        counts = np.append(0, np.cumsum(self._stages > AWAKE))
        oldest = ends.searchsorted(ends - _SETTLING, side="right")
        asleep = 2 * (counts[1:] - counts[oldest]) > np.arange(1, len(ends) + 1) - oldest
        changes = ends[np.append(True, np.diff(asleep))]
        since = self._ends - changes[changes.searchsorted(self._ends, side="right") - 1]
        awake = len(_SLEEP_KNOTS) + 1 + _between(_WAKE_KNOTS, since)
        return np.where(asleep[self._windows], _between(_SLEEP_KNOTS, since), awake)

    def _recording(self) -> list[Term]:
        """The time since a gap, and how much of the time that fed the warning was watched."""
        timeline, decided = self._timeline, self._moments.decisions.decided
        starts, ends = timeline.starts[decided], timeline.ends[decided]
        after_gap = starts[1:] - ends[:-1] >= SHORTEST_GAP + timeline.step
        terms = []
        if after_gap.any():
            resumed = starts[np.append(True, after_gap)]
            since = self._ends - resumed[np.maximum(resumed.searchsorted(self._ends) - 1, 0)]
            terms.append(Term.curve(_between(_GAP_KNOTS, since)))
        if len(timeline.recorded.starts) > 1 or not decided.all():
            terms.append(Term.linear([share[self._windows] for share in self._moments.watched]))
        return terms

    def _traces(self) -> list[Floats]:
        """The earlier seizures, each fading with time."""
        onsets = self._timeline.onsets
        last = onsets.searchsorted(self._ends) - 1
        since = np.where(last < 0, np.inf, self._ends - onsets[last])
        traces = []
        for fading in _FADING:
            heights = [1.0]
            for left in np.exp(-np.diff(onsets) / fading).tolist():
                heights.append(1 + left * heights[-1])
            traces.append(np.take(heights, last) * np.exp(-since / fading))
        return traces

    def _rhythms(self) -> list[Floats]:
        """Two harmonics of the day allow two peaks."""
        angles = (self._ends % _DAY * (2 * np.pi / _DAY)).astype(np.float32)
        return [wave(harmonic * angles) for harmonic in (1, 2) for wave in (np.sin, np.cos)]


def _between(knots: Times, times: Times) -> Floats:
    """Each time's position, counted in knots."""
    return np.asarray(np.interp(times, knots, np.arange(len(knots))))
