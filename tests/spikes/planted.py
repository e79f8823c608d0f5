"""Synthetic spikes planted in real background EEG, for the tests and the benchmark.

The default rule was fixed on the part "tuning". The part "held out" has other background, other
random draws, and two shapes that the first lacks. An earlier rule had been scored on it, and the
candidates' limit on muscle activity was set on its chewing.
"""

import tarfile
from functools import cache

import edfio
import numpy as np
import pandas as pd
from scipy import signal

from eegstore.spikes.preprocess import Grid
from eegstore.spikes.search import CUTOFF, search

BONN_RATE = 173.61
# Seconds of each clip that lie before its seizure.
CLIPS = {
    "tuning": {
        **{f"clip-cohort/chb01/chb01_{n}_onset.edf": 10 for n in ("03", "04", "15", "16")},
        "clip-cohort/chb02/chb02_16_before.edf": 10,
    },
    "held out": {
        **{f"clip-cohort/chb01/chb01_{n}_before.edf": 10 for n in ("18", "21", "26")},
        **{f"clip-cohort/chb02/chb02_{n}_before.edf": 10 for n in ("16+", "19")},
        "edf/chb01_03_NonSeizure.edf": 41,
    },
}
# Each flank, from 0 at its foot to 1 at the peak.
FLANKS = {
    "triangle": lambda u: u,
    "rounded": lambda u: np.sin(np.pi * u / 2) ** 2,
    "biphasic": lambda u: u,
    "cusp": lambda u: u**1.5,
    "triphasic": lambda u: np.sin(np.pi * u / 2),
}
SHAPES = {"tuning": list(FLANKS)[:3], "held out": list(FLANKS)}
SPIKES = {"durations_s": (0.02, 0.07)}
SHARP_WAVES = {"durations_s": (0.07, 0.2)}
SPACING_S = 3.0
TOLERANCE_S = 0.1


@cache
def bonn(folder):
    """For each of the sets A to E, (segment, sample)."""
    sets = {}
    with tarfile.open(folder / "bonn.tar.xz") as archive:
        for member in archive:
            if member.isfile() and member.name.lower().endswith(".txt"):
                values = np.array(archive.extractfile(member).read().split(), float)
                sets.setdefault(member.name.split("/")[1][0], {})[member.name] = values
    return {name: np.stack([s[file] for file in sorted(s)]) for name, s in sets.items()}


def background(folder, corpus, part):
    """Pairs of (channel, sample) in µV and rate. Bonn's segments serve as channels."""
    if corpus == "Bonn":
        half = slice(50) if part == "tuning" else slice(50, None)
        return [(bonn(folder)[name][half], BONN_RATE) for name in "AB"]
    if corpus == "Sleep":
        signals = edfio.read_edf(folder / "formats/edf/edfio/short_psg.edf").signals[:2]
        return [(np.stack([s.data for s in signals]), 100)]
    clips = []
    for name, seconds in CLIPS[part].items():
        signals = edfio.read_edf(folder / "chbmit" / name).signals[:22]  # the 23rd is a copy
        clips.append((np.stack([s.data[: seconds * 256] for s in signals]), 256))
    return clips


def waveform(t, shape, duration_s, rng):
    """A spike of height 1 at t = 0. It rises faster than it falls; half have a slow wave."""

    def wave(start, rise, fall, flank=FLANKS[shape]):
        u = np.minimum((t - start) / rise, (start + rise + fall - t) / fall)
        return flank(np.clip(u, 0, 1))

    rise = duration_s * rng.uniform(0.3, 0.5)
    fall = duration_s - rise
    out = wave(-rise, rise, fall)
    if shape in ("biphasic", "triphasic"):
        out -= rng.uniform(0.2, 0.6) * wave(fall, fall / 2, fall)
    if shape == "triphasic":
        out -= rng.uniform(0.1, 0.3) * wave(-2 * rise, rise / 2, rise / 2)
    if rng.random() < 0.5:
        slow_s = rng.uniform(0.2, 0.4)
        out += rng.uniform(0.2, 0.6) * wave(fall, slow_s / 2, slow_s / 2, FLANKS["rounded"])
    return out


def plant(samples, rate, rng, *, durations_s, heights, shapes=tuple(FLANKS), in_microvolts=False):
    """Add a spike of either sign every few seconds. Returns signal and table.

    `heights` are multiples of the channel's standard deviation between 1 and 40 Hz.
    """
    band = signal.butter(2, (1, 40), "bandpass", fs=rate, output="sos")
    units = np.ones(len(samples)) if in_microvolts else signal.sosfiltfilt(band, samples).std(1)
    out, times, rows = samples.copy(), np.arange(samples.shape[1]) / rate, []
    for row, unit in enumerate(units):
        for slot in np.arange(1.3, times[-1] - 2.3, SPACING_S):
            peak_s, duration_s = slot + rng.random(), rng.uniform(*durations_s)
            shape, height = rng.choice(shapes), rng.uniform(*heights)
            near = slice(*np.searchsorted(times, [peak_s - 1, peak_s + 1]))
            spike = waveform(times[near] - peak_s, shape, duration_s, rng)
            out[row, near] += rng.choice([-1, 1]) * height * unit * spike
            rows.append((row, peak_s, duration_s, shape, height, height * unit))
    columns = ["row", "peak_s", "duration_s", "shape", "height", "microvolts"]
    return out, pd.DataFrame(rows, columns=columns)


def detect(samples, rate, cutoff=CUTOFF):
    """Rows and peak times of the spikes in one segment, and the minutes searched per channel."""
    grid = Grid.of(rate)
    found = search(samples, 0, grid, 0, grid.count(samples.shape[1]), cutoff=cutoff)
    return found.rows, found.points[:, 1] * grid.step_s, found.searched.mean(0).sum() / 12_000


def unplanted(clips, cutoff=CUTOFF):
    """Detections a minute in the clips as they are, counted in three ways."""
    n_rows = n_moments = minutes = channel_minutes = 0
    for samples, rate in clips:
        rows, peaks_s, searched = detect(samples, rate, cutoff)
        n_rows += len(rows)
        n_moments += (np.diff(np.sort(peaks_s), prepend=-1) > TOLERANCE_S).sum()
        minutes, channel_minutes = minutes + searched, channel_minutes + searched * len(samples)
    return {
        "per channel": n_rows / channel_minutes,
        "all channels": n_rows / minutes,
        "all channels, simultaneous ones merged": n_moments / minutes,
        "channel-minutes": channel_minutes,
    }


def trial(clips, rounds, seed, cutoff=CUTOFF, **planting):
    """The planted spikes with a column `found`, and other detections per channel and minute."""
    rng, tables, n_others, minutes = np.random.default_rng(seed), [], 0, 0.0
    for samples, rate in clips * rounds:
        planted, table = plant(samples, rate, rng, **planting)
        rows, peaks_s, searched = detect(planted, rate, cutoff)
        same = (table["row"].to_numpy()[:, None] == rows) & (
            abs(table["peak_s"].to_numpy()[:, None] - peaks_s) <= TOLERANCE_S
        )
        tables.append(table.assign(found=same.any(1)))
        n_others, minutes = n_others + (~same.any(0)).sum(), minutes + searched * len(samples)
    return pd.concat(tables, ignore_index=True), n_others / minutes
