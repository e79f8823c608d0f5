"""Which mains frequency a signal shows."""

import numpy as np
from numpy.typing import NDArray

TOO_SLOW_HZ = 130  # at this sampling rate, 60 Hz and its neighbours no longer show
_CLEAR_PEAK = 5.0  # times the power of the neighbouring frequencies


def dominant_mains(samples: NDArray[np.float64], rate: float) -> int | None:
    """50 or 60 if some seconds of (channel, sample) show that one clearly, and not the other."""
    length = round(2 * rate)
    if rate <= TOO_SLOW_HZ or samples.shape[1] < length:
        return None
    pieces = samples[:, : samples.shape[1] // length * length].reshape(len(samples), -1, length)
    pieces = np.nan_to_num(pieces - pieces.mean(axis=2, keepdims=True))
    power = (np.abs(np.fft.rfft(pieces * np.hanning(length))) ** 2).mean(axis=1)
    frequencies = np.fft.rfftfreq(length, 1 / rate)
    peaks = {}
    for mains in (50, 60):
        distance = np.abs(frequencies - mains)
        floor = np.median(power[:, (distance > 1.2) & (distance < 4)], axis=1)
        ratios = power[:, distance < 0.3].max(axis=1) / np.maximum(floor, 1e-20)
        peaks[mains] = float(np.quantile(ratios, 0.75))
    strongest = max(peaks, key=lambda mains: peaks[mains])
    clear = peaks[strongest] > max(_CLEAR_PEAK, 2 * min(peaks.values()))
    return strongest if clear else None
