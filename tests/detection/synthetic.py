"""Synthetic signals with known seizures and discharges."""

from datetime import timedelta

import numpy as np
from scipy.signal import lfilter

from eegstore.cohort.patient import Event
from tests.stores import START, add_signal, set_labels

RATE = 200


def background(rng, n_channels, seconds, rate=RATE):
    """Noise of about 20 µV that falls with frequency."""
    return lfilter([8], [1, -0.9], rng.normal(size=(n_channels, round(seconds * rate))))


def add_rhythm(signal, onset_s, duration_s, hz, amplitude, rate=RATE):
    """Spikes and waves, in place."""
    first = round(onset_s * rate)
    part = signal[..., first : first + round(duration_s * rate)]
    phase = 2 * np.pi * hz * np.arange(part.shape[-1]) / rate
    part += amplitude * (np.sin(phase) - 1.5 * np.exp(8 * (np.cos(phase) - 1)))


def with_seizures(seconds, onsets, *, seed=0, n_channels=2, duration_s=20, hz=6, rate=RATE):
    signal = background(np.random.default_rng(seed), n_channels, seconds, rate)
    for onset_s in onsets:
        add_rhythm(signal, onset_s, duration_s, hz, 120, rate)
    return signal.astype(np.float32)


def add_patient(store, name, seconds, onsets, *, attributes=None, **options):
    """One recording, called "r", with seizures of 20 s."""
    add_signal(store, name, "r", with_seizures(seconds, onsets, **options), RATE)
    seizures = tuple(Event(START + timedelta(seconds=s), duration_s=20) for s in onsets)
    set_labels(store, name, seizures=seizures, attributes=attributes or {})


def rat(minutes=80, reference=(3500, 3700), seed=0):
    """(1, sample), and the true seconds of discharge in each minute.

    Discharges of 1 to 20 s, 7 to 9 Hz and varying size come in bouts, on a background whose level
    drifts by 15%. None falls in the reference.
    """
    rng, seconds = np.random.default_rng(seed), 60 * minutes
    signal = background(rng, 1, seconds)
    signal *= 1 + 0.15 * np.sin(2 * np.pi * np.arange(signal.size) / (RATE * 1700))
    ictal, onset_s = np.zeros(signal.size), 0.0
    while (onset_s := onset_s + 2 + rng.exponential(45 + 38 * np.sin(onset_s / 200))) < seconds:
        duration_s = np.clip(rng.lognormal(1.7, 0.7), 1, 20)
        if not reference[0] - 2 - duration_s < onset_s < reference[1] + 2:
            add_rhythm(signal, onset_s, duration_s, rng.uniform(7, 9), rng.uniform(30, 150))
            ictal[round(onset_s * RATE) : round((onset_s + duration_s) * RATE)] = 1 / RATE
        onset_s += duration_s
    return signal.astype(np.float32), ictal.reshape(minutes, -1).sum(axis=1)
