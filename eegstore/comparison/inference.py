"""Test every contrast at every channel and feature, with the person as the unit."""

from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.comparison import models
from eegstore.comparison.contrasts import FEWEST_PEOPLE, Contrast
from eegstore.comparison.models import Estimate
from eegstore.comparison.permutation import PeoplePermutations
from eegstore.comparison.settings import ComparisonSettings
from eegstore.stats.chance import benjamini_hochberg
from eegstore.stats.finding import Finding
from eegstore.stats.independent import rank_test
from eegstore.stats.intervals import Floats
from eegstore.stats.paired import paired_test

ALPHA = 0.05
INSEPARABLE = "it cannot be told apart from what it is adjusted for"
COLUMNS = (
    *("factor", "contrast", "feature", "channel", "test", "n", "effect", "effect_size"),
    *("effect_low", "effect_high", "p_value", "p_adjusted", "difference", "difference_low"),
    *("difference_high", "scale", "note"),
)
Fit = Callable[[], Estimate]
FitAll = Callable[[Sequence[Fit]], list[Estimate]]
Places = NDArray[np.intp]


def fit_here(fits: Sequence[Fit]) -> list[Estimate]:
    return [fit() for fit in fits]


def comparison_table(
    contrasts: Sequence[Contrast],
    features: Sequence[str],
    settings: ComparisonSettings,
    powers: Collection[str] = (),
    fit_slow: FitAll = fit_here,
) -> pd.DataFrame:
    """A row for each test. Errors are controlled over all of them together.

    Models take the logarithm of the features in `powers`, and tests within people that of every
    positive feature. `fit_slow` runs the mixed models.
    """
    n_people = 1 + max(int(contrast.people.max(initial=0)) for contrast in contrasts)
    permutations = PeoplePermutations(n_people, settings.seed)
    rows: list[tuple[Any, ...]] = []
    scores: list[float] = []
    for contrast in contrasts:
        logged = np.array([contrast.modelled and name in powers for name in features], bool)
        # A short state's median is noisier than a long one's, so for a skewed feature their
        # difference is skewed too, which a signed-rank test would take for an effect.
        logged |= contrast.within
        logged &= ~np.any(contrast.values <= 0, axis=(0, 1))
        values = np.log10(contrast.values, out=contrast.values.copy(), where=logged)
        tested = _tested(contrast, values.reshape(len(values), -1), permutations, fit_slow)
        for cell in sorted(tested, key=lambda cell: divmod(cell, len(features))[::-1]):
            channel, feature = divmod(cell, len(features))
            (found, difference, interval), score = tested[cell]
            place = contrast.factor, contrast.name, features[feature], contrast.channels[channel]
            effect = found.test, found.n, found.effect, found.effect_size, *found.interval
            scale = "log10" if logged[feature] else "linear"
            note = found.note if np.isnan(found.p_value) else ""
            rows.append((*place, *effect, found.p_value, 1.0, difference, *interval, scale, note))
            scores.append(score)
    table = pd.DataFrame(rows, columns=list(COLUMNS))
    p_values = table["p_value"].to_numpy(float)
    if settings.correction == "fdr":
        return table.assign(p_adjusted=benjamini_hochberg(p_values))
    return table.assign(p_adjusted=np.maximum(p_values, permutations.adjusted(np.array(scores))))


def _tested(
    contrast: Contrast, values: Floats, permutations: PeoplePermutations, fit_slow: FitAll
) -> dict[int, tuple[Estimate, float]]:
    """The estimate and the score of each column that anybody has a value in."""
    present = ~np.isnan(values)
    if contrast.within:
        present = np.tile(np.logical_and(*np.split(present, 2)), (2, 1))
    found: dict[int, tuple[Estimate, float]] = {}
    slow: dict[int, Fit] = {}
    covariates = contrast.covariates.to_numpy(float) if contrast.modelled else values[:, :0]
    for rows, cells in _same_people(present):
        people, x, own = contrast.people[rows], contrast.x[rows], values[np.ix_(rows, cells)]
        others = models.independent_columns(covariates[rows])
        repeated, n = len(np.unique(people)) < len(people), len(np.unique(people))
        if reason := _untestable(contrast, people, x, others):
            found |= dict.fromkeys(cells.tolist(), (Estimate(Finding("", n, note=reason)), np.nan))
            continue
        if contrast.within:
            own = np.subtract(*np.split(own, 2))
            varies = own.any(axis=0)
        else:
            varies = models.adds_to(others, own)
        constant = Estimate(Finding("", n, note="the values do not vary")), np.nan
        found |= dict.fromkeys(cells[~varies].tolist(), constant)
        own, places = own[:, varies], cells[varies].tolist()
        if repeated and not contrast.within:
            fit = partial(models.mixed_model, people, x, others)
            slow |= {cell: partial(fit, y) for cell, y in zip(places, own.T, strict=True)}
        elif places:
            estimates, scores = _quick_tests(contrast, people, x, others, own, permutations)
            found |= zip(places, zip(estimates, scores.tolist(), strict=True), strict=True)
    if slow:
        estimates = fit_slow(list(slow.values()))
        scores = permutations.unpermuted(np.array([e.finding.p_value for e in estimates]))
        found |= zip(slow, zip(estimates, scores.tolist(), strict=True), strict=True)
    return found


def _quick_tests(
    contrast: Contrast,
    people: Places,
    x: Floats,
    others: Floats,
    values: Floats,
    permutations: PeoplePermutations,
) -> tuple[list[Estimate], Floats]:
    if contrast.within:
        scores = permutations.signed_ranks(people[: len(values)], values)
        return [_paired(differences) for differences in values.T], scores
    if contrast.modelled:
        scores = permutations.linear(people, x, others, values)
        return [models.linear_model(x, others, y) for y in values.T], scores
    test = _two_groups if contrast.first else models.trend
    return [test(x, y) for y in values.T], permutations.ranks(people, x, values)


def _paired(differences: Floats) -> Estimate:
    # Scaled, because `paired_test` takes differences under 1e-12 for none.
    pairs = np.column_stack([differences / np.abs(differences).max(), np.zeros(len(differences))])
    return Estimate(paired_test(pairs), float(np.median(differences)))


def _two_groups(x: Floats, y: Floats) -> Estimate:
    first, second = y[x == 1], y[x == 0]
    return Estimate(rank_test([first, second]), float(np.median(first[:, None] - second)))


def _same_people(present: NDArray[np.bool_]) -> Iterator[tuple[Places, Places]]:
    """Rows and columns, for each set of rows that have a value in some column."""
    columns: dict[bytes, list[int]] = {}
    for column, rows in enumerate(present.T):
        if rows.any():
            columns.setdefault(rows.tobytes(), []).append(column)
    return ((np.flatnonzero(present[:, cells[0]]), np.array(cells)) for cells in columns.values())


def _untestable(contrast: Contrast, people: Places, x: Floats, others: Floats) -> str:
    if contrast.first:
        if min(len(np.unique(people[x == side])) for side in (0, 1)) < FEWEST_PEOPLE:
            where = "have both" if contrast.within else "of one of the groups have a value"
            return f"fewer than {FEWEST_PEOPLE} people {where}"
    elif len(np.unique(people)) < 2 * FEWEST_PEOPLE or np.ptp(x) == 0:
        return f"a trend needs {2 * FEWEST_PEOPLE} people, who differ"
    if not contrast.modelled:
        return ""
    if not models.adds_to(others, x):
        return INSEPARABLE
    too_few = models.freedom(people, others) < models.FEWEST_FREEDOM
    return "too few people for so many adjustments" if too_few else ""
