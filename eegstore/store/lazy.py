"""Signals and features as lazy, labelled arrays."""

import math
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from eegstore.cohort.recording import DUPLICATE, Recording
from eegstore.store import layout
from eegstore.store.features import PatientFeatures
from eegstore.store.sample_index import SampleIndex, SampleTimes
from eegstore.store.signal_view import SignalVariable, SignalView
from eegstore.store.signals import SignalReader

_BLOCK_BYTES = 64 * 2**20
_SIGNALS_KEPT = 256
_signals: dict[Hashable, xr.DataArray] = {}


class _Sliceable:
    """What Dask reads its blocks from. It passes simple selections on, to fetch less still."""

    def __init__(
        self, read: Callable[..., NDArray[Any]], shape: tuple[int, ...], dtype: type
    ) -> None:
        self._read, self.shape, self.ndim, self.dtype = read, shape, len(shape), np.dtype(dtype)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        key = (*(key if isinstance(key, tuple) else (key,)), *[slice(None)] * self.ndim)
        picked = [range(size)[index] for size, index in zip(self.shape, key, strict=False)]
        ranges = [range(p, p + 1) if isinstance(p, int) else p for p in picked]
        shape = [len(p) for p in picked if isinstance(p, range)]
        if not all(ranges):
            return np.empty(shape, self.dtype)
        return self._read(*ranges).reshape(shape)

    def lazily(self, chunks: Any, *identity: Any) -> Any:
        return dask.array.from_array(
            self,
            chunks=chunks,
            name=f"eegstore-{layout.digest(*identity)}",
            meta=np.empty((0,) * self.ndim, self.dtype),
            fancy=False,
        )


def signal_array(
    reader: SignalReader, patient: str, recording: Recording, only: str | None
) -> xr.DataArray:
    """Labelling an array takes as long as reading a slice of it, so the last few are kept."""
    key = reader.location, reader.sharding, patient, recording, only
    if (array := _signals.get(key)) is None:
        if len(_signals) >= _SIGNALS_KEPT:
            _signals.clear()
        array = _signals[key] = _signal_array(reader, patient, recording, only)
    # A deep copy would spend most of its time on the indexes, which nothing can change.
    own = array.copy(deep=False, data=array.data.copy())
    for name in ("label", "kind", "unit"):
        labels = own.coords.variables[name]
        labels.data = labels.data.copy()
    return own


def _signal_array(
    reader: SignalReader, patient: str, recording: Recording, only: str | None
) -> xr.DataArray:
    group = reader.group
    rows = [
        row
        for row, c in enumerate(group.channels)
        if (c.name == only if only else c.kind != DUPLICATE)
    ]
    channels = [group.channels[row] for row in rows]
    data = SignalView(reader, np.array(rows, np.intp), range(reader.sharding.length)).lazily()
    runs = recording.runs(group.rate, with_repeated=True)
    index = SampleIndex.of(SampleTimes.of(runs, float(group.rate), recording.start))
    units = {channel.unit for channel in channels}
    array = xr.DataArray(
        data,
        dims=("channel", "time"),
        coords={
            "channel": [channel.name for channel in channels],
            "label": ("channel", [channel.label for channel in channels]),
            "kind": ("channel", [channel.kind for channel in channels]),
            "unit": ("channel", [channel.unit for channel in channels]),
        },
        name="signal",
        attrs={
            "patient": patient,
            "recording": recording.name,
            "start": recording.start.isoformat() if recording.start else "unknown",
            "sampling_rate": float(group.rate),
            "units": units.pop() if len(units) == 1 else "see the coordinate 'unit'",
        },
    ).assign_coords(xr.Coordinates.from_xindex(index))
    array["time"].attrs["units"] = "s"
    # The constructor would make a plain variable of it.
    return array._replace(SignalVariable(array.dims, data, array.attrs))


def feature_data(features: PatientFeatures, channels: Sequence[str], names: Sequence[str]) -> Any:
    """A Dask array (window, channel, feature) on the given labels."""
    shape = (features.n_windows, len(channels), len(names))
    windows = max(1, _BLOCK_BYTES // (4 * max(1, math.prod(shape[1:]))))
    read = partial(_read_features, features, channels, names)
    return _Sliceable(read, shape, np.float32).lazily(
        (windows, -1, -1), features.location, features.fingerprint, channels, names
    )


def _read_features(
    features: PatientFeatures,
    all_channels: Sequence[str],
    all_names: Sequence[str],
    times: range,
    channels: range,
    names: range,
) -> Any:
    first, last = sorted((times[0], times[-1]))
    picked = [all_channels[i] for i in channels], [all_names[i] for i in names]
    return features.read(first, last + 1, *picked)[:: times.step]


def feature_array(features: PatientFeatures) -> xr.DataArray:
    windows = features.windows
    return xr.DataArray(
        feature_data(features, features.channels, features.names),
        dims=("time", "channel", "feature"),
        coords={
            "time": windows["time"].to_numpy(),
            "recording": ("time", windows["recording"].to_numpy(object)),
            "offset_s": ("time", windows["offset_s"].to_numpy()),
            **feature_labels(features, features.channels, features.names),
        },
        name="features",
        attrs={"patient": features.patient.name, **set_attributes(features)},
    )


def feature_labels(
    features: PatientFeatures, channels: Sequence[str], names: Sequence[str]
) -> dict[str, Any]:
    units = {n: unit for family in features.definition.families for n, unit in family.units.items()}
    return {
        "channel": np.array(channels, dtype=object),
        "feature": np.array(names, dtype=object),
        "unit": ("feature", np.array([units.get(name, "") for name in names], dtype=object)),
    }


def set_attributes(features: PatientFeatures) -> dict[str, Any]:
    definition = features.definition
    return {
        "feature_set": definition.name,
        "window_s": definition.window_s,
        "step_s": definition.step_s,
    }


def envelope_array(features: xr.DataArray) -> xr.DataArray:
    """Unfold features named "<band>_lower", "<band>_upper", in that order, into two axes."""
    bands = [str(name).removesuffix("_lower") for name in features["feature"].to_numpy()[::2]]
    frame = features.isel(feature=0, drop=True)
    return xr.DataArray(
        features.data.reshape(*frame.shape, len(bands), 2),
        dims=("time", "channel", "band", "margin"),
        coords=frame.coords,
        name="envelopes",
        attrs={**features.attrs, "units": "µV"},
    ).assign_coords(band=bands, margin=["lower", "upper"])
