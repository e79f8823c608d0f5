"""Control of errors over all tests at once, by permuting people (Westfall and Young 1993).

Each test has a score, a smooth stand-in for its p-value. Its adjusted p-value is the share of
permutations in which any test at all scores as low. People are moved whole, with all their
channels and features, so tests that say the same thing cost no more than one.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special, stats

from eegstore.stats.intervals import Floats

N_DRAWS = 4999
_TESTS_AT_ONCE = 128


class PeoplePermutations:
    """Gives the scores of tests, and remembers the least score under each permutation."""

    def __init__(self, n_people: int, seed: int) -> None:
        self._rng = np.random.default_rng(seed)
        self._order_keys = self._rng.random((N_DRAWS, n_people), np.float32)
        self._signs = 2.0 * self._rng.integers(2, size=(N_DRAWS, n_people)) - 1
        self._least = np.ones(N_DRAWS)

    def signed_ranks(self, people: NDArray[np.intp], differences: Floats) -> Floats:
        """Scores of (person, test) differences. A permutation swaps some people's two states."""
        sizes = np.abs(differences)
        ranks = np.sign(differences) * (stats.rankdata(sizes, axis=0) - np.sum(sizes == 0, axis=0))
        # By the variance without ties, so that a coarse feature cannot outscore all others.
        n = np.count_nonzero(differences, axis=0)
        ranks /= np.sqrt(n * (n + 1) * (2 * n + 1) / 6)
        signs = self._signs[:, people]
        largest = np.max([np.square(signs @ part).max(axis=1) for part in _parts(ranks)], axis=0)
        self._see(_chi_square_tail(largest))
        return _chi_square_tail(ranks.sum(axis=0) ** 2)

    def ranks(self, people: NDArray[np.intp], x: Floats, values: Floats) -> Floats:
        """Scores of the rank correlations of (person, test) values with a group or quantity."""
        ranks = stats.rankdata(values, axis=0)
        shares, largest = self._shares(people, stats.rankdata(x), np.ones((len(x), 1)), ranks)
        self._see(_chi_square_tail((len(x) - 1) * largest))
        return _chi_square_tail((len(x) - 1) * shares)

    def linear(self, people: NDArray[np.intp], x: Floats, others: Floats, values: Floats) -> Floats:
        """Scores of x beside the `others`. Residuals are permuted (Freedman and Lane 1983)."""
        freedom = len(x) - linalg.orth(others).shape[1] - 1
        shares, largest = self._shares(people, x, others, values)
        self._see(special.betainc(freedom / 2, 0.5, 1 - np.minimum(largest, 1)))
        return np.asarray(special.betainc(freedom / 2, 0.5, 1 - np.minimum(shares, 1)))

    def unpermuted(self, p_values: Floats) -> Floats:
        """Tests that cannot be permuted count as independent of all others, which is cautious."""
        if n_tests := np.count_nonzero(~np.isnan(p_values)):
            self._see(self._rng.beta(1, n_tests, N_DRAWS))
        return p_values

    def adjusted(self, scores: Floats) -> Floats:
        as_low = np.searchsorted(np.sort(self._least), scores * (1 + 1e-9), side="right")
        return np.where(np.isnan(scores), np.nan, (as_low + 1) / (N_DRAWS + 1))

    def _see(self, scores: Floats) -> None:
        np.minimum(self._least, scores, out=self._least)

    def _shares(
        self, people: NDArray[np.intp], x: Floats, others: Floats, values: Floats
    ) -> tuple[Floats, Floats]:
        """Each test's squared partial correlation, and the largest under each permutation."""
        basis = linalg.orth(others)
        own, residuals = (_unit(v - basis @ (basis.T @ v)) for v in (x[:, None], values))
        order = np.argsort(self._order_keys[:, people], axis=1)
        moved = own[:, 0][order]
        # Residuals stay free of the intercept, however they are permuted.
        moved_others = [column[order] for column in basis.T] if basis.shape[1] > 1 else []
        largest = np.zeros(N_DRAWS)
        for part in _parts(residuals):
            left = 1 - sum(np.square(column @ part) for column in moved_others)
            shares = np.square(moved @ part) / np.maximum(left, 1e-12)
            largest = np.maximum(largest, shares.max(axis=1))
        return np.square(own[:, 0] @ residuals), largest


def _unit(columns: Floats) -> Floats:
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300))


def _parts(columns: Floats) -> list[Floats]:
    return [
        columns[:, at : at + _TESTS_AT_ONCE] for at in range(0, columns.shape[1], _TESTS_AT_ONCE)
    ]


def _chi_square_tail(statistic: Floats) -> Floats:
    return np.asarray(special.erfc(np.sqrt(statistic / 2)))
