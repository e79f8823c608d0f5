"""One-second epochs of one channel: their softened edges, and the shape of their largest waves.

After Parreira (2006), who works on 200 samples at 200 Hz.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.features.family import Block

Singles = NDArray[np.float32]
RATE = LENGTH = 200
SHAPE_NAMES = (
    "max",
    "max_over_peaks_before",
    "max_over_peaks_after",
    "period_at_max",
    "min",
    "min_under_troughs_before",
    "min_under_troughs_after",
    "period_at_min",
)
_EDGE = 4
# Far below any amplifier's noise, yet it ends the high-pass's ringing on a dead channel early.
_FLAT_MICROVOLTS = 0.01


def softened_epochs(block: Block) -> tuple[Singles, NDArray[np.bool_]]:
    """The block as (window × channel, sample), and which rows hold signal. The others are zero."""
    epochs = np.empty((block.count * len(block.channels), LENGTH), np.float32)
    usable = np.empty(len(epochs), np.bool_)
    _soften(block.samples, block.first, block.step, epochs, usable)
    return epochs, usable


@compiled
def holds_signal(window: NDArray[np.float64], least_step: float) -> bool:
    """False if the window misses a sample, or its mean step is no larger than `least_step`."""
    later, length = window[1:], 0.0
    for index in range(later.size):
        length += abs(later[index] - window[index])
    return length > least_step * later.size


@compiled
def _soften(
    samples: NDArray[np.float64], first: int, step: int, epochs: Singles, usable: NDArray[np.bool_]
) -> None:
    """Pull each large sample at an edge halfway to the mean of the samples of its sign."""
    for row in range(len(epochs)):
        window, channel = divmod(row, len(samples))
        start = first + window * step
        source, epoch = samples[channel, start : start + LENGTH], epochs[row]
        usable[row] = holds_signal(source, _FLAT_MICROVOLTS)
        if not usable[row]:
            epoch[:] = 0
            continue
        above = below = n_above = n_below = 0.0
        for index in range(source.size):
            value = source[index]
            epoch[index] = value
            above += value if value > 0 else 0.0
            below += value if value < 0 else 0.0
            n_above += 1.0 if value > 0 else 0.0
            n_below += 1.0 if value < 0 else 0.0
        above, below = above / max(n_above, 1), below / max(n_below, 1)
        for edge in range(2 * _EDGE):
            index = edge if edge < _EDGE else LENGTH - 2 * _EDGE + edge
            epoch[index] = (source[index] + min(max(source[index], below), above)) / 2


@compiled
def shape_features(epochs: Singles) -> Singles:
    """(epoch, `SHAPE_NAMES`): amplitudes in µV and periods in ms, 0 where there is none."""
    out = np.zeros((len(epochs), len(SHAPE_NAMES)), np.float32)
    crossings, flipped = np.zeros(LENGTH, np.int64), np.empty(LENGTH, np.float32)
    for row in range(len(epochs)):
        epoch, n_crossings = epochs[row], 0
        for index in range(1, LENGTH):
            crossings[n_crossings] = index
            n_crossings += (epoch[index - 1] > 0) != (epoch[index] > 0)
        for index in range(LENGTH):
            flipped[index] = -epoch[index]
        _around_maximum(epoch, crossings[:n_crossings], 1, out[row, :4])
        _around_maximum(flipped, crossings[:n_crossings], -1, out[row, 4:])
    return out


@compiled
def _around_maximum(epoch: Singles, crossings: NDArray[Any], sign: int, out: Singles) -> None:
    peak, top = 0, epoch[0]
    for index in range(epoch.size):
        if epoch[index] > top:
            peak, top = index, epoch[index]
    out[0] = sign * top
    out[1] = sign * _height_over_peaks(epoch[: peak + 1], top)
    out[2] = sign * _height_over_peaks(epoch[peak:], top)
    if len(crossings) >= 3:
        # Three crossings in a row: from the last one before the peak, or as near as there are.
        before = int(np.searchsorted(crossings, peak, side="right")) - 1
        first = min(max(before, 0), len(crossings) - 3)
        out[3] = (crossings[first + 2] - crossings[first]) * 1000 / RATE


@compiled
def _height_over_peaks(part: Singles, top: float) -> float:
    middle, after = part[1:], part[2:]
    total = count = np.float32(0)
    for index in range(after.size):
        is_peak = np.float32((middle[index] > part[index]) & (middle[index] > after[index]))
        total += is_peak * (top - middle[index])
        count += is_peak
    return float(total / count) if count else 0.0
