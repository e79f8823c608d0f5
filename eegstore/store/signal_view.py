"""A signal as a lazy array that decodes only the chunks that a selection touches.

Dask cuts a selection out of whole blocks, and spends longer on a task than a chunk takes to
decode. So a selection here makes a new array that reads less, and a small one is a single task.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import dask.array
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from numpy.typing import NDArray

from eegstore.store import layout
from eegstore.store.signals import SignalReader

Picks = int | range | NDArray[np.intp]  # along one axis; a number drops that axis
_BLOCK_CHUNKS = 8
_VIEW = "view-of-"
_ONE_TASK_BYTES = 16 * 2**20


@dataclass(frozen=True, eq=False)
class SignalView:
    """Some channels and stored samples of one group. Indexing it reads them."""

    reader: SignalReader
    rows: Picks
    times: Picks
    dtype = np.dtype(np.float64)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(picks) for picks in (self.rows, self.times) if not isinstance(picks, int))

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Any) -> NDArray[np.float64]:
        narrowed = self.narrowed(key)
        return self.read()[key] if narrowed is None else narrowed.read()

    def narrowed(self, key: Any) -> "SignalView | None":
        """Each list picks along its own axis. None for any key but numbers, slices and lists."""
        keys = list(key) if isinstance(key, tuple) else [key]
        if keys and keys[-1] is Ellipsis:
            keys.pop()
        if len(keys) > self.ndim:
            return None
        rows, times = (
            picks if isinstance(picks, int) or not keys else _picked(picks, keys.pop(0))
            for picks in (self.rows, self.times)
        )
        return None if rows is None or times is None else replace(self, rows=rows, times=times)

    def read(self) -> NDArray[np.float64]:
        if not all(self.shape):
            return np.empty(self.shape)
        rows, times = np.atleast_1d(self.rows).tolist(), self.times
        size = self.reader.sharding.chunk_length
        if isinstance(times, range) and times.step == 1:
            return self.reader.read(times.start, times.stop, rows).reshape(self.shape)
        wanted = np.atleast_1d(_listed(times))
        out, order = np.empty((len(rows), len(wanted))), np.argsort(wanted, kind="stable")
        for at in np.split(order, np.flatnonzero(np.diff(wanted[order] // size)) + 1):
            first, last = wanted[at[[0, -1]]].tolist()
            out[:, at] = self.reader.read(first, last + 1, rows)[:, wanted[at] - first]
        return out.reshape(self.shape)

    def lazily(self) -> dask.array.Array:
        """With this view in its graph, where copies keep it and `SignalVariable` finds it."""
        identity = (p.tolist() if isinstance(p, np.ndarray) else p for p in (self.rows, self.times))
        name = f"eegstore-{layout.digest(self.reader.location, *identity)}"
        meta = np.empty((0,) * self.ndim)
        if self.is_small:
            chunks: Any = [(n,) for n in self.shape]
            tasks = HighLevelGraph({name: {(name, *[0] * self.ndim): (self.read,)}}, {name: set()})
        else:
            blocks = [1] * (self.ndim - 1) + [self._time_blocks()]
            whole = dask.array.from_array(self, tuple(blocks), name=name, meta=meta, fancy=False)
            tasks, chunks = whole.dask, whole.chunks
        key = _VIEW + name
        graph = HighLevelGraph.merge(tasks, HighLevelGraph({key: {key: self}}, {key: set()}))
        return dask.array.Array(graph, name, chunks, meta=meta)

    @property
    def is_small(self) -> bool:
        return 8 * math.prod(self.shape) <= _ONE_TASK_BYTES and self._span() <= self._block_length()

    def _block_length(self) -> int:
        return self.reader.sharding.chunk_length * _BLOCK_CHUNKS

    def _span(self) -> int:
        times = self.times
        if isinstance(times, int) or not len(times):
            return 0
        return abs(times[-1] - times[0]) if isinstance(times, range) else int(np.ptp(times))

    def _time_blocks(self) -> int | tuple[int, ...]:
        """They end where chunks do, so that none is decoded twice."""
        times, length = self.times, self._block_length()
        if isinstance(times, int):
            return 1
        if not isinstance(times, range) or times.step < 0 or not times:
            return length
        stored = np.arange(times.start - times.start % length + length, times[-1] + 1, length)
        edges = np.unique([0, *(-((times.start - stored) // times.step)), len(times)])
        return tuple(np.diff(edges).tolist())


class SignalVariable(xr.Variable):
    """Its data is a plain Dask array, because xarray refuses to mix one with a subclass."""

    __slots__ = ()

    def __getitem__(self, key: Any) -> Self:
        view = self._view()
        narrowed = view and view.narrowed(key)
        if narrowed is None:
            return super().__getitem__(key)
        keys = dict(zip(self.dims, key if isinstance(key, tuple) else [key], strict=False))
        dims = [dim for dim in self.dims if not isinstance(keys.get(dim), int | np.integer)]
        return type(self)(dims, narrowed.lazily(), self.attrs, self.encoding, fastpath=True)

    def to_numpy(self) -> NDArray[Any]:
        """Optimising and scheduling one task takes as long as running it."""
        view = self._view()
        return view.read() if view and view.is_small else super().to_numpy()

    @property
    def values(self) -> NDArray[Any]:
        return self.to_numpy() if self._view() else super().values

    @values.setter
    def values(self, values: Any) -> None:
        self.data = values

    def _view(self) -> SignalView | None:
        """None once the data has been computed, assigned to or changed in any other way."""
        if not isinstance(self.data, dask.array.Array):
            return None
        key = _VIEW + self.data.name
        view: SignalView | None = self.data.dask.layers.get(key, {}).get(key)
        return view


def _picked(picks: range | NDArray[np.intp], key: Any) -> Picks | None:
    if isinstance(key, slice):
        return picks[key]
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        return int(picks[key])
    if not isinstance(key, list | np.ndarray):
        return None
    places = np.asarray(key)
    if places.dtype.kind == "b" and places.shape == (len(picks),):
        places = np.flatnonzero(places)
    if places.ndim != 1 or places.dtype.kind != "i":
        return None
    if ((places < -len(picks)) | (places >= len(picks))).any():  # Dask has the message
        return None
    places = places.astype(np.intp) % max(1, len(picks))
    return picks.start + picks.step * places if isinstance(picks, range) else picks[places]


def _listed(picks: Picks) -> Any:
    return np.arange(picks.start, picks.stop, picks.step) if isinstance(picks, range) else picks
