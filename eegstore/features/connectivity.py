"""Families between channels. Feature "coherence_alpha:C3" of channel F3 is that of the pair."""

from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from eegstore.compiled import compiled
from eegstore.features.family import Block, Family
from eegstore.features.kernels.fft import Singles
from eegstore.features.settings import FeatureSet
from eegstore.features.spectral import Bands, bins, centred


def correlation(_: FeatureSet) -> Family:
    return Family("correlation", "1", _correlation, _correlation_names)


def coherence(settings: FeatureSet) -> Family:
    names = partial(_pair_names, [f"coherence_{band}" for band in settings.bands])
    compute = partial(_coherence, settings.bands)
    return Family("coherence", "1", compute, names, {"bands": list(settings.bands.items())})


def phase_locking(settings: FeatureSet) -> Family:
    names = partial(_pair_names, [f"phase_locking_{band}" for band in settings.bands])
    compute = partial(_phase_locking, settings.bands)
    return Family("phase_locking", "1", compute, names, {"bands": list(settings.bands.items())})


def _pair_names(measures: Iterable[str], channels: Sequence[str]) -> list[str]:
    return [f"{measure}:{channel}" for measure in measures for channel in channels]


def _correlation_names(channels: Sequence[str]) -> list[str]:
    ranks = range(1, len(channels) + 1)
    return _pair_names(["correlation"], channels) + [f"correlation_eigenvalue_{k}" for k in ranks]


def _correlation(block: Block) -> Singles:
    """Pearson's r, and the matrix's eigenvalues, largest first and the same for every channel.

    The eigenvalues are those of the channels that are neither flat nor missing.
    """
    windows = centred(block)
    products = windows @ windows.transpose(0, 2, 1)
    norms = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
    norms = np.where(norms > 0, norms, np.nan)
    matrices = products / norms[:, :, None] / norms[:, None, :]
    eigenvalues = np.linalg.eigvalsh(np.nan_to_num(matrices))[:, ::-1]
    eigenvalues[np.arange(norms.shape[1]) >= np.isfinite(norms).sum(axis=1, keepdims=True)] = np.nan
    return np.concatenate([matrices, np.broadcast_to(eigenvalues[:, None], matrices.shape)], axis=2)


def _coherence(bands: Bands, block: Block) -> Singles:
    """Welch's magnitude-squared coherence, averaged over each band's bins.

    Segments last a second, or a quarter of the window if that is less; Hann, overlapping by half.
    """
    size = max(2, min(round(block.rate), block.length // 4))
    segments = sliding_window_view(centred(block), size, axis=2)[:, :, :: size - size // 2]
    taper = np.sin(np.pi * np.arange(size) / size).astype(np.float32) ** 2
    limits = np.array([bins(*band, size, block.rate).indices(size)[:2] for band in bands.values()])
    spectra = fft.rfft((segments - segments.mean(axis=-1, keepdims=True)) * taper)
    spectra = spectra[..., : limits.max()]
    real, imaginary = spectra.real.copy(), spectra.imag.copy()
    norms = np.sqrt((real * real + imaginary * imaginary).sum(axis=2, keepdims=True))
    norms[norms == 0] = np.nan
    count, n_channels = norms.shape[:2]
    out = np.empty((count, n_channels, len(bands), n_channels), np.float32)
    _pair_coherence(real / norms, imaginary / norms, limits, out)
    return out.reshape(count, n_channels, -1)


@compiled
def _pair_coherence(re: Singles, im: Singles, limits: NDArray[np.int64], out: Singles) -> None:
    count, n_channels, n_segments, n_bins = re.shape
    real, imaginary = np.empty(n_bins, np.float32), np.empty(n_bins, np.float32)
    for w in range(count):
        for a in range(n_channels):
            for b in range(a + 1):
                for k in range(n_bins):
                    real[k] = imaginary[k] = 0
                for s in range(n_segments):
                    for k in range(n_bins):
                        real[k] += re[w, a, s, k] * re[w, b, s, k] + im[w, a, s, k] * im[w, b, s, k]
                        imaginary[k] += (
                            im[w, a, s, k] * re[w, b, s, k] - re[w, a, s, k] * im[w, b, s, k]
                        )
                for band in range(len(limits)):
                    first, stop, total = limits[band, 0], limits[band, 1], 0.0
                    for k in range(first, stop):
                        total += real[k] * real[k] + imaginary[k] * imaginary[k]
                    mean = total / (stop - first) if stop > first else np.nan
                    out[w, a, band, b] = out[w, b, band, a] = mean


def _phase_locking(bands: Bands, block: Block) -> Singles:
    """Lachaux et al. (1999), across the samples of a window.

    A band's analytic signal is the inverse transform of the window's own bins in that band.
    """
    spectrum = fft.rfft(centred(block))
    if block.length % 2 == 0:
        spectrum[..., -1] /= 2
    values = []
    for band in bands.values():
        inside = bins(*band, block.length, block.rate)
        one_sided = np.zeros((*spectrum.shape[:2], block.length), np.complex64)
        one_sided[..., inside] = spectrum[..., inside]
        phasors = fft.ifft(one_sided, overwrite_x=True)
        _normalize(phasors.reshape(-1).view(np.float32))
        values.append(np.abs(phasors @ phasors.conj().transpose(0, 2, 1)) / block.length)
    return np.concatenate(values, axis=2)


@compiled
def _normalize(pairs: Singles) -> None:
    for index in range(pairs.size // 2):
        real, imaginary = pairs[2 * index], pairs[2 * index + 1]
        scale = np.float32(1) / np.sqrt(real * real + imaginary * imaginary)
        pairs[2 * index], pairs[2 * index + 1] = real * scale, imaginary * scale
