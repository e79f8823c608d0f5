"""Features of an array in memory."""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegstore.errors import InputError
from eegstore.features import pipeline, registry
from eegstore.features.family import Family
from eegstore.features.montage import Montage, build_montage
from eegstore.features.settings import FeatureSet

if TYPE_CHECKING:
    import xarray as xr


def compute_features(
    samples: ArrayLike,
    rate: float,
    *,
    mains: int | str | None = 50,
    channels: Sequence[str] | None = None,
    **settings: Any,
) -> "xr.DataArray":
    """Features of one continuous stretch of signal, exactly as a store would hold them.

    Parameters
    ----------
    samples
        (channel, sample) in µV. NaN marks a missing sample, and makes its window NaN.
    rate
        Sampling rate in Hz.
    mains
        Frequency of the notch: 50, 60, or None for no notch.
    channels
        A name for each row; by default their numbers.
    **settings
        Any other field of `FeatureSet`, such as ``window_s`` or ``features``.

    Returns
    -------
    xarray.DataArray
        float32 (time, channel, feature), with `time` the window's start in seconds. Values that
        are undefined, as on a flat window, are NaN.

    Examples
    --------
    >>> import numpy as np
    >>> samples = np.random.default_rng(0).normal(0, 20, (2, 60 * 256))
    >>> eegstore.compute_features(samples, 256, mains=50).shape
    (12, 2, 22)
    """
    import xarray as xr

    array = np.asarray(samples)
    if array.ndim != 2 or not len(array) or array.dtype.kind not in "fiu":
        raise InputError(f"samples must be numbers shaped (channel, sample), not {array.shape}.")
    if not 0 < rate < np.inf:
        raise InputError(f"rate is {rate}; give the sampling rate in Hz.")
    names = [str(row) for row in range(len(array))] if channels is None else list(channels)
    if len(set(names)) != len(array) or len(names) != len(array):
        raise InputError(f"channels must give each of the {len(array)} rows a name of its own.")
    settings["mains"] = 50 if mains == "auto" else mains
    chosen = FeatureSet(**settings)
    exact_rate = Fraction(rate).limit_denominator(10**6)
    windowing, montage = (
        pipeline.Windowing.of(chosen, exact_rate),
        build_montage(chosen.montage, names),
    )
    if array.shape[1] < len(array) and not windowing.count(array.shape[1]):
        raise InputError(f"samples has shape {array.shape}: transpose it to (channel, sample).")
    families = registry.resolve(chosen)
    values = family_values(array, exact_rate, chosen, montage, families)
    features = [name for family in families for name in family.names_for(montage.channels)]
    return xr.DataArray(
        values,
        dims=("time", "channel", "feature"),
        coords={
            "time": np.arange(len(values)) * windowing.step / windowing.rate,
            "channel": list(montage.channels),
            "feature": features,
        },
        name="features",
    )


def family_values(
    samples: NDArray[Any],
    rate: Fraction,
    settings: FeatureSet,
    montage: Montage,
    families: Sequence[Family],
) -> NDArray[np.float32]:
    windowing = pipeline.Windowing.of(settings, rate)
    n_samples = pipeline.resampled_length(samples.shape[1], rate, settings)
    ends = np.cumsum([0, *(len(family.names_for(montage.channels)) for family in families)])
    out = np.empty((windowing.count(n_samples), len(montage.channels), ends[-1]), np.float32)
    gain, offset = np.ones(len(samples)), np.zeros(len(samples))
    for unfiltered in {family.unfiltered for family in families}:
        alike = {i: family for i, family in enumerate(families) if family.unfiltered == unfiltered}
        inputs = settings.without_filters() if unfiltered else settings
        source = pipeline.SignalSource(_chunks(samples), rate, gain, offset, inputs)
        done = 0
        for block in pipeline.blocks([source], n_samples, windowing, montage, [*alike.values()]):
            for i, family in alike.items():
                out[done : done + block.count, :, ends[i] : ends[i + 1]] = family.compute(block)
            done += block.count
    return out


def _chunks(samples: NDArray[Any]) -> Iterator[NDArray[Any]]:
    if samples.dtype in (np.int16, np.int32, np.float32, np.float64):
        yield samples
        return
    for start in range(0, samples.shape[1], 2**16):
        yield samples[:, start : start + 2**16].astype(np.float64)
