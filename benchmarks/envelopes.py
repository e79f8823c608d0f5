"""`reduce` against plain SciPy, its memory, and what the viewer sends for a week of EEG."""

import shutil
import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from playwright.sync_api import sync_playwright

import eegstore
from benchmarks.measure import QUICK, RATE, best_time, real_eeg, show
from tests.envelopes.reference import plain_margins
from tests.stores import add_signal
from tests.viewer.browsing import Browser, add_week, transfers_of_a_visit, write_busy_week

MB = 1e6


def speed(folder):
    """SciPy gets samples in memory. `reduce` also reads them from a store and writes its result."""
    samples, gain = real_eeg(120 if QUICK else 3600, 8)
    add_signal(folder / "signals", "p", "r", samples, RATE, gain=gain)
    copies = [shutil.copytree(folder / "signals", folder / f"copy{n}") for n in range(4)]
    fresh, microvolts, results = iter(copies), samples * gain, []
    ours = best_time(lambda: eegstore.reduce(next(fresh), workers=0))
    plain = best_time(lambda: results.append(plain_margins(microvolts, RATE)), repeats=2)
    stored = eegstore.open(copies[0]).envelopes("p").to_numpy()
    show("reduce, from store to store", ours / samples.size * 1e9, "ns/sample")
    show("plain SciPy, in memory", plain / samples.size * 1e9, "ns/sample")
    show("reduce against plain SciPy, per core", plain / ours, "×", at_least=3)
    difference = 100 * np.abs(stored / results[0] - 1)[2:-1].max()
    show("largest difference between them, ends aside", difference, "%", at_most=1)


def memory(folder):
    """Both lengths span several shards, of which two are held at a time."""
    peaks = []
    for hours in (0.02, 0.04) if QUICK else (3, 9):
        samples, gain = real_eeg(hours * 3600, 16)
        add_signal(folder / f"{hours}h", "p", "r", samples, RATE, gain=gain)
        tracemalloc.start()
        eegstore.reduce(folder / f"{hours}h", workers=0)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        show(f"peak allocated for one recording of {hours} h, 16 channels", peaks[-1] / MB, "MB")
    show("the longer against the shorter", peaks[1] / peaks[0], "×", at_most=1.25)


def viewer(folder):
    """The week is one hour repeated, which zips well, so the target is held to unzipped bytes."""
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        sys.exit("The viewer's benchmark needs chromium on PATH.")
    samples, gain = real_eeg(60 if QUICK else 3600, 23)
    add_week(folder / "week", "week", samples, RATE, gain=gain)
    write_busy_week(folder / "results", "week", n_spikes=1000 if QUICK else 500_000)
    with (
        sync_playwright() as playwright,
        eegstore.view(folder / "week", results=folder / "results") as running,
    ):
        quiet = ["--disable-background-networking", "--disable-component-update"]
        chromium = playwright.chromium.launch(executable_path=program, args=quiet)
        sizes = transfers_of_a_visit(Browser(chromium, running.url, width=2560), "week")
        chromium.close()
    for name, (_, unzipped) in sizes.items():
        show(f"viewer, 7 days of 23 channels: {name}", unzipped / MB, "MB")
    first, *others = sizes.values()
    sent, unzipped = (first + np.max(others, axis=0)) / MB
    show("heaviest view with an empty cache", unzipped, "MB", at_most=5)
    show("the same, zipped as it is sent", sent, "MB")
    read = sum(file.stat().st_size for file in (folder / "week").glob("features/**/features/c.*"))
    show("read from the store by the server for the whole stay", 168 * read / MB, "MB")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (speed, memory, viewer):
            part(Path(scratch))
