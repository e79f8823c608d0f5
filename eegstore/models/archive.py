"""A JSON document with arrays, as one file that holds data and never code."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_DOCUMENT = "document.json"


def pack(document: Any, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    """An .npz file that `numpy.load` opens. The same content always gives the same bytes."""
    members = {_DOCUMENT: json.dumps(document, allow_nan=False).encode()}
    for name, array in arrays.items():
        np.save(member := io.BytesIO(), array, allow_pickle=False)
        members[f"{name}.npy"] = member.getvalue()
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)
    return packed.getvalue()


def unpack(data: bytes) -> tuple[Any, dict[str, NDArray[Any]]]:
    """What `pack` was given. Anything else, a pickled array included, raises `ValueError`."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return json.loads(archive.read(_DOCUMENT)), {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name != _DOCUMENT
            }
    except (zipfile.BadZipFile, zlib.error, KeyError, EOFError) as error:
        raise ValueError(f"not a saved model: {error}") from None
