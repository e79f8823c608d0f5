"""Stage one stretch, in a worker."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal
from threadpoolctl import threadpool_limits

from eegstore.cohort.hypnogram import version_of
from eegstore.cohort.intervals import Flags
from eegstore.files.location import Location
from eegstore.sleep.classifier import classify, epoch_edges
from eegstore.sleep.stretches import StoredExcerpt, Stretch
from eegstore.store.manifest import SignalUnit
from eegstore.store.signals import SignalReader

# YASA resamples half a day in one transform, which at 2 kHz would take several gigabytes.
_FASTEST_RATE = 512
_SAMPLES_AT_ONCE = 2**22


def stage_stretch(
    store: Location, signals: Mapping[str, SignalUnit], stretch: Stretch
) -> dict[str, Any]:
    """The stretch's entry in `Patient.staging`."""
    excerpts = [excerpt for run in stretch for excerpt in run.excerpts]
    rate = excerpts[0].rate
    factor = 1 if rate <= _FASTEST_RATE else int(rate / Fraction(_FASTEST_RATE, 2))
    edges = epoch_edges(sum(run.n_epochs for run in stretch), float(rate))
    samples, live = _samples(store, signals, excerpts, factor, edges)
    with threadpool_limits(1):
        stages, percent = classify(samples, float(rate / factor), live)
    runs, first = [], 0
    for run in stretch:
        epochs = slice(first, first := first + run.n_epochs)
        runs.append(
            {
                "recording": run.excerpts[0].recording.name,
                "offset_s": float(run.excerpts[0].offset_s),
                "stages": stages[epochs],
                "confidence": percent[epochs],
            }
        )
    return {
        "channel": excerpts[0].derivation.name,
        "recordings": {e.recording.name: version_of(e.recording) for e in excerpts},
        "runs": runs,
    }


def _samples(
    store: Location,
    signals: Mapping[str, SignalUnit],
    excerpts: list[StoredExcerpt],
    factor: int,
    edges: NDArray[np.int64],
) -> tuple[NDArray[np.float64], Flags]:
    """The derivation in µV, joined, at every `factor`th sample; and which epochs are live.

    That is judged on its channels as recorded: with a dead one, the others would still vary.
    """
    pieces, n_read, live = [], 0, np.zeros(len(edges) - 1, bool)
    for excerpt in excerpts:
        recording, chosen = excerpt.recording, excerpt.derivation
        reader = SignalReader(store, recording, signals[recording.name], chosen.group)
        rows, signs = zip(*sorted(chosen.terms), strict=True)
        active, stop = [rows.index(row) for row in chosen.active], excerpt.first + excerpt.length
        for start in range(excerpt.first, stop, _SAMPLES_AT_ONCE):
            recorded = reader.read(start, min(stop, start + _SAMPLES_AT_ONCE), rows)
            live |= _varying(recorded[active], edges - n_read)
            piece = np.array(signs) @ recorded
            skipped, n_read = -n_read % factor, n_read + len(piece)
            if factor > 1 and len(piece := piece[skipped:]):
                piece = signal.resample_poly(piece, 1, factor, padtype="edge")
            pieces.append(piece)
    return np.concatenate(pieces), live


def _varying(samples: NDArray[np.float64], edges: NDArray[np.int64]) -> Flags:
    """Whether every row varies between each edge and the next."""
    parts = (samples[:, first:stop] for first, stop in pairwise(np.maximum(edges, 0)))
    return np.array([part.size and (part != part[:, :1]).any(axis=1).all() for part in parts], bool)
