"""The residual variance of Burg's autoregressive fit of order 10.

Burg's sums are those of the zero-padded signal, which follow from 11 lag products, less a few
terms at each end. That is several times faster than filtering the window ten times, but it cancels
digits on a smooth, oversampled signal. Where too few would be left, the window is filtered.
"""

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import borrowing
from eegstore.features.kernels.lanes import Pointer, Vector, pointer, splat, where_greater

Doubles = NDArray[np.float64]
ORDER = 10
_LAGS = ORDER + 1
_MOST_CANCELLATION = 1e9  # leaves six digits
WORK_VECTORS = 8 * _LAGS


@borrowing
def error_variance(x: Pointer, n: int, variance: Vector, work: Pointer) -> Vector:
    """Of the centred window in each lane; NaN where it cannot be trusted."""
    # The errors are those of the window's last samples, the padding, and its first samples.
    forward, backward = pointer(work, 0), pointer(work, 3 * _LAGS)
    products, taps, zero = pointer(work, 6 * _LAGS), pointer(work, 7 * _LAGS), splat(0.0)
    for lag in range(_LAGS):
        forward[lag] = backward[lag] = x[n - _LAGS + lag]
        forward[_LAGS + lag] = backward[_LAGS + lag] = taps[lag] = x[n + lag] = zero
        forward[2 * _LAGS + lag] = backward[2 * _LAGS + lag] = x[lag]
    products[0], taps[0] = variance * n, splat(1.0)
    _lag_products(x, n, products)

    error = bound = zero
    for order in range(1, _LAGS):
        cross = energy = size = zero
        for i in range(order):
            size = size + taps[i] * taps[i]
            for j in range(order):
                weight = taps[i] * taps[j]
                energy = energy + weight * products[abs(i - j)]
                cross = cross + weight * products[abs(order - i - j)]
        energy = energy * 2.0
        for index in range(_LAGS, 2 * _LAGS + order):
            f, b = forward[index], backward[index - order]
            cross, energy = cross - f * b, energy - (f * f + b * b)
        reflection = cross * 2.0 / energy
        error = (1.0 - reflection * reflection) * energy
        loss = products[0] * size * order / error
        bound = bound + loss * loss
        for index in range(3 * _LAGS - order):
            f, b = forward[order + index], backward[index]
            forward[order + index], backward[index] = f - reflection * b, b - reflection * f
        for i in range(order // 2 + 1):
            f, b = taps[i], taps[order - i]
            taps[i], taps[order - i] = f - reflection * b, b - reflection * f
    error = where_greater(splat(_MOST_CANCELLATION * _MOST_CANCELLATION), bound, error, zero)
    return where_greater(error, zero, error / (2 * (n - ORDER)), splat(np.nan))


@borrowing
def _lag_products(x: Pointer, n: int, out: Pointer) -> None:
    r1 = r2 = r3 = r4 = r5 = r6 = r7 = r8 = r9 = r10 = splat(0.0)
    # The step is 1. If LLVM knew that, it would hand the samples from one turn to the next in
    # registers that AVX2 does not have, at twice the cost.
    for i in range(0, n, 1 + (n >> 62)):
        v = x[i]
        r1, r2, r3, r4 = r1 + v * x[i + 1], r2 + v * x[i + 2], r3 + v * x[i + 3], r4 + v * x[i + 4]
        r5, r6, r7, r8 = r5 + v * x[i + 5], r6 + v * x[i + 6], r7 + v * x[i + 7], r8 + v * x[i + 8]
        r9, r10 = r9 + v * x[i + 9], r10 + v * x[i + 10]
    out[1], out[2], out[3], out[4], out[5] = r1, r2, r3, r4, r5
    out[6], out[7], out[8], out[9], out[10] = r6, r7, r8, r9, r10


@borrowing
def by_filtering(x: Doubles, work: Doubles) -> float:
    """The residual variance of a centred window, as Burg computed it, from two copies of it."""
    backward, error = pointer(work, 0), 0.0
    for order in range(1, _LAGS):
        ahead, cross, energy = pointer(x, order), 0.0, 0.0
        for index in range(x.size - order):
            cross += ahead[index] * backward[index]
            energy += ahead[index] * ahead[index] + backward[index] * backward[index]
        reflection = 2 * cross / energy if energy > 0 else 0.0
        error = (1 - reflection * reflection) * energy
        for index in range(x.size - order):
            f, b = ahead[index], backward[index]
            ahead[index], backward[index] = f - reflection * b, b - reflection * f
    return error / (2 * (x.size - ORDER)) if error > 0 else 0.0
