"""Trends, and contrasts adjusted for other factors by statsmodels' linear and mixed models."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from eegstore.stats.finding import Finding
from eegstore.stats.intervals import NO_INTERVAL, Floats, Interval

LINEAR, MIXED, TREND = "linear model", "mixed model", "Spearman"
FEWEST_FREEDOM = 3


class Estimate(NamedTuple):
    finding: Finding
    difference: float = math.nan  # in the feature's own scale; of a trend, for each unit
    interval: Interval = NO_INTERVAL


def trend(x: Floats, y: Floats) -> Estimate:
    """Spearman's correlation, with the interval of Bonett and Wright (2000), and Sen's slope."""
    result = stats.spearmanr(x, y)
    rho, n = float(result.statistic), len(x)
    interval = _correlation_interval(rho, (1 + rho**2 / 2) / (n - 3))
    # The approximation gives 0 for a perfect order, which chance does now and then produce.
    p = max(float(result.pvalue), math.exp(math.log(2) - math.lgamma(n + 1)))
    slope = stats.theilslopes(y, x)
    finding = Finding(TREND, n, p, "Spearman's rho", rho, interval)
    return Estimate(finding, float(slope.slope), (float(slope.low_slope), float(slope.high_slope)))


def independent_columns(columns: Floats) -> Floats:
    """An intercept, and the columns that add something to those before them, scaled."""
    kept = np.ones((len(columns), 1))
    for column in columns.T:
        if adds_to(kept, column):
            kept = np.column_stack([kept, (column - column.mean()) / column.std()])
    return kept


def adds_to(columns: Floats, new: Floats) -> NDArray[np.bool_]:
    """Whether the new column, or each of them, varies in a way that `columns` do not explain."""
    left = new - columns @ np.linalg.lstsq(columns, new)[0]
    return np.asarray((np.ptp(new, axis=0) > 0) & (left.std(axis=0) > 1e-6 * new.std(axis=0)))


def freedom(people: NDArray[np.intp], others: Floats) -> int:
    """People, less a degree for the factor and for each column that is constant within people."""
    _, first, inverse = np.unique(people, return_index=True, return_inverse=True)
    return len(first) - 1 - int(np.all(others == others[first][inverse], axis=0).sum())


def linear_model(x: Floats, others: Floats, y: Floats) -> Estimate:
    from statsmodels.regression.linear_model import OLS

    fit = OLS(y, np.column_stack([x, others])).fit()
    return _estimate(LINEAR, len(y), fit.params[0], fit.bse[0], fit.df_resid)


def mixed_model(people: NDArray[np.intp], x: Floats, others: Floats, y: Floats) -> Estimate:
    """With a random intercept for each person, by REML.

    The t distribution counts people. statsmodels' own p-value, from the normal one, is too small
    in a cohort of ordinary size.
    """
    from statsmodels.regression.mixed_linear_model import MixedLM

    n, scale = len(np.unique(people)), y.std()
    model = MixedLM((y - y.mean()) / scale, np.column_stack([x, others]), people)
    # It warns of a variance near zero, which is a valid result, and of each optimiser it gives up.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            fit = model.fit(method=["bfgs", "powell"])
            error = float(fit.bse_fe[0]) if fit.converged else math.nan
        except np.linalg.LinAlgError:
            error = math.nan
    if not error > 0:
        return Estimate(Finding(MIXED, n, note="the model did not converge"))
    return _estimate(MIXED, n, fit.fe_params[0] * scale, error * scale, freedom(people, others))


def _estimate(test: str, n: int, coefficient: Any, error: Any, degrees: float) -> Estimate:
    t, margin = float(coefficient / error), float(stats.t.ppf(0.975, degrees) * error)
    r, p = t / math.sqrt(t**2 + degrees), 2 * float(stats.t.sf(abs(t), degrees))
    finding = Finding(test, n, p, "partial r", r, _correlation_interval(r, 1 / (degrees - 1)))
    return Estimate(finding, float(coefficient), (coefficient - margin, coefficient + margin))


def _correlation_interval(r: float, variance: float) -> Interval:
    """By Fisher's transformation, given the variance on its scale."""
    if abs(r) > 1 - 1e-12:
        return NO_INTERVAL
    centre, margin = math.atanh(r), 1.959963984540054 * math.sqrt(variance)
    return math.tanh(centre - margin), math.tanh(centre + margin)
