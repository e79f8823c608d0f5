"""The default verdict on a candidate, for when there is no trained model."""

import numpy as np

from eegstore.features.kernels.filters import Doubles
from eegstore.spikes.descriptors import NAMES

# Fixed on the tuning part of benchmarks/spikes.py. Do not adjust them on its held-out part.
LIMIT = 3.7
FLOOR_UV = 20.0  # on a quiet channel, a ripple stands out as much as a spike does elsewhere
MUSCLE_WEIGHT = 10.0
SHORTEST_BASE = 5  # samples between the crossings, which lie outside a wave of 20 ms


def default_rule(descriptors: Doubles, salience: Doubles, muscle: Doubles) -> Doubles:
    """Scores of (event, descriptor): 0.5 or more if a wave is salient, high and free of muscle."""
    value = dict(zip(NAMES, descriptors.T, strict=True))
    peak = np.maximum(value["Amax_pts"], -value["Bmin_pts"])
    strength = salience * peak / (peak + FLOOR_UV) * np.maximum(1 - MUSCLE_WEIGHT * muscle, 0)
    return np.where(value["dbase"] < SHORTEST_BASE, 0.0, strength / (strength + LIMIT))
