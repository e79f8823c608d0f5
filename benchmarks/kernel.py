"""The 22 features on one core: against peers, against the floor, and with AVX2 only."""

import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
from mne_features.feature_extraction import extract_features
from scipy import fft, signal
from threadpoolctl import threadpool_limits

import eegstore
from benchmarks.measure import QUICK, RATE, best_time, real_eeg, show
from eegstore.compiled import processor
from tests.features import reference


def mne_features(samples, rate):
    """Its nearest 21: it has no autoregressive error. The notch is left out, in its favour."""
    names = "mean variance skewness kurtosis rms hjorth_mobility hjorth_complexity decorr_time"
    names += " pow_freq_bands spect_edge_freq wavelet_coef_energy"
    settings = {
        "pow_freq_bands__freq_bands": np.array([0, 4, 8, 13, 30, rate / 2]),
        "pow_freq_bands__psd_method": "fft",
        "spect_edge_freq__psd_method": "fft",
        "spect_edge_freq__ref_freq": 40,
    }
    windows = np.ascontiguousarray(reference.windows_of(samples, rate))
    return extract_features(windows, float(rate), names.split(), settings)


def eeg_at(rate, seconds, n_channels):
    """Real EEG as counts, interpolated to a multiple of its own rate; and µV per count."""
    counts, gain = real_eeg(seconds, n_channels)
    if rate != RATE:
        counts = np.rint(signal.resample_poly(counts.astype("float32"), rate // RATE, 1, axis=1))
    return counts.astype("int16"), gain


def kernel_ns(samples, rate):
    return (
        best_time(lambda: eegstore.compute_features(samples, rate, mains=60), 5)
        / samples.size
        * 1e9
    )


def floor(windows):
    """One pass over the samples, and one single-precision FFT of each window, by SciPy."""
    for start in range(0, len(windows), 32):  # few enough to stay in the cache
        fft.rfft(windows[start : start + 32].astype("float32"))


def side_by_side(works, n_samples):
    """The least ns a sample of each. They take turns, as a machine's speed wanders."""
    least = dict.fromkeys(works, np.inf)
    for _ in range(2 if QUICK else 4):
        for name, work in works.items():
            stop = time.process_time() + (0 if QUICK else 0.2)
            while True:
                began = time.process_time()
                work()
                least[name] = min(least[name], time.process_time() - began)
                if time.process_time() > stop:
                    break
    return {name: seconds / n_samples * 1e9 for name, seconds in least.items()}


def cases():
    for rate, n_channels, seconds in ((256, 23, 600), (1024, 128, 60)):
        counts, gain = eeg_at(rate, 5 if QUICK else seconds, n_channels)
        yield rate, counts * gain


def in_new_process(**environment):
    command = [sys.executable, "-m", "benchmarks.kernel", "--alone", *sys.argv[1:]]
    return np.array(subprocess.check_output(command, env=os.environ | environment).split(), float)


def main():
    import kymora  # here, since other benchmarks import this one

    for rate, samples in cases():
        # Peers and the floor get their windows ready cut, and run no notch.
        windows = np.ascontiguousarray(reference.windows_of(samples, rate)).reshape(-1, 5 * rate)
        works = {
            "ours": partial(eegstore.compute_features, samples, rate, mains=60),
            "mne-features": partial(mne_features, samples, rate),
            "kymora": partial(kymora.extract_features, windows, n_jobs=1),
            "NumPy reference": partial(reference.features, samples, rate, 60),
            "floor": partial(floor, windows),
        }
        ns = side_by_side(works, samples.size)
        show(f"{rate} Hz × {len(samples)}: notch and 22 features", ns["ours"], "ns/sample")
        targets = {"mne-features": 60 if rate == RATE else 22, "kymora": 4.5, "NumPy reference": 5}
        for name, target in targets.items():
            show(f"  {name}", ns[name], "ns/sample")
            show(f"  speed against {name}", ns[name] / ns["ours"], "×", at_least=target)
        show("  the floor: one pass and one FFT", ns["floor"], "ns/sample")
        show("  time against the floor", ns["ours"] / ns["floor"], "×")
    if "x86-64-v4" in processor.levels():
        # The name alone would leave this processor's features on, AVX-512 among them.
        haswell = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
        turns = [(in_new_process(), in_new_process(**haswell)) for _ in range(1 if QUICK else 2)]
        for rate, wide, narrow in zip((256, 1024), *np.min(turns, axis=0), strict=True):
            show(f"{rate} Hz with AVX2 only", narrow, "ns/sample")
            show("  time against AVX-512", narrow / wide, "×", at_most=1.5)


if __name__ == "__main__":
    with threadpool_limits(1):
        if "--alone" in sys.argv:
            print(*(kernel_ns(samples, rate) for rate, samples in cases()))
        else:
            main()
