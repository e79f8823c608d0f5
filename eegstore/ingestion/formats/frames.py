"""Interleaved samples that lie in stretches of a file, read by byte range."""

import itertools
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.files.location import Location
from eegstore.ingestion.formats.arrays import Sliceable
from eegstore.ingestion.formats.binary import turned_round
from eegstore.ingestion.formats.signals import Block, Rows, block_bytes, read_ahead, read_exactly

Pauses = list[tuple[int, Fraction | None]]
CLOCK_JITTER_S = 1  # the clocks of these formats may be cut to whole seconds


class Frames(Sliceable):
    """A subclass reads the header, sets `channels` and `dtype`, and calls `attach`."""

    def attach(
        self, source: Location, stored: str, width: int, stretches: Sequence[tuple[int, int]]
    ) -> None:
        """A frame has `width` samples. Each stretch is a first byte and a number of frames."""
        self._source, self._stored, self._width = source, np.dtype(stored), width
        self._addresses = [address for address, _ in stretches]
        self._firsts = [0, *itertools.accumulate(length for _, length in stretches)]
        self.spans, self.n_samples = list(itertools.pairwise(self._firsts)), self._firsts[-1]
        self.check_shape(len(self.channels), self.channels[0].rate, self.n_samples)

    def read(self, start: int, stop: int) -> NDArray[Any]:
        return self._decoded(read_exactly(self._source, *self._range(start, stop)))

    def blocks(self, rows: Rows) -> Iterator[Block]:
        length = max(1, block_bytes(self._source) // (self._width * self._stored.itemsize))
        wanted = self.selected(self.channels[0].rate, self.n_samples)
        ranges = (
            self._range(at, min(at + length, stop, wanted.stop))
            for first, stop in self.spans
            for at in range(max(first, wanted.start), min(stop, wanted.stop), length)
        )
        (chosen,) = map(list, rows)
        for samples in map(self._decoded, read_ahead(self._source, ranges)):
            yield [samples if len(chosen) == len(samples) else samples[chosen]]

    def _range(self, start: int, stop: int) -> tuple[int, int]:
        index, size = bisect_right(self._firsts, start) - 1, self._width * self._stored.itemsize
        begin = self._addresses[index] + (start - self._firsts[index]) * size
        return begin, begin + (stop - start) * size

    def _decoded(self, data: bytes) -> NDArray[Any]:
        frames = np.frombuffer(data, self._stored).reshape(-1, self._width)
        samples = turned_round(frames[:, : len(self.channels)], self.dtype)
        if self._stored.kind == "u":  # offset binary: the middle of the range is zero
            samples ^= np.iinfo(samples.dtype).min
        return samples


def pauses_between(clocks: Sequence[tuple[int, Fraction | None]], rate: Fraction) -> Pauses:
    """For `Signals.split_at`, from what a clock showed at some samples, in seconds."""
    pauses: Pauses = []
    paused_s = drift_s = Fraction(0)
    for (before, before_s), (sample, at_s) in itertools.pairwise(clocks):
        known = at_s is not None and before_s is not None
        late_s = (at_s or 0) - (before_s or 0) - (sample - before) / rate
        if not known or late_s < -CLOCK_JITTER_S:
            pauses.append((sample, None))
        elif late_s > CLOCK_JITTER_S and late_s + drift_s > 0:  # it resumes on the clock
            paused_s, drift_s = paused_s + late_s + drift_s, Fraction(0)
            pauses.append((sample, sample / rate + paused_s))
        else:
            drift_s += late_s
    return pauses
