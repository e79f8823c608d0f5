"""A timeline's feature values, read in blocks so that memory does not grow with the patient."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.intervals import Flags
from eegstore.compiled import compiled

Values = NDArray[np.float32]
_BLOCK_BYTES = 16 * 2**20
_CACHE_BYTES = 384 * 2**20


class WindowValues:
    """`read(first, stop)` gives those windows as (window, channel, feature), NaN where unknown.

    Training goes over its windows several times, so its blocks are kept as far as room allows.
    """

    def __init__(
        self, read: Callable[[int, int], Values], channels: Sequence[str], names: Sequence[str]
    ) -> None:
        self.channels, self.names = tuple(channels), tuple(names)
        self._read = read
        self._size = max(1, _BLOCK_BYTES // (4 * len(channels) * len(names)))
        self._blocks: dict[int, Values] = {}
        self._last: dict[int, Values] = {}
        self._present: dict[int, Flags] = {}

    def blocks(self, rows: slice) -> Iterator[tuple[Values, Flags]]:
        """The values of consecutive windows, with what `present` gives for them."""
        for number, part in self._pieces(rows):
            yield self._block(number, keep=False)[part], self._present[number][part]

    def present(self, rows: slice) -> Flags:
        """As (window, channel): whether the channel has any value in the window."""
        pieces = [np.empty((0, len(self.channels)), bool)]
        for number, part in self._pieces(rows):
            if number not in self._present:
                self._block(number, keep=True)
            pieces.append(self._present[number][part])
        return np.concatenate(pieces)

    def take(self, rows: NDArray[np.intp]) -> Values:
        """The windows with these rising numbers."""
        out = np.empty((len(rows), len(self.channels), len(self.names)), np.float32)
        numbers, within = np.divmod(rows, self._size)
        for number in np.unique(numbers).tolist():
            part = slice(*numbers.searchsorted([number, number + 1]))
            out[part] = self._block(number, keep=True)[within[part]]
        return out

    def _pieces(self, rows: slice) -> Iterator[tuple[int, slice]]:
        for first in range(rows.start - rows.start % self._size, rows.stop, self._size):
            if rows.start < rows.stop:
                yield first // self._size, slice(max(0, rows.start - first), rows.stop - first)

    def _block(self, number: int, *, keep: bool) -> Values:
        if number in self._blocks:
            return self._blocks[number]
        if number in self._last:  # one part often ends in the block where the next begins
            return self._last[number]
        block = self._read(number * self._size, (number + 1) * self._size)
        self._present[number] = _has_values(block)
        if keep and (len(self._blocks) + 1) * _BLOCK_BYTES <= _CACHE_BYTES:
            self._blocks[number] = block
        self._last = {number: block}
        return block


@compiled
def _has_values(values: Values) -> Flags:
    n_windows, n_channels, n_features = values.shape
    present = np.zeros((n_windows, n_channels), np.bool_)
    for window in range(n_windows):
        for channel in range(n_channels):
            for feature in range(n_features):
                if np.isfinite(values[window, channel, feature]):
                    present[window, channel] = True
                    break
    return present
