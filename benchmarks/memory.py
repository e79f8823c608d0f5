"""A worker's peak memory and its time per hour, as a recording or the cohort grows tenfold."""

import shutil
import tempfile
from pathlib import Path

from distributed import Client

import eegstore
from benchmarks.corpus import timed, warm_cluster, write_corpus
from benchmarks.measure import QUICK, peak_mb, show


def measure(folder, n_files, seconds, rate, n_channels):
    """Peak in MB of a new worker, and seconds per recorded hour, for ingest and features."""
    write_corpus(folder / "source", n_files, seconds, rate, n_channels)
    with (
        warm_cluster(folder, 1) as cluster,
        Client(cluster.address, set_as_default=False) as client,
    ):
        store, on_cluster = folder / "store", {"scheduler": cluster.address}
        elapsed = timed(eegstore.ingest, folder / "source", store, **on_cluster)
        elapsed += timed(eegstore.extract_features, store, mains=60, **on_cluster)
        peak = max(client.run(peak_mb).values())
    shutil.rmtree(folder)
    return peak, elapsed / (n_files * seconds / 3600)


def main(folder):
    cases = {
        "recording, 256 Hz × 23, 4 h": ((1, 4 * 3600, 256, 23), (1, 40 * 3600, 256, 23)),
        "recording, 1,024 Hz × 128, 10 min": ((1, 600, 1024, 128), (1, 6000, 1024, 128)),
        "cohort, 256 Hz × 23, 10 files of 1 h": ((10, 3600, 256, 23), (100, 3600, 256, 23)),
    }
    for name, sizes in {"quick": [(1, 10, 256, 2)] * 2}.items() if QUICK else cases.items():
        (small_mb, small_s), (large_mb, large_s) = (
            measure(folder / "run", *size) for size in sizes
        )
        show(f"{name}: peak", small_mb, "MB", at_most=500)
        show("  ten times larger: peak", large_mb, "MB", at_most=500)
        show("  growth of the peak", 100 * (large_mb / small_mb - 1), "%", at_most=25)
        show("  growth of the time per hour", 100 * (large_s / small_s - 1), "%", at_most=15)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
