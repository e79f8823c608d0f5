"""The residual variance of Burg's autoregressive fit of order 10.

Burg's sums are those of the zero-padded signal, which follow from 11 lag products, less a few
terms at each end. That is several times faster than filtering the window ten times, but it cancels
digits on a smooth, oversampled signal. Where too few would be left, the window is filtered.
"""

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.features.kernels.lanes import DOUBLES, aligned, load, store, total

Doubles = NDArray[np.float64]
ORDER = 10
_LAGS = ORDER + 1
_MOST_CANCELLATION = 1e9  # leaves six digits

# Rows of a workspace, each a vector over eight windows. The errors are those of the window's last
# samples, the padding, and its first samples.
_FORWARD, _BACKWARD, _PRODUCTS, _TAPS, _ERROR, _BOUND = (k * _LAGS for k in (0, 3, 6, 7, 8, 9))


@compiled
def workspace() -> Doubles:
    return aligned((_BOUND + 1) * DOUBLES, np.float64).reshape(-1, DOUBLES)


@compiled
def enter(x: Doubles, work: Doubles, lane: int) -> None:
    """Put what the fit needs of a centred window into one lane."""
    r0 = r1 = r2 = r3 = r4 = r5 = r6 = r7 = r8 = r9 = r10 = load(x, 0) * 0.0
    end = (x.size - ORDER) // DOUBLES * DOUBLES
    for i in range(0, end, DOUBLES):
        v = load(x, i)
        r0, r1, r2 = r0 + v * v, r1 + v * load(x, i + 1), r2 + v * load(x, i + 2)
        r3, r4, r5 = r3 + v * load(x, i + 3), r4 + v * load(x, i + 4), r5 + v * load(x, i + 5)
        r6, r7, r8 = r6 + v * load(x, i + 6), r7 + v * load(x, i + 7), r8 + v * load(x, i + 8)
        r9, r10 = r9 + v * load(x, i + 9), r10 + v * load(x, i + 10)
    for lag, sums in enumerate((r0, r1, r2, r3, r4, r5, r6, r7, r8, r9, r10)):
        product = total(sums)
        for i in range(end, x.size - lag):
            product += x[i] * x[i + lag]
        work[_PRODUCTS + lag, lane] = product
        for errors in (_FORWARD, _BACKWARD):
            work[errors + lag, lane] = x[x.size - _LAGS + lag]
            work[errors + _LAGS + lag, lane] = 0.0
            work[errors + 2 * _LAGS + lag, lane] = x[lag]


@compiled
def fit(work: Doubles) -> None:
    """Fit all lanes at once."""
    work[_TAPS : _TAPS + _LAGS], work[_TAPS] = 0.0, 1.0
    zero = bound = load(work, _TAPS * DOUBLES) * 0.0
    for order in range(1, _LAGS):
        cross = energy = size = zero
        for i in range(order):
            tap = load(work, (_TAPS + i) * DOUBLES)
            size = size + tap * tap
            for j in range(order):
                weight = tap * load(work, (_TAPS + j) * DOUBLES)
                energy = energy + weight * load(work, (_PRODUCTS + abs(i - j)) * DOUBLES)
                cross = cross + weight * load(work, (_PRODUCTS + abs(order - i - j)) * DOUBLES)
        energy = energy * 2.0
        for index in range(_LAGS, 2 * _LAGS + order):
            f = load(work, (_FORWARD + index) * DOUBLES)
            b = load(work, (_BACKWARD + index - order) * DOUBLES)
            cross, energy = cross - f * b, energy - (f * f + b * b)
        reflection = cross * 2.0 / energy
        error = (1.0 - reflection * reflection) * energy
        store(work, _ERROR * DOUBLES, error)
        loss = load(work, _PRODUCTS * DOUBLES) * size * order / error
        bound = bound + loss * loss
        for index in range(3 * _LAGS - order):
            _reflect(work, _FORWARD + order + index, _BACKWARD + index, reflection)
        for i in range(order // 2 + 1):
            _reflect(work, _TAPS + i, _TAPS + order - i, reflection)
    store(work, _BOUND * DOUBLES, bound)


@compiled
def _reflect(work: Doubles, first: int, second: int, reflection: Doubles) -> None:
    a, b = load(work, first * DOUBLES), load(work, second * DOUBLES)
    store(work, first * DOUBLES, a - reflection * b)
    store(work, second * DOUBLES, b - reflection * a)


@compiled
def fitted(work: Doubles, lane: int, n: int) -> float:
    """One lane's residual variance; NaN if it cannot be trusted."""
    error = work[_ERROR, lane]
    trusted = error > 0 and work[_BOUND, lane] < _MOST_CANCELLATION**2
    return error / (2 * (n - ORDER)) if trusted else np.nan


@compiled
def by_filtering(x: Doubles, forward: Doubles, backward: Doubles) -> float:
    """The residual variance of a centred window, as Burg computed it. The rest is scratch."""
    for index in range(x.size):
        forward[index] = backward[index] = x[index]
    error = 0.0
    for order in range(1, _LAGS):
        ahead, cross, energy = forward[order : x.size], 0.0, 0.0
        for index in range(ahead.size):
            cross += ahead[index] * backward[index]
            energy += ahead[index] * ahead[index] + backward[index] * backward[index]
        reflection = 2 * cross / energy if energy > 0 else 0.0
        error = (1 - reflection * reflection) * energy
        for index in range(ahead.size):
            f, b = ahead[index], backward[index]
            ahead[index], backward[index] = f - reflection * b, b - reflection * f
    return max(error, 0.0) / (2 * (x.size - ORDER))
