"""Samples that are in memory already."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from datetime import datetime
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegstore.cohort.channels import microvolts_per
from eegstore.cohort.recording import Segment
from eegstore.ingestion.formats.signals import (
    OPENING_SAMPLES,
    Block,
    RawChannel,
    Rows,
    Signals,
    exact_rate,
)
from eegstore.tables import limits

_BLOCK_SAMPLES = 2**20
_PROBE_LENGTH = 512


class Sliceable(Signals):
    """Channels of one rate, of which `read` gives any stretch."""

    spans: list[tuple[int, int]]  # the stretches of samples that were recorded

    @abstractmethod
    def read(self, start: int, stop: int) -> NDArray[Any]:
        """(channel, sample), of the type `dtype`."""

    def pieces(self) -> list[tuple[int, int]]:
        length = max(1, _BLOCK_SAMPLES // len(self.channels))
        return [
            (at, min(at + length, stop))
            for first, stop in self.spans
            for at in range(first, stop, length)
        ]

    def blocks(self, rows: Rows) -> Iterator[Block]:
        for piece in self.pieces():
            samples = self.read(*piece)
            yield [samples[list(group)] for group in rows]

    def probed(self) -> list[tuple[int, int]]:
        pieces = []
        for halves in range(3):
            begin, end = self.spans[(len(self.spans) - 1) * halves // 2]
            at = begin + max(0, end - begin - _PROBE_LENGTH) * halves // 2
            pieces.append((at, min(at + _PROBE_LENGTH, end)))
        return pieces

    def probes(self) -> list[bytes]:
        pieces = [self.read(*piece) for piece in self.probed()]
        return [piece.tobytes() for piece in (pieces[0][:, :OPENING_SAMPLES], *pieces)]


class Array(Sliceable):
    def __init__(
        self,
        samples: ArrayLike,
        rate: float,
        labels: Sequence[str] | None,
        unit: str,
        start: datetime | None,
    ) -> None:
        super().__init__("The array")
        remedy = "Pass real numbers as (channel, sample), and the rate in Hz."
        try:
            self._samples = values = np.atleast_2d(samples)
        except ValueError:
            self.refuse("its channels differ in length", remedy)
        if values.ndim != 2 or values.dtype.kind not in "iuf" or len(values) > values.shape[1]:
            self.refuse(f"it has the shape {values.shape} and the type {values.dtype}", remedy)
        if not 0 < rate <= limits.RATE_HZ:
            self.refuse(f"its sampling rate is {rate}", remedy)
        exact = exact_rate(float(rate))
        self.check_shape(len(values), exact, values.shape[1])
        if labels is None:
            labels = [f"ch{row + 1}" for row in range(len(values))]
        if isinstance(labels, str) or len(labels) != len(values):
            self.refuse(f"it has {len(values)} channel(s)", "Give a list with a name for each.")
        if microvolts_per(unit) is None:
            self.refuse(f"its unit {unit!r} is no voltage", "Use V, mV, uV or nV.")
        self.channels = tuple(RawChannel(str(label), unit, exact) for label in labels)
        self.dtype, self.start = _type_for(values), start
        self.spans = [(0, values.shape[1])]
        self.set_segments([Segment(Fraction(0), values.shape[1] / exact)])

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return self._samples[:, start:stop].astype(self.dtype, copy=False)


def lossless_type(stored: np.dtype[Any]) -> str:
    """The smallest of the store's sample types that holds every value of this one."""
    types = ("int16", "int32", "float32", "float64")
    return next((name for name in types if np.can_cast(stored, name)), "float64")


def _type_for(values: NDArray[Any]) -> str:
    by_type = lossless_type(values.dtype)
    is_wide = values.dtype.kind != "f" and by_type == "float64"
    return "int32" if is_wide and -(2**31) <= values.min() <= values.max() < 2**31 else by_type
