"""The area under a ROC curve, its cut-off, and DeLong's test of two of them.

DeLong, DeLong and Clarke-Pearson (1988), computed from ranks.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

Scores = NDArray[np.float64]
Labels = NDArray[np.bool_]


def auc(scores: NDArray[Any], positive: Labels) -> float:
    """The share of pairs in which the positive scores higher. Ties count a half."""
    n_pairs = int(positive.sum()) * int((~positive).sum())
    twice_won = int(_twice_outranked(scores[positive], scores[~positive]).sum())
    return twice_won / (2 * n_pairs) if n_pairs else np.nan


def _twice_outranked(scores: NDArray[Any], others: NDArray[Any]) -> NDArray[np.intp]:
    """Below plus not above counts each tie once and each win twice."""
    ordered = np.sort(others)
    return np.asarray(ordered.searchsorted(scores, "left") + ordered.searchsorted(scores, "right"))


def auc_and_covariance(scores: Scores, positive: Labels) -> tuple[Scores, Scores]:
    """The AUC of each row of (model, event), and their covariance.

    The covariance is NaN without two events of each class.
    """
    # For each event, the share of the other class that it outranks.
    positives, negatives = (
        np.array([_twice_outranked(row[own], row[~own]) for row in scores]) / (2 * (~own).sum())
        for own in (positive, ~positive)
    )
    covariance = np.full((len(scores), len(scores)), np.nan)
    if min(positive.sum(), (~positive).sum()) > 1:
        covariance[:] = sum(np.cov(shares) / shares.shape[1] for shares in (positives, negatives))
    return np.array([auc(row, positive) for row in scores]), covariance


def delong_test(first: Scores, second: Scores, positive: Labels) -> float:
    """The two-sided p-value for equal AUCs on the same events; NaN if it has no variance."""
    areas, covariance = auc_and_covariance(np.stack([first, second]), positive)
    variance = covariance[0, 0] + covariance[1, 1] - 2 * covariance[0, 1]
    if not variance > 1e-15:
        return np.nan
    return float(2 * ndtr(-abs(areas[0] - areas[1]) / np.sqrt(variance)))


def roc_curve(scores: Scores, positive: Labels) -> tuple[Scores, Scores, Scores]:
    """Cut-offs from high to low, and the false and true positive rates of ``score >= cut-off``."""
    cutoffs = np.append(np.inf, np.unique(scores)[::-1])
    false, true = (
        1 - np.searchsorted(np.sort(scores[own]), cutoffs) / own.sum()
        for own in (~positive, positive)
    )
    return cutoffs, false, true


def best_cutoff(scores: Scores, positive: Labels) -> float:
    """Where sensitivity plus specificity is greatest: midway between two scores if it can be."""
    cutoffs, false, true = (values[1:] for values in roc_curve(scores, positive))
    best = int(np.argmax(np.round(true - false, 12)))
    return float(cutoffs[best : best + 2].mean())
