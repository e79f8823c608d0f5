"""Flags of bad signal, 0 or 1 for each window and channel. docs/features.md gives the rules."""

from functools import partial

import numpy as np

from eegstore.compiled import compiled
from eegstore.features.family import Block, Family
from eegstore.features.kernels.fft import Singles
from eegstore.features.kernels.time_domain import Doubles
from eegstore.features.settings import FeatureSet
from eegstore.features.spectral import bins, periodogram

NAMES = ("flat", "clipped", "extreme_amplitude", "mains_noise", "muscle")
_FLAT_RANGE_UV = 1.0
_CLIPPED_SHARE = 0.01
_CLIPPED_RANGE_UV = 100.0  # below it, equal extremes are more likely coarse quantisation
_DOMINANT_SHARE = 0.5
_MUSCLE_RMS_UV = 10.0


def quality(settings: FeatureSet) -> Family:
    compute = partial(_flags, settings.extreme_uv)
    parameters = {"extreme_uv": settings.extreme_uv}
    return Family("quality", "1", compute, NAMES, parameters, unfiltered=True)


def _flags(extreme_uv: float, block: Block) -> Singles:
    out = np.zeros((block.count, len(block.samples), len(NAMES)), np.float32)
    longest_still = max(2, min(round(block.rate), block.length // 2))
    _amplitude_flags(
        block.samples, block.first, block.step, block.length, longest_still, extreme_uv, out
    )
    power = periodogram(block)

    def between(low: float, high: float) -> Singles:
        return np.asarray(power[..., bins(low, high, block.length, block.rate)].sum(axis=-1))

    mains = between(48, 52) + between(58, 62)
    fast = between(30, 48) + between(52, 58) + between(62, 98)
    rest = between(1, 30) + fast
    out[..., 3] = mains > _DOMINANT_SHARE * (mains + rest)
    out[..., 4] = (fast > _DOMINANT_SHARE * rest) & (fast > _MUSCLE_RMS_UV**2)
    return out


@compiled
def _amplitude_flags(
    samples: Doubles,
    first: int,
    step: int,
    n: int,
    longest_still: int,
    extreme_uv: float,
    out: Singles,
) -> None:
    for channel in range(out.shape[1]):
        for window in range(out.shape[0]):
            x = samples[channel, first + window * step : first + window * step + n]
            low = high = total = x[0]
            still = longest = 1
            for index in range(1, n):
                low, high, total = min(low, x[index]), max(high, x[index]), total + x[index]
                still = still + 1 if x[index] == x[index - 1] else 1
                longest = max(longest, still)
            at_limit = 0
            for index in range(n):
                at_limit += int((x[index] == low) | (x[index] == high))
            mean, flags = total / n, out[window, channel]
            flags[0] = np.isnan(mean) or high - low < _FLAT_RANGE_UV or longest >= longest_still
            flags[1] = at_limit > 2 + max(2, _CLIPPED_SHARE * n) and high - low > _CLIPPED_RANGE_UV
            flags[2] = max(high - mean, mean - low) > extreme_uv
