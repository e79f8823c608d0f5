"""A unit: one Zarr group, written once, with its group metadata last.

Several tasks may each write a part, which is some whole shards. A small file beside them says that
a part is finished, so that a killed run need not repeat it. It is no part of the format.
"""

import json
import struct
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegstore.files.location import Location
from eegstore.store import chunks, layout
from eegstore.store.shards import Sharding, encode_shard

_SHARDS_IN_FLIGHT = 2
_NOT_WORTH_A_THREAD = 2**18  # bytes
_encoder = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False)
_uploader = ThreadPoolExecutor(4, thread_name_prefix="eegstore-write")


def group_metadata(attributes: Mapping[str, Any] | None = None) -> bytes:
    return _json(_group(attributes or {}))


class KeptPart(NamedTuple):
    checksums: dict[str, int]  # of its shards
    n_bytes: int
    notes: Any  # JSON values that its writer will need again


class UnitWriter:
    def __init__(self, location: Location) -> None:
        self.location = location
        self.n_bytes = 0
        self._checksums: dict[str, int] = {}
        self._nodes: dict[str, dict[str, Any]] = {}
        self._arrays: dict[str, Sharding] = {}
        self._small: dict[str, bytes] = {}
        self._small_shards: dict[str, bytes] = {}
        self._uploads: deque[Future[None]] = deque()

    def add_group(self, name: str, attributes: Mapping[str, Any]) -> None:
        self._nodes[name] = _group(attributes)

    def add_labels(self, name: str, dimension: str, values: ArrayLike, **attributes: Any) -> None:
        """A small coordinate, of numbers or strings, in one plain chunk."""
        array = np.asarray(values)
        if array.dtype.kind == "U":
            items = [item.encode() for item in array.tolist()]
            sized = (struct.pack("<I", len(item)) + item for item in items)
            data = b"".join([struct.pack("<I", len(items)), *sized])
            dtype, codecs = "string", [{"name": "vlen-utf8", "configuration": {}}]
        else:
            data, dtype, codecs = array.tobytes(), array.dtype.name, [chunks.LITTLE_ENDIAN]
        shape = array.shape
        self._nodes[name] = _array_metadata(shape, shape, dtype, codecs, [dimension], attributes)
        self._small[f"{name}/c.0"] = data

    def add_array(
        self, name: str, sharding: Sharding, dimensions: Sequence[str], **attributes: Any
    ) -> "ArrayWriter":
        self._nodes[name] = _array_metadata(
            sharding.shape,
            sharding.shard_shape,
            sharding.dtype,
            sharding.codecs(),
            dimensions,
            attributes,
        )
        self._arrays[name] = sharding
        return ArrayWriter(self, name, sharding)

    def put_shard(self, name: str, data: bytes, *, is_all: bool) -> None:
        """Upload in the background, while the next shard is being made."""
        self._record(name, data)
        if is_all and len(data) < _NOT_WORTH_A_THREAD:
            self._small_shards[name] = data
            return
        while len(self._uploads) >= _SHARDS_IN_FLIGHT:
            self._uploads.popleft().result()
        self._uploads.append(_uploader.submit((self.location / name).write, data))

    def keep_part(self, first: int, stop: int, notes: Any = None) -> KeptPart:
        """Finish the part that was appended to the arrays."""
        self._await_uploads()
        part = KeptPart(self._checksums, self.n_bytes, notes)
        self.part_file(first, stop).write(_json([*part, layout.digest(*part)]))
        return part

    def kept_part(self, first: int, stop: int) -> KeptPart | None:
        """What an earlier run kept, if all of it is still sound."""
        try:
            *fields, digest = json.loads(self.part_file(first, stop).read())
            part = KeptPart(*fields)
            sound = digest == layout.digest(*part) and all(
                chunks.checksum((self.location / name).read()) == expected
                for name, expected in part.checksums.items()
            )
        except (FileNotFoundError, json.JSONDecodeError, UnicodeDecodeError, TypeError):
            return None
        return part if sound else None

    def part_file(self, first: int, stop: int) -> Location:
        # Cleaning deletes whatever ends in ".partial".
        return self.location / f"{layout.digest(first, stop, self._arrays)}.partial"

    def adopt(self, parts: Iterable[KeptPart]) -> None:
        """Take the shards of all parts, in order, in place of appending to the arrays."""
        for part in parts:
            self._checksums |= part.checksums
            self.n_bytes += part.n_bytes

    def commit(self, attributes: Mapping[str, Any]) -> int:
        """Write the group's metadata after all else, and return the unit's size in bytes."""
        for name, sharding in self._arrays.items():
            keys = (f"{name}/{sharding.key(shard)}" for shard in range(sharding.n_shards))
            if not all(key in self._checksums for key in keys):
                raise ValueError(f"fewer than the {sharding.length} announced times were appended")
        small = self._small | {f"{name}/zarr.json": _json(m) for name, m in self._nodes.items()}
        for name, data in small.items():
            self._record(name, data)
        self.location.fill(self._small_shards | small)
        self._await_uploads()
        document = _group({**attributes, "eegstore_checksums": self._checksums})
        inline = {"kind": "inline", "must_understand": False, "metadata": self._nodes}
        document["consolidated_metadata"] = inline
        document["attributes"]["eegstore_digest"] = layout.digest(document)
        data = _json(document)
        (self.location / "zarr.json").write(data)
        return self.n_bytes + len(data)

    def _await_uploads(self) -> None:
        while self._uploads:
            self._uploads.popleft().result()

    def _record(self, name: str, data: bytes) -> None:
        self._checksums[name] = chunks.checksum(data)
        self.n_bytes += len(data)


