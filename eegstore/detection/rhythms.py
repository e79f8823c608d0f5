"""What the label-free detector measures of each channel, in 2 s windows that are 1 s apart.

All of it comes from the signal's slope, whose spectrum is far flatter than the EEG's own. So no
offset or drift leaks into a band, and sharp waves weigh as they do in line length.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.detection.epochs import Singles
from eegstore.errors import InputError
from eegstore.features.family import Block, Family
from eegstore.features.kernels import fft
from eegstore.features.kernels.lanes import SINGLES, transpose
from eegstore.features.settings import FeatureSet

BANDS = ("slow", "delta", "theta", "alpha", "beta", "muscle")
NAMES = (*BANDS, "line_length", "rhythm", "alpha_hz")
LINE_LENGTH, RHYTHM, ALPHA_HZ = range(len(BANDS), len(NAMES))
FEATURE_SET = "detect-label-free"
LOWEST_RATE = 50
_LAGS_S = np.arange(44) / 64  # up to the period of 1.5 Hz
_RHYTHM_WINDOWS = 3  # whose autocorrelations are averaged: a chance peak does not last
_FLAT = 1e-9  # rounding error only, so that the unit of amplitude does not matter


def feature_set(**inputs: Any) -> FeatureSet:
    units = dict.fromkeys(BANDS, "µV/√Hz") | {"line_length": "µV/sample", "alpha_hz": "Hz"}
    family = Family("rhythms", "1", measure, NAMES, units=units, before_s=_RHYTHM_WINDOWS - 0.5)
    return FeatureSet(name=FEATURE_SET, features=(family,), window_s=2, step_s=1, **inputs)


def bands_hz(rate: float) -> list[tuple[float, float]]:
    """Those of `BANDS`. Below 90 Hz, muscle is read from the top of what was recorded."""
    muscle = min(30, 0.38 * rate), min(45, rate / 2)
    return [(0.5, 2.5), (3, 5), (5, 7.5), (7.5, 15), (15, min(24, muscle[0])), muscle]


class _Analysis(NamedTuple):
    plan: fft.FftPlan
    taper: Singles
    weights: Singles  # (bin, the power of each band and then the autocovariance at each lag)
    alpha: slice
    hz: Singles


@lru_cache(maxsize=16)
def _analysis(length: int, rate: float) -> _Analysis:
    size = min(odd << ((length - 1) // odd).bit_length() for odd in (1, 3, 5, 25, 125))
    bands, taper = bands_hz(rate), np.hanning(length - 1)
    hz = np.arange(1, size // 2) * rate / size
    hz = hz[hz < bands[-1][1]]
    # A difference of samples falls short of the true slope towards Nyquist.
    slope = (hz / (2 * np.sin(np.pi * hz / rate))) ** 2 * 2 / (rate * (taper**2).sum())
    inside = [(hz >= low) & (hz < high) for low, high in bands]
    densities = np.transpose([own / (hz[own] ** 2).sum() for own in inside])
    covariances = np.cos(2 * np.pi * np.outer(hz, _LAGS_S)) * np.any(inside[1:-1], axis=0)[:, None]
    weights = np.hstack([densities, covariances]) * slope[:, None]
    alpha = slice(*np.searchsorted(hz, bands[BANDS.index("alpha")]).tolist())
    singles = [np.asarray(array, np.float32) for array in (taper, weights, hz)]
    return _Analysis(fft.plan(size), singles[0], singles[1], alpha, singles[2])


def measure(block: Block) -> Singles:
    """(window, channel, `NAMES`). A window that is flat or misses a sample is NaN throughout."""
    if block.rate < LOWEST_RATE:
        raise InputError(
            f"at {block.rate:g} Hz it is too slow to search for seizures, which takes "
            f"{LOWEST_RATE} Hz. Use other channels."
        )
    plan, taper, weights, alpha, hz = _analysis(block.length, block.rate)
    earlier = min(_RHYTHM_WINDOWS - 1, block.first // block.step)
    shape = len(block.channels), earlier + block.count
    power, steps = np.empty((shape[0] * shape[1], len(hz)), np.float32), np.empty(shape, np.float32)
    first = block.first - earlier * block.step
    _slope_spectra(block.samples, first, block.step, taper, plan, power, steps)
    sums = (power @ weights).reshape(*shape, -1)
    out = np.empty((*shape, len(NAMES)), np.float32)
    out[..., : len(BANDS)] = np.sqrt(sums[..., : len(BANDS)]) * steps[..., None]
    out[..., LINE_LENGTH] = steps
    out[..., RHYTHM] = _rhythm(sums, len(BANDS))
    # Squaring the power makes the mean frequency that of the peak.
    moments = np.square(power[:, alpha]) @ (hz[alpha, None] ** np.array([-3, -4], np.float32))
    with np.errstate(invalid="ignore"):
        out[..., ALPHA_HZ] = (moments[:, 0] / moments[:, 1]).reshape(shape)
    out[np.isnan(steps)] = np.nan
    return np.ascontiguousarray(out[:, earlier:].transpose(1, 0, 2))


@compiled
def _mean_step(window: NDArray[np.float64]) -> float:
    later, total = window[1:], 0.0
    for index in range(later.size):
        total += abs(later[index] - window[index])
    return total / later.size if total > _FLAT * later.size * (1 + abs(window[0])) else np.nan


@compiled
def _slope_spectra(
    samples: NDArray[np.float64],
    first: int,
    step: int,
    taper: Singles,
    plan: fft.FftPlan,
    power: Singles,
    steps: Singles,
) -> None:
    """Fill `steps` with each window's mean step, and `power` with its spectrum in that unit."""
    data, spare = fft.buffer(plan.length), fft.buffer(plan.length)
    # Rows of a power of two would all fall in one set of the processor's cache.
    slopes = np.zeros((2 * SINGLES, plan.length + SINGLES), np.float32)
    # One complex transform holds two real ones, so a bundle is twice as many windows as lanes.
    for top in range(0, len(power), 2 * SINGLES):
        n_rows = min(2 * SINGLES, len(power) - top)
        for row in range(n_rows):
            channel, number = divmod(top + row, steps.shape[1])
            window = samples[channel, first + number * step :][: taper.size + 1]
            steps[channel, number] = size = _mean_step(window)
            later, slope, factor = window[1:], slopes[row], 1 / size
            if np.isnan(size):
                slope[:] = 0
                continue
            for index in range(taper.size):
                slope[index] = np.float32((later[index] - window[index]) * factor) * taper[index]
        _into_lanes(slopes, data)
        data, spare = fft.transform(plan, data, spare)
        for index in range(power.shape[1]):
            here, mirrored = fft.get(data, index + 1), fft.get(data, plan.length - 1 - index)
            a, b = here[0] + mirrored[0], here[1] - mirrored[1]
            c, d = here[0] - mirrored[0], here[1] + mirrored[1]
            fft.put(spare, index, ((a * a + b * b) * 0.25, (c * c + d * d) * 0.25))
        spectra = spare.reshape(-1, 2 * SINGLES)
        for row in range(n_rows):
            for index in range(power.shape[1]):
                power[top + row, index] = spectra[index, row]


