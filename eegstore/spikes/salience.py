"""How far a wave stands out from what the signal around it makes likely.

A matched filter: an autoregressive model of the background whitens the signal, which is then
compared with whitened triangles. So a rhythm such as alpha hides far fewer spikes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.features.kernels.filters import Doubles
from eegstore.spikes.preprocess import FILTER_REACH, Singles, with_zeros_at

# Fixed on the tuning part of benchmarks/spikes.py. Lengths are in samples at 100 Hz.
_BASES = (3, 6, 10, 16, 32)  # the last triangle is too broad for a sharp wave
_ORDER = 8
_HALF_CONTEXT = 108
_HALF_EVENT = 12  # left out of the background
_SLACK = 3  # between a triangle's apex and the filtered peak
_WHITE_NOISE = 0.003  # added to the background, or whitening would undo the low-pass

# A slope, so that drift does not count, after a low-pass that leaves no mains.
_TAPS = np.convolve([0.5, 0, -0.5], with_zeros_at(50, 60, 85, gain_at_hz=0))
_TRIANGLES = 1 - np.abs(np.arange(-_BASES[-1], _BASES[-1] + 1)) / np.array(_BASES)[:, None]
_TEMPLATES = np.array([np.correlate(row, _TAPS, "full")[::2] for row in _TRIANGLES.clip(0)])


def salience(wide: Singles, rows: NDArray[Any], peaks: NDArray[Any], signs: Singles) -> Doubles:
    """The height of the triangle that best fits each peak, in standard errors.

    It is 0 for a wave as broad as a blink. `peaks` are indices into the `band_pass` of `wide`.
    """
    heights = np.empty((len(rows), len(_BASES)))
    _match_all(wide, rows, peaks + FILTER_REACH, signs, _TAPS, _TEMPLATES, heights)
    best = heights[:, :-1].max(axis=1)
    return np.where(best > heights[:, -1], best, 0.0)


@compiled
def _match_all(
    wide: Singles,
    rows: NDArray[Any],
    peaks: NDArray[Any],
    signs: Singles,
    taps: Doubles,
    templates: Doubles,
    out: Doubles,
) -> None:
    slope, background = np.empty(2 * _HALF_CONTEXT + 1), np.empty(2 * _HALF_CONTEXT + 1)
    products, model = np.empty(_ORDER + 1), np.empty(_ORDER + 1)
    length = templates.shape[1]
    template, event = np.empty(length + _ORDER), np.empty(length + 2 * _SLACK + 3 * _ORDER)
    half = length // 2 + _SLACK + _ORDER
    for number in range(len(rows)):
        x = wide[rows[number], peaks[number] - 2 * _HALF_CONTEXT - taps.size // 2 :]
        slope[:] = 0
        for lag in range(taps.size):
            tap, shifted = signs[number] * taps[lag], x[lag:]
            for index in range(slope.size):
                slope[index] += tap * shifted[2 * index]
        mean = slope.mean()
        for index in range(slope.size):
            background[index] = slope[index] = slope[index] - mean
        background[_HALF_CONTEXT - _HALF_EVENT : _HALF_CONTEXT + _HALF_EVENT + 1] = 0
        for lag in range(_ORDER + 1):
            products[lag] = _dot(background[lag:], background) / (slope.size - 2 * _HALF_EVENT - 1)
        products[0] *= 1 + _WHITE_NOISE
        variance = _levinson(products, model)
        _convolve(slope[_HALF_CONTEXT - half : _HALF_CONTEXT + half + 1], model, event)
        for width in range(len(templates)):
            _convolve(templates[width], model, template)
            best = 0.0
            for shift in range(_ORDER, _ORDER + 2 * _SLACK + 1):
                best = max(best, _dot(template, event[shift:]))
            out[number, width] = best / np.sqrt(variance * _dot(template, template))


@compiled
def _levinson(products: Doubles, model: Doubles) -> float:
    """Put the whitening filter of this autocovariance, and return the variance that it leaves."""
    model[:], model[0], variance = 0.0, 1.0, products[0]
    for order in range(1, model.size):
        reflection = 0.0
        for lag in range(order):
            reflection += model[lag] * products[order - lag] / variance
        for lag in range(order // 2 + 1):
            near, far = model[lag], model[order - lag]
            model[lag], model[order - lag] = near - reflection * far, far - reflection * near
        variance *= 1 - reflection**2
    return float(variance)


@compiled
def _convolve(x: Doubles, taps: Doubles, out: Doubles) -> None:
    out[:] = 0
    for lag in range(taps.size):
        tap, target = taps[lag], out[lag:]
        for index in range(x.size):
            target[index] += tap * x[index]


@compiled
def _dot(shorter: Doubles, longer: Doubles) -> float:
    total = 0.0
    for index in range(shorter.size):
        total += shorter[index] * longer[index]
    return total
