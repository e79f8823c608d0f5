"""Sharded Zarr 3 arrays, written a whole shard at a time and read by byte range.

zarr-python reads these arrays too. eegstore does not read through it, because it returns the
fill value for a missing shard, which would pass for flat EEG.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.errors import DamagedStoreError
from eegstore.files.location import Location
from eegstore.store import chunks

_ABSENT = 2**64 - 1
_prefetcher = ThreadPoolExecutor(4, thread_name_prefix="eegstore-read")


@dataclass(frozen=True)
class Sharding:
    """An array cut into shards along time. A shard spans every other axis."""

    shape: tuple[int, ...]
    dtype: str
    time_axis: int
    chunk_shape: tuple[int, ...]
    chunks_per_shard: int  # along time

    @property
    def length(self) -> int:
        return self.shape[self.time_axis]

    @property
    def chunk_length(self) -> int:
        return self.chunk_shape[self.time_axis]

    @property
    def shard_length(self) -> int:
        return self.chunk_length * self.chunks_per_shard

    @property
    def n_shards(self) -> int:
        return math.ceil(self.length / self.shard_length)

    @property
    def shard_shape(self) -> tuple[int, ...]:
        return self.along_time(self.shard_length, self.shape)

    @property
    def grid(self) -> tuple[int, ...]:
        """Chunks in a shard, along each axis."""
        return tuple(s // c for s, c in zip(self.shard_shape, self.chunk_shape, strict=True))

    def along_time(self, value: Any, others: Sequence[Any]) -> tuple[Any, ...]:
        return tuple(value if axis == self.time_axis else o for axis, o in enumerate(others))

    def span(self, start: int, stop: int) -> tuple[slice, ...]:
        return self.along_time(slice(start, stop), [slice(None)] * len(self.shape))

    def key(self, shard: int) -> str:
        return ".".join(["c", *map(str, self.along_time(shard, [0] * len(self.shape)))])

    def codecs(self) -> list[dict[str, Any]]:
        configuration = {
            "chunk_shape": self.chunk_shape,
            "codecs": chunks.codecs(np.dtype(self.dtype)),
            "index_codecs": [chunks.LITTLE_ENDIAN, chunks.CHECKSUM],
            "index_location": "end",
        }
        return [{"name": "sharding_indexed", "configuration": configuration}]


def encode_shard(sharding: Sharding, values: NDArray[Any], n_filled: int) -> bytes:
    """Encode an array of the shard's shape, whose first `n_filled` times are data."""
    index = np.full((*sharding.grid, 2), _ABSENT, dtype="<u8")
    parts, position = [], 0
    for cell in np.ndindex(sharding.grid):
        if cell[sharding.time_axis] * sharding.chunk_length < n_filled:
            sizes = zip(cell, sharding.chunk_shape, strict=True)
            parts.append(chunks.encode(values[tuple(slice(i * n, i * n + n) for i, n in sizes)]))
            index[cell] = position, len(parts[-1])
            position += len(parts[-1])
    return b"".join([*parts, chunks.sealed(index.tobytes())])


def damaged(where: Location, problem: str) -> DamagedStoreError:
    return DamagedStoreError(
        f"{where} {problem}. Run 'eegstore verify' on the store, then repeat the command that "
        "made the data ('ingest', 'features', 'reduce', …) to repair it."
    )


