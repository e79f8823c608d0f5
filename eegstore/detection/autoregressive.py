"""Autoregressive coefficients, for a vector of short signals at a time."""

from typing import Literal

import numpy as np

from eegstore.compiled import compiled
from eegstore.detection.epochs import Singles
from eegstore.features.kernels.lanes import SINGLES, load, store

Estimator = Literal["burg", "yule-walker"]


def coefficients(bundles: Singles, order: int, estimator: Estimator) -> Singles:
    """The aₖ of x(n) = Σ aₖ·x(n − k) + noise, as (bundle, k, lane), once the mean is taken off."""
    centred = bundles - bundles.mean(axis=1, keepdims=True)
    # Burg's lattice on a signal padded with zeros solves the Yule-Walker equations.
    padding = order if estimator == "yule-walker" else 0
    return _burg(np.pad(centred, ((0, 0), (padding, padding), (0, 0))), order)


@compiled
def _burg(bundles: Singles, order: int) -> Singles:
    out = np.zeros((len(bundles), order, SINGLES), np.float32)
    for bundle in range(len(bundles)):
        forward, backward, found = bundles[bundle], bundles[bundle].copy(), out[bundle]
        for lag in range(1, order + 1):
            shift = lag * SINGLES
            cross = energy = load(found, 0) * 0.0
            for at in range(0, forward.size - shift, SINGLES):
                ahead, behind = load(forward, at + shift), load(backward, at)
                cross, energy = cross + ahead * behind, energy + (ahead * ahead + behind * behind)
            reflection = cross * 2.0 / (energy + 1e-30)
            for at in range(0, forward.size - shift, SINGLES):
                ahead, behind = load(forward, at + shift), load(backward, at)
                store(forward, at + shift, ahead - reflection * behind)
                store(backward, at, behind - reflection * ahead)
            for low in range(0, lag // 2 * SINGLES, SINGLES):
                high = shift - 2 * SINGLES - low
                near, far = load(found, low), load(found, high)
                store(found, low, near - reflection * far)
                store(found, high, far - reflection * near)
            store(found, shift - SINGLES, reflection)
    return out
