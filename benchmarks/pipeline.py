"""EDF files → store → cube on real worker processes, by the wall clock. Needs 7 GB of disk."""

import multiprocessing
import os
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mne

import eegstore
from benchmarks.corpus import timed, timed_features, warm_cluster, write_corpus
from benchmarks.kernel import eeg_at, kernel_ns, mne_features
from benchmarks.measure import QUICK, show
from tests.features.reference import notch


def with_mne(path):
    raw = mne.io.read_raw_edf(path, preload=True, verbose=False)
    rate = raw.info["sfreq"]
    mne_features(notch(raw.get_data(units="uV"), rate, 60), rate)
    return raw.n_times * len(raw.ch_names)


def mne_ns(folder, paths):
    """On two warm processes. It takes too long for all files, so it is timed on one each."""
    write_corpus(folder, 2, 10)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(with_mne, folder.glob("*/*.edf")))
        began = time.perf_counter()
        n_samples = sum(pool.map(with_mne, paths[:2]))
        return (time.perf_counter() - began) / n_samples * 1e9


def measure(folder, rate, n_channels, n_files, seconds):
    source, store = folder / "source", folder / "store"
    per_sample = 1e9 / write_corpus(source, n_files, seconds, rate, n_channels)
    print(f"{n_files} files of {seconds} s, {rate} Hz × {n_channels} channels")
    counts, gain = eeg_at(rate, min(seconds, 60), n_channels)
    kernel = kernel_ns(counts * gain, rate)
    theirs = mne_ns(folder / "short", sorted(source.glob("*/*.edf")))
    show("  MNE + mne-features on two processes", theirs, "ns/sample")
    show("  the kernel on one core", kernel, "ns/sample")

    ingest = timed(eegstore.ingest, source, store, workers=2) * per_sample
    cold = ingest + timed_features(store, workers=2) * per_sample
    show("  EDF → cube on two workers, starting a cluster for each step", cold, "ns/sample")
    show("    against MNE + mne-features", theirs / cold, "×", at_least=25)
    running = {}
    for n_workers in (1, 2):
        with warm_cluster(folder / f"cluster{n_workers}", n_workers) as cluster:
            repeats = range(1 if QUICK else 2)
            best = min(timed_features(store, scheduler=cluster.address) for _ in repeats)
        running[n_workers] = best * per_sample
        show(f"  store → cube on {n_workers} running worker(s)", running[n_workers], "ns/sample")
    show("    two workers against one", running[1] / running[2], "×", at_least=1.7)
    show("    share of twice the kernel's rate", 100 * kernel / 2 / running[2], "%", at_least=70)


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for shape in [(256, 23, 2, 10)] if QUICK else [(256, 23, 96, 3600), (1024, 128, 48, 300)]:
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch), *shape)
