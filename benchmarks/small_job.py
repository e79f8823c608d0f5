"""The commands on one hour of EEG: by default, against --workers 0 and a local cluster."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.corpus import write_corpus
from benchmarks.measure import QUICK, show

WAYS = {"by default": [], "--workers 0": ["--workers", "0"], "--workers 2": ["--workers", "2"]}


def seconds(folder, flags):
    store = folder / "store"
    shutil.rmtree(store, ignore_errors=True)
    began = time.perf_counter()
    for command in (["ingest", folder / "source", store], ["features", store, "--mains", "60"]):
        whole = [sys.executable, "-m", "eegstore", *command, *flags]
        subprocess.run(whole, check=True, capture_output=True)
    return time.perf_counter() - began


def main(folder):
    write_corpus(folder / "source", 1, 10 if QUICK else 3600)
    seconds(folder, [])  # compiles
    runs = [{way: seconds(folder, WAYS[way]) for way in WAYS} for _ in range(1 if QUICK else 3)]
    best = {way: min(run[way] for run in runs) for way in WAYS}
    for way, elapsed in best.items():
        show(f"ingest and features of one hour, {way}", elapsed, "s")
    show("default against --workers 0", best["by default"] / best["--workers 0"], "×", at_most=1.1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
