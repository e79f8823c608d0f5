"""The time that a first ``features`` run loses to compiling, on ten minutes of real EEG.

Give the folder of another checkout of eegstore to compare with it.
"""

import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.corpus import write_corpus
from benchmarks.measure import show


def seconds(checkout, cache, *arguments):
    """Wall-clock and CPU time of a command."""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(checkout)}
    command = [sys.executable, "-m", "eegstore", *arguments, "--workers", "0"]
    before, began = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(command, env=environment, cwd=checkout, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.perf_counter() - began, sum(after[:2]) - sum(before[:2])


def lost_s(checkout, source):
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), []
        # As pip leaves it: with bytecode, and without machine code.
        shutil.copytree(
            checkout / "eegstore", folder / "eegstore", ignore=shutil.ignore_patterns("__pycache__")
        )
        subprocess.run([sys.executable, "-m", "compileall", "-q", folder], check=True)
        for store in ("first", "second"):
            seconds(folder, folder / "cache", "ingest", source, folder / store)
            times.append(seconds(folder, folder / "cache", "features", folder / store))
    wall, cpu = (first - second for first, second in zip(*times, strict=True))
    show(f"{checkout}: first run", times[0][0], "s")
    show("  lost to compiling", wall, "s")
    show("  the same in CPU time", cpu, "s")
    return cpu


def main():
    with tempfile.TemporaryDirectory() as source:
        write_corpus(Path(source), 1, 600)
        ours = lost_s(Path(__file__).parents[1], source)
        for other in (word for word in sys.argv[1:] if not word.startswith("--")):
            theirs = lost_s(Path(other).resolve(), source)
            show("CPU time lost, against that checkout", ours / theirs, "×", at_most=0.333)


if __name__ == "__main__":
    main()
