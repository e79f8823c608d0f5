"""Spike-wave discharges by band power over a threshold (Pavão and Cheixas-Dias 2010)."""

from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegstore.cohort.intervals import MINUTE, SECOND, Flags, Intervals, Times
from eegstore.compiled import compiled
from eegstore.detection.epochs import holds_signal
from eegstore.errors import InputError
from eegstore.features.family import Block, Family
from eegstore.features.settings import FeatureSet

Doubles = NDArray[np.float64]
Preset = Literal["rat", "human"]
BANDS_HZ: dict[Preset, tuple[float, float]] = {"rat": (7.0, 11.0), "human": (2.5, 4.0)}
SHORT_REFERENCE_S = 60
_DEVIATIONS = 2.5
_SMALLEST_TRANSFORM = 256
_FLAT = 1e-9  # rounding error only, so that the unit of amplitude does not matter
_STEADY = 1e-6  # a deviation below this share of the mean is rounding error
# Band power this many times its median is rare in noise, and usual in a discharge.
_SUSPECT = 6
_SUSPECT_MARGIN = 4  # frames to each side


def feature_set(preset: Preset, **inputs: Any) -> FeatureSet:
    band = BANDS_HZ[preset]
    family = Family(
        "spike_wave",
        "1",
        partial(band_power, band=band),
        ("band_power",),
        {"band_hz": list(band)},
        {"band_power": "µV²/Hz"},
    )
    return FeatureSet(
        name=f"spike-wave-{preset}",
        features=(family,),
        window_s=1,
        step_s=0.5,
        mains="none",
        # The human band lies so low that drift and offsets leak into it through the window.
        highpass_hz=0.5 if preset == "human" else None,
        **inputs,
    )


def _transform_size(length: int) -> int:
    return max(_SMALLEST_TRANSFORM, 1 << (length - 1).bit_length())


def frequencies(length: int, rate: float, band: tuple[float, float]) -> Doubles:
    """The bins of the padded transform that lie in the band, in Hz."""
    every = np.fft.rfftfreq(_transform_size(length)) * rate
    return np.asarray(every[(every >= band[0]) & (every <= band[1])], float)


def density(frames: Doubles, rate: float) -> Doubles:
    """The one-sided power spectral density of each (frame, sample)."""
    window = np.hamming(frames.shape[1])
    spectra = np.abs(np.fft.rfft(frames * window, _transform_size(len(window)))) ** 2
    spectra[:, 1:-1] *= 2
    return np.asarray(spectra / (rate * (window**2).sum()))


def band_power(block: Block, band: tuple[float, float]) -> Doubles:
    """The one-sided density summed over the band; NaN for a flat frame, or one with a hole."""
    if block.rate <= 2 * band[1]:
        raise InputError(f"at {block.rate:g} Hz it cannot hold {band[1]:g} Hz. Use other channels.")
    out = np.empty((block.count, len(block.channels), 1))
    _band_power(block.samples, block.first, block.step, _basis(block.length, block.rate, band), out)
    return out


@lru_cache(maxsize=16)
def _basis(length: int, rate: float, band: tuple[float, float]) -> Doubles:
    """(bin, cosine or sine, sample). So few bins are cheaper one by one than by an FFT."""
    window = np.hamming(length)
    angles = 2 * np.pi * np.outer(frequencies(length, rate, band), np.arange(length)) / rate
    scale = np.sqrt(2 / (rate * (window**2).sum()))
    return np.asarray(np.stack([np.cos(angles), np.sin(angles)], axis=1) * window * scale)


@compiled
def _band_power(samples: Doubles, first: int, step: int, basis: Doubles, out: Doubles) -> None:
    for channel in range(len(samples)):
        for number in range(len(out)):
            start = first + number * step
            frame, power = samples[channel, start : start + basis.shape[2]], 0.0
            for row in range(len(basis)):
                cosine, sine, real, imaginary = basis[row, 0], basis[row, 1], 0.0, 0.0
                for index in range(frame.size):
                    real += frame[index] * cosine[index]
                    imaginary += frame[index] * sine[index]
                power += real * real + imaginary * imaginary
            out[number, channel, 0] = power if holds_signal(frame, _FLAT) else np.nan


def threshold(reference: ArrayLike) -> float:
    """Mean + 2.5 SD of the frames that hold signal; NaN if they do not vary."""
    power = np.asarray(reference, float)
    power = power[~np.isnan(power)]
    if len(power) < 2 or (deviation := power.std(ddof=1)) <= _STEADY * power.mean():
        return np.nan
    return float(power.mean() + _DEVIATIONS * deviation)


def quiet_frames(power: NDArray[Any]) -> Flags:
    """A reference that nobody has to pick: the frames well away from any likely discharge.

    The quietest stretch would not do, as it sets the threshold too low. This needs discharges to
    fill less than half of the time.
    """
    usable = ~np.isnan(power)
    if not usable.any():
        return np.asarray(usable)
    suspects = np.flatnonzero(power > _SUSPECT * np.median(power[usable]))
    near = Intervals.union(suspects - _SUSPECT_MARGIN, suspects + _SUSPECT_MARGIN + 1)
    return np.asarray(usable & ~near.contains(np.arange(len(power))))


def seconds_per_minute(centres: Times, step: int, n_minutes: int) -> Doubles:
    """The time that these frames stand for, by the minute in which each is centred."""
    return np.asarray(np.bincount(centres // MINUTE, minlength=n_minutes) * (step / SECOND), float)


@dataclass(frozen=True)
class Agreement:
    n_minutes: int
    r_squared: float = np.nan
    slope: float = np.nan
    intercept_s: float = np.nan


def agreement(manual: ArrayLike, automatic: ArrayLike) -> Agreement:
    """Ordinary least squares of the automatic counts on the manual ones."""
    x, y = np.asarray(manual, float), np.asarray(automatic, float)
    if len(x) < 3 or not np.ptp(x):
        return Agreement(len(x))
    slope, intercept = np.polyfit(x, y, 1)
    r_squared = np.corrcoef(x, y)[0, 1] ** 2 if np.ptp(y) else np.nan
    return Agreement(len(x), float(r_squared), float(slope), float(intercept))
