"""The result of one test, and what the permutation tests share."""

import math
from dataclasses import dataclass

import numpy as np

from eegstore.stats.intervals import NO_INTERVAL, Floats, Interval

N_PERMUTATIONS = 9999


@dataclass(frozen=True)
class Finding:
    """A test that could not be made has no p-value, and a `note` that says why.

    A signed effect is that of the first group against the second.
    """

    test: str
    n: int
    p_value: float = math.nan
    effect: str = ""
    effect_size: float = math.nan
    interval: Interval = NO_INTERVAL
    note: str = ""
    p_adjusted: float = math.nan


def permutation_p(observed: float, drawn: Floats, *, exhaustive: bool = False) -> float:
    """The share of `drawn` at least as large; a random sample also counts the observed one."""
    as_large = int(np.count_nonzero(drawn >= observed - 1e-9 * max(1.0, abs(observed))))
    return as_large / len(drawn) if exhaustive else (as_large + 1) / (len(drawn) + 1)