@compiled
def _into_lanes(rows: Singles, data: Singles) -> None:
    flat, stride = data.reshape(-1, 2 * SINGLES), rows.shape[1]
    whole = len(flat) - len(flat) % SINGLES
    for index in range(0, whole, SINGLES):
        for row in (0, SINGLES):
            to = index * 2 * SINGLES + row
            transpose(rows, row * stride + index, stride, flat, to, 2 * SINGLES)
    for index in range(whole, len(flat)):
        for row in range(2 * SINGLES):
            flat[index, row] = rows[row, index]


@compiled
def _rhythm(sums: Singles, lag_zero: int) -> Singles:
    """The highest autocorrelation after it has first turned negative, from 0 to 1."""
    out = np.zeros(sums.shape[:2], np.float32)
    total = np.empty(sums.shape[2] - lag_zero, np.float32)
    for channel in range(sums.shape[0]):
        for window in range(sums.shape[1]):
            total[:] = 0
            for other in range(max(0, window + 1 - _RHYTHM_WINDOWS), window + 1):
                covariances = sums[channel, other, lag_zero:]
                if covariances[0] > 0:
                    factor = np.float32(1) / covariances[0]
                    for lag in range(total.size):
                        total[lag] += covariances[lag] * factor
            peak, turned = np.float32(0), False
            for lag in range(total.size):
                turned |= total[lag] < 0
                peak = max(peak, total[lag] * turned)
            out[channel, window] = peak / _RHYTHM_WINDOWS
    return out
