"""The envelope method in plain SciPy, on a whole recording at once."""

import numpy as np
from scipy import signal

from eegstore.envelopes.bands import asymmetric_taps

EDGES = [(0.25, 4), (4, 8), (8, 12), (12, 20), (20, 30)]


def plain_margins(samples, rate, window_s=15, percentiles=(10, 90), notch_hz=()):
    """(epoch, channel, band, margin) from (channel, sample)."""
    length = round(window_s * rate)
    count = samples.shape[1] // length

    def margins(envelope):
        epochs = envelope[: count * length].reshape(count, length)
        return np.percentile(epochs, percentiles, axis=1, method="hazen").T

    sections = [signal.butter(4, band, "bandpass", fs=rate, output="sos") for band in EDGES]
    taps, smoother = asymmetric_taps(rate), signal.butter(2, 0.3183, fs=rate, output="sos")
    out = np.empty((count, len(samples), 7, 2))
    for row, channel in enumerate(samples):
        for hz in notch_hz:
            channel = signal.lfilter(*signal.iirnotch(hz, 30, rate), channel)
        bands = [signal.sosfilt(sos, channel) for sos in sections]
        bands.append(signal.oaconvolve(channel, taps, "same"))
        for band, filtered in enumerate(bands):
            out[:, row, band] = margins(np.abs(signal.hilbert(filtered)))
        out[:, row, 6] = margins(signal.sosfilt(smoother, np.abs(bands[5])))
    return out
