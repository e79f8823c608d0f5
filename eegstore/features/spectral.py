"""Families computed from the untapered periodogram of each window, less its mean."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np
from scipy import fft

from eegstore.compiled import compiled
from eegstore.features.family import Block, Family
from eegstore.features.kernels.fft import Singles
from eegstore.features.kernels.time_domain import Doubles, centre, is_flat
from eegstore.features.settings import FeatureSet

Bands = Mapping[str, tuple[float, float]]


def band_power(settings: FeatureSet) -> Family:
    ratios = [ratio.split("/") for ratio in settings.ratios]
    units = {f"absolute_{band}": "µV²" for band in settings.bands}
    units |= {f"ratio_{above}_{below}": "1" for above, below in ratios}
    compute = partial(_band_power, settings.bands, ratios)
    return Family("band_power", "1", compute, tuple(units), {"bands": settings.bands}, units)


def spectral_entropy(_: FeatureSet) -> Family:
    name = "spectral_entropy"
    return Family(name, "1", _spectral_entropy, (name,), units={name: "1"})


def centred(block: Block) -> Singles:
    """(window, channel, sample) less the mean: zero where flat, NaN where a sample is missing."""
    out = np.empty((block.count, len(block.samples), block.length), np.float32)
    _centre_all(block.samples, block.first, block.step, out)
    return out


@compiled
def _centre_all(samples: Doubles, first: int, step: int, out: Singles) -> None:
    n = out.shape[2]
    scratch = np.empty(n)
    for window in range(out.shape[0]):
        for channel in range(out.shape[1]):
            start = first + window * step
            mean, variance, _, _ = centre(samples[channel, start : start + n], scratch)
            target, keep = out[window, channel], 0.0 if is_flat(mean, variance) else 1.0
            for index in range(n):
                target[index] = scratch[index] * keep


def periodogram(block: Block) -> Singles:
    """One-sided, (window, channel, bin), summing to the variance."""
    spectrum = fft.rfft(centred(block))
    power: Singles = np.square(spectrum.real)
    power += np.square(spectrum.imag)
    power *= 2 / block.length**2
    power[..., 0] *= 0
    if block.length % 2 == 0:
        power[..., -1] /= 2
    return power


def bins(low: float, high: float, length: int, rate: float) -> slice:
    """The bins with low ≤ frequency < high, without the mean."""
    first, stop = (math.ceil(hz * length / rate - 1e-9) for hz in (low, high))
    return slice(max(first, 1), min(stop, length // 2 + 1))


def _band_power(bands: Bands, ratios: list[list[str]], block: Block) -> Singles:
    power, sums = periodogram(block), {}
    for name, band in bands.items():
        inside = power[..., bins(*band, block.length, block.rate)]
        sums[name] = inside.sum(axis=-1) * (1 if inside.size else np.nan)
    quotients = [sums[a] / np.where(sums[b] > 0, sums[b], np.nan) for a, b in ratios]
    return np.stack([*sums.values(), *quotients], axis=-1)


def _spectral_entropy(block: Block) -> Singles:
    """Shannon entropy of the periodogram, over that of a flat one (Inouye et al. 1991)."""
    power = periodogram(block)
    total = power.sum(axis=-1, keepdims=True)
    power /= np.where(total > 0, total, np.nan)
    logs = np.log(np.maximum(power, np.float32(1e-30)))
    entropy: Singles = -np.einsum("wcf,wcf->wc", power, logs) / math.log(power.shape[-1])
    return entropy[..., None]
