"""Lower and upper margins of the Hilbert envelope in each band, and of classical aEEG.

Filtering and the Hilbert transform are both products in the frequency domain, so a channel takes
one forward transform, and one inverse transform for each band.
"""

import math
from functools import lru_cache, partial
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator
from scipy import fft, signal

from eegstore.cohort.settings import Settings
from eegstore.envelopes.bands import AEEG, ASYMMETRIC, BANDS, analytic_responses
from eegstore.envelopes.percentiles import hazen_percentiles
from eegstore.features.family import Block, Family

MARGINS = ("lower", "upper")
# The slowest filter, delta's, rings with a time constant of 1.8 s. The Hilbert transform alone
# looks ahead, and for band-passed signals not far.
_BEFORE_S, _AFTER_S, _JOIN_S = 24.0, 12.0, 16.0
_SMOOTHING_HZ = 1 / (2 * math.pi * 0.5)
_ROWS_AT_ONCE = 4  # what SciPy's transform takes through SIMD together


class EnvelopeSettings(Settings):
    window_s: float = Field(default=15.0, ge=1, le=3600)
    percentiles: tuple[float, float] = (10.0, 90.0)
    notch_hz: tuple[Annotated[float, Field(gt=0)], ...] = ()

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if not 0 <= self.percentiles[0] < self.percentiles[1] <= 100:
            raise ValueError("percentiles must be a lower and a higher number from 0 to 100")
        return self


def margin_names(*bands: str) -> list[str]:
    return [f"{band}_{margin}" for band in bands for margin in MARGINS]


def envelope_family(settings: EnvelopeSettings) -> Family:
    names = margin_names(*BANDS)
    return Family(
        "envelopes",
        "1",
        partial(block_margins, settings=settings),
        names,
        parameters={
            "percentiles": list(settings.percentiles),
            "notch_hz": sorted(settings.notch_hz),
        },
        units=dict.fromkeys(names, "µV"),
        unfiltered=True,
        before_s=_BEFORE_S,
        after_s=_AFTER_S,
    )


def block_margins(block: Block, settings: EnvelopeSettings) -> NDArray[np.float32]:
    """(epoch, channel, band × margin) in µV.

    NaN for an epoch with a missing sample, and for a band that the rate is too low to hold.
    """
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each
    # transform gets its scratch space from the system anew, which doubles the time.
    np.empty(30 * 2**20, np.uint8)
    n_channels, n_samples = block.samples.shape
    size = fft.next_fast_len(n_samples + round(_JOIN_S * block.rate), real=True)
    responses = analytic_responses(block.rate, size, settings.notch_hz)
    stop = block.first + block.count * block.length
    out = np.full((n_channels, block.count, len(BANDS), 2), np.nan, np.float32)

    def margins(amplitude: NDArray[Any]) -> NDArray[Any]:
        epochs = amplitude.reshape(len(amplitude), block.count, block.length)
        return hazen_percentiles(epochs, settings.percentiles)

    for row in range(0, n_channels, _ROWS_AT_ONCE):
        samples, target = block.samples[row : row + _ROWS_AT_ONCE], out[row : row + _ROWS_AT_ONCE]
        spectrum = fft.rfft(_periodic(bridged(samples), size))
        product, n_bins = np.empty((len(samples), size), np.complex64), spectrum.shape[1]
        for band, response in responses.items():
            np.multiply(spectrum, response, out=product[:, :n_bins])
            product[:, n_bins:] = 0
            analytic = fft.ifft(product, overwrite_x=True)
            target[:, :, BANDS.index(band)] = margins(np.abs(analytic[:, block.first : stop]))
            if band == ASYMMETRIC:
                smooth = rectified_and_smoothed(analytic.real[:, :stop], block.rate)
                target[:, :, BANDS.index(AEEG)] = margins(smooth[:, block.first :])
        holes = np.isnan(samples[:, block.first : stop]).reshape(len(samples), block.count, -1)
        target[holes.any(axis=2)] = np.nan
    # The smoother undershoots after a large burst, but an amplitude is never negative.
    return np.maximum(out, 0).reshape(n_channels, block.count, -1).transpose(1, 0, 2)


def rectified_and_smoothed(filtered: NDArray[Any], rate: float) -> NDArray[np.float32]:
    """Classical aEEG's envelope of (channel, sample), starting from its first second's level."""
    rectified = np.abs(filtered, dtype=np.float64)
    numerator, denominator, steady = _smoother(rate)
    level = rectified[:, : math.ceil(rate)].mean(axis=1, keepdims=True)
    smooth, _ = signal.lfilter(numerator, denominator, rectified, zi=level * steady)
    return np.asarray(smooth, np.float32)


def bridged(samples: NDArray[np.float64]) -> NDArray[np.float64]:
    """With straight lines across missing samples, so that a filter spoils nothing around them."""
    missing = np.isnan(samples)
    if not missing.any():
        return samples
    filled, times = samples.copy(), np.arange(samples.shape[1])
    for row, holes in zip(filled, missing, strict=True):
        row[holes] = 0 if holes.all() else np.interp(times[holes], times[~holes], row[~holes])
    return filled


@lru_cache(maxsize=4)
def _smoother(rate: float) -> tuple[NDArray[np.float64], ...]:
    numerator, denominator = signal.butter(2, _SMOOTHING_HZ, fs=rate)
    return numerator, denominator, signal.lfilter_zi(numerator, denominator)


def _periodic(samples: NDArray[np.float64], size: int) -> NDArray[np.float32]:
    """Less their first value, and led slowly back to it, as the transform joins the two ends."""
    n_samples = samples.shape[1]
    out = np.empty((len(samples), size), np.float32)
    np.subtract(samples, samples[:, :1], out=out[:, :n_samples], casting="same_kind")
    fall = np.cos(np.linspace(0, np.pi / 2, size - n_samples, dtype=np.float32)) ** 2
    out[:, n_samples:] = out[:, n_samples - 1 : n_samples] * fall
    return out
