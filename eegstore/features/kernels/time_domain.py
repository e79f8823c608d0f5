"""Moments, Hjorth parameters and wavelet energies, in double precision.

All but `centre` work on a vector of windows, one in each lane.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import borrowing, compiled
from eegstore.features.kernels.lanes import DOUBLES, Pointer, Vector, gather, splat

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
MARGIN = 16  # vectors of scratch space on either side of the windows


def _lattice(taps: Doubles) -> tuple[float, ...]:
    """The tangents of the rotations that make up an orthogonal pair of filters.

    They take half the multiplications of the taps (Vaidyanathan and Hoang 1988).
    """
    if len(taps) == 2:
        return (float(taps[1] / taps[0]),)
    tangent = float(taps[-1] / taps[0])
    mirror = taps[::-1] * -((-1) ** np.arange(len(taps)))
    return (*_lattice((taps - tangent * mirror)[:-2]), tangent)


_TANGENTS = _lattice(np.array(DB4))
_LATTICE_GAIN = DB4[0] ** 2  # of energy, which the rotations leave out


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


@borrowing
def is_flat(mean: float, variance: float) -> bool:
    """Whether all that varies is rounding error, or the last of a filter's ringing."""
    limit = 1e-9 * (1 + abs(mean))
    return variance <= limit * limit


@borrowing
def read(samples: Pointer, starts: Pointer, n: int, x: Pointer) -> Vector:
    """Put a window into each lane of `x`. Returns their means."""
    gather(samples, starts, n - DOUBLES, x, n - DOUBLES)
    origin, total, whole = x[n - 1], splat(0.0), n - n % DOUBLES
    for index in range(0, whole, DOUBLES):
        gather(samples, starts, index, x, index)
        part = x[index] - origin
        for later in range(1, DOUBLES):
            part = part + (x[index + later] - origin)
        total = total + part
    for index in range(whole, n):
        total = total + (x[index] - origin)
    return origin + total / n


@borrowing
def moments(x: Pointer, n: int, mean: Vector) -> Any:
    """Subtract the mean. Returns central moments 2 to 4, and the variances of differences 1, 2."""
    slope = (x[n - 1] - x[0]) / (n - 1)
    curve = ((x[n - 1] - x[n - 2]) - (x[1] - x[0])) / (n - 2)
    second = third = fourth = steps = bends = last = last_step = splat(0.0)
    for index in range(n):
        value = x[index] - mean
        x[index], square = value, value * value
        second, third, fourth = second + square, third + square * value, fourth + square * square
        step = value - last - slope
        bend = step - last_step - curve
        if index > 0:
            steps = steps + step * step
        if index > 1:
            bends = bends + bend * bend
        last, last_step = value, step
    return second / n, third / n, fourth / n, steps / (n - 1), bends / (n - 2)


@borrowing
def wavelet_energies(x: Pointer, n: int, out: Pointer) -> None:
    """Mean square of the db4 details at each level, finest first, with symmetric extension.

    Each level overwrites the last in `x`.
    """
    t0, t1, t2, t3 = _TANGENTS
    gain = 1.0
    for level in range(WAVELET_LEVELS):
        for index in range(_EXTENSION + 1):
            x[-1 - index] = x[_mirrored(-1 - index, n)]
            x[n + index] = x[_mirrored(n + index, n)]
        n, gain = (n + _EXTENSION + 1) // 2, gain * _LATTICE_GAIN
        energy = held0 = held1 = held2 = splat(0.0)
        for index in range(-_EXTENSION // 2, n):
            even, odd = x[2 * index], x[2 * index + 1]
            low, high = even + t0 * odd, odd - t0 * even
            held0, low, high = low, held0 + t1 * high, high - t1 * held0
            held1, low, high = low, held1 + t2 * high, high - t2 * held1
            held2, low, high = low, held2 + t3 * high, high - t3 * held2
            if index >= 0:
                x[index], energy = low, energy + high * high
        out[level] = energy * (gain / n)


@borrowing
def _mirrored(index: int, n: int) -> int:
    while index < 0 or index >= n:
        index = -1 - index if index < 0 else 2 * n - 1 - index
    return index
