"""Processor time and memory of the default detector, from stored samples to its report."""

import logging
import shutil
import tempfile
import time
import tracemalloc
from pathlib import Path

import eegstore
from benchmarks.measure import QUICK, RATE, real_eeg, show
from tests.stores import add_signal

# Memory levels off once a recording fills a shard of features, which 8 h do.
SHORT_H, LONG_H = (0.05, 0.1) if QUICK else (8, 24)


def features(store):
    eegstore.extract_features(store, mains=60, workers=0)


def detect(store):
    eegstore.detect(store, store.with_name("out"), mains=60, workers=0)


def stored(folder, hours):
    samples, gain = real_eeg(3600 * hours)
    add_signal(store := folder / f"{hours}h", "p", "r", samples, RATE, gain=gain, annotated=False)
    return store


def seconds(work, store):
    """On a copy, so that nothing is there from an earlier run."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(store, Path(scratch) / "store")
        began = time.process_time()
        work(copy)
        return time.process_time() - began


def peak_mb(store):
    """The most that NumPy and Python hold at once."""
    tracemalloc.start()
    seconds(detect, store)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


if __name__ == "__main__":
    logging.getLogger("eegstore").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as folder:
        short, long = (stored(Path(folder), hours) for hours in (SHORT_H, LONG_H))
        # The first round also loads the code.
        rounds = [[seconds(work, short) for work in (detect, features)] for _ in range(3)]
        ours, theirs = map(min, zip(*rounds, strict=True))
        show(f"The default detector, {SHORT_H} h of 23 channels", ours, "s")
        show("The same against the 22 features", ours / theirs, "×", at_most=2)
        show(f"Peak memory, {LONG_H} h", peak := peak_mb(long), "MB")
        show(f"The same against {SHORT_H} h", peak / peak_mb(short), "×", at_most=1.25)
