"""Band powers, the spectral edge and the autocorrelation's first zero, from one periodogram.

Real samples are transformed in pairs, as complex ones, and the periodogram is transformed back
into the autocorrelation. That is circular unless the window was padded to twice its length, which
takes twice the time and is done only where it has to be.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import borrowing
from eegstore.features.kernels import fft
from eegstore.features.kernels.lanes import (
    SINGLES,
    Pointer,
    load_doubles,
    points,
    splat,
    vectors,
    where_greater,
)

_BAND_EDGES_HZ = (4, 8, 13, 30)
_N_BANDS = len(_BAND_EDGES_HZ) + 1
_EDGE_REFERENCE_HZ = 40
_NEAR_TIE = 1e-5  # of the autocorrelation at lag 0; closer to zero, single precision cannot tell
_MOST_PRODUCTS = 32  # for each sample; about the cost of starting again with padding


class Bins(NamedTuple):
    stride: int  # between the window's own bins: 2 if it is padded
    band_limits: NDArray[np.int64]
    edge_end: int
    half_turns: fft.Singles  # the twiddles that untangle the pairs


@lru_cache(maxsize=16)
def plan(n: int, rate: float, *, padded: bool) -> tuple[fft.FftPlan, Bins]:
    end, bins_per_hz, n_pairs = n // 2 + 1, n / rate, n if padded else n // 2
    limits = [1, *(math.ceil(hz * bins_per_hz - 1e-9) for hz in _BAND_EDGES_HZ), end]
    edge_end = min(end, math.floor(_EDGE_REFERENCE_HZ * bins_per_hz + 1e-9) + 1)
    half_turns = fft.pairs(np.exp(-1j * np.pi * np.arange(n_pairs // 2 + 1) / n_pairs))
    return fft.plan(n_pairs), Bins(1 + padded, np.minimum(limits, end), edge_end, half_turns)


@borrowing
def square(transformed: Pointer, n: int, half_turns: Pointer, out: Pointer) -> None:
    """From the transform of n pairs of real samples to the input of the way back.

    `out` gets the one-sided power of bins 0 to n, unscaled. What is left in `transformed` turns
    into the autocorrelation, with lags 2k and 2k + 1 as the two parts of sample k.
    """
    data, power = points(transformed), vectors(out, 0)
    for low in range(n // 2 + 1):
        high = n - low if low else 0
        a, b, turn = data[low], data[high], fft.entry(half_turns, low)
        even = a[0] + b[0], a[1] - b[1]
        odd = fft.times((a[1] + b[1], b[0] - a[0]), turn)
        up, down = (even[0] + odd[0], even[1] + odd[1]), (even[0] - odd[0], even[1] - odd[1])
        at_low, at_high = up[0] * up[0] + up[1] * up[1], down[0] * down[0] + down[1] * down[1]
        power[low], power[n - low] = at_low, at_high
        total, difference = at_low + at_high, at_low - at_high
        data[high] = total + difference * turn[1], difference * turn[0]
        data[low] = total - difference * turn[1], difference * turn[0]
    power[n] = power[n] * 0.5  # the Nyquist bin has no mirror image


@borrowing
def describe(power: Pointer, n: int, rate: float, bins: Bins, out: Pointer) -> None:
    """Each band's share, the edge frequency, and the share up to it, for a vector of doubles."""
    step, zero = bins.stride * SINGLES, splat(0.0)
    total = reference = zero
    for band in range(_N_BANDS):
        inside = zero
        for index in range(bins.band_limits[band], bins.band_limits[band + 1]):
            inside = inside + load_doubles(power, index * step)
        out[band], reference, total = inside, total, total + inside
    for band in range(_N_BANDS):
        out[band] = out[band] / total
    for index in range(bins.band_limits[_N_BANDS - 1], bins.edge_end):
        reference = reference + load_doubles(power, index * step)
    half, cumulative = reference * 0.5, zero
    edge = reached = splat(np.nan)
    for index in range(1, bins.edge_end):
        before = cumulative if index > 1 else splat(-1.0)
        cumulative = cumulative + load_doubles(power, index * step)
        edge = where_greater(half, before, splat(index), edge)
        reached = where_greater(half, before, cumulative, reached)
    out[_N_BANDS], out[_N_BANDS + 1] = edge * rate / n, reached / total


@borrowing
def first_zero(
    autocorrelation: Pointer, circular: bool, x: Pointer, n: int, mean: float, variance: float
) -> float:
    """The first lag at which the autocorrelation of the window `x` is not positive.

    A circular one holds the product at lag n − k on top of that at lag k. That excess is computed
    only where two Cauchy-Schwarz bounds, on its size and on its growth since it was last known,
    leave the sign in doubt. If that happens too often, the result is negative: pad, and ask again.
    """
    unit, margin = n * variance / autocorrelation[0], _NEAR_TIE * n * variance
    head = tail = roughness = last = excess = 0.0
    budget = _MOST_PRODUCTS * n
    for lag in range(1, n):
        value = autocorrelation[lag * SINGLES] * unit
        if circular:
            early, late = x[lag - 1] - mean, x[n - lag] - mean
            head, tail = head + early * early, tail + late * late
            roughness, last = roughness + (late - last) * (late - last), late
            clear = value - margin
            if clear > 0 and clear * clear > head * tail:
                excess = np.inf
                continue
            excess += math.sqrt(head * roughness)
            if clear > excess:
                continue
            excess, budget = _lag_product(x, n, mean, n - lag), budget - lag
            if budget < 0:
                return -1.0
            value -= excess
        if value < -margin or (value <= margin and _lag_product(x, n, mean, lag) <= 0):
            return lag
    return np.nan


@borrowing
def _lag_product(x: Pointer, n: int, mean: float, lag: int) -> float:
    total = 0.0
    for index in range(n - lag):
        total += (x[index] - mean) * (x[index + lag] - mean)
    return total
