"""Ingest and features of many synthetic recordings of ten seconds, by default 5,000.

Give another count, such as 50000, and to compare, the folder of another checkout after it.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.catalog import write_recordings
from benchmarks.measure import QUICK, show


def seconds(checkout, source, store):
    """On the clock, and on the processors."""

    def used():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    os.sync()
    began, before = time.perf_counter(), used()
    for command in (["ingest", source, store], ["features", store]):
        whole = [sys.executable, "-m", "eegstore", *command]
        subprocess.run(whole, cwd=checkout, check=True, capture_output=True)
    return time.perf_counter() - began, used() - before


def main(folder, count=5000, other=None):
    count = 10 if QUICK else int(count)
    write_recordings(folder / "source", range(count))
    write_recordings(folder / "warm", range(2))
    spent = []
    for number, checkout in enumerate([Path(__file__).parents[1], *([other] if other else [])]):
        seconds(checkout, folder / "warm", folder / f"warm-{number}")  # compiles
        spent.append(seconds(checkout, folder / "source", folder / f"store-{number}"))
        show(f"{count:,} recordings: {checkout}", spent[-1][0], "s")
        show("  processor time", spent[-1][1], "s")
    if other:
        show("against the other checkout", spent[0][0] / spent[1][0], "×", at_most=0.5)
        show("  processor time", spent[0][1] / spent[1][1], "×")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *(word for word in sys.argv[1:] if word != "--quick"))
