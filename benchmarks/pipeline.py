"""EDF files → store → cube on real worker processes, by the wall clock. Needs 5 GB of disk."""

import multiprocessing
import os
import shutil
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import mne

import eegstore
from benchmarks.corpus import timed, timed_features, warm_cluster, write_corpus
from benchmarks.kernel import eeg_at, kernel_ns, mne_features
from benchmarks.measure import QUICK, show
from eegstore.jobs.runner import Runner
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


def from_edf_s(source, store):
    """As `eegstore run` does it: both steps on one local cluster."""
    shutil.rmtree(store, ignore_errors=True)
    began = time.perf_counter()
    with Runner(2):
        timed(eegstore.ingest, source, store)
        timed(eegstore.extract_features, store, mains=60)
    return time.perf_counter() - began


def measure(folder, rate, n_channels, n_files, seconds):
    source, store = folder / "source", folder / "store"
    per_sample = 1e9 / write_corpus(source, n_files, seconds, rate, n_channels)
    print(f"{n_files} files of {seconds} s, {rate} Hz × {n_channels} channels")
    counts, gain = eeg_at(rate, min(seconds, 60), n_channels)
    theirs = mne_ns(folder / "short", sorted(source.glob("*/*.edf")))
    show("  MNE + mne-features on two processes", theirs, "ns/sample")
    repeats = range(1 if QUICK else 2)
    ours = min(from_edf_s(source, store) for _ in repeats) * per_sample
    show("  EDF → cube on two workers, with starting the cluster", ours, "ns/sample")
    show("    against MNE + mne-features", theirs / ours, "×", at_least=32 if rate == 256 else 15)
    eegstore.clean(store, feature_sets="default")

    # A shared machine's speed wanders, so the three take turns and each keeps its best.
    with warm_cluster(folder / "one", 1) as one, warm_cluster(folder / "two", 2) as two:
        rounds = [
            [kernel_ns(counts * gain, rate)]
            + [timed_features(store, scheduler=c.address) * per_sample for c in (one, two)]
            for _ in repeats
        ]
    kernel, *on_workers = map(min, zip(*rounds, strict=True))
    running = dict(enumerate(on_workers, 1))
    show("  the kernel on one core", kernel, "ns/sample")
    for n_workers, ns in running.items():
        show(f"  store → cube on {n_workers} running worker(s)", ns, "ns/sample")
    show("    two workers against one", running[1] / running[2], "×", at_least=1.7)
    show("    share of twice the kernel's rate", 100 * kernel / 2 / running[2], "%", at_least=70)


if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    for shape in [(256, 23, 2, 10)] if QUICK else [(256, 23, 72, 3600), (1024, 128, 36, 300)]:
        with tempfile.TemporaryDirectory() as scratch:
            measure(Path(scratch), *shape)
