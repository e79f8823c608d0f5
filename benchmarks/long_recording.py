"""One recording of 96 h, 23 channels at 256 Hz: two workers against one, and the seams."""

import os
import tempfile
import time
from pathlib import Path

import numpy as np
from distributed import Client

import eegstore
from benchmarks.corpus import timed, timed_features, warm_cluster, write_corpus
from benchmarks.measure import QUICK, peak_mb, show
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


def measure(n_workers, folder):
    """Seconds of ingest and of features, and the busiest worker's processor time and memory."""
    store = folder / f"store-{n_workers}"
    with (
        warm_cluster(folder / str(n_workers), n_workers) as cluster,
        Client(cluster.address, set_as_default=False) as client,
    ):
        before = client.run(time.process_time)
        ingest_s = timed(eegstore.ingest, folder / "source", store, scheduler=cluster.address)
        os.sync()
        features_s = timed_features(store, scheduler=cluster.address)
        busiest_s = max(s - before[worker] for worker, s in client.run(time.process_time).items())
        peak = max(client.run(peak_mb).values())
    show(f"{n_workers} worker(s): ingest", ingest_s, "s")
    show("  features", features_s, "s")
    show("  processor time of the busiest", busiest_s, "s")
    show("  peak memory", peak, "MB", at_most=500)
    return ingest_s + features_s, busiest_s


def cube(store):
    eegstore.extract_features(store, mains=60, workers=0)
    values = eegstore.open(store).cube().values
    eegstore.clean(store, feature_sets="default")
    return values


def main(folder):
    write_corpus(folder / "source", 1, 60 if QUICK else 3600)
    lengthen(folder / "source/p0/r0.edf", 2 if QUICK else 96)
    on_the_clock, busiest = np.divide(measure(1, folder), measure(2, folder))
    show("two workers against one", on_the_clock, "×", at_least=1.7)
    show("  by the busiest worker's processor time", busiest, "×")
    in_parts = cube(folder / "store-2")
    task.PART_SAMPLES = np.inf
    whole = cube(folder / "store-2")
    with np.errstate(all="ignore"):
        change = np.nanmax(np.abs(in_parts - whole) / np.abs(whole))
    show("largest relative change against one pass", change, at_most=1e-4)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
