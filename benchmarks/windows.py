"""Raw windows of 23 channels against MNE's lazy reads of the EDF files. Needs 4 GB of disk.

python -m benchmarks.windows [speed] [slices] [memory] [s3]
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd

import eegstore
from benchmarks.corpus import write_corpus
from benchmarks.measure import QUICK, RATE, best_time, peak_mb, show

WINDOW_S = 5
BATCH, POOL_MB = (4, 1) if QUICK else (64, 128)
FILE_S = 60 if QUICK else 3600
N_FILES = 2 if QUICK else 31  # as 16-bit samples, over ten times the pool
N_READS = 10 if QUICK else 1000


def epoch(windows, **options):
    """The rows of each batch."""
    batches = windows.batches(BATCH, pool_mb=POOL_MB, seed=0, **options)
    return [rows.index.to_numpy() for _, rows in batches]


def mne_rate(source):
    """Random windows for each processor second, from files that are already open."""
    import mne

    raws = [mne.io.read_raw_edf(file, verbose="error") for file in source.glob("*/*.edf")]
    rng, length = np.random.default_rng(0), WINDOW_S * RATE
    files = rng.integers(len(raws), size=N_READS)
    starts = length * rng.integers(FILE_S // WINDOW_S, size=N_READS)

    def read():
        for file, start in zip(files, starts, strict=True):
            raws[file].get_data(start=start, stop=start + length)

    return N_READS / best_time(read, repeats=2)


def mixing(table, batches):
    """Distinct 5 min stretches in a batch, and the share of pairs in one that lie in the same."""
    stretch = table.groupby(["patient", "recording", table["offset_s"] // 300]).ngroup().to_numpy()
    counts = [np.unique(stretch[rows], return_counts=True)[1] for rows in batches[:-1]]
    pairs = [(n * (n - 1)).sum() / (BATCH * (BATCH - 1)) for n in counts]
    return np.mean([len(n) for n in counts]), 100 * np.mean(pairs)


def speed(source, store):
    windows = eegstore.windows(store, window_s=WINDOW_S)
    n_bytes = len(windows) * len(windows.channels) * WINDOW_S * RATE * 2
    show("the store's windows, in pools", n_bytes / POOL_MB / 1e6, at_least=10)
    rival = mne_rate(source)
    show("MNE, random windows", rival, "/CPU s")
    rate = len(windows) / best_time(lambda: epoch(windows, shuffle=True), repeats=2)
    batches = epoch(windows, shuffle=True)
    show("shuffled batches", rate, "/CPU s")
    show("  times MNE", rate / rival, at_least=4)
    perfect = np.array_split(
        np.random.default_rng(0).permutation(len(windows)), range(BATCH, len(windows), BATCH)
    )
    for name, order in (("these batches", batches), ("a perfect shuffle", perfect)):
        distinct, neighbours = mixing(windows.table, order)
        show(f"  {name}: distinct 5 min stretches in {BATCH}", distinct)
        show(f"  {name}: pairs from one stretch", neighbours, "%")
    place = pd.Series(np.concatenate(batches))
    show("  rank correlation of delivery with time", place.corr(place.index.to_series()))
    filtered = eegstore.windows(store, window_s=WINDOW_S, mains=60, highpass_hz=0.5)
    for name, own, shuffle in (
        ("in order", windows, False),
        ("shuffled, filtered", filtered, True),
    ):
        epoch(own[:100])
        began = time.process_time()
        epoch(own, shuffle=shuffle)
        show(name, len(own) / (time.process_time() - began), "/CPU s")


def slices(_, store):
    """It uses only what eegstore 0.1 had, so that the two can be compared."""
    opened, rng = eegstore.open(store), np.random.default_rng(0)
    starts = rng.uniform(0, FILE_S - WINDOW_S, max(2, N_READS // 20))
    signal = opened.signal("p0", "r0")

    def read(signal_of):
        for start in starts:
            signal_of().sel(time=slice(start, start + WINDOW_S)).to_numpy()

    kept, anew = (lambda: signal), (lambda: opened.signal("p0", "r0"))
    for name, signal_of in (("of an open signal", kept), ("through store.signal", anew)):
        seconds = best_time(lambda signal_of=signal_of: read(signal_of))
        show(f"one random slice {name}", 1e3 * seconds / len(starts), "CPU ms")


def memory(_, store):
    """With a pool that the smaller cohort fills more than twice."""
    peaks = []
    for n_files in (1, 2) if QUICK else (4, 40):
        command = [sys.executable, "-m", "benchmarks.windows", *sys.argv[1:]]
        environment = {**os.environ, "WINDOWS_PEAK_OF": f"{store}-{n_files}"}
        write_corpus(folder := store.parent / f"source-{n_files}", n_files, FILE_S // 2)
        eegstore.ingest(folder, environment["WINDOWS_PEAK_OF"], workers=0)
        printed = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
        peaks.append(float(printed))
        show(f"peak memory but for the table, {n_files} recordings", peaks[-1], "MB")
    show("  growth", 100 * (peaks[1] / peaks[0] - 1), "%", at_most=10)


def print_peak(store):
    windows = eegstore.windows(store, window_s=WINDOW_S)
    for _ in windows.batches(BATCH, shuffle=True, seed=0, pool_mb=POOL_MB / 4):
        pass
    print(peak_mb() - windows.table.memory_usage(deep=True).sum() / 1e6)


def s3(source, store):
    from benchmarks.proxy import Proxy
    from cluster.local import S3Server

    with S3Server(store.parent / "s3") as server, Proxy(server) as proxy:
        os.environ.update(proxy.environment)
        eegstore.ingest(source, "s3://eeg/store", workers=0)
        windows = eegstore.windows("s3://eeg/store", window_s=WINDOW_S)
        epoch(windows[:100])
        proxy.delay_s.value = 0.03
        batches = windows.batches(BATCH, shuffle=True, seed=0, pool_mb=POOL_MB)
        began = time.perf_counter()
        next(batches)
        show(
            "S3 with 30 ms: the first batch, which fills the pool", time.perf_counter() - began, "s"
        )
        began, used, requests = time.perf_counter(), time.process_time(), proxy.requests.value
        count = sum(len(rows) for _, rows in islice(batches, 80))
        show("  then", count / (time.perf_counter() - began), "windows/s")
        show("  for each processor second", count / (time.process_time() - used), "windows")
        show("  requests for each window", (proxy.requests.value - requests) / count)
        batches.close()


def main(folder):
    parts = [part for part in (speed, slices, memory, s3) if part.__name__ in sys.argv]
    source, store = folder / "source", folder / "store"
    n_files = 1 if parts == [slices] else min(12, N_FILES) if parts == [s3] else N_FILES
    if parts != [memory]:
        write_corpus(source, n_files, FILE_S)
    if parts not in ([memory], [s3]):
        eegstore.ingest(source, store, workers=0)
    for part in parts or (speed, slices, memory, s3):
        part(source, store)


if __name__ == "__main__":
    if measured := os.environ.get("WINDOWS_PEAK_OF"):
        print_peak(measured)
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