class ShardedArray:
    """Reads one committed array. Not to be shared between threads once `prefetch` is used."""

    def __init__(self, location: Location, sharding: Sharding) -> None:
        self.location = location
        self.sharding = sharding
        self._fetched: dict[int, Future[bytes]] = {}

    def prefetch(self, time: int = 0) -> None:
        """Fetch, in the background, the shard that holds `time` and the next; drop the others."""
        first = time // self.sharding.shard_length
        self._fetched = {
            shard: self._fetched.get(shard) or _prefetcher.submit(self._object(shard).read)
            for shard in range(first, min(first + 2, self.sharding.n_shards))
        }

    def read(self, start: int, stop: int, rows: Sequence[int] | None = None) -> NDArray[Any]:
        """Times ``[start, stop)``. `rows` picks from axis 0, where chunks are one row high."""
        sharding = self.sharding
        if not 0 <= start <= stop <= sharding.length:
            raise IndexError(f"[{start}, {stop}) is outside 0..{sharding.length}")
        size = sharding.chunk_length
        columns = range(start // size, math.ceil(stop / size) if stop > start else start // size)
        shape = list(sharding.along_time(len(columns) * size, sharding.shape))
        if sharding.time_axis:
            rows = range(shape[0]) if rows is None else rows
            shape[0] = len(rows)
            if len(columns) == 1 and 2 * (stop - start) < size:
                return self._read_within_chunks(start, stop, rows)
        out = np.empty(shape, sharding.dtype)
        for shard, group in itertools.groupby(columns, lambda c: c // sharding.chunks_per_shard):
            targets = {}
            for column in group:
                at = (column - columns.start) * size
                part, within = out[sharding.span(at, at + size)], column % sharding.chunks_per_shard
                for place, row in enumerate([0] if rows is None else rows):
                    target = part if rows is None else part[place]
                    targets[column, place] = (row * sharding.chunks_per_shard + within, target)
            self._decode(shard, list(targets.values()))
        lead = start - columns.start * size
        return out[sharding.span(lead, lead + stop - start)]

    def read_into(self, start: int, out: NDArray[Any]) -> None:
        """Fill `out`, which is C-contiguous, from one shard of an array with time on axis 0."""
        sharding, size, stop = self.sharding, self.sharding.chunk_length, start + len(out)
        targets, cut = [], []
        for first in range(start - start % size, stop, size):
            part = target = out[max(0, first - start) : first + size - start]
            if len(part) < size:
                target = np.empty(sharding.chunk_shape, sharding.dtype)
                cut.append((part, target[max(0, start - first) :][: len(part)]))
            targets.append((first // size % sharding.chunks_per_shard, target))
        self._decode(start // sharding.shard_length, targets)
        for part, values in cut:
            part[:] = values

    def _object(self, shard: int) -> Location:
        return self.location / self.sharding.key(shard)

    def _read_within_chunks(self, start: int, stop: int, rows: Sequence[int]) -> NDArray[Any]:
        """Each row's chunk passes through one buffer, which stays in the processor's cache."""
        sharding = self.sharding
        column, first = divmod(start, sharding.chunk_length)
        shard, within = divmod(column, sharding.chunks_per_shard)
        out = np.empty((len(rows), stop - start), sharding.dtype)
        scratch = np.empty(sharding.chunk_length, sharding.dtype)
        numbers = [row * sharding.chunks_per_shard + within for row in rows]
        targets = list(zip(numbers, out, strict=True))
        self._decode(
            shard, targets, lambda data, row: chunks.decode_part(data, scratch, first, row)
        )
        return out

    def _decode(
        self,
        shard: int,
        targets: list[tuple[int, NDArray[Any]]],
        decode: Callable[[memoryview, NDArray[Any]], None] = chunks.decode,
    ) -> None:
        try:
            encoded = self._fetch(shard, [number for number, _ in targets])
            for data, (_, target) in zip(encoded, targets, strict=True):
                decode(data, target)
        except FileNotFoundError:
            raise damaged(self._object(shard), "is missing") from None
        except chunks.ChecksumError:
            raise damaged(self._object(shard), "fails its checksum") from None

    def _fetch(self, shard: int, numbers: list[int]) -> list[memoryview]:
        """The encoded chunks, from the whole shard if much of it is wanted, else by range."""
        source, n_chunks = self._object(shard), math.prod(self.sharding.grid)
        index_bytes = 16 * n_chunks + chunks.CHECKSUM_BYTES
        if shard in self._fetched or 2 * len(numbers) > n_chunks:
            data = self._fetched[shard].result() if shard in self._fetched else source.read()
            spans = _spans(data[-index_bytes:], numbers, n_chunks)
            return [memoryview(data)[begin:end] for begin, end in spans]
        spans = _spans(source.read(-index_bytes), numbers, n_chunks)
        ranges: list[list[int]] = []
        places: dict[int, tuple[int, slice]] = {}  # of each chunk: its range, and where in that
        for begin, end in sorted(set(spans)):
            if not ranges or ranges[-1][1] != begin:
                ranges.append([begin, end])
            first, ranges[-1][1] = ranges[-1][0], end
            places[begin] = len(ranges) - 1, slice(begin - first, end - first)
        pieces = source.read_ranges(ranges)
        found = (places[begin] for begin, _ in spans)
        return [memoryview(pieces[number])[part] for number, part in found]


def _spans(sealed_index: bytes, numbers: list[int], n_chunks: int) -> list[tuple[int, int]]:
    body = chunks.unsealed(sealed_index)
    if len(body) != 16 * n_chunks:
        raise chunks.ChecksumError
    entries = body.view("<u8").reshape(-1, 2)[numbers].tolist()
    if any(offset == _ABSENT for offset, _ in entries):
        raise chunks.ChecksumError
    return [(offset, offset + size) for offset, size in entries]
