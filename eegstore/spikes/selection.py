"""The correlation screen and the principal components of the descriptors (Boos 2011)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.features.kernels.filters import Doubles
from eegstore.spikes.descriptors import NAMES
from eegstore.stats.roc import auc


def grade(correlation: float) -> str:
    """The source's word for a correlation between the classes."""
    size = abs(correlation)
    for limit, word in ((0.05, "excellent"), (0.1, "good"), (0.2, "fair"), (0.3, "high")):
        if size <= limit:
            return word
    return "critical" if size < 0.35 else "drop" if size >= 0.35 else ""


def screen(descriptors: Doubles, is_spike: NDArray[np.bool_]) -> pd.DataFrame:
    """A row for each descriptor. Nothing is dropped.

    `cross_r` is the source's screen: the n-th spike is paired with the n-th other event, and
    this is the descriptor's strongest correlation with any descriptor of the other class. The
    pairs are unrelated, so it depends on the order of rows. `pooled_r`, the strongest correlation
    with another descriptor, does measure redundancy, and `auc` separation.
    """
    spikes, others = descriptors[is_spike], descriptors[~is_spike]
    n_pairs = min(len(spikes), len(others))
    cross = _correlations(spikes[:n_pairs], others[:n_pairs])
    pooled = _correlations(descriptors, descriptors)
    np.fill_diagonal(pooled, np.nan)
    cross_r, _ = _strongest(np.hstack([cross, cross.T]))
    pooled_r, closest = _strongest(pooled)
    return pd.DataFrame(
        {
            "descriptor": NAMES,
            "cross_r": cross_r,
            "grade": [grade(r) for r in cross_r],
            "pooled_r": pooled_r,
            "closest": np.where(np.isnan(pooled_r), "", np.take(NAMES, closest)),
            "auc": [auc(values, is_spike) for values in descriptors.T],
        }
    )


@dataclass(frozen=True, eq=False)
class Components:
    """Principal components of a correlation matrix, the largest first."""

    mean: Doubles
    scale: Doubles  # standard deviations over N; 1 for a constant column
    eigenvalues: Doubles
    vectors: Doubles  # (column, component)

    @classmethod
    def fit(cls, values: Doubles) -> Self:
        mean, scale = values.mean(axis=0), np.where(np.ptp(values, axis=0), values.std(axis=0), 1)
        standard = (values - mean) / scale
        eigenvalues, vectors = np.linalg.eigh(standard.T @ standard / len(values))
        # LAPACK may return either sign.
        vectors *= np.sign(vectors[np.abs(vectors).argmax(axis=0), np.arange(len(vectors))])
        return cls(mean, scale, np.maximum(eigenvalues[::-1], 0), vectors[:, ::-1])

    def table(self) -> pd.DataFrame:
        """A row for each component, with its loading on each descriptor."""
        shares = self.eigenvalues / self.eigenvalues.sum()
        columns = {
            "component": np.arange(1, len(shares) + 1),
            "eigenvalue": self.eigenvalues,
            "cumulative_variance": shares.cumsum(),
        }
        return pd.DataFrame(columns | dict(zip(NAMES, self.vectors, strict=True)))


def _correlations(left: Doubles, right: Doubles) -> Doubles:
    def standard(x: Doubles) -> Doubles:
        return np.asarray((x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0), x.std(axis=0), np.nan))

    return np.clip(standard(left).T @ standard(right) / len(left), -1, 1)


def _strongest(correlations: Doubles) -> tuple[Doubles, NDArray[np.intp]]:
    columns = np.nan_to_num(np.abs(correlations), nan=-1).argmax(axis=1)
    return correlations[np.arange(len(columns)), columns], columns
