"""The Zarr 3 codecs of one chunk: delta, bytes, Blosc, CRC-32C."""

from functools import cache
from typing import Any

import google_crc32c
import numpy as np
from numpy.typing import NDArray

CHECKSUM_BYTES = 4
LITTLE_ENDIAN = {"name": "bytes", "configuration": {"endian": "little"}}
CHECKSUM = {"name": "crc32c"}


class ChecksumError(Exception):
    """Bytes are not those that were written."""


def checksum(data: bytes | NDArray[np.uint8]) -> int:
    return int(google_crc32c.value(data))


def sealed(data: bytes) -> bytes:
    return data + checksum(data).to_bytes(CHECKSUM_BYTES, "little")


def unsealed(data: bytes | memoryview) -> NDArray[np.uint8]:
    # google_crc32c refuses a memoryview but takes an array, which spares a copy.
    body = np.frombuffer(data, np.uint8)[:-CHECKSUM_BYTES]
    if not body.size or checksum(body) != int.from_bytes(data[-CHECKSUM_BYTES:], "little"):
        raise ChecksumError
    return body


def codecs(dtype: np.dtype[Any]) -> list[dict[str, Any]]:
    blosc = {
        "cname": "lz4",
        "clevel": 9,
        "shuffle": "bitshuffle",
        "typesize": dtype.itemsize,
        "blocksize": 8192,
    }
    delta: list[Any] = [{"name": "numcodecs.delta", "configuration": {"dtype": dtype.str}}]
    compression: list[Any] = [LITTLE_ENDIAN, {"name": "blosc", "configuration": blosc}, CHECKSUM]
    return delta + compression if dtype.kind == "i" else compression


def encode(chunk: NDArray[Any]) -> bytes:
    values = chunk.ravel()
    if chunk.dtype.kind == "i":
        differences = np.empty_like(values)
        differences[0] = values[0]
        np.subtract(values[1:], values[:-1], out=differences[1:])  # wraps, and so is lossless
        values = differences
    return sealed(_blosc().encode(values))


def decode(data: bytes | memoryview, out: NDArray[Any]) -> None:
    """Decode into a C-contiguous array of the chunk's shape."""
    values = out.reshape(-1)
    _decompressor()(unsealed(data), values)
    if out.dtype.kind == "i":
        from eegstore.store.delta import accumulate

        accumulate(values)


def decode_part(
    data: bytes | memoryview, scratch: NDArray[Any], first: int, out: NDArray[Any]
) -> None:
    """Fill `out` with the values from `first` on. `scratch` is flat, and as long as the chunk."""
    _decompressor()(unsealed(data), scratch)
    out[:] = scratch[first : first + len(out)]
    if out.dtype.kind == "i":
        from eegstore.store.delta import accumulate

        # A plain sum of what comes before is far quicker than a running one.
        out[:1] += scratch[:first].sum(dtype=out.dtype)
        accumulate(out)


@cache
def _decompressor() -> Any:
    """The codec's own `decode` checks its arguments twice, which costs a tenth of the time."""
    from numcodecs import blosc

    _blosc()
    return blosc.decompress


@cache
def _blosc() -> Any:
    from numcodecs import Blosc, blosc

    blosc.use_threads = False  # parallel work is the cluster's
    return Blosc("lz4", 9, Blosc.BITSHUFFLE, 8192)
