"""Synthetic signal with spikes at known times."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tests.stores import add_signal


def noise(n_channels, seconds, rate=256, seed=0):
    """About 6 µV of coloured noise, in which the default rule finds nothing."""
    white = np.random.default_rng(seed).normal(size=(n_channels, round(seconds * rate)))
    pole = np.exp(-30 / rate)
    return 6 * np.sqrt(1 - pole**2) * lfilter([1], [1, -pole], white)


def with_spikes(samples, rate, spikes, half_s=0.025):
    """Add a triangle for each (row, peak_s, µV)."""
    out, times = samples.copy(), np.arange(samples.shape[1]) / rate
    for row, peak_s, height in spikes:
        out[row] += height * np.clip(1 - abs(times - peak_s) / half_s, 0, None)
    return out


def marked_store(store, recordings, **more):
    """Spikes point down and are narrow; decoys that pass the rule point up. Returns the marks."""
    rows = []
    for seed, (patient, name) in enumerate(recordings):
        rng = np.random.default_rng(seed)
        spikes = [(n % 2, 3.0 + 4 * n, -rng.uniform(90, 200)) for n in range(20)]
        decoys = [(n % 2, 5.0 + 4 * n, rng.uniform(120, 200)) for n in range(20)]
        samples = with_spikes(with_spikes(noise(2, 85, seed=seed), 256, spikes), 256, decoys, 0.05)
        start = pd.Timestamp("2020-01-13") + pd.Timedelta(hours=seed)
        options = {"start": start.to_pydatetime(), "channels": ["F7", "T7"], **more}
        add_signal(store, patient, name, samples, **options)
        rows += [
            (
                patient,
                name,
                ["F7", "T7"][row],
                round(peak_s + rng.uniform(-0.1, 0.05), 2),
                int(uv < 0),
            )
            for row, peak_s, uv in spikes + decoys
        ]
    return pd.DataFrame(rows, columns=["patient", "recording", "channel", "onset_s", "label"])
