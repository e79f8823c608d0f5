"""From window decisions to alarms and their scores.

Firing power follows Teixeira et al. (EMBC 2012), on time stamps and over the past only.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.intervals import HOUR, NEVER, SECOND, Flags, Intervals, Times
from eegstore.cohort.timeline import Timeline
from eegstore.compiled import compiled

TRUE, FALSE, IGNORED = "true_alarm", "false_alarm", "ignored"
_TIE = 1e-9  # 72 decisions of 120 must reach 0.6, however the division rounds


@dataclass(frozen=True)
class Scores:
    """What the alarms at one threshold achieved."""

    threshold: float
    windows: NDArray[np.intp]  # that raised an alarm
    outcomes: list[str]  # of each alarm
    lead_times_s: NDArray[np.float64]  # for each evaluable seizure; NaN if it was missed
    interictal_hours: float
    masked_hours: float
    fpr_per_hour: float
    time_in_warning: float

    @property
    def n_seizures(self) -> int:
        return len(self.lead_times_s)

    @property
    def n_predicted(self) -> int:
        return int(np.isfinite(self.lead_times_s).sum())

    @property
    def n_false_alarms(self) -> int:
        return self.outcomes.count(FALSE)

    @property
    def sensitivity(self) -> float:
        return ratio(self.n_predicted, self.n_seizures)


class Decisions:
    """A classifier's output over a stretch of time. A NaN score is a window with no decision."""

    def __init__(
        self, timeline: Timeline, scores: NDArray[np.float64], sop: int, cutoff: float = 0.5
    ) -> None:
        self.timeline, self.scores, self.sop = timeline, scores, sop
        self.decided = ~np.isnan(scores)
        self.positive = scores >= cutoff
        self._refractory = timeline.protocol.sph + sop
        self.oldest = np.searchsorted(timeline.ends, timeline.ends - sop, side="right")
        self.firing_power = self._power(self.positive)

    def alarms(self, threshold: float) -> NDArray[np.intp]:
        """The windows at whose end an alarm fires."""
        ready = np.flatnonzero(self._reaches(self.firing_power, threshold) & self.decided)
        return ready[_apart(self.timeline.ends[ready], self._refractory)]

    def could_alarm(self, threshold: float) -> Flags:
        """The windows at which a classifier that always says "preictal" reaches the threshold."""
        return self._reaches(self._attainable, threshold) & self.decided

    def lost(self, threshold: float) -> Intervals:
        """The time of windows with no decision, and of those that they keep from any alarm.

        Counting the second kind as watched would let masking lower the false prediction rate.
        """
        if self.decided.all():
            return Intervals.union([], [])
        possible = self._reaches(self._power(np.ones_like(self.decided)), threshold)
        return self.timeline.time_of(~self.decided | (possible & ~self.could_alarm(threshold)))

    def score(self, threshold: float) -> Scores:
        timeline, windows = self.timeline, self.alarms(threshold)
        times, onsets = timeline.ends[windows], timeline.onsets[timeline.evaluable]
        stops = onsets - timeline.protocol.sph
        near_seizures = timeline.not_interictal(self.sop)
        true = Intervals.union(stops - self.sop, stops).contains(times)
        false = ~near_seizures.contains(times)
        first = np.append(times, NEVER)[np.searchsorted(times, stops - self.sop)]

        watched = timeline.recorded.without(self.lost(threshold))
        interictal = watched.without(near_seizures)
        at_risk = interictal.length - interictal.shared(self._warning(times[false]))
        if false.any():  # a predictor that never stops warning still gets a finite rate
            at_risk = max(at_risk, round(timeline.step))
        return Scores(
            threshold,
            windows,
            np.select([true, false], [TRUE, FALSE], IGNORED).tolist(),
            np.where(first < stops, (onsets - first) / SECOND, np.nan),
            interictal_hours=interictal.length / HOUR,
            masked_hours=(timeline.recorded.without(near_seizures).length - interictal.length)
            / HOUR,
            fpr_per_hour=ratio(int(false.sum()), at_risk / HOUR),
            time_in_warning=ratio(watched.shared(self._warning(times)), watched.length),
        )

    @cached_property
    def _attainable(self) -> NDArray[np.float64]:
        return self._power(self.decided)

    def _power(self, positive: Flags) -> NDArray[np.float64]:
        counts = np.zeros(len(positive) + 1, np.int32)
        np.cumsum(positive & self.timeline.may_alarm, out=counts[1:])
        return np.asarray((counts[1:] - counts[self.oldest]) * (self.timeline.step / self.sop))

    def _reaches(self, power: NDArray[np.float64], threshold: float) -> Flags:
        return (power >= threshold * (1 - _TIE)) & self.timeline.may_alarm

    def _warning(self, alarms: Times) -> Intervals:
        return Intervals.union(alarms, alarms + self._refractory)


@compiled
def _apart(times: Times, refractory: int) -> Flags:
    kept, free_from = np.zeros(len(times), np.bool_), -NEVER
    for number in range(len(times)):
        if times[number] >= free_from:
            kept[number], free_from = True, times[number] + refractory
    return kept


def ratio(part: float, whole: float) -> float:
    return part / whole if whole else math.nan
