"""Cross-validation for scikit-learn that never trains on the future."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.model_selection import BaseCrossValidator

from eegstore.errors import InputError

_MANY_SEIZURES, _SHORT_RUN = 50, 4


class ChronologicalSplit(BaseCrossValidator):  # type: ignore[misc]
    """Train on all that came before, test around the next seizure, and move on.

    For `X, y` from `eegstore.training_data`, or any rows in order of time with y = 1 for
    preictal. Each unbroken run of preictal rows is one seizure or cluster. A fold trains up to the
    end of one run, and tests on the next with equally many other rows before and after it, up to
    halfway to the nearer neighbour. A fold that ended with its run would reward any feature that
    drifts. So a run with no other rows on one side is not tested.

    Parameters
    ----------
    training_seizures
        How many of these runs the first fold trains on.

    Examples
    --------
    >>> y = [0, 0, 1, 0, 0, 0, 0, 1, 0, 0, 0]
    >>> for train, test in eegstore.ChronologicalSplit(training_seizures=1).split(None, y):
    ...     print(train, test)
    [0 1 2] [5 6 7 8 9]
    """

    def __init__(self, training_seizures: int = 3) -> None:
        self.training_seizures = training_seizures

    def split(
        self, X: Any, y: Any = None, groups: Any = None
    ) -> Iterator[tuple[NDArray[np.intp], NDArray[np.intp]]]:
        """Yield the row numbers to train on and to test on. `groups` is not used."""
        for trained, first, stop in self._folds(X, y):
            yield np.arange(trained), np.arange(first, stop)

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        return len(self._folds(X, y))

    def _folds(self, X: Any, y: Any) -> list[list[int]]:
        labels = np.asarray(y)
        if y is None or labels.ndim != 1 or not np.isin(labels, (0, 1)).all():
            raise InputError(
                "ChronologicalSplit needs y, with 1 for preictal rows and 0 for others."
            )
        indexes = [getattr(data, "index", None) for data in (X, y)]
        times = [index for index in indexes if isinstance(index, pd.DatetimeIndex)]
        edges = np.flatnonzero(np.diff(labels.astype(int), prepend=0, append=0))
        run_starts, run_ends = edges[::2], edges[1::2]
        # Without times, only the labels can tell: shuffling breaks the preictal periods up.
        scattered = len(run_ends) > max(_MANY_SEIZURES, labels.sum() / _SHORT_RUN)
        if scattered or not all(index.is_monotonic_increasing for index in times):
            raise InputError("The rows are not in order of time. Give one patient, unshuffled.")
        if not 1 <= self.training_seizures < len(run_ends):
            raise InputError(
                f"y has {len(run_ends)} preictal period(s), and training_seizures is "
                f"{self.training_seizures}. It must be 1 or more, and leave one to test on."
            )
        halves = (run_starts[1:] - run_ends[:-1]) // 2
        margins = np.minimum(np.append(0, halves), np.append(halves, len(labels) - run_ends[-1]))
        tested = (margins > 0) & (np.arange(len(margins)) >= self.training_seizures)
        if not tested.any():
            raise InputError(
                "No later preictal period of y has other rows on both sides, so a drift could not "
                "be told from skill. Give the rows after the last seizure too, or lower "
                "training_seizures."
            )
        folds = np.column_stack([np.roll(run_ends, 1), run_starts - margins, run_ends + margins])
        return list(folds[tested].tolist())
