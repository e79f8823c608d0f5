"""EDF into a store, against MNE merely loading the same files. Real EEG, CPU time, one core.

python -m benchmarks.ingest
"""

import shutil
import tempfile
from datetime import datetime, timedelta
from functools import partial
from pathlib import Path

import edfio
import mne

import eegstore
from benchmarks.measure import QUICK, RATE, best_time, real_eeg, show

N_FILES, SECONDS = (2, 60) if QUICK else (6, 3600)
N_SMALL_FILES = 20 if QUICK else 1000


def write_source(folder, samples, gain, n_files, *, plus=False):
    """Consecutive files of one patient; EDF+ has a time stamp in every record."""
    (folder / "p").mkdir(parents=True)
    (folder / "seizures.csv").write_text("patient,onset,end\n")
    signals = [
        edfio.EdfSignal(
            row * gain,
            RATE,
            label=f"G{number}",
            physical_dimension="uV",
            physical_range=(-32768 * gain, 32767 * gain),
        )
        for number, row in enumerate(samples, 1)
    ]
    edf = edfio.Edf(signals, annotations=[] if plus else None)
    for number in range(n_files):
        start = datetime(2020, 2, 3) + number * timedelta(seconds=edf.duration)
        edf.startdate, edf.starttime = start.date(), start.time()
        edf.write(folder / f"p/{number:05}.edf")
    return folder


def ingest_anew(source, store):
    # Both sides then reuse memory: in a virtual machine, a page's first use can cost tenfold.
    shutil.rmtree(store, ignore_errors=True)
    eegstore.ingest(source, store, workers=0)


def load_with_mne(source):
    for file in source.glob("p/*.edf"):
        mne.io.read_raw_edf(file, preload=True, verbose="error")


def main():
    samples, gain = real_eeg(SECONDS)
    n_samples = N_FILES * samples.size
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch) / "store"
        for name, plus in (("EDF", False), ("EDF+", True)):
            source = write_source(Path(scratch) / name, samples, gain, N_FILES, plus=plus)

            ours = best_time(partial(ingest_anew, source, store))
            theirs = best_time(partial(load_with_mne, source))
            show(f"{name} → store", 1e9 * ours / n_samples, "ns/sample")
            show(f"{name} loaded by MNE", 1e9 * theirs / n_samples, "ns/sample")
            show(f"{name} → store, against MNE's load", ours / theirs, "×", at_most=2)
            shutil.rmtree(source)
        stored_bytes = eegstore.info(store)["signal_bytes"]
        show(
            "16-bit samples against their size in the store",
            2 * n_samples / stored_bytes,
            "×",
            at_least=1.8,
        )

        source = write_source(Path(scratch) / "small", samples[:, :RATE], gain, N_SMALL_FILES)
        shutil.rmtree(store)
        again = best_time(lambda: eegstore.ingest(source, store, workers=0))
        show("A run with nothing to do", 1e6 * again / N_SMALL_FILES, "µs/file")


if __name__ == "__main__":
    main()
