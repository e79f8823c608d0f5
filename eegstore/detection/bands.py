"""The db4 wavelet bands of epochs, a vector of epochs at a time.

At a fixed length, a band's coefficients and its reconstruction are banded matrices. PyWavelets
supplies them, so the edges are exactly those of its symmetric extension.
"""

from functools import cache
from typing import Literal, NamedTuple

import numpy as np
import pywt
from numpy.typing import NDArray

from eegstore.compiled import compiled
from eegstore.detection.epochs import LENGTH, Singles
from eegstore.features.kernels.lanes import SINGLES, load, store

# 50–100, 25–50, 12.5–25, 6.25–12.5, 3.125–6.25 and 0–3.125 Hz
Band = Literal["d1", "d2", "d3", "d4", "d5", "a5"]


class Banded(NamedTuple):
    """A matrix by the stretch of each row that is not zero."""

    weights: Singles  # (row, width)
    starts: NDArray[np.int64]


@cache
def matrices(band: Band) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Analysis (coefficient, sample) and synthesis (sample, coefficient) of the band alone."""
    approximation, lengths = np.eye(LENGTH), []
    for _ in range(int(band[1])):
        lengths.append(len(approximation))
        approximation, detail = pywt.dwt(approximation, "db4", "symmetric", axis=0)
    unit = np.eye(len(detail))
    parts = (None, unit) if band[0] == "d" else (unit, None)
    for length in reversed(lengths):
        synthesis = pywt.idwt(*parts, "db4", "symmetric", axis=0)[:length]
        parts = (synthesis, None)
    return detail if band[0] == "d" else approximation, synthesis


@cache
def operators(band: Band) -> tuple[Banded, Banded]:
    analysis, synthesis = matrices(band)
    return _banded(analysis), _banded(synthesis)


def _banded(matrix: NDArray[np.float64]) -> Banded:
    used = matrix != 0
    firsts, ends = used.argmax(axis=1), matrix.shape[1] - used[:, ::-1].argmax(axis=1)
    width = (ends - firsts).max()
    starts = np.minimum(firsts, matrix.shape[1] - width)
    weights = np.take_along_axis(matrix, starts[:, None] + np.arange(width), axis=1)
    return Banded(weights.astype(np.float32), starts.astype(np.int64))


def to_bundles(epochs: Singles) -> Singles:
    """From (epoch, sample) to (bundle, sample, lane), the last bundle filled up with zeros."""
    padded = np.pad(epochs, ((0, -len(epochs) % SINGLES), (0, 0)))
    return np.ascontiguousarray(padded.reshape(-1, SINGLES, epochs.shape[1]).transpose(0, 2, 1))


def from_bundles(bundles: Singles, n_epochs: int) -> Singles:
    return bundles.transpose(0, 2, 1).reshape(-1, bundles.shape[1])[:n_epochs]


@compiled
def applied(matrix: Banded, bundles: Singles) -> Singles:
    out = np.empty((len(bundles), len(matrix.starts), SINGLES), np.float32)
    for index in range(len(bundles)):
        multiply(matrix, bundles[index], out[index])
    return out


@compiled
def multiply(matrix: Banded, source: Singles, target: Singles) -> None:
    """``target = matrix @ source`` for one bundle."""
    weights, starts = matrix
    for row in range(len(starts)):
        at = starts[row] * SINGLES
        total = load(source, at) * weights[row, 0]
        for tap in range(1, weights.shape[1]):
            total = total + load(source, at + tap * SINGLES) * weights[row, tap]
        store(target, row * SINGLES, total)
