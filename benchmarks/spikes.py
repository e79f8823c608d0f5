"""The search for spikes: planted spikes, the Bonn sets, speed and memory."""

import shutil
import tempfile
import tracemalloc
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

import eegstore
from benchmarks.measure import QUICK, RATE, best_time, public_data, real_eeg, show
from eegstore.spikes import candidates
from eegstore.spikes.jobs.search import SpikeRecipe, search_orders
from eegstore.store.store import catalog_of
from tests.spikes import planted
from tests.stores import add_signal

HEIGHTS = {
    "2-4 SD": {"heights": (2, 4)},
    "4-8 SD": {"heights": (4, 8)},
    "8-12 SD": {"heights": (8, 12)},
    "20-200 µV": {"heights": (20, 200), "in_microvolts": True},
}
PARTS = [
    ("CHB-MIT", "tuning"),
    ("Bonn", "tuning"),
    ("CHB-MIT", "held out"),
    ("Bonn", "held out"),
    ("Sleep", "held out"),
]


def figures(corpus, part, heights, cutoff=0.5):
    """Percent found of each kind and height, and the detections with nothing planted."""
    clips = planted.background(public_data(), corpus, part)
    seconds = sum(samples.size / rate for samples, rate in clips)
    rounds = 1 if QUICK else round(2000 * planted.SPACING_S / seconds)
    row, seed = {}, int(part == "held out")
    for kind, durations in (("spikes", planted.SPIKES), ("sharp waves", planted.SHARP_WAVES)):
        for name in heights:
            options = {"shapes": planted.SHAPES[part], **durations, **HEIGHTS[name]}
            table, others = planted.trial(clips, rounds, seed, cutoff, **options)
            row[f"{kind} of {name}, % found"] = 100 * table["found"].mean()
            if (kind, name) == ("spikes", "4-8 SD"):
                row["  their number"] = len(table)
                row["  their median height, µV"] = table["microvolts"].median()
                row["  other detections a minute, per channel"] = others
    counts = planted.unplanted(clips, cutoff)
    if corpus == "Bonn":  # its segments are not simultaneous
        counts = {name: counts[name] for name in ("per channel", "channel-minutes")}
    return row | {f"nothing planted: {name}": value for name, value in counts.items()}


def planted_spikes():
    heights = ["4-8 SD"] if QUICK else HEIGHTS
    columns = {part: figures(*part, heights) for part in PARTS[-1 if QUICK else 0 :]}
    print(pd.DataFrame(columns).round(1).to_string(), "\n")
    print("Held-out CHB-MIT")
    chb = "CHB-MIT", "held out", ["4-8 SD"]
    cutoffs = (0.6,) if QUICK else (0.45, 0.55, 0.6)
    columns = {f"cutoff {cutoff}": figures(*chb, cutoff) for cutoff in cutoffs}
    with patch.object(candidates, "MOST_MUSCLE", np.inf):
        columns["no limit on muscle"] = figures(*chb)
    print(pd.DataFrame(columns).round(2).to_string(), "\n")


def bonn_rates():
    rows = {}
    for name in "ABCD":
        segments = planted.bonn(public_data())[name]
        found, _, minutes = planted.detect(segments, planted.BONN_RATE)
        rates = np.bincount(found, minlength=len(segments)) / minutes
        rows[f"Bonn {name}"] = {
            "spikes": len(found),
            "a minute": rates.mean(),
            "segments with any": np.count_nonzero(rates),
            "highest segment": rates.max(),
        }
    print(pd.DataFrame(rows).T.round(1).to_string(), "\n")


def speed_and_memory(folder):
    short_s, long_s = (60, 120) if QUICK else (4 * 3600, 12 * 3600)
    samples, gain = real_eeg(long_s)
    add_signal(folder / "store", "short", "r", samples[:, : short_s * RATE], gain=gain)
    add_signal(folder / "store", "long", "r", samples, gain=gain)

    def command():
        eegstore.find_spikes(folder / "store", folder / "out", patients="short", workers=0)

    def afresh():
        shutil.rmtree(folder / "out", ignore_errors=True)
        command()

    def feature():
        eegstore.compute_features(samples[:, : short_s * RATE], RATE, features=["spike_rate"])

    unit = "h/CPU-s"
    show(
        "spikes, 23 channels at 256 Hz, with the report",
        short_s / 3600 / best_time(afresh, 1),
        unit,
    )
    show("  again, with nothing to search", best_time(command, 1), "CPU-s")
    show("the feature spike_rate", short_s / 3600 / best_time(feature, 1), unit)
    catalog = catalog_of(folder / "store")
    for patient, seconds in (("short", short_s), ("long", long_s)):
        orders = search_orders(
            catalog, SpikeRecipe(catalog.location, eegstore.FeatureSet()), [patient]
        )
        tracemalloc.start()
        for order in orders:
            order.work()
        show(
            f"a worker's peak memory, {seconds / 3600:.2g} h",
            tracemalloc.get_traced_memory()[1] / 1e6,
            "MB",
        )
        tracemalloc.stop()


if __name__ == "__main__":
    planted_spikes()
    bonn_rates()
    with tempfile.TemporaryDirectory() as scratch:
        speed_and_memory(Path(scratch))