class ArrayWriter:
    """Takes blocks of any length along time, and holds one shard of them at most."""

    def __init__(self, unit: UnitWriter, name: str, sharding: Sharding) -> None:
        self._unit, self._name, self.sharding = unit, name, sharding
        self._buffer: NDArray[Any] | None = None
        self._written, self._stop = 0, sharding.length

    def select(self, first: int, stop: int) -> None:
        """Write only these times, which are whole shards."""
        size = self.sharding.shard_length
        if first % size or (stop % size and stop != self.sharding.length):
            raise ValueError(f"[{first}, {stop}) cuts through a shard of {size}")
        self._written, self._stop = first, stop

    def append(self, block: NDArray[Any]) -> None:
        sharding, taken = self.sharding, 0
        length = block.shape[sharding.time_axis]
        if block.shape != sharding.along_time(length, sharding.shape):
            raise ValueError(f"a block of {block.shape} does not fit an array of {sharding.shape}")
        if self._written + length > self._stop:
            raise ValueError(f"more than the {self._stop} announced times were appended")
        while taken < length:
            if self._buffer is None:
                self._buffer = np.empty(sharding.shard_shape, sharding.dtype)
            shard, filled = divmod(self._written, sharding.shard_length)
            n = min(length - taken, sharding.shard_length - filled)
            part = block[sharding.span(taken, taken + n)]
            np.copyto(self._buffer[sharding.span(filled, filled + n)], part, casting="safe")
            taken, filled, self._written = taken + n, filled + n, self._written + n
            if filled == sharding.shard_length or self._written == sharding.length:
                self._buffer[sharding.span(filled, sharding.shard_length)] = 0
                data = encode_shard(sharding, self._buffer, filled)
                name = f"{self._name}/{sharding.key(shard)}"
                self._unit.put_shard(name, data, is_all=sharding.n_shards == 1)
        if self._written == self._stop:
            self._buffer = None


def check_unit(location: Location) -> dict[str, str]:
    """Read every object of a unit, and name those that are missing or damaged."""
    metadata = location / "zarr.json"
    try:
        document = json.loads(metadata.read())
        intact = document["attributes"].pop("eegstore_digest") == layout.digest(document)
    except FileNotFoundError:
        return {str(metadata): "is missing"}
    except (json.JSONDecodeError, UnicodeDecodeError, KeyError, TypeError):
        intact = False
    if not intact:
        return {str(metadata): "fails its checksum"}
    problems = {}
    for name, expected in document["attributes"]["eegstore_checksums"].items():
        try:
            if chunks.checksum((location / name).read()) != expected:
                problems[str(location / name)] = "fails its checksum"
        except FileNotFoundError:
            problems[str(location / name)] = "is missing"
    return problems


def delete_unit(location: Location) -> None:
    (location / "zarr.json").delete()  # first, so that what is left never opens as data
    location.delete_folder()


def _group(attributes: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _array_metadata(
    shape: Sequence[int],
    chunk_shape: Sequence[int],
    dtype: str,
    codecs: Sequence[Any],
    dimensions: Sequence[str],
    attributes: Mapping[str, Any],
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": "" if dtype == "string" else "NaN" if dtype.startswith("float") else 0,
        "codecs": codecs,
        "dimension_names": dimensions,
        "attributes": attributes,
    }


def _json(document: Any) -> bytes:
    return _encoder.encode(document).encode()
