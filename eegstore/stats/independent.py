"""Tests between groups of different people. Each takes two or more groups whose values vary."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

from eegstore.stats.finding import N_PERMUTATIONS, Finding, permutation_p
from eegstore.stats.intervals import Floats, share_difference_interval, signed_effect_interval

_MOST_TO_ENUMERATE = 8


def rank_test(groups: Sequence[Floats]) -> Finding:
    """Mann-Whitney for two groups, Kruskal-Wallis for more."""
    values, sizes = np.concatenate(groups), np.array([len(group) for group in groups])
    n = len(values)
    ranks = stats.rankdata(values) - (n + 1) / 2
    rank_variance = float(ranks.var(ddof=1))
    # With mostly zeros and a small group, the usual approximation rejects far too often.
    untied_share = 1 - np.unique(values, return_counts=True)[1].max() / n
    note = ""
    if sizes.min() < 8 or sizes.min() * untied_share < 4:
        p = _permute(ranks, sizes, lambda sums: np.sum(sums**2 / sizes, axis=-1))
        note = "p by permutation"
    elif len(groups) == 2:
        p = float(stats.mannwhitneyu(groups[0], groups[1], method="asymptotic").pvalue)
    else:
        p = float(stats.kruskal(*groups).pvalue)
    sums = _group_sums(ranks, sizes)
    if len(groups) > 2:
        epsilon_squared = float(np.sum(sums**2 / sizes)) / rank_variance / (n - 1)
        return Finding("Kruskal-Wallis", n, p, "epsilon squared", epsilon_squared, note=note)
    n_pairs = int(sizes.prod())
    delta = 2 * float(sums[0]) / n_pairs
    interval = signed_effect_interval(delta, 4 * rank_variance / (n * n_pairs))
    return Finding("Mann-Whitney", n, p, "Cliff's delta", delta, interval, note)


def fisher_test(groups: Sequence[Floats]) -> Finding:
    """Fisher's exact test of 0s and 1s; with more than two groups, Freeman and Halton's."""
    values, sizes = np.concatenate(groups), np.array([len(group) for group in groups])
    if len(groups) == 2:
        p = float(stats.fisher_exact(_counts(groups)).pvalue)
        difference = float(groups[0].mean() - groups[1].mean())
        interval = share_difference_interval(groups[0], groups[1])
        return Finding("Fisher", len(values), p, "difference in share", difference, interval)

    def improbability(hits: Floats) -> Floats:
        return np.asarray((special.gammaln(hits + 1) + special.gammaln(sizes - hits + 1)).sum(-1))

    p, size = _permute(values, sizes, improbability), chi_square_test(groups).effect_size
    return Finding("Fisher", len(values), p, "Cramér's V", size, note="p by permutation")


def anova(groups: Sequence[Floats]) -> Finding:
    """Student's t-test for two groups, one-way analysis of variance for more."""
    values = np.concatenate(groups)
    n, name = len(values), "t-test" if len(groups) == 2 else "ANOVA"
    if all(np.ptp(group) == 0 for group in groups):
        return Finding(name, n, note="no variance within groups")
    within = float(sum(np.sum((group - group.mean()) ** 2) for group in groups))
    between = float(sum(len(group) * (group.mean() - values.mean()) ** 2 for group in groups))
    freedom = n - len(groups)
    # SciPy's own functions warn about a group of equal values, which is common here.
    p = float(
        stats.f.sf(between / (len(groups) - 1) / (within / freedom), len(groups) - 1, freedom)
    )
    if len(groups) > 2:
        return Finding(name, n, p, "eta squared", between / (between + within))
    difference = float(groups[0].mean() - groups[1].mean())
    error = math.sqrt(within / freedom * n / (len(groups[0]) * len(groups[1])))
    margin = float(stats.t.ppf(0.975, freedom)) * error
    interval = (difference - margin, difference + margin)
    return Finding(name, n, p, "difference in mean", difference, interval)


def chi_square_test(groups: Sequence[Floats]) -> Finding:
    """Pearson's test of 0s and 1s, without continuity correction."""
    n = sum(map(len, groups))
    result = stats.chi2_contingency(_counts(groups), correction=False)
    size = math.sqrt(result.statistic / n)
    return Finding("chi-square", n, float(result.pvalue), "Cramér's V", size)


def _counts(groups: Sequence[Floats]) -> NDArray[np.int64]:
    return np.array([[group.sum(), len(group) - group.sum()] for group in groups], np.int64)


def _group_sums(values: Floats, sizes: NDArray[np.int64]) -> Floats:
    return np.add.reduceat(values, np.cumsum(sizes) - sizes, axis=-1)


def _permute(
    values: Floats, sizes: NDArray[np.int64], statistic: Callable[[Floats], Floats]
) -> float:
    # Sorted first, so that the order of a table's rows does not change the draws.
    drawn = statistic(_group_sums(np.sort(values)[_permutations(len(values))], sizes))
    observed = float(statistic(_group_sums(values, sizes)))
    return permutation_p(observed, drawn, exhaustive=len(values) <= _MOST_TO_ENUMERATE)


@lru_cache(maxsize=4)
def _permutations(n: int) -> NDArray[np.int32]:
    if n <= _MOST_TO_ENUMERATE:
        return np.array(list(itertools.permutations(range(n))), np.int32)
    rows = np.tile(np.arange(n, dtype=np.int32), (N_PERMUTATIONS, 1))
    return np.random.default_rng(0).permuted(rows, axis=1)
