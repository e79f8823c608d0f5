"""The number of seizures that chance would predict in a cohort, and what a test of it can find."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from eegstore.stats.chance import ALPHA
from eegstore.stats.intervals import Floats

POWER = 0.8


@dataclass(frozen=True)
class ChanceHits:
    """Each person's timelines, each with the chance that its seizures are predicted."""

    persons: list[list[Floats]]

    @classmethod
    def of(cls, timelines: Iterable[tuple[Hashable, ArrayLike]]) -> "ChanceHits":
        """From each timeline's person and chances."""
        persons: dict[Hashable, list[Floats]] = {}
        for person, chances in timelines:
            persons.setdefault(person, []).append(np.asarray(chances, float))
        return cls(list(persons.values()))

    @cached_property
    def mass(self) -> Floats:
        """The probability of 0, 1, 2, … hits in all."""
        return reduce(np.convolve, map(_of_person, self.persons), np.ones(1))

    @property
    def expected(self) -> float:
        return float(sum(chances.sum() for person in self.persons for chances in person))

    def p_value(self, n_predicted: float) -> float:
        return min(1.0, float(self.mass[int(n_predicted) :].sum()))

    def detectable_gain(self) -> float:
        """The least sensitivity over chance that the test finds in 80% of cohorts like this one.

        The predictor is taken to catch an equal share of every seizure that chance would miss.
        NaN if even a perfect one would fail.
        """
        passing = np.flatnonzero(_tails(self.mass) < ALPHA)
        if not len(passing):
            return math.nan

        def shortfall(caught: float) -> float:
            better = [[c + caught * (1 - c) for c in person] for person in self.persons]
            return ChanceHits(better).p_value(passing[0]) - POWER

        caught = float(brentq(shortfall, 0, 1, xtol=1e-4))
        return caught * (1 - self.expected / (len(self.mass) - 1))


def _of_person(timelines: list[Floats]) -> Floats:
    """How far one person's timelines share their luck is unknown, so they share all of it.

    One draw then decides the quantile of each, and a repeated timeline adds no evidence.
    """
    masses = [_of_timeline(chances) for chances in timelines]
    if len(masses) == 1:
        return masses[0]
    tails = np.sort(np.concatenate([_tails(mass)[1:] for mass in masses]))[::-1]
    return -np.diff(np.minimum(tails, 1), prepend=1, append=0)


def _of_timeline(chances: Floats) -> Floats:
    mass = np.ones(1)
    for chance in chances.tolist():
        mass = np.convolve(mass, (1 - chance, chance))
    return mass


def _tails(mass: Floats) -> Floats:
    return np.cumsum(mass[::-1])[::-1]
