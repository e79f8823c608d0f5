"""Find spikes in continuous signal: candidates first, then a verdict on their descriptors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.features.kernels.filters import Doubles
from eegstore.spikes.candidates import candidates
from eegstore.spikes.descriptors import HALF_EPOCH, describe
from eegstore.spikes.preprocess import FILTER_REACH, Grid, Singles, band_pass
from eegstore.spikes.rule import default_rule
from eegstore.spikes.salience import salience

Scores = NDArray[np.floating[Any]]
# From (event, descriptor) to scores between 0 and 1. A spike scores the cutoff or more.
Scorer = Callable[[Doubles], Scores]

VERSION = "2"  # change it with anything that changes which spikes are found, or their values
CUTOFF = 0.5
REACH = HALF_EPOCH + FILTER_REACH  # samples at 200 Hz that a verdict needs on each side of a peak
MARGIN_S = 1.6  # that, the resampling filter and the test for flatness, at any rate


@dataclass(frozen=True)
class FoundSpikes:
    """The spikes of some stretch, in order of channel and time. Positions are at 200 Hz."""

    rows: NDArray[np.int64]
    points: NDArray[np.int64]  # (spike, 3): onset, peak and offset, from the segment's start
    amplitudes: Singles  # of the filtered peak, with its sign
    scores: Scores
    descriptors: Doubles
    waveforms: Singles  # (spike, 201) around the peak, not filtered, less their median
    searched: NDArray[np.bool_]  # (channel, sample): where a peak could have been found


def search(
    samples: Doubles,
    origin: int,
    grid: Grid,
    first: int,
    stop: int,
    model: Scorer | None = None,
    cutoff: float = CUTOFF,
) -> FoundSpikes:
    """The spikes that peak at the 200 Hz samples ``[first, stop)`` of a segment.

    `samples` is (channel, sample) in µV, from the segment's sample `origin` on. It must hold
    `MARGIN_S` more at each end, as far as the segment does. Without a `model`, the default rule
    judges.
    """
    wide = grid.resample(samples, origin, first - REACH, stop + REACH)
    filtered = band_pass(wide)
    rows, peaks, muscle, searched = candidates(wide, filtered)
    epochs = _epochs(filtered, rows, peaks)
    morphology = describe(epochs, with_statistics=model is not None)
    if model is None:
        signs = np.sign(epochs[:, HALF_EPOCH])
        scores: Scores = default_rule(morphology.values, salience(wide, rows, peaks, signs), muscle)
    else:
        scores = model(morphology.values)
    kept = (morphology.flaws == 0) & (scores >= cutoff)
    waveforms = _epochs(wide, rows[kept], peaks[kept] + FILTER_REACH)
    return FoundSpikes(
        rows[kept],
        morphology.points[kept] + (first - HALF_EPOCH + peaks[kept, None]),
        epochs[kept, HALF_EPOCH],
        scores[kept],
        describe(epochs[kept]).values,
        waveforms - np.median(waveforms, axis=1, keepdims=True),
        searched,
    )


def _epochs(signal: Singles, rows: NDArray[np.int64], peaks: NDArray[np.int64]) -> Singles:
    epochs = np.lib.stride_tricks.sliding_window_view(signal, 2 * HALF_EPOCH + 1, axis=1)
    return epochs[rows, peaks - HALF_EPOCH]
