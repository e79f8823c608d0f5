"""Spike rate as a causal feature."""

import numpy as np
from numpy.typing import NDArray

from eegstore.features.family import Block, Family
from eegstore.features.kernels.filters import Doubles
from eegstore.features.settings import FeatureSet
from eegstore.spikes.preprocess import RATE, Grid
from eegstore.spikes.search import MARGIN_S, VERSION, search

# A verdict needs the signal after the peak, so a window counts the peaks of this much earlier.
DELAY_S = 1.25


def spike_rate(settings: FeatureSet) -> Family:
    """Spikes a minute by the default rule; NaN if less than half a window could be searched."""
    return Family(
        "spike_rate",
        VERSION,
        _rates,
        ("spike_rate",),
        units={"spike_rate": "1/min"},
        unfiltered=True,
        before_s=DELAY_S + MARGIN_S,
    )


def _rates(block: Block) -> Doubles:
    grid = Grid.of(block.rate)
    onsets = block.origin + block.first + block.step * np.arange(block.count)
    edges = grid.count(np.stack([onsets, onsets + block.length])) - round(DELAY_S * RATE)
    first, stop = int(edges[0, 0]), int(edges[1, -1])
    found = search(block.samples, block.origin, grid, first, stop)
    rates = np.full((block.count, len(block.samples), 1), np.nan)
    for row, searched in enumerate(found.searched):
        n_spikes = _count_between(found.points[found.rows == row, 1], edges)
        n_missed = _count_between(first + np.flatnonzero(~searched), edges)
        n_searched = edges[1] - edges[0] - n_missed
        enough = np.where(n_searched >= np.maximum(n_missed, 1), n_searched, np.nan)
        rates[:, row, 0] = n_spikes / (enough * grid.step_s / 60)
    return rates


def _count_between(positions: NDArray[np.int64], edges: NDArray[np.int64]) -> NDArray[np.int64]:
    before_start, before_end = np.searchsorted(positions, edges)
    return np.asarray(before_end - before_start)
