"""Each further family on one core, against the faster of antropy and mne-features."""

from functools import partial

import antropy
import numpy as np
from mne_features import bivariate, univariate
from scipy import signal
from threadpoolctl import threadpool_limits

import eegstore
from benchmarks.measure import QUICK, RATE, best_time, real_eeg, show
from eegstore.features.settings import DEFAULT_BANDS
from tests.features.reference import windows_of

BANDS = np.array(list(DEFAULT_BANDS.values()))


def each(function):
    return lambda items: [function(item) for item in items]


def scipy_coherence(window):
    return signal.coherence(window[:, None], window[None], RATE, nperseg=RATE)


# For mne-features, its bare functions, without the overhead of `extract_features`. Its phase
# locking is of one band and ours of five. It has no coherence, so there SciPy stands in.
BASELINES = {
    "line_length": {"mne-features": each(univariate.compute_line_length)},
    "zero_crossings": {
        "mne-features": each(univariate.compute_zero_crossings),
        "antropy": partial(antropy.num_zerocross, axis=-1),
    },
    "teager_energy": {"mne-features": each(lambda x: univariate._tk_energy(x).mean(axis=1))},
    "band_power": {
        "mne-features": each(
            partial(
                univariate.compute_pow_freq_bands,
                RATE,
                freq_bands=BANDS,
                normalize=False,
                psd_method="fft",
            )
        )
    },
    "spectral_entropy": {
        "mne-features": each(partial(univariate.compute_spect_entropy, RATE, psd_method="fft")),
        "antropy": partial(antropy.spectral_entropy, sf=RATE),
    },
    "permutation_entropy": {"antropy": each(antropy.perm_entropy)},
    "higuchi_dimension": {
        "mne-features": each(univariate.compute_higuchi_fd),
        "antropy": each(each(antropy.higuchi_fd)),
    },
    "correlation": {"mne-features": each(bivariate.compute_time_corr)},
    "phase_locking": {"mne-features": each(bivariate.compute_phase_lock_val)},
    "coherence": {"SciPy": each(scipy_coherence)},
}


def main():
    counts, gain = real_eeg(10 if QUICK else 3600)
    samples = counts * gain
    windows = np.ascontiguousarray(windows_of(samples, RATE))

    def ours(families):
        work = partial(eegstore.compute_features, samples, RATE, mains=None, features=families)
        return best_time(work)

    in_mne_features = {}
    for family, baselines in BASELINES.items():
        # The two slowest baselines would take minutes, so they are timed on a twelfth and scaled.
        part = windows[::12] if family in ("phase_locking", "coherence") else windows
        scale = len(windows) / len(part)
        times = {name: scale * best_time(partial(work, part)) for name, work in baselines.items()}
        fastest, own = min(times, key=times.get), ours([family])
        label = f"{family} ({own / samples.size * 1e9:.2g} ns/sample) against {fastest}"
        show(label, times[fastest] / own, "×", at_least=1)
        if "mne-features" in times:
            in_mne_features[family] = times["mne-features"]
    theirs = sum(in_mne_features.values())
    show(
        "the eight that mne-features has, against it",
        theirs / ours(list(in_mne_features)),
        "×",
        at_least=10,
    )
    show("all ten, against those eight in mne-features", theirs / ours(list(BASELINES)), "×")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
