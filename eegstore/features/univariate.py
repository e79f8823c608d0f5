"""The 22 univariate features of Barata (2017), in one fused kernel.

Sums that can cancel are in double precision, a window at a time. The spectrum is in single
precision, 16 windows at a time: one transform of each window, padded to twice its length, gives
both its periodogram (the even bins) and, transformed back, its autocorrelation at every lag.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.errors import InputError
from eegstore.features.family import Block, Family
from eegstore.features.kernels import burg, fft, time_domain
from eegstore.features.kernels.fft import Singles, entry, get, put
from eegstore.features.kernels.lanes import DOUBLES, SINGLES, aligned, load, store, transpose
from eegstore.features.kernels.time_domain import Doubles, is_flat
from eegstore.features.settings import FeatureSet

_POWER = "µV²"
UNITS = {
    "mean": "µV",
    "variance": _POWER,
    "skewness": "1",
    "kurtosis": "1",
    "energy": _POWER,
    "hjorth_mobility": "1/sample",
    "hjorth_complexity": "1",
    "decorrelation_time": "s",
    "ar_error": _POWER,
    **{f"power_{band}": "1" for band in ("delta", "theta", "alpha", "beta", "gamma")},
    "edge_frequency": "Hz",
    "edge_power": _POWER,
    **{f"wavelet_d{level}": _POWER for level in range(1, time_domain.WAVELET_LEVELS + 1)},
}
NAMES = tuple(UNITS)
_N_FEATURES = len(NAMES)
_MEAN, _VARIANCE, _SKEWNESS, _KURTOSIS, _ENERGY, _MOBILITY, _COMPLEXITY, _LAG, _AR_ERROR = range(9)
_BANDS, _EDGE_FREQUENCY, _EDGE_POWER, _WAVELETS = 9, 14, 15, 16

_BAND_EDGES_HZ = (4, 8, 13, 30)
_EDGE_REFERENCE_HZ = 40
_SHORTEST_WINDOW = 32
_SLACK = 64  # scratch space beyond the window's length
_NEAR_TIE = 1e-5  # of the autocorrelation at lag 0; closer to zero, single precision cannot tell


def univariate(_: FeatureSet) -> Family:
    return Family("univariate", "1", compute, NAMES, units=UNITS)


def compute(block: Block) -> Singles:
    if block.length < _SHORTEST_WINDOW:
        raise InputError(
            f"a window of {block.length} samples is too short for the univariate features, which "
            f"need {_SHORTEST_WINDOW}. Lengthen the window."
        )
    out = np.full((block.count, len(block.samples), _N_FEATURES), np.nan, np.float32)
    _kernel(
        block.samples, block.first, block.step, block.rate, *_plan(block.length, block.rate), out
    )
    return out


@lru_cache(maxsize=16)
def _plan(length: int, rate: float) -> tuple[fft.FftPlan, Singles, NDArray[np.int64], int]:
    """The transform, the twiddles that untangle it, band limits and the edge's limit, as bins."""
    end, bins_per_hz = length // 2 + 1, length / rate
    limits = [1, *(math.ceil(hz * bins_per_hz - 1e-9) for hz in _BAND_EDGES_HZ), end]
    edge_end = min(end, math.floor(_EDGE_REFERENCE_HZ * bins_per_hz + 1e-9) + 1)
    half_turns = fft.pairs(np.exp(-1j * np.pi * np.arange(end) / length))
    return fft.plan(length), half_turns, np.minimum(limits, end), edge_end


