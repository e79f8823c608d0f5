"""What is usual for each channel: the median of its own recent past.

As in Gotman (1982), the background ends a little before the present, so that a seizure that
builds up slowly is not compared with its own beginning.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from eegstore.detection.epochs import Singles

# Windows come about one a second. The median is taken over tiles of them, then over the tiles.
_TILE = 10
_TILES, _FEWEST_TILES, _SKIPPED_TILES = 30, 6, 3
WARM_UP = (_FEWEST_TILES + _SKIPPED_TILES) * _TILE  # windows before there is a background
LONGEST_GAP_S = 3600  # after which the past is forgotten


def _median(values: Singles, fewest: int) -> Singles:
    """Along the last axis, of the values that are not NaN. NaN if there are under `fewest`."""
    ordered = np.array(values, order="C")
    ordered.sort()
    size = ordered.shape[-1]
    middle = (ordered[..., (size - 1) // 2] + ordered[..., size // 2]) / 2
    holed = ordered[lacking := np.isnan(ordered[..., -1])]
    counts, rows = size - np.isnan(holed).sum(axis=1), np.arange(len(holed))
    of_holed = (holed[rows, (counts - 1) // 2] + holed[rows, counts // 2]) / 2
    middle[lacking] = np.where(counts >= fewest, of_holed, np.nan)
    return np.asarray(middle)


class Background:
    """Follows (window, channel, feature) values, in blocks of any size."""

    def __init__(self, channels: Sequence[str], n_features: int) -> None:
        self._channels = list(channels)
        shape = len(channels), n_features
        self._tiles = np.full((_TILES + _SKIPPED_TILES, *shape), np.nan, np.float32)
        self._untiled = np.empty((0, *shape), np.float32)
        self.age = 0  # windows followed

    def switch_to(self, channels: Sequence[str]) -> None:
        """Go on with other channels. Those of the same name keep their past."""
        if list(channels) == self._channels:
            return
        column_of = {name: column for column, name in enumerate(self._channels)}
        columns = np.array([column_of.get(name, -1) for name in channels])
        self._channels = list(channels)
        self._tiles, self._untiled = self._tiles[:, columns], self._untiled[:, columns]
        self._tiles[:, columns < 0] = self._untiled[:, columns < 0] = np.nan
        if (columns < 0).all():
            self._untiled, self.age = self._untiled[:0], 0

    def follow(self, values: Singles) -> Singles:
        """The background of each of the next values; NaN until the channel has one."""
        waiting = len(self._untiled)
        joined = np.concatenate([self._untiled, values])
        n_tiles = len(joined) // _TILE
        whole = joined[: n_tiles * _TILE].reshape(n_tiles, _TILE, *joined.shape[1:])
        tiles = np.concatenate([self._tiles, _median(np.moveaxis(whole, 1, -1), _TILE // 2)])
        recent = sliding_window_view(tiles[:-_SKIPPED_TILES], _TILES, axis=0)
        levels = _median(recent, _FEWEST_TILES)
        levels[levels <= 0] = np.nan
        self._tiles, self._untiled = tiles[n_tiles:].copy(), joined[n_tiles * _TILE :].copy()
        self.age += len(values)
        return np.repeat(levels, _TILE, axis=0)[waiting : len(joined)]
