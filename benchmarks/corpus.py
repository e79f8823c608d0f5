"""EDF files of real EEG, and clusters that are ready to be timed."""

import os
import time
from contextlib import contextmanager
from datetime import datetime, timedelta

import edfio
from distributed import Client

import eegstore
from benchmarks.kernel import eeg_at
from cluster.local import DaskCluster


def write_corpus(folder, n_files, seconds, rate=256, n_channels=23):
    """Patients of up to 24 consecutive files. Returns the number of samples."""
    counts, gain = eeg_at(rate, seconds, n_channels)
    ranges = {
        "physical_range": (round(-32768 * gain), round(32767 * gain)),
        "physical_dimension": "uV",
    }
    signals = [
        edfio.EdfSignal.from_digital(row, rate, label=f"EEG E{number}", **ranges)
        for number, row in enumerate(counts)
    ]
    for number in range(n_files):
        start = datetime(2020, 1, 1) + timedelta(seconds=number * (seconds + 5))
        path = folder / f"p{number // 24}" / f"r{number}.edf"
        path.parent.mkdir(parents=True, exist_ok=True)
        recording = edfio.Recording(startdate=start.date())
        edfio.Edf(signals, recording=recording, starttime=start.time()).write(path)
    (folder / "seizures.csv").write_text("patient,onset,end\n")
    os.sync()  # or the kernel would write these files out while something is being timed
    return n_files * counts.size


@contextmanager
def warm_cluster(folder, n_workers, environment=None):
    """Real worker processes that have imported eegstore and loaded its kernels."""
    with DaskCluster(folder / "dask", n_workers, environment) as cluster:
        with Client(cluster.address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(n_workers)
        write_corpus(folder / "warm", 4 * n_workers, 60)
        eegstore.ingest(folder / "warm", folder / "warm-store", scheduler=cluster.address)
        eegstore.extract_features(folder / "warm-store", mains=60, scheduler=cluster.address)
        yield cluster


def timed(command, *arguments, **options):
    """Wall-clock seconds of a command that must succeed and find work to do."""
    began = time.perf_counter()
    result = command(*arguments, **options)
    elapsed = time.perf_counter() - began
    assert result.n_done, result
    assert not result.failures, result
    return elapsed


def timed_features(store, **execution):
    """Time the default features, then delete them, so that they can be timed again."""
    elapsed = timed(eegstore.extract_features, store, mains=60, **execution)
    eegstore.clean(store, feature_sets="default")
    return elapsed
