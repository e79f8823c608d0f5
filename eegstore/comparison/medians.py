"""Medians of groups of windows that arrive block by block, in bounded memory."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Singles = NDArray[np.float32]
FEWEST_WINDOWS = 3
MOST_WINDOWS = 8192  # the median of half as many is off by about 0.02 standard deviations
_LEAST_THINNED = 64
_MOST_BYTES = 64 * 2**20


@dataclass
class WindowSample:
    """Every `stride`th of the windows seen so far."""

    stride: int = 1
    n_seen: int = 0
    parts: list[Singles] = field(default_factory=list)

    def __len__(self) -> int:
        return -(-self.n_seen // self.stride)

    @cached_property
    def medians(self) -> Singles:
        """(channel, feature). Ask only once all windows are seen."""
        return median(np.concatenate(self.parts), FEWEST_WINDOWS)

    def thin(self) -> None:
        self.stride *= 2
        self.parts = [np.concatenate(self.parts)[::2].copy()] if self.parts else []


class GroupMedians:
    """Exact for a group that fits, and otherwise of windows at even steps through all its time."""

    def __init__(self) -> None:
        self._samples: dict[Hashable, WindowSample] = {}

    def add(
        self, group: Hashable, values: Singles, rows: NDArray[np.intp], most: int = MOST_WINDOWS
    ) -> None:
        """Add these rows of (window, channel, feature) values. At `most` windows are kept."""
        sample = self._samples.setdefault(group, WindowSample())
        while sample.n_seen + len(rows) > most * sample.stride:
            sample.thin()
        sample.parts.append(values.take(rows[-sample.n_seen % sample.stride :: sample.stride], 0))
        sample.n_seen += len(rows)

    def bound(self, window_bytes: int) -> None:
        """Thin the largest groups until all fit. Call it after each block."""
        samples = self._samples.values()
        while sum(map(len, samples)) * window_bytes > _MOST_BYTES:
            if len(largest := max(samples, key=len)) <= _LEAST_THINNED:
                return
            largest.thin()

    def result(self) -> dict[Any, WindowSample]:
        """The groups with enough windows for a median."""
        return {group: s for group, s in self._samples.items() if s.n_seen >= FEWEST_WINDOWS}


def median(values: NDArray[np.floating], fewest: int = 1) -> Singles:
    """Along the first axis, without NaN; NaN if there are fewer than `fewest` others.

    NumPy's sort is vectorised, and so several times faster than its `nanmedian`.
    """
    if not len(values):
        return np.full(values.shape[1:], np.nan, np.float32)
    rows = values.reshape(len(values), -1).T.copy()
    rows.sort(axis=1)
    counts, each = len(values) - np.isnan(rows).sum(axis=1), np.arange(len(rows))
    with np.errstate(invalid="ignore"):  # between the two infinities
        middle = rows[each, (counts - 1) // 2] / 2 + rows[each, counts // 2] / 2
    known = (counts >= fewest) & np.isfinite(middle)
    return np.where(known, middle, np.nan).astype(np.float32).reshape(values.shape[1:])
