"""Moments, Hjorth parameters and wavelet energies of one window, in double precision.

Each loop runs over a window that is already in the first-level cache, and vectorises along it.
"""

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.features.kernels.lanes import DOUBLES, load, load_pairs, store

Doubles = NDArray[np.float64]
WAVELET_LEVELS = 6

# Daubechies 4 (eight taps), in the order in which they meet the samples.
DB4 = (
    0.2303778133088965,
    0.7148465705529157,
    0.6308807679298589,
    -0.027983769416859854,
    -0.18703481171909309,
    0.030841381835560764,
    0.0328830116668852,
    -0.010597401785069032,
)
_EXTENSION = len(DB4) - 2


@compiled
def centre(window: Doubles, centred: Doubles) -> tuple[float, float, float, float]:
    """Subtract the mean. Returns it, and the second to fourth central moments."""
    n, total, origin = window.size, 0.0, window[0]
    for index in range(n):
        total += window[index] - origin
    mean = origin + total / n
    second = third = fourth = 0.0
    for index in range(n):
        value = window[index] - mean
        centred[index] = value
        square = value * value
        second += square
        third += square * value
        fourth += square * square
    return mean, second / n, third / n, fourth / n


@compiled
def is_flat(mean: float, variance: float) -> bool:
    """Whether all that varies is rounding error, or the last of a filter's ringing."""
    return variance <= (1e-9 * (1 + abs(mean))) ** 2


@compiled
def difference_variances(x: Doubles) -> tuple[float, float]:
    """Population variances of the first and of the second differences."""
    n = x.size
    slope = (x[n - 1] - x[0]) / (n - 1)
    curve = ((x[n - 1] - x[n - 2]) - (x[1] - x[0])) / (n - 2)
    first, second = (x[n - 1] - x[n - 2] - slope) ** 2, 0.0
    for index in range(n - 2):
        step = x[index + 1] - x[index]
        first += (step - slope) ** 2
        second += (x[index + 2] - x[index + 1] - step - curve) ** 2
    return first / (n - 1), second / (n - 2)


@compiled
def lag_product(x: Doubles, lag: int) -> float:
    later, total = x[lag:], 0.0
    for index in range(later.size):
        total += x[index] * later[index]
    return total


@compiled
def wavelet_energies(
    centred: Doubles, smooth: Doubles, detail: Doubles, out: NDArray[np.float32]
) -> None:
    """Mean square of the db4 details at each level, finest first, with symmetric extension.

    `smooth` and `detail` are scratch, at least 64 longer than the window.
    """
    h0, h1, h2, h3, h4, h5, h6, h7 = DB4
    n, signal = centred.size, smooth[DOUBLES:]
    for index in range(n):
        signal[index] = centred[index]
    for level in range(WAVELET_LEVELS):
        for index in range(_EXTENSION + 1):
            smooth[DOUBLES - 1 - index] = signal[_mirrored(-1 - index, n)]
            signal[n + index] = signal[_mirrored(n + index, n)]
        n = (n + _EXTENSION + 1) // 2
        # Each level overwrites the last, a vector behind the reads so as to spoil none of them.
        low = load(smooth, 0)
        for index in range(0, n, DOUBLES):
            at = 2 * index + DOUBLES - _EXTENSION
            (x0, x1), (x2, x3) = load_pairs(smooth, at), load_pairs(smooth, at + 2)
            (x4, x5), (x6, x7) = load_pairs(smooth, at + 4), load_pairs(smooth, at + 6)
            store(smooth, index, low)
            low = h0 * x0 + h1 * x1 + h2 * x2 + h3 * x3 + h4 * x4 + h5 * x5 + h6 * x6 + h7 * x7
            high = h7 * x0 - h6 * x1 + h5 * x2 - h4 * x3 + h3 * x4 - h2 * x5 + h1 * x6 - h0 * x7
            store(detail, index, high)
        store(smooth, (n + DOUBLES - 1) // DOUBLES * DOUBLES, low)
        energy = 0.0
        for index in range(n):
            energy += detail[index] * detail[index]
        out[level] = energy / n


@compiled
def _mirrored(index: int, n: int) -> int:
    while index < 0 or index >= n:
        index = -1 - index if index < 0 else 2 * n - 1 - index
    return index
