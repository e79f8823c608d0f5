"""Brier skill with an interval from resampled days, and Murphy's decomposition."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from eegstore.stats.intervals import FEWEST_TO_RESAMPLE, N_RESAMPLES, Floats

_N_BINS = 10


class Skill(NamedTuple):
    """Over each rival. The bounds are NaN where there is too little to resample."""

    skill: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class SquaredErrors:
    """Summed over a timeline, for a forecast and then each of its rivals."""

    observed: Floats  # (forecast,)
    resampled: Floats  # (draw, forecast)
    n_days: int

    @classmethod
    def of(cls, forecasts: Floats, outcomes: Floats, days: NDArray[np.int64], seed: int) -> Self:
        """`forecasts` is (time, forecast), in order of time.

        Days are drawn in runs (the circular block bootstrap), since seizures cluster over days.
        """
        firsts = np.unique(days, return_index=True)[1]
        daily = np.add.reduceat((forecasts - outcomes[:, None]) ** 2, firsts)
        n_days, run = len(daily), round(len(daily) ** (1 / 3))
        runs = np.sum([np.roll(daily, -shift, axis=0) for shift in range(run)], axis=0)
        n_runs = round(n_days / run)
        chosen = np.random.default_rng(seed).integers(n_days, size=(n_runs, N_RESAMPLES))
        resampled = sum(runs[draws] for draws in chosen) * (n_days / (n_runs * run))
        return cls(daily.sum(axis=0), np.asarray(resampled), n_days)

    def __add__(self, other: Self) -> Self:
        both = self.observed + other.observed, self.resampled + other.resampled
        return type(self)(*both, max(self.n_days, other.n_days))


def mean_skill(persons: Sequence[SquaredErrors], seed: int) -> Skill:
    """The mean of the people's Brier skills. From five people up, they are resampled too."""
    observed = np.array([person.observed for person in persons])
    skill = 1 - (observed[:, :1] / observed[:, 1:]).mean(axis=0)
    counts = np.ones((N_RESAMPLES, len(persons)))
    if len(persons) >= FEWEST_TO_RESAMPLE:
        evenly = np.full(len(persons), 1 / len(persons))
        counts = counts * np.random.default_rng(seed).multinomial(len(persons), evenly, N_RESAMPLES)
    elif min(person.n_days for person in persons) < FEWEST_TO_RESAMPLE:
        return Skill(skill, skill * np.nan, skill * np.nan)
    # A ratio of sums, because one person's own ratio is wild in a draw without their seizures.
    drawn = np.array([person.resampled for person in persons])
    own, rivals = (
        np.einsum("dp,pdr->dr", counts, errors / observed[:, None, 1:])
        for errors in (drawn[:, :, :1], drawn[:, :, 1:])
    )
    low, high = np.quantile(1 - own / rivals, [0.025, 0.975], axis=0)
    # A forecast that equals its rival must not win by rounding.
    return Skill(*np.round([skill, low, high], 12))


class ReliabilityBins(NamedTuple):
    """Forecasts in ten bins of equal size; fewer, where many are equal."""

    n_forecasts: NDArray[np.intp]
    mean_forecast: Floats
    observed: Floats

    @classmethod
    def of(cls, forecasts: Floats, outcomes: Floats) -> Self:
        edges = np.percentile(forecasts, np.linspace(0, 100, _N_BINS + 1)[1:])
        bins = np.unique(np.digitize(forecasts, edges, right=True), return_inverse=True)[1]
        sizes = np.bincount(bins)
        return cls(sizes, *(np.bincount(bins, values) / sizes for values in (forecasts, outcomes)))

    def murphy(self) -> dict[str, float]:
        """The parts of the Brier score (Murphy 1973, J Appl Meteorol 12:595)."""
        shares = self.n_forecasts / self.n_forecasts.sum()
        rate = float(shares @ self.observed)
        return {
            "reliability": float(shares @ (self.mean_forecast - self.observed) ** 2),
            "resolution": float(shares @ (self.observed - rate) ** 2),
            "uncertainty": rate * (1 - rate),
        }
