"""Speed, memory and storage of the detectors, on real EEG repeated to the length needed."""

import logging
import tempfile
import tracemalloc
from datetime import timedelta
from pathlib import Path

import numpy as np
from scipy.signal import spectrogram

import eegstore
from benchmarks.measure import QUICK, RATE, best_time, real_eeg, show
from eegstore.cohort.patient import Event
from eegstore.detection import spike_wave
from eegstore.detection.settings import NetworkSearch
from eegstore.detection.systems import System
from tests.detection import reference
from tests.stores import START, add_signal, set_labels

# Memory levels off once a recording fills a shard of features, which 8 h do.
SHORT_H, LONG_H = (0.05, 0.1) if QUICK else (8, 24)


def hybrid_speed():
    samples, gain = real_eeg(25 if QUICK else 250)
    signal = samples * gain  # taken as 200 Hz, so that neither side resamples
    epochs = signal.reshape(-1, 200)
    families = System(method="hybrid").families(with_artefacts=True)
    ours = best_time(
        lambda: eegstore.compute_features(signal, 200, mains=None, features=families, window_s=1)
    )
    # In batches that fit the processor's cache, which is the reference at its fastest.
    batches = np.array_split(epochs, len(epochs) // 256)
    theirs = best_time(lambda: [reference.hybrid_features(batch) for batch in batches])
    show("Hybrid features, all six bands", 1e6 * ours / len(epochs), "µs/epoch")
    show("Hybrid features against NumPy and PyWavelets", theirs / ours, "×", at_least=3)


def spike_wave_speed():
    samples, gain = real_eeg(60 if QUICK else 8 * 3600, n_channels=1)
    signal, settings = samples * gain, dict(spike_wave.feature_set("rat"))

    def flags():
        power = eegstore.compute_features(signal, 200, **settings).to_numpy().ravel()
        return power > spike_wave.threshold(power[:401])

    options = {"noverlap": 100, "nfft": 256, "detrend": False}
    theirs = best_time(lambda: spectrogram(signal[0], 200, np.hamming(200), **options))
    show("Spike-wave flags against SciPy's spectrogram", theirs / best_time(flags), "×", at_least=1)


def memory(folder):
    """The most that NumPy and Python hold at once, from stored samples to the report."""
    peaks = {}
    for hours in (0.05, SHORT_H, LONG_H):  # the first run only loads the code
        store = Path(tempfile.mkdtemp(dir=folder))
        samples, gain = real_eeg(3600 * hours)
        add_signal(store, "p", "r", samples, RATE, gain=gain)
        del samples
        # The marks are arbitrary: they only give the training something to do.
        marks = (Event(START + timedelta(hours=hours / 4), duration_s=3600 * SHORT_H / 50),)
        set_labels(store, "p", seizures=marks)
        for method, options in (("hybrid", {"mains": 60}), ("spike-wave", {"reference": "auto"})):
            tracemalloc.start()
            eegstore.detect(store, folder / "out", method=method, workers=0, **options)
            peaks[method, hours] = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
    for method in ("hybrid", "spike-wave"):
        show(f"Peak memory of {method}, {LONG_H} h of 23 channels", peaks[method, LONG_H], "MB")
        growth = peaks[method, LONG_H] / peaks[method, SHORT_H]
        show(f"The same against {SHORT_H} h", growth, "×", at_most=1.25)


def storage(folder):
    samples, gain = real_eeg(30 if QUICK else 300)
    store, channel_hours = folder / "small", samples.size / RATE / 3600
    add_signal(store, "p", "r", samples, RATE, gain=gain)

    def size(part):
        return sum(f.stat().st_size for f in (store / part).rglob("*") if f.is_file())

    show("Stored signal", size("signals") / channel_hours / 1e3, "kB/channel-hour")
    sets = {"spike-wave": spike_wave.feature_set("rat")}
    for method in ("hybrid", "wavelet", "statistical", "autoregressive"):
        for name, artefacts in ((method, False), (f"{method}, added by artefact labels", True)):
            system = System(method=method)
            sets[name] = NetworkSearch().feature_set(system, 60, with_artefacts=artefacts)
    for name, feature_set in sets.items():
        before = size("features")
        eegstore.extract_features(store, feature_set, workers=0)
        added = (size("features") - before) / channel_hours / 1e3
        show(f"Stored features: {name}", added, "kB/channel-hour")


if __name__ == "__main__":
    logging.getLogger("eegstore").setLevel(logging.ERROR)
    hybrid_speed()
    spike_wave_speed()
    with tempfile.TemporaryDirectory() as scratch:
        storage(Path(scratch))
        memory(Path(scratch))
