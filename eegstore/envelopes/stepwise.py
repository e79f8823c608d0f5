"""Stepwise logistic regression by AIC, and how often it picks each predictor in a bootstrap."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

Doubles = NDArray[np.float64]
Mask = NDArray[np.bool_]
# Too weak to move a fit that exists, but it keeps one finite when the classes separate.
_RIDGE = 1e-4
_MOST_ITERATIONS = 30


class Regression:
    """Logistic models of one outcome on subsets of (event, predictor), many fitted at once."""

    def __init__(self, predictors: Doubles, outcome: Mask) -> None:
        self._mean, spread = predictors.mean(axis=0), predictors.std(axis=0)
        self._scale = np.where(spread > 1e-9, spread, 1)
        standard = (predictors - self._mean) / self._scale
        self._design = np.column_stack([np.ones(len(outcome)), standard])
        products = self._design[:, :, None] * self._design[:, None]
        self._products = products.reshape(len(outcome), -1)
        self._outcome = outcome

    def coefficients(self, chosen: Mask) -> tuple[float, Doubles]:
        """The intercept, and a slope for each predictor: 0 for those not chosen."""
        (fitted,), _ = self._fit(chosen[None], np.ones(len(self._outcome)))
        slopes = fitted[1:] / self._scale
        return float(fitted[0] - slopes @ self._mean), slopes

    def stepwise(self, weights: Doubles | None = None) -> Mask:
        """From all predictors, drop or add the one that lowers AIC most, until none does."""
        weights = np.ones(len(self._outcome)) if weights is None else weights
        n_predictors = len(self._mean)
        moves = np.eye(n_predictors + 1, n_predictors, k=-1, dtype=bool)  # the first is to stay
        chosen = np.ones(n_predictors, bool)
        for _ in range(n_predictors**2 + 1):
            subsets = chosen ^ moves
            aic = self._fit(subsets, weights)[1] + 2 * subsets.sum(axis=1)
            if aic.min() > aic[0] - 1e-6:
                break
            chosen = subsets[aic.argmin()]
        return chosen

    def selection_rates(self, n_resamples: int, rng: np.random.Generator) -> Doubles:
        """The share of resamples, drawn within each class, in which each predictor is chosen."""
        weights = np.empty((n_resamples, len(self._outcome)))
        for own in (self._outcome, ~self._outcome):
            size = own.sum()
            weights[:, own] = rng.multinomial(size, np.full(size, 1 / size), n_resamples)
        return np.asarray(np.mean([self.stepwise(counts) for counts in weights], axis=0))

    def _fit(self, subsets: Mask, weights: Doubles) -> tuple[Doubles, Doubles]:
        """Newton's method for each row of `subsets`: coefficients, and the deviance."""
        used = np.column_stack([np.ones(len(subsets)), subsets])
        pairs, size = used[:, :, None] * used[:, None], used.shape[1]
        fitted = np.zeros(used.shape)
        for _ in range(_MOST_ITERATIONS):
            p = expit(fitted @ self._design.T)
            gradient = ((self._outcome - p) * weights) @ self._design * used - _RIDGE * fitted
            curvature = ((p * (1 - p) * weights) @ self._products).reshape(pairs.shape) * pairs
            step = np.linalg.solve(curvature + _RIDGE * np.eye(size), gradient[..., None])[..., 0]
            fitted += step
            if (step * gradient).sum(axis=1).max() < 1e-3:  # about what this step gained
                break
        logits = fitted @ self._design.T
        return fitted, 2 * np.logaddexp(0, np.where(self._outcome, -logits, logits)) @ weights
