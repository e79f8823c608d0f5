"""Cross-validation for scikit-learn that never trains on the future."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import BaseCrossValidator

from eegstore.errors import InputError

_MANY_SEIZURES, _SHORT_RUN = 50, 4


class ChronologicalSplit(BaseCrossValidator):  # type: ignore[misc]
    """Train on all that came before, test up to the next seizure, and move on.

    For `X, y` from `eegstore.training_data`, or any rows in order of time with y = 1 for
    preictal. Each unbroken run of preictal rows is one seizure or cluster, and folds are cut only
    after one, so no preictal period is shared between training and test. The last fold runs to
    the end of the data.

    Parameters
    ----------
    training_seizures
        How many of these runs the first fold trains on.
    """

    def __init__(self, training_seizures: int = 3) -> None:
        self.training_seizures = training_seizures

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield the row numbers to train on and to test on. `groups` is not used."""
        for cut, stop in pairwise(self._edges(X, y)):
            yield np.arange(cut), np.arange(cut, stop)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return len(self._edges(X, y)) - 1

    def _edges(self, X: Any, y: Any) -> list[int]:
        labels = np.asarray(y)
        if y is None or labels.ndim != 1 or not np.isin(labels, (0, 1)).all():
            raise InputError(
                "ChronologicalSplit needs y, with 1 for preictal rows and 0 for others."
            )
        indexes = [getattr(data, "index", None) for data in (X, y)]
        times = [index for index in indexes if isinstance(index, pd.DatetimeIndex)]
        run_ends = np.flatnonzero(np.diff(labels.astype(int), append=0) == -1) + 1
        # Without times, only the labels can tell: shuffling breaks the preictal periods up.
        scattered = len(run_ends) > max(_MANY_SEIZURES, labels.sum() / _SHORT_RUN)
        if scattered or not all(index.is_monotonic_increasing for index in times):
            raise InputError("The rows are not in order of time. Give one patient, unshuffled.")
        if not 1 <= self.training_seizures < len(run_ends):
            raise InputError(
                f"y has {len(run_ends)} preictal period(s), and training_seizures is "
                f"{self.training_seizures}. It must be 1 or more, and leave one to test on."
            )
        return [*run_ends[self.training_seizures - 1 : -1].tolist(), len(labels)]
