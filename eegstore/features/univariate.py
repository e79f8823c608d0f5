"""The 22 univariate features of Barata (2017), in one fused kernel.

Each lane of a vector holds one window. Sums that can cancel are in double precision; the spectrum
is in single precision, and so takes two vectors of windows at a time.
"""

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import borrowing
from eegstore.errors import InputError
from eegstore.features.family import Block, Family
from eegstore.features.kernels import burg, fft, spectrum, time_domain
from eegstore.features.kernels.fft import Singles
from eegstore.features.kernels.lanes import (
    DOUBLES,
    SINGLES,
    Pointer,
    pointer,
    root,
    scratch,
    splat,
    store_singles,
    vectors,
    where_greater,
)
from eegstore.features.kernels.time_domain import MARGIN, Doubles, is_flat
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
_BANDS, _EDGE_POWER, _WAVELETS = 9, 15, 16

_SHORTEST_WINDOW = 32
# The kernel's scratch space, in vectors: two sets of features, Burg's, and the windows.
_BURG = 2 * _N_FEATURES
_WINDOWS = _BURG + burg.WORK_VECTORS + MARGIN


def univariate(_: FeatureSet) -> Family:
    return Family("univariate", "1", compute, NAMES, units=UNITS)


def compute(block: Block) -> Singles:
    if block.length < _SHORTEST_WINDOW:
        raise InputError(
            f"a window of {block.length} samples is too short for the univariate features, which "
            f"need {_SHORTEST_WINDOW}. Lengthen the window."
        )
    n_channels, width = block.samples.shape
    onsets = block.first + block.step * np.arange(block.count)
    starts = (onsets[:, None] + width * np.arange(n_channels)).ravel()
    samples, n = block.samples.reshape(-1), block.length
    rows = _of_windows(samples, starts, n, block.rate, padded=n % 2 == 1)
    if (again := rows[:, _LAG] < 0).any():  # see `spectrum.first_zero`
        rows[again] = _of_windows(samples, starts[again], n, block.rate, padded=True)
    for row in np.flatnonzero(np.isnan(rows[:, _AR_ERROR]) & (rows[:, _VARIANCE] > 0)):
        window = samples[starts[row] : starts[row] + n]
        centred = window - window.mean()
        rows[row, _AR_ERROR] = burg.by_filtering(centred, centred.copy())
    return rows.reshape(block.count, n_channels, _N_FEATURES)


def _of_windows(
    samples: Doubles, starts: NDArray[np.int64], n: int, rate: float, *, padded: bool
) -> Singles:
    plan, bins = spectrum.plan(n, rate, padded=padded)
    whole = np.concatenate([starts, starts[-1:].repeat(-len(starts) % SINGLES)])
    rows = np.empty((len(whole), _N_FEATURES), np.float32)
    work = scratch(_WINDOWS + n + MARGIN, np.float64)
    buffers = scratch(4 * plan.size, np.float32)
    _kernel(samples, whole, n, rate, plan, bins, work, buffers, rows)
    return rows[: len(starts)]


@borrowing
def _kernel(
    samples: Doubles,
    starts: NDArray[np.int64],
    n: int,
    rate: float,
    plan: fft.FftPlan,
    bins: spectrum.Bins,
    work: Doubles,
    buffers: Singles,
    rows: Singles,
) -> None:
    for bundle in range(0, len(starts), SINGLES):
        data, spare = pointer(buffers, 0), pointer(buffers, 2 * plan.size * SINGLES)
        for half in range(2):
            windows, staged = (
                pointer(starts, bundle + half * DOUBLES),
                pointer(data, half * DOUBLES),
            )
            features = vectors(work, half * _N_FEATURES)
            _in_time(pointer(samples, 0), windows, n, pointer(work, 0), staged, features)
        for index in range(n * SINGLES, 2 * plan.length * SINGLES):
            data[index] = 0

        if fft.run(plan, plan.chirps, data, spare):
            data, spare = spare, data
        spectrum.square(data, plan.length, pointer(bins.half_turns, 0), spare)
        for half in range(2):
            features = vectors(work, half * _N_FEATURES + _BANDS)
            spectrum.describe(pointer(spare, half * DOUBLES), n, rate, bins, features)
        if fft.run(plan, plan.chirps, data, spare):
            data = spare

        for lane in range(SINGLES):
            values = pointer(work, lane // DOUBLES * _N_FEATURES * DOUBLES + lane % DOUBLES)
            window, row = pointer(samples, starts[bundle + lane]), bundle + lane
            _finish(
                values,
                window,
                n,
                rate,
                pointer(data, lane),
                bins.stride == 1,
                pointer(rows, row * _N_FEATURES),
            )


@borrowing
def _in_time(
    samples: Pointer, starts: Pointer, n: int, work: Pointer, staged: Pointer, out: Pointer
) -> None:
    """The time-domain features of a vector of windows, which are also staged for the FFT."""
    x, zero = vectors(work, _WINDOWS), splat(0.0)
    mean = time_domain.read(samples, starts, n, x)
    second, third, fourth, slope, curve = time_domain.moments(x, n, mean)
    scale = where_greater(second, zero, 1.0 / root(second), zero)
    out[_MEAN], out[_VARIANCE], out[_ENERGY] = mean, second, second + mean * mean
    out[_SKEWNESS], out[_KURTOSIS] = third * scale / second, fourth / (second * second) - 3.0
    out[_MOBILITY] = root(slope / second)
    out[_COMPLEXITY] = where_greater(slope, zero, root(curve * second) / slope, splat(np.nan))
    for index in range(n):
        store_singles(staged, index * SINGLES, x[index] * scale)
    out[_AR_ERROR] = burg.error_variance(x, n, second, vectors(work, _BURG))
    time_domain.wavelet_energies(x, n, pointer(out, _WAVELETS))


@borrowing
def _finish(
    values: Pointer,
    window: Pointer,
    n: int,
    rate: float,
    autocorrelation: Pointer,
    circular: bool,
    row: Pointer,
) -> None:
    """One window's features, from its lane of `values`."""
    mean, variance = values[_MEAN * DOUBLES], values[_VARIANCE * DOUBLES]
    flat = is_flat(mean, variance)
    sound = not flat and values[_KURTOSIS * DOUBLES] < np.inf
    for feature in range(_N_FEATURES):
        kept = sound or (flat and (feature == _MEAN or feature == _ENERGY))  # noqa: SIM109 (quicker to compile)
        zero = flat and (feature == _VARIANCE or feature >= _WAVELETS)
        row[feature] = values[feature * DOUBLES] if kept else 0.0 if zero else np.nan
    if sound:
        row[_VARIANCE] = variance * n / (n - 1)
        row[_EDGE_POWER] = values[_EDGE_POWER * DOUBLES] * variance
        row[_LAG] = spectrum.first_zero(autocorrelation, circular, window, n, mean, variance) / rate
