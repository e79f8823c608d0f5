"""The 22 features on one core, against mne-features and the NumPy reference."""

import numpy as np
from mne_features.feature_extraction import extract_features
from scipy import signal
from threadpoolctl import threadpool_limits

import eegstore
from benchmarks.measure import QUICK, RATE, best_time, real_eeg, show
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


def main():
    for rate, n_channels, seconds in ((256, 23, 600), (1024, 128, 60)):
        counts, gain = eeg_at(rate, 5 if QUICK else seconds, n_channels)
        samples = counts * gain
        ours = kernel_ns(samples, rate)
        show(f"{rate} Hz × {n_channels}: notch and 22 features", ours, "ns/sample")
        baselines = (
            ("mne-features", mne_features, 40),
            ("NumPy reference", lambda x, rate: reference.features(x, rate, 60), 5),
        )
        for name, baseline, target in baselines:
            theirs = best_time(lambda: baseline(samples, rate), 2) / samples.size * 1e9  # noqa: B023
            show(f"  {name}", theirs, "ns/sample")
            show(f"  speed against {name}", theirs / ours, "×", at_least=target)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
