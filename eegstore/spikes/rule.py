"""The default verdict on a candidate, for when there is no trained model."""

import numpy as np

from eegstore.features.filters import Doubles
from eegstore.spikes.descriptors import NAMES

# Fixed on the tuning part of benchmarks/spikes.py. Do not adjust them on its held-out part.
HEIGHT = 0.85
FLOOR_UV = 20.0  # on a quiet channel, a ripple stands out as much as a spike does elsewhere
SHORTEST_BASE = 5  # samples between the crossings, which lie outside a wave of 20 ms


def default_rule(descriptors: Doubles) -> Doubles:
    """Scores of (event, descriptor): 0.5 or more if the peak towers over the signal beside it."""
    value = dict(zip(NAMES, descriptors.T, strict=True))
    peak = np.maximum(value["Amax_pts"], -value["Bmin_pts"])
    flanks = (value["Amax_i"] - value["Bmin_i"] + value["Amax_f"] - value["Bmin_f"]) / 2
    score = peak / (peak + HEIGHT * (flanks + FLOOR_UV))
    return np.where(value["dbase"] < SHORTEST_BASE, 0.0, score)
