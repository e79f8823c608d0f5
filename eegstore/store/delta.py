"""Undo delta coding. It has a module of its own so that only reading samples imports Numba."""

from typing import Any

from numpy.typing import NDArray

from eegstore.compiled import compiled


@compiled
def accumulate(values: NDArray[Any]) -> None:
    """A wrapping `cumsum` in place. NumPy's takes longer than all the rest of decoding."""
    total = 0
    for index in range(values.size):
        total += values[index]
        values[index] = total
