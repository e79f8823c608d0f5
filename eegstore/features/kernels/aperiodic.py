"""A spectrum as a line in log-log space plus Gaussian peaks, by Donoghue et al. (2020).

Nature Neuroscience 23:1655. A line is fitted beneath the peaks, the peaks are fitted to what
stands above it, and the line is fitted again to the spectrum without them.
"""

import math

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled

Doubles = NDArray[np.float64]
MOST_PEAKS = 4
LEAST_HEIGHT = 0.2  # log10 of power
LEAST_DEVIATIONS = 2.0  # of the flattened spectrum
WIDEST_HZ = 12.0  # two standard deviations; the narrowest peak is two steps of the grid
_OVERLAP = 0.75  # standard deviations within which two guesses are one peak
_CENTRE_REACH = 3.0  # standard deviations that a peak may move from its guess
_ITERATIONS = 50
_TOLERANCE = 1e-5


@compiled
def fit_spectra(hz: Doubles, power: Doubles) -> Doubles:
    """Offset, exponent and the tallest peak's frequency for each row. `hz` is evenly spaced."""
    out = np.full((len(power), 3), np.nan)
    log_hz = np.log10(hz)
    everywhere = np.ones(len(hz), np.bool_)
    for row in range(len(power)):
        if not (np.all(power[row] > 0) and np.all(np.isfinite(power[row]))):
            continue
        logs = np.log10(power[row])
        offset, slope = _line(log_hz, logs, everywhere)
        beneath = logs <= offset + slope * log_hz
        if beneath.sum() > 1:
            offset, slope = _line(log_hz, logs, beneath)
        flat = logs - offset - slope * log_hz
        peaks = _guess_peaks(hz, flat)
        if len(peaks):
            logs -= _refine(hz, flat, peaks)
            out[row, 2] = peaks[np.argmax(peaks[:, 1]), 0]
        offset, slope = _line(log_hz, logs, everywhere)
        out[row, 0], out[row, 1] = offset, -slope
    return out


@compiled
def _line(x: Doubles, y: Doubles, used: NDArray[np.bool_]) -> tuple[float, float]:
    n = sum_x = sum_y = sum_xx = sum_xy = 0.0
    for i in range(len(x)):
        if used[i]:
            n, sum_x, sum_y = n + 1, sum_x + x[i], sum_y + y[i]
            sum_xx, sum_xy = sum_xx + x[i] * x[i], sum_xy + x[i] * y[i]
    slope = (n * sum_xy - sum_x * sum_y) / (n * sum_xx - sum_x * sum_x)
    return (sum_y - slope * sum_x) / n, slope


@compiled
def _guess_peaks(hz: Doubles, flat: Doubles) -> Doubles:
    """Rows of centre, height and standard deviation, tallest first."""
    step, rest = hz[1] - hz[0], flat.copy()
    guesses, count = np.empty((MOST_PEAKS, 3)), 0
    for _ in range(MOST_PEAKS):
        top = int(np.argmax(rest))
        height = rest[top]
        if height <= max(LEAST_HEIGHT, LEAST_DEVIATIONS * rest.std()):
            break
        reach = 1  # to half the height on the nearer side, as the other may hold another peak
        while reach < len(hz) and not (
            (top > reach and rest[top - reach] <= height / 2)
            or (top + reach < len(hz) and rest[top + reach] <= height / 2)
        ):
            reach += 1
        width = reach * step / math.sqrt(2 * math.log(2))
        width = width if step < width <= WIDEST_HZ / 2 else step
        for i in range(len(hz)):
            rest[i] -= height * math.exp(-0.5 * ((hz[i] - hz[top]) / width) ** 2)
        if hz[0] + width < hz[top] < hz[-1] - width:
            guesses[count, 0], guesses[count, 1], guesses[count, 2] = hz[top], height, width
            count += 1
    kept = 0
    peaks = np.empty((count, 3))
    for one in range(count):
        alone = True
        for taller in range(one):
            apart = abs(guesses[one, 0] - guesses[taller, 0])
            alone &= apart >= _OVERLAP * (guesses[one, 2] + guesses[taller, 2])
        if alone:
            for part in range(3):
                peaks[kept, part] = guesses[one, part]
            kept += 1
    return peaks[:kept]


@compiled
def _refine(hz: Doubles, flat: Doubles, peaks: Doubles) -> Doubles:
    """Fit `peaks` in place by Levenberg and Marquardt's method within bounds; return their sum."""
    values, step = peaks.reshape(-1), hz[1] - hz[0]
    n = len(values)
    low, high, trial = np.empty(n), np.empty(n), np.empty(n)
    for at in range(0, n, 3):
        reach = _CENTRE_REACH * values[at + 2]
        low[at], high[at] = max(hz[0], values[at] - reach), min(hz[-1], values[at] + reach)
        low[at + 1], high[at + 1] = 0.0, np.inf
        low[at + 2], high[at + 2] = step, max(step, WIDEST_HZ / 2)
    misfit, slopes = np.empty(len(hz)), np.empty((n, len(hz)))
    next_misfit, next_slopes = np.empty(len(hz)), np.empty((n, len(hz)))
    system = np.empty((n, n + 1))
    cost, damping = _evaluate(hz, flat, values, misfit, slopes), 0.1
    for _ in range(_ITERATIONS):
        for a in range(n):
            for b in range(a, n):
                system[a, b] = system[b, a] = _dot(slopes[a], slopes[b])
            pull = system[a, n] = _dot(slopes[a], misfit)
            pinned = values[a] <= low[a] if pull < 0 else values[a] >= high[a]
            system[a, a] += 1e12 if pinned else damping * system[a, a] + 1e-9
        _solve(system)
        for a in range(n):
            trial[a] = min(high[a], max(low[a], values[a] + system[a, n]))
        gain = cost - _evaluate(hz, flat, trial, next_misfit, next_slopes)
        if gain >= 0:
            for a in range(n):
                values[a] = trial[a]
            misfit, next_misfit, slopes, next_slopes = next_misfit, misfit, next_slopes, slopes
            cost, damping = cost - gain, damping / 5
            if gain <= _TOLERANCE * cost:
                break
        else:
            damping *= 10
    return flat - misfit


@compiled
def _evaluate(
    hz: Doubles, flat: Doubles, values: Doubles, misfit: Doubles, slopes: Doubles
) -> float:
    """Fill in what the peaks leave unexplained and their derivatives; return the squared error."""
    for i in range(len(hz)):
        misfit[i] = flat[i]
    for at in range(0, len(values), 3):
        centre, height, width = values[at], values[at + 1], values[at + 2]
        for i in range(len(hz)):
            z = (hz[i] - centre) / width
            shape = math.exp(-0.5 * z * z) if abs(z) < 6 else 0.0
            misfit[i] -= height * shape
            slopes[at, i] = height * shape * z / width
            slopes[at + 1, i] = shape
            slopes[at + 2, i] = slopes[at, i] * z
    return _dot(misfit, misfit)


@compiled
def _dot(first: Doubles, second: Doubles) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@compiled
def _solve(system: Doubles) -> None:
    """Replace the last column of a positive definite system by its solution."""
    n = len(system)
    for a in range(n):
        for b in range(a + 1, n):
            factor = system[b, a] / system[a, a]
            for c in range(a, n + 1):
                system[b, c] -= factor * system[a, c]
    for a in range(n - 1, -1, -1):
        for b in range(a + 1, n):
            system[a, n] -= system[a, b] * system[b, n]
        system[a, n] /= system[a, a]
