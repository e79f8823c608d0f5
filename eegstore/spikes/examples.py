"""From a reader's marks to described events, centred as candidates are."""

import numpy as np
from numpy.typing import NDArray

from eegstore.features.kernels.filters import Doubles
from eegstore.spikes.candidates import candidates
from eegstore.spikes.descriptors import HALF_EPOCH, HALF_WINDOW, Morphology, describe
from eegstore.spikes.preprocess import FILTER_REACH, RATE, Grid, band_pass

CONTEXT_S = 15  # to either side of a mark: where an unmarked candidate is looked for
_HALF_BUFFER = 3 * HALF_EPOCH


class Surroundings:
    """The filtered signal of one channel around a mark. Positions are at 200 Hz in the segment."""

    def __init__(self, samples: Doubles, origin: int, grid: Grid, onset: int, offset: int) -> None:
        """`samples` is (1, sample), from the segment's sample `origin` on."""
        self._first = onset - CONTEXT_S * RATE
        stop = onset + CONTEXT_S * RATE + FILTER_REACH
        wide = grid.resample(samples, origin, self._first - FILTER_REACH, stop)
        filtered = band_pass(wide)
        self._signal = filtered[0]
        self.candidates = self._first + candidates(wide, filtered).peaks
        # People click near a spike, not on it.
        near = self._signal[onset - HALF_WINDOW - self._first : offset + HALF_WINDOW - self._first]
        self.peak = onset - HALF_WINDOW + int(np.nan_to_num(np.abs(near)).argmax())

    def is_candidate(self, position: int) -> bool:
        return bool((np.abs(self.candidates - position) <= HALF_WINDOW).any())

    def describe(self, position: int) -> Morphology:
        """Of the three seconds around a position."""
        padded = np.pad(self._signal, _HALF_BUFFER, constant_values=np.nan)
        return describe(padded[None, position - self._first :][:, : 2 * _HALF_BUFFER + 1])

    def unmarked(
        self, taken: NDArray[np.float64], reviewed: NDArray[np.float64], rng: np.random.Generator
    ) -> int | None:
        """A candidate at random in a (start, stop) of `reviewed`, whose epoch holds none taken."""
        free = [
            int(c)
            for c in self.candidates
            if not (np.abs(taken - c) <= HALF_EPOCH).any()
            and ((reviewed[:, 0] <= c) & (c < reviewed[:, 1])).any()
        ]
        return free[rng.integers(len(free))] if free else None
