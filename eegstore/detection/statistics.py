"""Statistics and spectra of epochs and of their wavelet bands, a vector of epochs at a time.

Everything is laid out (sample or feature, lane), so that even sorting is a fixed sequence of
whole-vector operations. An undefined value, such as the skewness of silence, is 0.
"""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.detection.bands import Band, Banded, multiply, operators
from eegstore.detection.epochs import LENGTH, RATE, Singles
from eegstore.features.kernels import fft
from eegstore.features.kernels.lanes import SINGLES, load, store, where_greater

MOMENT_NAMES = ("mean", "sd", "skewness", "kurtosis", "nonlinear_energy", "curve_length", "entropy")
BAND_NAMES = (
    *MOMENT_NAMES,
    "mean_spectrum_1",
    "mean_spectrum_2",
    "peak_frequency_1",
    "peak_frequency_2",
    "median",
    "iqr",
)
_POWER_BINS = (1, 4, 8, 13, 30, 60, 101)  # bins are 1 Hz apart
EPOCH_NAMES = (
    *MOMENT_NAMES,
    "mean_spectrum",
    *(f"power_{name}" for name in ("delta", "theta", "alpha", "beta", "gamma", "high_gamma")),
)
_N_MOMENTS = len(MOMENT_NAMES)
_SUBWINDOW = 128
_TINY = np.float32(1e-30)


def epoch_statistics(bundles: Singles) -> Singles:
    """(bundle, `EPOCH_NAMES`, lane) of (bundle, sample, lane)."""
    return _of_epochs(bundles, fft.plan(LENGTH))


def band_statistics(bundles: Singles, band: Band) -> Singles:
    """(bundle, `BAND_NAMES`, lane) of the band, reconstructed alone."""
    return _of_band(bundles, *operators(band), fft.plan(_SUBWINDOW), _sorting_network())


@cache
def _sorting_network() -> NDArray[np.int64]:
    """Batcher's odd-even merge sort, as pairs of positions in a bundle."""
    pairs = []
    for size in 2 ** np.arange((LENGTH - 1).bit_length()):
        distance = int(size)
        while distance:
            for start in range(distance % size, LENGTH - distance, 2 * distance):
                lows = range(start, min(start + distance, LENGTH - distance))
                merged = (
                    low for low in lows if low // (2 * size) == (low + distance) // (2 * size)
                )
                pairs += [(low, low + distance) for low in merged]
            distance //= 2
    return np.array(pairs, np.int64) * SINGLES


