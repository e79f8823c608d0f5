"""How all of eegstore's Numba code is compiled."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, which is what lets them use SIMD. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}


@cache
def _sources_digest() -> str:
    """Of every module with compiled code.

    Numba checks only a function's own file, so after an upgrade it would go on using a cached
    kernel that holds the old code of a helper from another file.
    """
    sources = (path.read_bytes() for path in sorted(Path(__file__).parent.rglob("*.py")))
    kernels = b"".join(source for source in sources if b"eegstore.compiled" in source)
    return hashlib.sha256(kernels).hexdigest()[:8]


def compiled(function: F) -> F:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    function.__qualname__ += f"_{_sources_digest()}"  # this names its files in the cache
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder for the cache can be written, as in a read-only container
        return cast(F, numba.njit(**_OPTIONS)(function))
