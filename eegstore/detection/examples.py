"""A bounded, uniform sample of labelled epochs, however many there are and however they arrive.

Every epoch has a random key, and those with the smallest keys in each class are kept. Samples of
separate stretches then pool into exactly the sample that one pass over them all would give.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from eegstore.detection.epochs import Singles

LEFT_OUT, BACKGROUND, SEIZURE, ARTEFACT = -1, 0, 1, 2
MOST_EXAMPLES = {BACKGROUND: 8_000, SEIZURE: 3_000, ARTEFACT: 1_000}


@dataclass(frozen=True)
class Examples:
    values: Singles  # (example, stored feature)
    labels: NDArray[np.int8]
    keys: NDArray[np.float64]
    sources: frozenset[str]  # digests of the recordings that they were drawn from

    def count(self, label: int) -> int:
        return int(np.count_nonzero(self.labels == label))

    def thinned(self, limits: Mapping[int, int]) -> "Examples":
        kept = []
        for label, limit in limits.items():
            rows = np.flatnonzero(self.labels == label)
            kept.append(rows[np.argsort(self.keys[rows])[:limit]])
        rows = np.concatenate(kept)
        return Examples(self.values[rows], self.labels[rows], self.keys[rows], self.sources)


def pooled(parts: Sequence[Examples]) -> Examples:
    """All the examples of one or more parts."""
    return Examples(
        np.concatenate([part.values for part in parts]),
        np.concatenate([part.labels for part in parts]),
        np.concatenate([part.keys for part in parts]),
        frozenset().union(*(part.sources for part in parts)),
    )
