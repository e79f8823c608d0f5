"""The hybrid system's features in plain vectorised NumPy and PyWavelets, in double precision."""

import warnings
from itertools import pairwise

import numpy as np
import pywt

ORDER = ("a5", "d5", "d4", "d3", "d2", "d1")


def soften(epochs):
    def mean_where(chosen):
        count = np.maximum(chosen.sum(axis=1, keepdims=True), 1)
        return (epochs * chosen).sum(axis=1, keepdims=True) / count

    edges, out = np.r_[:4, -4:0], epochs.copy()
    limited = np.clip(epochs[:, edges], mean_where(epochs < 0), mean_where(epochs > 0))
    out[:, edges] = (epochs[:, edges] + limited) / 2
    return out


def wavelet_bands(epochs, wanted=ORDER):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # five levels are more than PyWavelets advises
        levels = pywt.wavedec(epochs, "db4", "symmetric", level=5)
    alone = {
        band: [
            c if name == band else np.zeros_like(c) for name, c in zip(ORDER, levels, strict=True)
        ]
        for band in wanted
    }
    return {band: pywt.waverec(kept, "db4", "symmetric") for band, kept in alone.items()}


def moments(x):
    mean = x.mean(axis=1)
    centred, squares = x - mean[:, None], x * x
    second = centred * centred
    variance = second.mean(axis=1)
    shares = squares / squares.sum(axis=1, keepdims=True)
    return {
        "mean": mean,
        "sd": np.sqrt(variance),
        "skewness": (second * centred).mean(axis=1) / variance**1.5,
        "kurtosis": (second * second).mean(axis=1) / variance**2 - 3,
        "nonlinear_energy": (squares[:, 1:-1] - x[:, :-2] * x[:, 2:]).mean(axis=1),
        "curve_length": np.abs(np.diff(x)).sum(axis=1),
        "entropy": -(shares * np.log2(shares + 1e-300)).sum(axis=1),
    }


def mean_magnitude(half):
    return (2 * half.sum(axis=1) - half[:, 0] - half[:, -1]) / (2 * (half.shape[1] - 1))


def band_features(x):
    ordered = np.sort(x, axis=1)  # several times faster than np.percentile
    low = 0.25 * ordered[:, 49] + 0.75 * ordered[:, 50]
    high = 0.75 * ordered[:, 149] + 0.25 * ordered[:, 150]
    features = {**moments(x), "median": ordered[:, 99:101].mean(axis=1), "iqr": high - low}
    for number, part in ((1, x[:, :128]), (2, x[:, 72:])):
        magnitudes = np.abs(np.fft.rfft(part))
        features[f"mean_spectrum_{number}"] = mean_magnitude(magnitudes)
        features[f"peak_frequency_{number}"] = magnitudes.argmax(axis=1) * 200 / 128
    return features


def around_maximum(x, crossed):
    """The maximum, its height over the peaks before and after it, and the period there."""
    peak, top = x.argmax(axis=1)[:, None], x.max(axis=1)
    middle, inner = x[:, 1:-1], np.arange(1, 199)
    is_peak = (middle > x[:, :-2]) & (middle > x[:, 2:])
    heights = [
        ((top[:, None] - middle) * side).sum(axis=1) / np.maximum(side.sum(axis=1), 1)
        for side in (is_peak & (inner < peak), is_peak & (inner > peak))
    ]
    n_left = np.take_along_axis(crossed, peak, axis=1)[:, 0]
    n_right = crossed[:, -1] - n_left
    # Numbered from 1: L1 to R2, else R1 to R3, L3 to L1, or L2 to R1.
    first = np.select(
        [n_left == 0, n_right == 0, n_right == 1], [1, n_left - 2, n_left - 1], n_left
    )
    start, stop = ((crossed >= number[:, None]).argmax(axis=1) for number in (first, first + 2))
    return top, *heights, np.where(crossed[:, -1] >= 3, 5.0 * (stop - start), 0)


def epoch_features(x):
    magnitudes = np.abs(np.fft.rfft(x))
    features = {**moments(x), "mean_spectrum": mean_magnitude(magnitudes)}
    names = ("delta", "theta", "alpha", "beta", "gamma", "high_gamma")
    for name, (low, high) in zip(names, pairwise((1, 4, 8, 13, 30, 60, 101)), strict=True):
        features[f"power_{name}"] = (magnitudes[:, low:high] ** 2).mean(axis=1) / 200
    crossed = np.cumsum(np.diff(x > 0, prepend=x[:, :1] > 0), axis=1)
    for sign, name, others in ((1, "max", "over_peaks"), (-1, "min", "under_troughs")):
        top, before, after, period = around_maximum(sign * x, crossed)
        features[name], features[f"period_at_{name}"] = sign * top, period
        features[f"{name}_{others}_before"] = sign * before
        features[f"{name}_{others}_after"] = sign * after
    return features


def hybrid_features(epochs):
    """Name to (epoch,) values, for all six bands of softened (epoch, sample)."""
    softened = soften(epochs)
    features = epoch_features(softened)
    for band, signal in wavelet_bands(softened).items():
        features |= {f"{band}_{name}": values for name, values in band_features(signal).items()}
    return features
