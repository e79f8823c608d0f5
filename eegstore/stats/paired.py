"""Tests within the same people: between studies, and between groups of their seizures."""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from eegstore.stats.finding import N_PERMUTATIONS, Finding, permutation_p
from eegstore.stats.intervals import Floats, signed_effect_interval

WITHIN_PATIENTS = "permutation within patients"
_NO_DIFFERENCE = "no patient differs"
_FEWEST_TO_APPROXIMATE = 20


def paired_test(values: Floats, *, binary: bool = False) -> Finding:
    """Compare the columns of a (person, study) array.

    Two: Wilcoxon's signed-rank test, exact under ties. More: Friedman's test. On 0s and 1s these
    are the exact McNemar test and Cochran's Q.
    """
    if values.shape[1] == 2:
        differences = values[:, 0] - values[:, 1]
        return _mcnemar(differences) if binary else _signed_rank(differences)
    return _friedman(values, "Cochran's Q" if binary else "Friedman")


def within_patients_test(hits: NDArray[np.int64], trials: NDArray[np.int64]) -> Finding:
    """Does the share of hits differ between groups? Both arrays are (person, group) counts.

    The Cochran-Mantel-Haenszel statistic, against outcomes shuffled among each person's own
    seizures. So a person who is easy to predict, and mostly seizes asleep, is no evidence.
    """
    n = int(trials.sum())
    comparable = np.count_nonzero(trials, axis=1) > 1
    if not comparable.any():
        return Finding(WITHIN_PATIENTS, n, note="no patient has seizures in two groups")
    hits, trials = hits[comparable], trials[comparable]
    own_hits, own_trials = hits.sum(axis=1), trials.sum(axis=1)
    variances = own_hits * (own_trials - own_hits) / (own_trials - 1)
    if not variances.any():
        return Finding(WITHIN_PATIENTS, n, note="the outcome varies within no patient")
    shares = trials / own_trials[:, None]
    covariance = np.diag(variances @ shares) - (variances * shares.T) @ shares
    inverse = np.linalg.pinv(covariance, rcond=1e-10, hermitian=True)
    excess = hits.sum(axis=0) - own_hits @ shares

    rng, drawn = np.random.default_rng(0), np.zeros((N_PERMUTATIONS, trials.shape[1]))
    # Sorted, so that the order of a table's rows does not change the draws.
    for *sizes, n_hits in sorted(np.column_stack([trials, own_hits])[variances > 0].tolist()):
        drawn += rng.multivariate_hypergeometric(sizes, n_hits, N_PERMUTATIONS, method="count")
        drawn -= n_hits * np.array(sizes) / sum(sizes)
    statistic = float(excess @ inverse @ excess)
    p = permutation_p(statistic, np.sum(drawn @ inverse * drawn, axis=1))
    if trials.shape[1] > 2:
        size = float(np.sqrt(max(0.0, statistic) / np.sum(own_trials - 1)))
        return Finding(WITHIN_PATIENTS, n, p, "Cramér's V within patients", size)
    weight = float(np.sum(trials[:, 0] * shares[:, 1]))
    difference = float(excess[0]) / weight  # Mantel and Haenszel's
    interval = signed_effect_interval(difference, covariance[0, 0] / weight**2)
    return Finding(
        WITHIN_PATIENTS, n, p, "difference in share within patients", difference, interval
    )


def _mcnemar(differences: Floats) -> Finding:
    n, n_discordant = len(differences), int(np.count_nonzero(differences))
    if not n_discordant:
        return Finding("McNemar", n, note=_NO_DIFFERENCE)
    p = float(stats.binomtest(int(np.sum(differences > 0)), n_discordant).pvalue)
    difference = float(differences.mean())
    interval = signed_effect_interval(difference, n_discordant / n**2)
    return Finding("McNemar", n, p, "difference in share", difference, interval)


def _signed_rank(differences: Floats) -> Finding:
    n, name = len(differences), "Wilcoxon"
    differences = differences.round(12)  # 2/3 − 1/3 ties with 1/3 − 0
    differences = differences[differences != 0]
    if not len(differences):
        return Finding(name, n, note=_NO_DIFFERENCE)
    ranks = np.rint(2 * stats.rankdata(abs(differences))).astype(np.int64)  # doubled, so whole
    total, positive = int(ranks.sum()), int(ranks[differences > 0].sum())
    mass = np.zeros(min(positive, total - positive) + 1)  # the nearer tail, over all signs
    mass[0] = 1
    for rank in ranks:
        mass[rank:] += mass[:-rank]
        mass /= 2
    size = 2 * positive / total - 1
    interval = signed_effect_interval(size, float(np.sum(ranks**2)) / total**2)
    return Finding(name, n, min(1.0, 2 * float(mass.sum())), "rank-biserial r", size, interval)


def _friedman(values: Floats, name: str) -> Finding:
    n, n_studies = values.shape
    ranks = stats.rankdata(values.round(12), axis=1) - (n_studies + 1) / 2
    ranks = ranks[ranks.any(axis=1)]
    if not len(ranks):
        return Finding(name, n, note=_NO_DIFFERENCE)
    spread = float(np.sum(ranks.sum(axis=0) ** 2))
    statistic = (n_studies - 1) * spread / float(np.sum(ranks**2))
    p, note = float(stats.chi2.sf(statistic, n_studies - 1)), ""
    if len(ranks) < _FEWEST_TO_APPROXIMATE:
        rows = np.tile(sorted(np.sort(ranks).tolist()), (N_PERMUTATIONS, 1, 1))
        sums = np.random.default_rng(0).permuted(rows, axis=2).sum(axis=1)
        p, note = permutation_p(spread, np.sum(sums**2, axis=1)), "p by permutation"
    return Finding(name, n, p, "Kendall's W", statistic / (n * (n_studies - 1)), note=note)
