"""The aperiodic fit beside specparam's, on the spectra of real EEG: speed and agreement."""

import numpy as np
from scipy import signal
from specparam import SpectralModel

import eegstore
from benchmarks.measure import QUICK, RATE, best_time, real_eeg, show
from eegstore.features.kernels import aperiodic


def main():
    counts, gain = real_eeg(5 if QUICK else 100)
    samples = counts * gain
    hz, spectra = signal.welch(samples.reshape(-1, 5 * RATE), RATE, nperseg=RATE)
    hz, spectra = hz[2:46], np.ascontiguousarray(spectra[:, 2:46])
    model = SpectralModel(
        peak_width_limits=(2, aperiodic.WIDEST_HZ),
        max_n_peaks=aperiodic.MOST_PEAKS,
        min_peak_height=aperiodic.LEAST_HEIGHT,
        verbose=False,
    )
    theirs = np.full((len(spectra), 3), np.nan)

    def fit_each():
        for row, spectrum in zip(theirs, spectra, strict=True):
            model.fit(hz, spectrum)
            row[:2] = model.results.params.aperiodic.params
            if len(peaks := model.results.params.periodic.get_params("fit")):
                row[2] = peaks[np.argmax(peaks[:, 1]), 0]

    slow = best_time(fit_each, repeats=1)
    fast = best_time(lambda: aperiodic.fit_spectra(hz, spectra))
    family = best_time(lambda: eegstore.compute_features(samples, RATE, features=["aperiodic"]))
    show(f"the fit, over {len(spectra)} spectra", 1e6 * fast / len(spectra), "µs each")
    show("times faster than specparam", slow / fast, at_least=50)
    show("the same, with our filters and spectrum included", slow / family, at_least=50)
    errors = np.abs(aperiodic.fit_spectra(hz, spectra) - theirs).T
    names = ("offset", "exponent", "peak frequency")
    for name, error, limit in zip(names, errors, (0.01, 0.01, 0.1), strict=True):
        share = np.mean(error[~np.isnan(error)] < limit)
        show(f"{name} within {limit:g} of specparam's", 100 * share, "%")


if __name__ == "__main__":
    main()
