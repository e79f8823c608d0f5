"""Real seizures that are too short alone, each spliced onto minutes of real non-ictal signal.

The label-free detector's constants were fixed on the half "development". The half "held-out"
shares no sample with it, though it does share patients.
"""

import tarfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import edfio
import numpy as np
import pandas as pd

from benchmarks.measure import public_data

BONN_RATE = 173.61
BONN_SEGMENTS = {"development": range(1, 51), "held-out": range(51, 101)}
# Each patient's seizures in turn. chb02_19 has no ictal clip, and gives background only.
CLIPS = {
    "development": ("chb01_03", "chb01_15", "chb01_18", "chb01_26", "chb02_16"),
    "held-out": ("chb01_04", "chb01_16", "chb01_21", "chb02_16+", "chb02_19"),
}
LEAD_S = 280


@dataclass(frozen=True)
class Splice:
    source: str
    name: str
    samples: np.ndarray  # (channel, sample)
    rate: float
    onset_s: float | None  # the seizure lasts from here to the end


def splices(half):
    return [*bonn(half), *clips(half)]


def joined(pieces):
    """End to end, each less its mean. Amplitudes are left as they are, so they jump at a joint."""
    return np.concatenate([piece - piece.mean(axis=1, keepdims=True) for piece in pieces], axis=1)


@cache
def _bonn_segments():
    segments = {}
    with tarfile.open(public_data() / "bonn.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            key = Path(member.name).parent.name[0], int(member.name[-7:-4])
            segments[key] = np.array([archive.extractfile(member).read().split()], float)
    return segments


def bonn(half):
    """Each ictal segment (E) after 12 interictal ones (C, D); and healthy scalp EEG (A, B)."""
    segments, numbers, rng = _bonn_segments(), BONN_SEGMENTS[half], np.random.default_rng(0)

    def drawn(letters):
        pool = [segments[letter, number] for letter in letters for number in numbers]
        return [pool[index] for index in rng.choice(len(pool), 12, replace=False)]

    for number in numbers:
        lead = joined(drawn("CD"))
        samples = joined([lead, segments["E", number]])
        yield Splice("Bonn", f"E{number}", samples, BONN_RATE, lead.shape[1] / BONN_RATE)
    for number in numbers[:20]:
        yield Splice("Bonn", f"healthy{number}", joined(drawn("AB")), BONN_RATE, None)


def clips(half):
    """Each ictal clip after the patient's non-ictal clips of this half, repeated at random."""
    folder, rng = public_data() / "chbmit/clip-cohort", np.random.default_rng(0)
    onsets = pd.read_csv(folder / "seizures.csv", parse_dates=["onset"])["onset"]
    quiet, ictal = {}, {}
    for name in CLIPS[half]:
        for file in sorted(folder.glob(f"*/{name}_*.edf")):
            edf = edfio.read_edf(file)
            samples = np.stack([signal.data for signal in edf.signals])
            offsets = (onsets - edf.startdatetime).dt.total_seconds()
            cut = max(0, round(256 * offsets[offsets.abs().idxmin()]))
            if cut > 0:
                quiet.setdefault(name[:5], []).append(samples[:, :cut])
            if cut < samples.shape[1]:
                ictal[name] = samples[:, cut:]
    for name, seizure in ictal.items():
        pool = quiet[name[:5]]
        lead = joined([pool[index] for index in rng.integers(len(pool), size=LEAD_S // 5)])
        yield Splice("CHB-MIT", name, joined([lead[:, -LEAD_S * 256 :], seizure]), 256, LEAD_S)
