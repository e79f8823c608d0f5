"""How all of eegstore's Numba code is compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., Any])

# Sums may be reordered, which is what lets them use SIMD. NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "nsz", "arcp"}
_OPTIONS = {"nopython": True, "nogil": True, "error_model": "numpy", "fastmath": _FAST_MATH}
# `dispatch` reaches into Numba, so it is used only with the releases that it was tested on.
_KNOWN_NUMBA = ("0.68.",)


def compiled(function: F) -> F:
    """Compile on first use, release the GIL, and keep the machine code on disk."""
    return _kernel(function, _OPTIONS)


def borrowing(function: F) -> F:
    """`compiled`, for a function that neither makes nor returns an array.

    It counts no references, which makes it much quicker to compile.
    """
    return _kernel(function, {**_OPTIONS, "_nrt": False})


def _kernel(function: F, options: dict[str, Any]) -> F:
    if numba.config.DISABLE_JIT or not numba.__version__.startswith(_KNOWN_NUMBA):
        return _by_numba_alone(function, options)
    from eegstore.compiled.dispatch import Kernel

    return cast(F, Kernel(function, options))


def _by_numba_alone(function: F, options: dict[str, Any]) -> F:
    from eegstore.compiled.sources import sources_digest

    # This names its files in Numba's cache.
    function.__qualname__ += f"_{sources_digest(Path(function.__code__.co_filename))[:8]}"
    try:
        return cast(F, numba.jit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache can be written, as in a read-only container
        return cast(F, numba.jit(**options)(function))
