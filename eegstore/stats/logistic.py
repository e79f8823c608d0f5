"""Logistic regression with many terms, of which each row has only a few."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from eegstore.compiled import compiled
from eegstore.stats.intervals import Floats

# Enough to keep the fit finite where a term tells the outcome exactly, too little to bias it.
HARDLY = 1e-4
_MOST_STEPS = 30
_CLOSE = 0.02  # the gain in log-likelihood that is not worth another step


class Term(NamedTuple):
    """Some of the model's coefficients. `columns` and `values` are (row, entry)."""

    columns: NDArray[np.intp]
    values: Floats
    penalty: float  # one over the prior variance of each coefficient

    @classmethod
    def linear(cls, values: Sequence[Floats], penalty: float = HARDLY) -> Self:
        table = np.column_stack(values)
        return cls(np.broadcast_to(np.arange(len(values)), table.shape), table, penalty)

    @classmethod
    def classes(cls, numbers: NDArray[np.intp], penalty: float = HARDLY) -> Self:
        """A level for each class; they are numbered from 0."""
        return cls(numbers[:, None], np.ones((len(numbers), 1)), penalty)

    @classmethod
    def curve(cls, positions: Floats, penalty: float = HARDLY) -> Self:
        """Any line that bends only at whole numbers."""
        below = positions.astype(np.intp)
        rise = positions - below
        below -= below.min()
        used = np.zeros(below.max() + 2, bool)
        used[below] = used[below + 1] = True
        first = (np.cumsum(used) - 1)[below]
        return cls(np.column_stack([first, first + 1]), np.column_stack([1 - rise, rise]), penalty)


def fitted_probabilities(terms: Sequence[Term], outcomes: Floats, weights: Floats) -> Floats:
    """Each row's probability under the penalised maximum-likelihood fit, by Newton's method."""
    sizes = [int(term.columns.max()) + 1 for term in terms]
    firsts = np.cumsum(sizes) - sizes
    columns = np.hstack([term.columns + first for term, first in zip(terms, firsts, strict=True)])
    values = np.hstack([term.values for term in terms])
    penalties = np.repeat([term.penalty for term in terms], sizes)
    share = np.clip(np.average(outcomes, weights=weights), 1e-6, 1 - 1e-6)
    logits = np.full(len(outcomes), np.log(share / (1 - share)))
    coefficients = np.zeros(len(penalties))

    def loss(logits: Floats, coefficients: Floats) -> float:
        softplus = np.maximum(logits, 0) + np.log1p(np.exp(-np.abs(logits)))
        return float(weights @ (softplus - outcomes * logits) + penalties @ coefficients**2 / 2)

    current = loss(logits, coefficients)
    for _ in range(_MOST_STEPS):
        p = expit(logits)
        gradient, hessian = np.zeros(len(penalties)), np.zeros((len(penalties),) * 2)
        _add_rows(
            columns, values, weights * (outcomes - p), weights * p * (1 - p), gradient, hessian
        )
        gradient -= penalties * coefficients
        hessian += hessian.T - np.diag(hessian.diagonal() - penalties)
        step = np.linalg.solve(hessian, gradient)
        change = np.einsum("ij,ij->i", step[columns], values)
        while (trial := loss(logits + change, coefficients + step)) > current + _CLOSE:
            step, change = step / 2, change / 2
        logits, coefficients, gain, current = (
            logits + change,
            coefficients + step,
            current - trial,
            trial,
        )
        if gain < _CLOSE:
            break
    return np.asarray(expit(logits))


@compiled
def _add_rows(
    columns: NDArray[np.intp],
    values: Floats,
    residuals: Floats,
    variances: Floats,
    gradient: Floats,
    hessian: Floats,
) -> None:
    """Fills one triangle of the Hessian: a row's columns rise."""
    for row in range(len(columns)):
        own, entries = columns[row], values[row]
        for i in range(len(own)):
            gradient[own[i]] += residuals[row] * entries[i]
            weighted, target = variances[row] * entries[i], hessian[own[i]]
            for j in range(i + 1):
                target[np.uintp(own[j])] += weighted * entries[j]
