"""Forecasts that need no EEG, each made from the seizures before it.

Seizures keep to the time of day and to cycles of days (Karoly et al. 2017, Brain 140:2169; Proix
et al. 2021, Lancet Neurol 20:127). Every estimate is a running sum, so none can see the future.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter
from scipy.special import expit, i0, logit

from eegstore.cohort.intervals import HOUR, NEVER, Flags, Intervals, Times
from eegstore.stats.intervals import Floats
from eegstore.stats.strata import CLUSTER_HOURS

DAY = 24 * HOUR
LONGEST_HISTORY = 365 * DAY  # before the first forecast
_RATE_MEMORY_DAYS = 90
_PRIOR_SEIZURES = 2  # how firmly a class of time is held to the overall rate
_HOUR_SPREAD, _OCTAVE_SPREAD = 1.5, 0.7  # how far a seizure also speaks for neighbouring classes
_OCTAVES = 11  # of hours since the last seizure
_CYCLE_DAYS = np.geomspace(2, 35, 100)
_CYCLES_REMEMBERED = 10  # a cycle of days drifts in phase
_BEST_BY_LUCK = 3.0  # about the Rayleigh statistic of the best of these periods, without a cycle


def seizure_within(onsets: Times, times: Times, horizon: int) -> Flags:
    return np.asarray(onsets.searchsorted(times + horizon) > onsets.searchsorted(times))


def reference_forecasts(
    times: Times, onsets: Times, horizon: int, watched: Intervals
) -> dict[str, Floats]:
    """The probability of a seizure within `horizon` of each time, by each reference.

    The seizure table is taken as complete in `watched`, and from its first seizure until then.
    """
    past = _Past(times, onsets, horizon, watched)
    shifts = {
        "time_of_day": past.by_class(lambda t: t % DAY // HOUR, _hour_kernel()),
        "last_seizure": past.by_class(lambda t: _octaves_since(onsets, t), _octave_kernel()),
        "cycles": past.by_cycle(),
    }
    rate = logit(past.rate(_RATE_MEMORY_DAYS * DAY))
    shifts = {"rate": np.zeros(len(times)), **shifts, "combined": np.sum([*shifts.values()], 0)}
    return {name: expit(rate + shift) for name, shift in shifts.items()}


class _Past:
    """A period begins every hour. A forecast learns from those that have ended by its time."""

    def __init__(self, times: Times, onsets: Times, horizon: int, watched: Intervals) -> None:
        self._times, self._onsets, self._horizon = times, onsets, horizon
        earlier = onsets[(onsets < times[0]) & (onsets >= times[0] - LONGEST_HISTORY)]
        hours = (times[0] - earlier[0]) // HOUR if len(earlier) else 0
        self._starts = starts = np.arange(times[0] - hours * HOUR, times[-1] + 1, HOUR)
        # Longer periods overlap, and must not count as more evidence.
        self._weights = ((starts < times[0]) | watched.contains(starts)) * min(1, HOUR / horizon)
        self._events = self._weights * seizure_within(onsets, starts, horizon)
        self._n_ended = (starts + horizon).searchsorted(times, side="right")

    def rate(self, memory: float = np.inf) -> Floats:
        events, periods = (self._sum(values, memory) for values in (self._events, self._weights))
        # Half a seizure in the first day or period, until the patient's own are known.
        return np.asarray((events + 0.5) / (periods + max(1, DAY / self._horizon)))

    def by_class(self, class_of: Callable[[Times], NDArray[np.intp]], kernel: Floats) -> Floats:
        """The log odds of a seizure in each time's class, less those of all classes."""
        then, now, rate = class_of(self._starts), class_of(self._times), self.rate()
        events, periods = np.zeros((2, len(now)))
        for number in np.unique(now):
            own, likeness = now == number, kernel[number][then]
            events[own] = self._sum(self._events * likeness)[own]
            periods[own] = self._sum(self._weights * likeness)[own]
        shrunk = (events + _PRIOR_SEIZURES) / (periods + _PRIOR_SEIZURES / rate)
        return np.asarray(logit(shrunk) - logit(rate))

    def by_cycle(self) -> Floats:
        """The log odds that the best-fitting cycle adds. A cluster counts once."""
        leading = np.diff(self._onsets, prepend=-NEVER) >= CLUSTER_HOURS * HOUR
        events = self._weights * seizure_within(self._onsets[leading], self._starts, self._horizon)
        best, shift = np.full(len(self._times), _BEST_BY_LUCK), np.zeros(len(self._times))
        for period in _CYCLE_DAYS * DAY:
            memory = _CYCLES_REMEMBERED * period
            turns = np.exp(2j * np.pi * (self._starts - self._starts[0]) / period)
            count, periods = self._sum(events, memory) + 1e-9, self._sum(self._weights, memory)
            evenly = count * self._sum(self._weights * turns, memory) / (periods + 1e-9)
            resultant = self._sum(events * turns, memory) - evenly
            rayleigh = np.abs(resultant) ** 2 / (self._sum(events, memory / 2) + 1)
            better = rayleigh > best
            best[better] = rayleigh[better]
            pull = 2 * resultant[better] / count[better] * (1 - _BEST_BY_LUCK / best[better])
            now = np.exp(-2j * np.pi * (self._times[better] - self._starts[0]) / period)
            shift[better] = (pull * now).real - np.log(i0(np.abs(pull)))
        return shift

    def _sum(self, values: NDArray[Any], memory: float = np.inf) -> Floats:
        """For each forecast, over the periods that have ended, each fading with its age."""
        running = lfilter([1], [1, -np.exp(-HOUR / memory)], values)
        return np.asarray(np.append(0, running)[self._n_ended])


def _octaves_since(onsets: Times, times: Times) -> NDArray[np.intp]:
    since = times - np.append(-NEVER, onsets)[onsets.searchsorted(times)]
    return np.asarray(np.clip(np.log2(since / HOUR) + 1, 0, _OCTAVES), np.intp)


def _hour_kernel() -> Floats:
    apart = (np.subtract.outer(np.arange(24), np.arange(24)) + 12) % 24 - 12
    return np.asarray(np.exp(-((apart / _HOUR_SPREAD) ** 2) / 2))


def _octave_kernel() -> Floats:
    apart = np.subtract.outer(np.arange(_OCTAVES + 1), np.arange(_OCTAVES + 1))
    return np.asarray(np.exp(-((apart / _OCTAVE_SPREAD) ** 2) / 2))
