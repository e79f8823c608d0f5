"""Candidates: the peaks of continuous signal that are worth describing."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.features.kernels.filters import Doubles
from eegstore.spikes.descriptors import HALF_EPOCH, HALF_WINDOW
from eegstore.spikes.preprocess import FILTER_REACH, Singles, with_zeros_at

SMALLEST_PEAK_UV = 10.0
SMALLEST_PROMINENCE = 2.5  # the peak, over the mean magnitude of its epoch
# Low-passed chewing looks like a spike to every descriptor, so it is judged by what the filter
# took away: the mean magnitude of the fastest activity around the peak, over the peak.
MOST_MUSCLE = 0.04
_TILE = HALF_EPOCH // 2

_MUSCLE_TAPS = with_zeros_at(0, 0, 50, 60, gain_at_hz=100)


class Candidates(NamedTuple):
    rows: NDArray[np.int64]
    peaks: NDArray[np.int64]
    muscle: Doubles  # see `MOST_MUSCLE`
    # For all samples but half an epoch at each end: whether the epoch around it is whole.
    searched: NDArray[np.bool_]


def candidates(wide: Singles, filtered: Singles) -> Candidates:
    """Each peak of `filtered`, the `band_pass` of `wide`, that is the largest of its epoch."""
    n_channels, n_samples = filtered.shape
    searched = np.ones((n_channels, n_samples - 2 * HALF_EPOCH), bool)
    found = np.empty((n_channels * (n_samples // HALF_EPOCH + 1), 2), np.int64)
    found = found[: _find_peaks(np.abs(filtered), searched, found)]
    muscle = _fast_activity(wide, found, FILTER_REACH, HALF_WINDOW, _MUSCLE_TAPS)
    muscle /= np.abs(filtered[*found.T])
    calm = muscle <= MOST_MUSCLE
    return Candidates(found[calm, 0], found[calm, 1], muscle[calm], searched)


@compiled
def _fast_activity(
    wide: Singles, found: NDArray[np.int64], shift: int, half: int, taps: Doubles
) -> Doubles:
    means = np.zeros(len(found))
    for number in range(len(found)):
        x = wide[found[number, 0], found[number, 1] + shift - half - taps.size // 2 :]
        for index in range(2 * half + 1):
            value = 0.0
            for lag in range(taps.size):
                value += taps[lag] * x[index + lag]
            means[number] += abs(value)
    return means / (2 * half + 1)


@compiled
def _find_peaks(magnitudes: Singles, searched: NDArray[np.bool_], found: NDArray[Any]) -> int:
    n_found, n_samples = 0, magnitudes.shape[1]
    # The bits of magnitudes sort as they do, with NaN on top, and integer maxima vectorise.
    all_bits = magnitudes.view(np.int32)
    tops = np.zeros(n_samples // _TILE + 1, np.int32)
    for row in range(len(magnitudes)):
        x, bits = magnitudes[row], all_bits[row]
        for tile in range(tops.size):
            tops[tile] = _top(bits[tile * _TILE : (tile + 1) * _TILE])
        _exclude_holes(x, tops.view(np.float32), searched[row])
        for tile in range(1, tops.size - 1):
            top = tops[tile]
            if top <= tops[tile - 1] or top < tops[tile + 1]:
                continue
            peak = tile * _TILE
            while bits[peak] != top:
                peak += 1
            start, stop = peak - HALF_EPOCH, peak + HALF_EPOCH + 1
            if start < 0 or stop > n_samples or not searched[row, start]:
                continue
            dominant = _top(bits[start:peak]) < top and _top(bits[peak:stop]) == top
            if dominant and _stands_out(x[start:stop]):
                found[n_found, 0], found[n_found, 1] = row, peak
                n_found += 1
    return n_found


@compiled
def _top(bits: NDArray[np.int32]) -> np.int32:
    top = np.int32(0)
    for index in range(bits.size):
        top = max(top, bits[index])
    return top


@compiled
def _exclude_holes(x: Singles, tops: Singles, searched: NDArray[np.bool_]) -> None:
    cleared = 0
    for tile in range(tops.size):
        if not tops[tile] < np.inf:
            for index in range(tile * _TILE, min((tile + 1) * _TILE, x.size)):
                if not x[index] < np.inf:
                    searched[max(cleared, index - 2 * HALF_EPOCH) : index + 1] = False
                    cleared = index + 1


@compiled
def _stands_out(epoch: Singles) -> bool:
    total = 0.0
    for index in range(epoch.size):
        total += epoch[index]
    least = max(SMALLEST_PEAK_UV, SMALLEST_PROMINENCE * total / epoch.size)
    return bool(epoch[HALF_EPOCH] >= least)