@compiled
def _kernel(
    samples: Doubles,
    first: int,
    step: int,
    rate: float,
    plan: fft.FftPlan,
    half_turns: Singles,
    band_limits: NDArray[np.int64],
    edge_end: int,
    out: Singles,
) -> None:
    n, (count, n_channels, _) = plan.length, out.shape
    rows = out.reshape(count * n_channels, _N_FEATURES)
    size, width = len(plan.twiddles), (n + SINGLES - 1) // SINGLES * SINGLES | SINGLES
    data, spare = fft.buffer(size), fft.buffer(size)
    power = fft.buffer(n // 4 + 1).reshape(-1, SINGLES)
    centred = aligned(n, np.float64)
    scratch = aligned(n + _SLACK, np.float64), aligned(n + _SLACK, np.float64)
    variances, fits = np.zeros(SINGLES), (burg.workspace(), burg.workspace())
    for bundle in range(0, len(rows), SINGLES):
        n_lanes = min(SINGLES, len(rows) - bundle)
        staged = spare.reshape(-1)[: SINGLES * width].reshape(SINGLES, width)
        staged[n_lanes:] = 0
        for lane in range(n_lanes):
            window, channel = divmod(bundle + lane, n_channels)
            start = first + window * step
            variance = _in_time(
                samples[channel, start : start + n], centred, scratch, rows[bundle + lane]
            )
            variances[lane] = variance
            burg.enter(centred, fits[lane // DOUBLES], lane % DOUBLES)
            scale = 1 / np.sqrt(variance) if variance else 0.0
            for index in range(n):
                staged[lane, index] = centred[index] * scale if variance else 0.0
        for index in range(0, n, SINGLES):
            transpose(staged, index, width, data, index * SINGLES, SINGLES)
        padding = data.reshape(-1)[n * SINGLES : 2 * n * SINGLES]
        for index in range(padding.size):
            padding[index] = 0

        data, spare = fft.transform(plan, data, spare)
        _square(data, n, half_turns, power)
        _spectral_features(
            power, n, rate, band_limits, edge_end, variances, rows[bundle : bundle + n_lanes]
        )
        data, spare = fft.transform(plan, data, spare)
        burg.fit(fits[0])
        burg.fit(fits[1])

        autocorrelation = data.reshape(-1, SINGLES)
        for lane in range(n_lanes):
            if variances[lane]:
                window, channel = divmod(bundle + lane, n_channels)
                start = first + window * step
                x, row = samples[channel, start : start + n], rows[bundle + lane]
                row[_LAG] = _first_zero(autocorrelation, lane, x, centred) / rate
                row[_AR_ERROR] = burg.fitted(fits[lane // DOUBLES], lane % DOUBLES, n)
                if np.isnan(row[_AR_ERROR]):
                    time_domain.centre(x, centred)
                    row[_AR_ERROR] = burg.by_filtering(centred, scratch[0], scratch[1])


@compiled
def _in_time(window: Doubles, centred: Doubles, scratch: Any, out: Singles) -> float:
    """Fill in the time-domain features. Returns the variance, or 0 if there is no spectrum."""
    n = window.size
    mean, second, third, fourth = time_domain.centre(window, centred)
    if not np.isfinite(fourth):
        return 0.0
    out[_MEAN], out[_ENERGY] = mean, second + mean * mean
    if is_flat(mean, second):
        out[_VARIANCE], out[_WAVELETS:] = 0, 0
        return 0.0
    out[_VARIANCE] = second * n / (n - 1)
    out[_SKEWNESS] = third / (second * np.sqrt(second))
    out[_KURTOSIS] = fourth / (second * second) - 3
    slope, curve = time_domain.difference_variances(centred)
    out[_MOBILITY] = np.sqrt(slope / second)
    out[_COMPLEXITY] = np.sqrt(curve * second) / slope if slope else np.nan
    time_domain.wavelet_energies(centred, scratch[0], scratch[1], out[_WAVELETS:])
    return second


@compiled
def _square(data: Singles, n: int, half_turns: Singles, power: Singles) -> None:
    """From the transform of 2n real samples, packed in pairs, to the input of the way back.

    `power` gets 4·|X|² at the even bins. What is left in `data` transforms into the
    autocorrelation, unscaled, with lags 2k and 2k + 1 as the two parts of sample k.
    """
    for low in range(n // 2 + 1):
        high = n - low if low else 0
        a, b, turn = get(data, low), get(data, high), entry(half_turns, low)
        even = a[0] + b[0], a[1] - b[1]
        odd = fft.times((a[1] + b[1], b[0] - a[0]), turn)
        up, down = (even[0] + odd[0], even[1] + odd[1]), (even[0] - odd[0], even[1] - odd[1])
        at_low, at_high = up[0] * up[0] + up[1] * up[1], down[0] * down[0] + down[1] * down[1]
        if low % 2 == 0:
            store(power, low // 2 * SINGLES, at_low)
        if (n - low) % 2 == 0:
            store(power, (n - low) // 2 * SINGLES, at_high)
        total, difference = at_low + at_high, at_low - at_high
        put(data, high, (total + difference * turn[1], difference * turn[0]))
        put(data, low, (total - difference * turn[1], difference * turn[0]))


@compiled
def _spectral_features(
    power: Singles,
    n: int,
    rate: float,
    band_limits: NDArray[np.int64],
    edge_end: int,
    variances: Doubles,
    rows: Singles,
) -> None:
    if n % 2 == 0:  # the Nyquist bin has no mirror image
        store(power, n // 2 * SINGLES, load(power, n // 2 * SINGLES) * 0.5)
    n_bands = len(band_limits) - 1
    bands = np.zeros((n_bands, SINGLES))
    for band in range(n_bands):
        sums = bands[band]
        for index in range(band_limits[band], band_limits[band + 1]):
            for lane in range(SINGLES):
                sums[lane] += power[index, lane]
    for lane in range(len(rows)):
        if not variances[lane]:
            continue
        total = bands[:, lane].sum()
        for band in range(n_bands):
            rows[lane, _BANDS + band] = bands[band, lane] / total
        reference = bands[: n_bands - 1, lane].sum()
        for index in range(band_limits[n_bands - 1], edge_end):
            reference += power[index, lane]
        cumulative = 0.0
        for index in range(1, edge_end):
            cumulative += power[index, lane]
            if cumulative >= reference / 2:
                rows[lane, _EDGE_FREQUENCY] = index * rate / n
                rows[lane, _EDGE_POWER] = cumulative / total * variances[lane]
                break


@compiled
def _first_zero(autocorrelation: Singles, lane: int, window: Doubles, centred: Doubles) -> float:
    margin = _NEAR_TIE * autocorrelation[0, lane]
    for lag in range(1, window.size):
        if autocorrelation[lag, lane] <= margin:
            if autocorrelation[lag, lane] < -margin:
                return lag
            time_domain.centre(window, centred)
            if time_domain.lag_product(centred, lag) <= 0:
                return lag
    return np.nan
