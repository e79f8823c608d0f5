"""What the benchmarks share: real EEG of any size, timing, and how a result is printed."""

import os
import resource
import sys
import time
from pathlib import Path

import edfio
import numpy as np

# With --quick a benchmark only shows that it still runs; its figures mean nothing.
QUICK = "--quick" in sys.argv
RATE = 256


def public_data():
    if not (folder := os.environ.get("EEGSTORE_TEST_DATA")):
        sys.exit("Benchmarks use real EEG: set EEGSTORE_TEST_DATA (see docs/development.md).")
    return Path(folder)


def real_eeg(seconds, n_channels=23):
    """CHB-MIT clips at 256 Hz, repeated to size: int16 (channel, sample), µV per count."""
    files = sorted((public_data() / "chbmit/clip-cohort").glob("*/*.edf"))
    clips = [edfio.read_edf(file).signals for file in files]
    samples = np.concatenate([np.stack([s.digital for s in clip]) for clip in clips], axis=1)
    first = clips[0][0]
    gain = (first.physical_max - first.physical_min) / (first.digital_max - first.digital_min)
    rows = [
        np.resize(samples[row % len(samples)], int(seconds * RATE)) for row in range(n_channels)
    ]
    return np.stack(rows), gain


def best_time(work, repeats=3, clock=time.process_time):
    """Seconds of the fastest of several runs, after one to warm up. CPU time by default."""
    work()
    times = []
    for _ in range(1 if QUICK else repeats):
        began = clock()
        work()
        times.append(clock() - began)
    return min(times)


def peak_mb():
    if sys.platform == "linux":  # there, getrusage would count the parent's memory too
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1000
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def show(name, value, unit="", *, at_least=None, at_most=None):
    verdict = ""
    if at_least is not None:
        verdict = f"target ≥ {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    if at_most is not None:
        verdict = f"target ≤ {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    print(f"{name:<62} {value:>10.4g} {unit:<10} {verdict}".rstrip(), flush=True)
