"""The semi-logarithmic scale, and margins reduced to what a screen can show."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

GUIDES_UV = (10, 25, 50)
TOP_UV = 100


def graphic_units(microvolts: ArrayLike) -> NDArray[np.float64]:
    """Linear up to 10 µV and 10·log10 above, so that 100 µV is 20."""
    values = np.asarray(microvolts, dtype=float)
    return np.where(values <= 10, values, 10 * np.log10(np.maximum(values, 10)))


def height(microvolts: ArrayLike) -> NDArray[np.float64]:
    """From 0 to 1 up a row of the display, which ends at 100 µV."""
    return np.minimum(graphic_units(microvolts) / graphic_units(TOP_UV), 1)


@dataclass(frozen=True)
class Outline:
    """Steps through time, with NaN wherever there is no epoch. Values are (row, point), in µV.

    Where one step stands for many epochs, `lower` and `upper` are the extremes of them all. That
    would hide the sign of a seizure, a rise of the lower margin, so `rise` keeps its highest.
    """

    x: NDArray[np.float64]
    lower: NDArray[np.float32]
    upper: NDArray[np.float32]
    rise: NDArray[np.float32]


def outline(
    pieces: Iterable[tuple[NDArray[np.float64], NDArray[np.float32]]],
    n_rows: int,
    epoch_s: float,
    column_s: float,
) -> Outline:
    """Join the epochs that start in one column. A piece is starts and (epoch, row, margin)."""
    # Every entry is a maximum, so one reduction serves within pieces and between them.
    reduced = [(np.empty(0), np.empty((0, 2)), np.empty((0, n_rows, 3), np.float32))]
    for starts, margins in pieces:
        values = np.stack([-margins[..., 0], margins[..., 1], margins[..., 0]], axis=-1)
        spans = np.column_stack([-starts, starts + epoch_s])
        reduced.append(_highest_by(np.floor(starts / column_s), spans, values))
    _, spans, values = _highest_by(*(np.concatenate(parts) for parts in zip(*reduced, strict=True)))
    left = -spans[:, 0]
    following = np.append(left[1:], np.inf)
    # A lone epoch is widened to a column, or it would vanish; a break narrower than one is closed.
    right = np.maximum(spans[:, 1], left + column_s)
    right = np.where(following - right < column_s, following, right)
    x = np.column_stack([left, right, right, np.where(np.isinf(following), right, following)])
    steps = np.repeat(values[:, None], 4, axis=1)
    steps[:, 2:] = np.nan
    kept_points = np.ones(x.shape, bool)
    kept_points[right == following, 2:] = False
    lowest, upper, rise = steps[kept_points].transpose(2, 1, 0)
    return Outline(x[kept_points], -lowest, upper, rise)


def _highest_by(
    columns: NDArray[Any], spans: NDArray[Any], values: NDArray[Any]
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    order = np.argsort(columns, kind="stable")
    unique, firsts = np.unique(columns[order], return_index=True)
    return unique, np.fmax.reduceat(spans[order], firsts), np.fmax.reduceat(values[order], firsts)
