"""The 22 features in plain vectorised NumPy, SciPy and PyWavelets: the kernel's reference."""

import numpy as np
import pywt
from scipy import fft, signal

BAND_EDGES = (0, 4, 8, 13, 30, np.inf)


def notch(samples, rate, mains):
    if not mains or mains + 2 >= rate / 2:
        return samples
    sections = signal.butter(4, (mains - 2, mains + 2), "bandstop", fs=rate, output="sos")
    state = signal.sosfilt_zi(sections)[:, None, :] * samples[None, :, :1]
    return signal.sosfilt(sections, samples, zi=state)[0]


def windows_of(samples, rate):
    length = round(5 * rate)
    count = samples.shape[1] // length
    return samples[:, : count * length].reshape(len(samples), count, length).transpose(1, 0, 2)


def dot(a, b):
    return np.einsum("...i,...i->...", a, b)


def burg_error(centred, order=10):
    forward = backward = centred
    for _ in range(order):
        forward, backward = forward[..., 1:], backward[..., :-1]
        energy = dot(forward, forward) + dot(backward, backward)
        reflection = (2 * dot(forward, backward) / energy)[..., None]
        forward, backward = forward - reflection * backward, backward - reflection * forward
    return (1 - reflection[..., 0] ** 2) * energy / (2 * forward.shape[-1])


def features(samples, rate, mains=50):
    """(channel, sample) in µV to (window, channel, feature)."""
    x = np.ascontiguousarray(windows_of(notch(samples, rate, mains), rate))
    n = x.shape[-1]
    mean = x.mean(axis=-1)
    c = x - mean[..., None]
    squares = c * c
    m2 = squares.mean(axis=-1)
    slope = np.diff(c)
    slope_variance, curve_variance = slope.var(axis=-1), np.diff(slope).var(axis=-1)
    mobility = np.sqrt(slope_variance / m2)

    padded = fft.rfft(c, 2 * n)
    padded_power = padded.real**2 + padded.imag**2
    lag = (fft.irfft(padded_power)[..., 1:n] <= 0).argmax(axis=-1) + 1
    power = padded_power[..., 2::2] * (2 / n**2)
    if n % 2 == 0:
        power[..., -1] /= 2
    hz = np.round(np.arange(1, n // 2 + 1) * rate / n, 9)
    limits = np.searchsorted(hz, BAND_EDGES)
    shares = [power[..., limits[i] : limits[i + 1]].sum(axis=-1) / m2 for i in range(5)]
    cumulative = power[..., : np.searchsorted(hz, 40, side="right")].cumsum(axis=-1)
    edge = (cumulative >= cumulative[..., -1:] / 2).argmax(axis=-1)

    details, smooth = [], x
    for _ in range(6):
        smooth, detail = pywt.dwt(smooth, "db4", "symmetric")
        details.append(dot(detail, detail) / detail.shape[-1])
    columns = [
        mean,
        m2 * n / (n - 1),
        dot(squares, c) / n / m2**1.5,
        dot(squares, squares) / n / m2**2 - 3,
        m2 + mean**2,
        mobility,
        np.sqrt(curve_variance / slope_variance) / mobility,
        lag / rate,
        burg_error(c),
        *shares,
        hz[edge],
        np.take_along_axis(cumulative, edge[..., None], axis=-1)[..., 0],
        *details,
    ]
    return np.stack(columns, axis=-1)
