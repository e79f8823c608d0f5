"""One index over the labels of windows, none of which need be unique or sorted.

With a pandas index for each, xarray could select by one label at a time only, and by no list.
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from xarray.core.indexing import IndexSelResult
from xarray.core.types import JoinOptions

from eegstore.errors import suggest


class WindowIndex(xr.Index):
    """A value, a list or a slice of each label keeps the windows that match them all."""

    def __init__(self, dimension: Hashable, labels: Mapping[Any, NDArray[Any]]) -> None:
        self.dimension, self.labels = dimension, labels

    def create_variables(self, variables: Mapping[Any, xr.Variable] | None = None) -> Any:
        return {
            name: xr.Variable((self.dimension,), v, fastpath=True)
            for name, v in self.labels.items()
        }

    def isel(self, indexers: Mapping[Any, Any]) -> "WindowIndex | None":
        indexer = indexers[self.dimension]
        if isinstance(indexer, xr.Variable):
            indexer = indexer.to_numpy() if indexer.dims == (self.dimension,) else 0
        if not isinstance(indexer, slice) and np.ndim(indexer) != 1:
            return None
        return WindowIndex(self.dimension, {n: v[indexer] for n, v in self.labels.items()})

    def sel(self, labels: dict[Any, Any], method: Any = None, tolerance: Any = None) -> Any:
        if method is not None:
            raise ValueError("select windows by value, list or slice; 'method' does not apply")
        matches = [_matches(name, self.labels[name], wanted) for name, wanted in labels.items()]
        found = np.flatnonzero(np.logical_and.reduce(matches))
        contiguous = len(found) and found[-1] - found[0] == len(found) - 1
        return IndexSelResult(
            {self.dimension: slice(found[0], found[-1] + 1) if contiguous else found}
        )

    def equals(self, other: xr.Index, **_: Any) -> bool:
        return isinstance(other, WindowIndex) and all(
            values is other.labels[name] or pd.Index(values).equals(pd.Index(other.labels[name]))
            for name, values in self.labels.items()
        )

    def join(self, other: "WindowIndex", how: JoinOptions = "inner") -> "WindowIndex":
        if how == "inner":
            kept = self._keys().isin(other._keys())
            return WindowIndex(self.dimension, {n: v[kept] for n, v in self.labels.items()})
        both = WindowIndex.concat([self, other], self.dimension)
        rows = pd.DataFrame({name: both.labels[name] for name in self._key_names("time")})
        order = rows[~both._keys().duplicated()].sort_values(list(rows.columns)).index.to_numpy()
        return WindowIndex(self.dimension, {n: v[order] for n, v in both.labels.items()})

    def reindex_like(self, other: "WindowIndex", **_: Any) -> dict[Hashable, Any]:
        if not (keys := self._keys()).is_unique:
            raise ValueError("cannot align: a window is selected more than once")
        return {self.dimension: keys.get_indexer(other._keys())}

    def _keys(self) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([self.labels[name] for name in self._key_names()])

    def _key_names(self, *ordering: str) -> list[Any]:
        """What makes a window the same one. If one of these was renamed, every label counts."""
        names = ["patient", *ordering, "recording", "offset_s"]
        return names if self.labels.keys() >= {*names} else list(self.labels)

    @classmethod
    def concat(cls, indexes: Any, dim: Hashable, positions: Any = None) -> "WindowIndex":
        order = slice(None) if positions is None else np.argsort(np.concatenate(positions))
        names = indexes[0].labels
        return cls(dim, {n: np.concatenate([i.labels[n] for i in indexes])[order] for n in names})

    def rename(self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]) -> Any:
        labels = {name_dict.get(name, name): values for name, values in self.labels.items()}
        return WindowIndex(dims_dict.get(self.dimension, self.dimension), labels)

    def to_pandas_index(self) -> pd.MultiIndex:
        """With every label as a level, or `to_dataframe` would lose whose window each row is."""
        return pd.MultiIndex.from_arrays(list(self.labels.values()), names=list(self.labels))


def _matches(name: str, values: NDArray[Any], wanted: Any) -> NDArray[np.bool_]:
    def comparable(label: Any) -> Any:
        return np.asarray(label, values.dtype if values.dtype.kind in "MO" else None)

    if isinstance(wanted, slice):
        inside = np.ones(len(values), bool)
        if wanted.start is not None:
            inside &= values >= comparable(wanted.start)
        if wanted.stop is not None:
            inside &= values <= comparable(_last_moment(wanted.stop, values))
        return inside
    masks = []
    for label in np.atleast_1d(np.asarray(wanted, object)):
        masks.append(
            _matches(name, values, slice(label, label))
            if values.dtype.kind == "M"
            else values == label
        )
        if not masks[-1].any():
            choices = suggest(str(label), pd.unique(values)) if values.dtype == object else ""
            raise KeyError(f"No window has {name}={label!r}. {choices}")
    return np.asarray(np.logical_or.reduce([np.zeros(len(values), bool), *masks]))


def _last_moment(label: Any, values: NDArray[Any]) -> Any:
    """As in pandas, "2020-01-06" stands for the whole of that day."""
    is_period = values.dtype.kind == "M" and isinstance(label, str)
    return pd.Period(label).end_time.floor("us") if is_period else label
