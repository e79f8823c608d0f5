"""Synthetic nights, and stores that hold them."""

from datetime import timedelta
from functools import cache

import numpy as np

import eegstore
from eegstore.cohort.hypnogram import STAGE_OF_LETTER, current_runs
from eegstore.cohort.patient import Event
from eegstore.store.store import catalog_of
from tests.stores import START

_RHYTHMS = [(10, 25), (6, 12), (1.2, 70), (13, 10)]  # Hz and µV, each for 8 min in turn


@cache
def night(minutes, rate=100):
    """One channel in µV, which YASA gives several stages."""
    rng, n = np.random.default_rng(0), round(minutes * 60 * rate)
    hz = np.fft.rfftfreq(n, 1 / rate)
    noise = np.fft.irfft(np.fft.rfft(rng.normal(size=n)) / (1 + hz), n)
    seconds = np.arange(n) / rate
    frequency, amplitude = np.array(_RHYTHMS)[(seconds // 480).astype(int) % 4].T
    samples = 10 * noise / noise.std() + amplitude * np.sin(2 * np.pi * frequency * seconds)
    return samples.astype(np.float32)[None]


def at(minutes, duration_s, **attributes):
    return Event(START + timedelta(minutes=minutes), None, None, duration_s, attributes)


def stage(store, **asked):
    return eegstore.stage(store, **{"workers": 0, **asked})


def epochs(store, patient="p"):
    """The stored stage and confidence of each epoch."""
    runs = current_runs(catalog_of(store).patient(patient))
    stages = [STAGE_OF_LETTER[letter] for run in runs for letter in run["stages"]]
    return stages, [percent for run in runs for percent in run["confidence"]]
