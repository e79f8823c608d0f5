"""Exact percentiles of many epochs, without sorting them.

A histogram finds the bin of each rank, and only that bin is sorted. NumPy's SIMD sort is as quick
on some processors, but on AMD's Zen 4 it took longer than all the rest of `reduce`.
"""

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled

Singles = NDArray[np.float32]
_BINS = 1024


def hazen_percentiles(values: Singles, percentiles: tuple[float, ...]) -> NDArray[np.float64]:
    """Along the last axis, which must hold no NaN."""
    last = values.shape[-1] - 1
    ranks = np.clip(np.array(percentiles) / 100 * (last + 1) - 0.5, 0, last)
    below = ranks.astype(np.int64)
    rows = np.ascontiguousarray(values, np.float32).reshape(-1, last + 1)
    found = _order_statistics(rows, np.concatenate([below, np.minimum(below + 1, last)]))
    low, high = np.split(found.astype(float).reshape(*values.shape[:-1], -1), 2, axis=-1)
    return np.asarray(low + (high - low) * (ranks - below))


@compiled
def _order_statistics(rows: Singles, ranks: NDArray[np.int64]) -> Singles:
    out = np.empty((len(rows), len(ranks)), np.float32)
    bins, chosen = np.empty(rows.shape[1], np.uint32), np.empty(rows.shape[1], np.float32)
    counts, wanted = np.empty(_BINS, np.int32), np.empty(_BINS, np.bool_)
    places = np.empty_like(ranks)
    for number in range(len(rows)):
        row = rows[number]
        _bin(row.view(np.int32), bins)
        counts[:] = 0
        for index in range(bins.size):
            counts[bins[index]] += 1
        _choose_bins(counts, ranks, wanted, places)
        n_chosen = 0
        for index in range(bins.size):
            if wanted[bins[index]]:
                chosen[n_chosen] = row[index]
                n_chosen += 1
        chosen[:n_chosen].sort()
        for which in range(len(ranks)):
            out[number, which] = chosen[places[which]]
    return out


@compiled
def _bin(bits: NDArray[np.int32], bins: NDArray[np.uint32]) -> None:
    """Equal steps of the floats' bits, which are a log scale: an artefact crowds no bin."""
    least, most = np.uint32(2**32 - 1), np.uint32(0)
    for index in range(bits.size):
        # Flipping the sign bit, and all bits of a negative number, gives integers in its order.
        key = np.uint32(bits[index] ^ (bits[index] >> 31 | -(2**31)))
        bins[index], least, most = key, min(least, key), max(most, key)
    shift = 0
    while (most - least) >> shift >= _BINS:
        shift += 1
    for index in range(bins.size):
        bins[index] = np.uint32(bins[index] - least) >> np.uint32(shift)


@compiled
def _choose_bins(
    counts: NDArray[np.int32],
    ranks: NDArray[np.int64],
    wanted: NDArray[np.bool_],
    places: NDArray[np.int64],
) -> None:
    """Mark the bins that hold the ranks, and place each rank among the values of those bins."""
    passed = skipped = 0
    for number in range(_BINS):
        wanted[number] = False
        for which in range(len(ranks)):
            if passed <= ranks[which] < passed + counts[number]:
                wanted[number], places[which] = True, ranks[which] - skipped
        passed += counts[number]
        skipped += 0 if wanted[number] else counts[number]
