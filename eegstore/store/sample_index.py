"""A time index for signals that is computed, not held: a week at 1 kHz would take 5 GB."""

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.core.indexing import IndexSelResult
from xarray.core.types import JoinOptions
from xarray.indexes import CoordinateTransform, CoordinateTransformIndex, PandasIndex

from eegstore.cohort.recording import Run

_SAME_TIME_S = 1e-9


@dataclass(frozen=True)
class SampleTimes:
    """Seconds from the recording's start, for an evenly spaced selection of stored samples."""

    firsts: tuple[int, ...]
    offsets_s: tuple[float, ...]
    rate: float
    samples: range
    start: datetime | None

    @classmethod
    def of(cls, runs: Sequence[Run], rate: float, start: datetime | None) -> "SampleTimes":
        firsts, offsets_s = zip(*((run.first, float(run.offset_s)) for run in runs), strict=True)
        return cls(firsts, offsets_s, rate, range(runs[-1].first + runs[-1].length), start)

    def at(self, positions: Any) -> NDArray[np.float64]:
        stored = self.samples.start + np.asarray(positions, dtype=np.int64) * self.samples.step
        run = np.searchsorted(self.firsts, stored, side="right") - 1
        elapsed_s = (stored - np.take(self.firsts, run)) / self.rate
        return np.asarray(np.take(self.offsets_s, run) + elapsed_s)

    def count_before(self, seconds: float) -> int:
        return bisect_left(self.samples, seconds, key=self._time_of)

    def seconds(self, label: Any) -> float:
        if not isinstance(label, str | datetime | np.datetime64):
            return float(label)
        if self.start is None:
            raise KeyError(f"{label}: the recording's start is unknown, so select by seconds")
        return float((pd.Timestamp(label) - self.start).total_seconds())

    def _time_of(self, stored: int) -> float:
        """`at` for one stored sample, without NumPy's cost for each call."""
        run = bisect_right(self.firsts, stored) - 1
        return self.offsets_s[run] + (stored - self.firsts[run]) / self.rate


class _Transform(CoordinateTransform):
    def __init__(self, times: SampleTimes) -> None:
        super().__init__(["time"], {"time": len(times.samples)})
        self.times = times

    def forward(self, dim_positions: dict[str, Any]) -> dict[Hashable, Any]:
        return {self.coord_names[0]: self.times.at(dim_positions[self.dims[0]])}

    def equals(self, other: CoordinateTransform, **_: Any) -> bool:
        return isinstance(other, _Transform) and other.times == self.times


class SampleIndex(CoordinateTransformIndex):
    """Selects as a pandas index does, by seconds or by the clock."""

    transform: _Transform

    @classmethod
    def of(cls, times: SampleTimes) -> "SampleIndex":
        return cls(_Transform(times))

    @classmethod
    def concat(cls, indexes: Sequence[Any], dim: Hashable, positions: Any = None) -> Any:
        return PandasIndex.concat([index._materialized() for index in indexes], dim, positions)

    def isel(self, indexers: Mapping[Any, Any]) -> xr.Index | None:
        times, (indexer,) = self.transform.times, indexers.values()
        if isinstance(indexer, slice) and (indexer.step or 1) > 0:
            selected = SampleIndex.of(replace(times, samples=times.samples[indexer]))
            names, dims = self.transform.coord_names, self.transform.dims
            return selected.rename({"time": names[0]}, {"time": dims[0]})
        return self._materialized().isel(indexers) if np.ndim(indexer) == 1 else None

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        times, (label,) = self.transform.times, labels.values()
        if isinstance(label, slice):
            first = -np.inf if label.start is None else times.seconds(label.start) - _SAME_TIME_S
            last = np.inf if label.stop is None else times.seconds(label.stop) + _SAME_TIME_S
            found: Any = slice(times.count_before(first), times.count_before(last), label.step)
        elif np.ndim(label) == 0 and method in (None, "nearest"):
            seconds = times.seconds(label)
            after = times.count_before(seconds)
            near = [i for i in (after - 1, after) if 0 <= i < len(times.samples)]
            found = min(near, key=lambda i: abs(float(times.at(i)) - seconds))
            allowed = _SAME_TIME_S if method is None else np.inf if tolerance is None else tolerance
            if abs(times.at(found) - seconds) > allowed:
                raise KeyError(f"no sample lies at {label}; try method='nearest'")
        else:
            return self._materialized().sel(labels, method, tolerance)
        return IndexSelResult({self.transform.dims[0]: found})

    def join(self, other: "SampleIndex", how: JoinOptions = "inner") -> Any:
        """Still computed, if the samples that remain are evenly spaced among these."""
        joined = self._materialized().join(other._materialized(), how)
        rows = self.to_pandas_index().get_indexer(joined.index)
        steps = np.unique(np.diff(rows))
        if len(steps) > 1 or (rows < 0).any():
            return joined
        evenly = slice(rows[0], rows[-1] + 1, int(steps.max(initial=1))) if len(rows) else slice(0)
        return self.isel({self.transform.dims[0]: evenly})

    def reindex_like(self, other: Any, method: Any = None, tolerance: Any = None) -> Any:
        target = PandasIndex(other.to_pandas_index(), self.transform.dims[0])
        return self._materialized().reindex_like(target, method, tolerance)

    def to_pandas_index(self) -> "pd.Index[float]":
        times = self.transform.times
        return pd.Index(times.at(np.arange(len(times.samples))), name=self.transform.coord_names[0])

    def _materialized(self) -> PandasIndex:
        return PandasIndex(self.to_pandas_index(), self.transform.dims[0])
