"""Small stores of synthetic signals, for the tests of raw windows."""

from contextlib import contextmanager
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from eegstore.cohort.patient import Event
from eegstore.store import chunks, signals
from tests.stores import START, add_signal, set_labels

RATE = 4
ONSETS_H = (1.5, 3.2, 5, 6.9, 8.4, 10.1, 11.6)


@contextmanager
def small_chunks():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(signals, "_CHUNK_SAMPLES", 1024)
        patch.setattr(signals, "_SHARD_BYTES", 100_000)
        yield


@contextmanager
def counting_chunks():
    """A list that gains an item for each chunk that is decompressed."""
    found, decompress = [], chunks._decompressor()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(chunks, "_decompressor", lambda: lambda *a: found.append(decompress(*a)))
        yield found


def noise(n_channels, n_samples, seed=0):
    return np.random.default_rng(seed).integers(-20_000, 20_000, (n_channels, n_samples), "i2")


def add_numbered(store, patient, seconds, *, name="r", segments=None, **options):
    """The first channel counts samples from the recording's start; the second is the patient's."""
    segments = segments or [(0, seconds)]
    times = np.concatenate([RATE * first + np.arange(RATE * n) for first, n in segments])
    stored = np.stack([times, np.full_like(times, int(patient[1:]))]).astype("i4")
    with small_chunks():
        add_signal(store, patient, name, stored, RATE, segments=segments, **options)


def numbered_store(store):
    """Two patients with seizures, and a short one with a gap who is the same person as p2."""
    seizures = tuple(Event(START + timedelta(hours=hours), duration_s=60) for hours in ONSETS_H)
    for patient in ("p1", "p2"):
        add_numbered(store, patient, 12 * 3600)
        set_labels(store, patient, seizures=seizures)
    add_numbered(store, "p3", 2000, segments=[(0, 1000), (1500, 1000)])
    for patient in ("p2", "p3"):
        set_labels(store, patient, attributes={"person": "twice"})
    return store


def everything(windows, **options):
    samples, rows = zip(*windows.batches(16, **options), strict=True)
    return np.concatenate(samples), pd.concat(rows)
