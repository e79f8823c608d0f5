"""One recording of 96 h, 23 channels at 256 Hz: two workers against one, and the seams."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

import eegstore
from benchmarks.corpus import timed, timed_features, warm_cluster, write_corpus
from benchmarks.measure import QUICK, show
from eegstore.features.jobs import task


def lengthen(path, times):
    """Repeat an EDF file's records, which needs no memory for days of samples."""
    content = path.read_bytes()
    header_bytes, n_records = int(content[184:192]), int(content[236:244])
    with path.open("r+b") as file:
        file.seek(236)
        file.write(f"{n_records * times:<8}".encode())
        file.seek(header_bytes)
        for _ in range(times):
            file.write(content[header_bytes:])
    os.sync()


def seconds_on(n_workers, folder):
    """Of ingest and of features: the better of two runs, on workers that are warm."""
    store, runs = folder / "store", []
    with warm_cluster(folder / str(n_workers), n_workers) as cluster:
        for _ in range(2):
            shutil.rmtree(store, ignore_errors=True)
            ingest_s = timed(eegstore.ingest, folder / "source", store, scheduler=cluster.address)
            os.sync()
            runs.append((ingest_s, timed_features(store, scheduler=cluster.address)))
    return np.min(runs, axis=0)


def cube(store):
    eegstore.extract_features(store, mains=60, workers=0)
    values = eegstore.open(store).cube().values
    eegstore.clean(store, feature_sets="default")
    return values


def main(folder):
    write_corpus(folder / "source", 1, 60 if QUICK else 3600)
    lengthen(folder / "source/p0/r0.edf", 2 if QUICK else 96)
    one, two = seconds_on(1, folder), seconds_on(2, folder)
    for name, alone_s, shared_s in zip(("ingest", "features"), one, two, strict=True):
        show(f"{name}: one worker", alone_s, "s")
        show(f"{name}: two workers", shared_s, "s")
    show("two workers against one", one.sum() / two.sum(), "×", at_least=1.7)
    in_parts = cube(folder / "store")
    task.PART_SAMPLES = np.inf
    whole = cube(folder / "store")
    with np.errstate(all="ignore"):
        change = np.nanmax(np.abs(in_parts - whole) / np.abs(whole))
    show("largest relative change against one pass", change, at_most=1e-4)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
