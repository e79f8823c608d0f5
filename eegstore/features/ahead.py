"""Run every feature kernel once, so that its machine code is on disk before it is needed."""

import numpy as np

from eegstore.features import registry
from eegstore.features.arrays import compute_features
from eegstore.features.kernels import burg

STORED_TYPES = ("int16", "int32", "float32", "float64")


def compile_features() -> None:
    samples = np.random.default_rng(0).normal(0, 50, (2, 256 * 20))
    for dtype in STORED_TYPES:
        for mains in (50, None):
            compute_features(samples.astype(dtype), 256, mains=mains)
    # A window whose length has a large prime factor, and a signal too smooth for the quick fit.
    compute_features(samples, 173.61, resample_hz=199)
    burg.by_filtering(samples[0].copy(), samples[0].copy())
    compute_features(samples, 256, features=tuple(registry.BUILT_IN))