@compiled
def _rows(count: int) -> Singles:
    return fft.buffer((count + 1) // 2).reshape(-1, SINGLES)[:count]


@compiled
def _of_epochs(bundles: Singles, plan: fft.FftPlan) -> Singles:
    out = np.zeros((len(bundles), len(EPOCH_NAMES), SINGLES), np.float32)
    data, spare, scratch = fft.buffer(LENGTH), fft.buffer(LENGTH), _rows(LENGTH)
    for bundle in range(len(bundles)):
        signal, features, zero = bundles[bundle], out[bundle], load(out[bundle], 0)
        _moments(signal, scratch, features)
        for index in range(LENGTH):
            fft.put(data, index, (load(signal, index * SINGLES), zero))
        data, spare = fft.transform(plan, data, spare)
        for index in range(LENGTH // 2 + 1):
            real, imaginary = fft.get(data, index)
            store(scratch, index * SINGLES, real * real + imaginary * imaginary)
        for band in range(len(_POWER_BINS) - 1):
            low, high = _POWER_BINS[band], _POWER_BINS[band + 1]
            power = _sum(scratch, low, high) * (1 / (LENGTH * (high - low)))
            store(features, (_N_MOMENTS + 1 + band) * SINGLES, power)
        store(features, _N_MOMENTS * SINGLES, _mean_magnitude(scratch[: LENGTH // 2 + 1]))
    return out


@compiled
def _of_band(
    bundles: Singles, analysis: Banded, synthesis: Banded, plan: fft.FftPlan, network: NDArray[Any]
) -> Singles:
    out = np.zeros((len(bundles), len(BAND_NAMES), SINGLES), np.float32)
    data, spare = fft.buffer(_SUBWINDOW), fft.buffer(_SUBWINDOW)
    signal, scratch = _rows(LENGTH), _rows(LENGTH)
    for bundle in range(len(bundles)):
        multiply(analysis, bundles[bundle], scratch)
        multiply(synthesis, scratch, signal)
        _moments(signal, scratch, out[bundle])
        _subwindow_spectra(signal, plan, data, spare, scratch, out[bundle, _N_MOMENTS:])
        _quartiles(signal, network, out[bundle, _N_MOMENTS + 4 :])
    return out


@compiled
def _sum(rows: Singles, start: int, stop: int) -> Any:
    total = load(rows, start * SINGLES)
    for index in range(start + 1, stop):
        total = total + load(rows, index * SINGLES)
    return total


@compiled
def _moments(signal: Singles, scratch: Singles, out: Singles) -> None:
    """Fill the rows `MOMENT_NAMES` of `out`."""
    mean = _sum(signal, 0, LENGTH) * (1 / LENGTH)
    second = third = fourth = nonlinear = length = mean * 0.0
    for index in range(LENGTH):
        value = load(signal, index * SINGLES) - mean
        square = value * value
        second, third, fourth = second + square, third + square * value, fourth + square * square
    for index in range(1, LENGTH):
        before, here = load(signal, (index - 1) * SINGLES), load(signal, index * SINGLES)
        length = length + where_greater(here, before, here - before, before - here)
        if index < LENGTH - 1:
            nonlinear = nonlinear + (here * here - before * load(signal, (index + 1) * SINGLES))
    _entropy_terms(signal.reshape(-1), scratch.reshape(-1))
    sums = (mean, second, third, fourth, nonlinear, length, _sum(scratch, 0, LENGTH))
    for row, total in enumerate(sums):
        store(out, row * SINGLES, total)
    for lane in range(SINGLES):
        variance = out[1, lane] / LENGTH
        energy = LENGTH * (variance + np.float64(out[0, lane]) ** 2)
        out[1, lane] = np.sqrt(variance)
        out[2, lane] = out[2, lane] / LENGTH / (variance * np.sqrt(variance)) if variance else 0
        out[3, lane] = out[3, lane] / LENGTH / (variance * variance) - 3 if variance else 0
        out[4, lane] /= LENGTH - 2
        out[6, lane] = np.log2(energy) - out[6, lane] / energy if energy else 0


@compiled
def _entropy_terms(values: Singles, out: Singles) -> None:
    """x²·log₂x², by the exponent and a series in the mantissa, as libm's does not vectorise."""
    single = np.float32
    for index in range(values.size):
        square = values[index] * values[index]
        bits = single(square + _TINY).view(np.int32)
        exponent = np.int32(bits - 0x3F3504F3) >> 23  # leaves a mantissa between √½ and √2
        mantissa = np.int32(bits - (exponent << 23)).view(np.float32)
        ratio = (mantissa - single(1)) / (mantissa + single(1))
        small = ratio * ratio
        series = single(1) + small * (single(1 / 3) + small * (single(1 / 5) + small / single(7)))
        out[index] = square * (single(np.int32(exponent)) + single(2 / np.log(2)) * ratio * series)


@compiled
def _mean_magnitude(power: Singles) -> Any:
    """Over all bins of a real signal's transform, from the squares up to Nyquist. Roots them."""
    flat, half = power.reshape(-1), len(power) - 1
    for index in range(flat.size):
        flat[index] = np.sqrt(flat[index])
    ends = load(power, 0) + load(power, half * SINGLES)
    return (_sum(power, 1, half) + ends * 0.5) * (1 / half)


@compiled
def _subwindow_spectra(
    signal: Singles,
    plan: fft.FftPlan,
    data: Singles,
    spare: Singles,
    scratch: Singles,
    out: Singles,
) -> None:
    """Mean magnitude and peak frequency of the first and of the last 128 samples."""
    # One complex transform holds both, the first as its real input and the last as its imaginary.
    for index in range(_SUBWINDOW):
        later = load(signal, (index + LENGTH - _SUBWINDOW) * SINGLES)
        fft.put(data, index, (load(signal, index * SINGLES), later))
    spectrum = fft.transform(plan, data, spare)[0]
    power = scratch[: _SUBWINDOW // 2 + 1]
    for part, sign in enumerate((1.0, -1.0)):
        highest = peak = load(signal, 0) * 0.0
        for index in range(len(power)):
            here, mirrored = fft.get(spectrum, index), fft.get(spectrum, -index % _SUBWINDOW)
            real, imaginary = here[0] + mirrored[0] * sign, here[1] - mirrored[1] * sign
            square = (real * real + imaginary * imaginary) * 0.25
            store(power, index * SINGLES, square)
            peak = where_greater(square, highest, square * 0.0 + index * RATE / _SUBWINDOW, peak)
            highest = where_greater(square, highest, square, highest)
        store(out, part * SINGLES, _mean_magnitude(power))
        store(out, (2 + part) * SINGLES, peak)


@compiled
def _quartiles(signal: Singles, network: NDArray[Any], out: Singles) -> None:
    """Median and interquartile range, interpolated as NumPy does. Sorts `signal`."""
    for pair in range(len(network)):
        low, high = network[pair, 0], network[pair, 1]
        a, b = load(signal, low), load(signal, high)
        store(signal, low, where_greater(b, a, a, b))
        store(signal, high, where_greater(a, b, a, b))
    store(out, 0, _quantile(signal, 0.5))
    store(out, SINGLES, _quantile(signal, 0.75) - _quantile(signal, 0.25))


@compiled
def _quantile(ordered: Singles, share: float) -> Any:
    rank, fraction = divmod(share * (LENGTH - 1), 1)
    below = load(ordered, int(rank) * SINGLES)
    return below + (load(ordered, (int(rank) + 1) * SINGLES) - below) * fraction
