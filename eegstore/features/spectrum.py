"""The power spectrum on a grid that does not depend on the rate, and its aperiodic part."""

from functools import lru_cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eegstore.errors import InputError
from eegstore.features.family import Block, Family
from eegstore.features.kernels.aperiodic import fit_spectra
from eegstore.features.settings import FeatureSet
from eegstore.features.spectral import centred

Grid = tuple[float, float, float]  # lowest and highest frequency, and the step, in Hz
_FEWEST_TO_FIT = 8  # frequencies
# The taper spreads the removed mean over the first step, which would flatten the slope.
_FIRST_STEP_FITTED = 2


def power_spectrum(settings: FeatureSet) -> Family:
    grid = _checked_grid(settings)
    units = {f"psd_{hz:g}Hz": "µV²/Hz" for hz in frequencies(grid)}
    compute = partial(_density, grid)
    return Family("power_spectrum", "1", compute, tuple(units), {"spectrum_hz": grid}, units)


def aperiodic(settings: FeatureSet) -> Family:
    grid = _checked_grid(settings)
    if np.count_nonzero(frequencies(grid) >= _FIRST_STEP_FITTED * grid[2]) < _FEWEST_TO_FIT:
        raise InputError(
            f"spectrum_hz = {list(grid)} has too few frequencies for the family 'aperiodic'. "
            "Widen its range, or shorten its step."
        )
    units = {
        "aperiodic_offset": "log10 of the density at 1 Hz",
        "aperiodic_exponent": "1",
        "peak_frequency": "Hz",
    }
    compute = partial(_aperiodic, grid)
    return Family("aperiodic", "1", compute, tuple(units), {"spectrum_hz": grid}, units)


def frequencies(grid: Grid) -> NDArray[np.float64]:
    low, high, step = grid
    steps = np.arange(int((high - low) / step + 1e-9) + 1, dtype=np.float64)
    return np.round(low + step * steps, 9)


def _checked_grid(settings: FeatureSet) -> Grid:
    if settings.window_s * (step := settings.spectrum_hz[2]) < 1 - 1e-9:
        raise InputError(
            f"A spectrum in steps of {step:g} Hz needs windows of at least {1 / step:g} s. "
            "Lengthen window_s, or the step of spectrum_hz."
        )
    return settings.spectrum_hz


def _density(grid: Grid, block: Block) -> NDArray[np.float32]:
    """Welch's estimate, from half-overlapping Hann segments that last one over the step."""
    length = max(2, min(round(block.rate / grid[2]), block.length))
    segments = sliding_window_view(centred(block), length, axis=2)[:, :, :: length - length // 2]
    parts = segments.reshape(-1, length) @ _waves(grid, length, block.rate)
    squares = np.square(parts, out=parts).reshape(*segments.shape[:2], 2 * segments.shape[2], -1)
    power: NDArray[np.float32] = squares.sum(axis=2) / np.float32(segments.shape[2])
    power[..., frequencies(grid) >= block.rate / 2] = np.nan
    return power


@lru_cache(maxsize=8)
def _waves(grid: Grid, length: int, rate: float) -> NDArray[np.float32]:
    """Tapered cosines, then sines. Unlike an FFT's bins, they hit the grid at any rate."""
    taper = np.hanning(length + 1)[:-1]
    phases = 2 * np.pi * np.outer(np.arange(length) / rate, frequencies(grid))
    waves = taper[:, None] * np.hstack([np.cos(phases), np.sin(phases)])
    waves -= waves.mean(axis=0)  # which takes each segment's own mean out of the product
    return np.asarray(waves * np.sqrt(2 / rate / np.sum(taper**2)), np.float32)


def _aperiodic(grid: Grid, block: Block) -> NDArray[np.float64]:
    hz = frequencies(grid)
    fitted = hz >= _FIRST_STEP_FITTED * grid[2]
    # A range that ends above Nyquist gives NaN: a shorter one would give another exponent.
    power = _density(grid, block)[..., fitted]
    rows = power.reshape(-1, power.shape[2]).astype(float, order="C")
    return fit_spectra(hz[fitted], rows).reshape(*power.shape[:2], -1)
