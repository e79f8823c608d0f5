"""A synthetic cohort of 100 patients and 5,000 hours through to the report. Needs 12 GB of disk."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import eegstore
from benchmarks.measure import QUICK, show


def command_s(*arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "eegstore", *map(str, arguments)], check=True)
    return time.perf_counter() - began


def main(folder):
    n_patients, hours = (2, 10) if QUICK else (100, 50)
    source, out = folder / "source", folder / "out"
    eegstore.simulate(source, n_patients=n_patients, hours=hours, n_channels=2)
    show(
        f"run: {n_patients} patients, {n_patients * hours} h, 2 channels",
        command_s("run", source, "--out", out),
        "s",
    )
    show(
        "the same again, with nothing to do but the report",
        command_s("run", source, "--out", out),
        "s",
    )
    show("report.html", (out / "report.html").stat().st_size / 1e6, "MB")
    patients = pd.read_csv(out / "patients.csv")
    for strength, group in patients[patients["status"] == "evaluated"].groupby("preictal_strength"):
        found = (group["above_chance"].astype(str) == "True").sum()
        show(f"above chance, of {len(group)} synthetic patients of strength {strength:g}", found)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
