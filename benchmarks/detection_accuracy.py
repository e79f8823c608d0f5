"""The accuracy tables of docs/detection.md: Bonn, the CHB-MIT clips, and a synthetic rat."""

import logging
import tarfile
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

import eegstore
from benchmarks.measure import QUICK, public_data, show
from tests.detection import synthetic

METHODS = ("hybrid",) if QUICK else ("hybrid", "statistical", "wavelet", "autoregressive")
BONN_RATE = 173.61
EPOCH_SCORES = ["correct", "undecided", "sensitivity", "specificity", "balanced_accuracy"]


def ingest_bonn(store, n_segments=50):
    """Segments 1–50 of each set are the patient "train", and 51–100 the patient "test".

    Epochs are judged one channel at a time, so a set's segments can be one recording's channels.
    """
    segments = defaultdict(dict)
    with tarfile.open(public_data() / "bonn.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            letter, number = Path(member.name).parent.name[0], int(member.name[-7:-4])
            if (number - 1) % 50 < n_segments:
                samples = np.array(archive.extractfile(member).read().split(), np.int16)
                segments["train" if number <= 50 else "test", letter][number] = samples
    for (half, letter), own in segments.items():
        samples = np.stack([own[number] for number in sorted(own)])
        seizures = [(0, samples.shape[1] / BONN_RATE)] if letter == "E" else []
        eegstore.ingest_array(
            samples, BONN_RATE, store, patient=half, recording=letter, seizures=seizures
        )


def patients(store, out, **options):
    eegstore.detect(store, out, workers=0, **options)
    return pd.read_csv(out / "patients.csv", index_col="patient")


def percentages(table):
    return 100 * table.filter(like="epoch_").rename(columns=lambda c: c[6:])[EPOCH_SCORES]


def bonn(folder):
    ingest_bonn(folder / "bonn", 5 if QUICK else 50)
    options = {"train_on": "other-patients", "patients": "test", "mains": 50}
    rows = {m: patients(folder / "bonn", folder / "out", method=m, **options) for m in METHODS}
    table = percentages(pd.concat(rows).droplevel("patient"))
    print(f"Bonn, A–D against E, % of 1 s epochs\n{table.round(1).to_string()}")
    balanced = table["balanced_accuracy"]["hybrid"]
    show("Bonn: the hybrid's balanced accuracy", balanced, "%", at_least=95)


def clips(folder):
    eegstore.ingest(public_data() / "chbmit/clip-cohort", folder / "clips", workers=0)
    options = {"train_on": "other-seizures", "mains": 60, "patients": "chb02" if QUICK else None}
    rows = {m: patients(folder / "clips", folder / "out", method=m, **options) for m in METHODS}
    every = pd.concat(rows)
    events = every[["n_seizures", "n_detected", "n_false_detections", "latency_s"]]
    table = events.join(percentages(every)).assign(scored_s=3600 * every["scored_hours"])
    print(f"\nCHB-MIT clips, one seizure left out at a time\n{table.round(1).to_string()}")


def rat(folder):
    signal, seconds = synthetic.rat()
    eegstore.ingest_array(signal, synthetic.RATE, folder / "rat", patient="rat", recording="cage")
    counts = {"patient": "rat", "minute": np.arange(len(seconds)) + 1, "seconds": seconds}
    pd.DataFrame(counts).to_csv(folder / "counts.csv", index=False)
    options = {"method": "spike-wave", "manual_counts": folder / "counts.csv"}
    rows = {
        f"reference {reference}, at least {shortest} s": patients(
            folder / "rat", folder / "out", reference=reference, min_duration_s=shortest, **options
        )
        for reference, shortest in (("3500:3700", 0), ("auto", 0), ("3500:3700", 2))
    }
    table = pd.concat(rows).droplevel("patient")[["r_squared", "slope", "intercept_s"]]
    print(f"\nSynthetic rat, 80 minutes, seconds per minute\n{table.round(3).to_string()}")
    show("Synthetic rat: R² by the published method", table["r_squared"].iloc[0], at_least=0.95)


if __name__ == "__main__":
    logging.getLogger("eegstore").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as scratch:
        for study in (bonn, clips, rat):
            study(Path(scratch))
