"""Bare samples in a file beside a text header, as EPILEPSIAE and BrainVision have them."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.recording import Segment
from eegstore.files.location import Entry
from eegstore.ingestion.formats.signals import (
    OPENING_SAMPLES,
    PROBE_BYTES,
    Block,
    FileSet,
    Rows,
    Signals,
    block_bytes,
    read_ahead,
    read_exactly,
)

_TILE_BYTES = 2**15  # interleaved samples are turned round in pieces that fit the fastest cache


def turned_round(frames: NDArray[Any], dtype: str) -> NDArray[Any]:
    """(channel, sample) from (sample, channel)."""
    out = np.empty(frames.shape[::-1], dtype)
    tile = max(16, _TILE_BYTES // frames.strides[0])
    for at in range(0, len(frames), tile):
        out[:, at : at + tile] = frames[at : at + tile].T
    return out


class BareSamples(Signals):
    """A subclass reads the header, sets `channels`, and calls `attach`."""

    def attach(
        self,
        files: FileSet,
        entry: Entry,
        dtype: str,
        declared: int | None,
        *,
        by_channel: bool = False,
    ) -> None:
        """`declared` is the header's number of samples; `by_channel` means not interleaved."""
        self._source, self._stored, self._by_channel = (
            files.root / entry.path,
            np.dtype(dtype),
            by_channel,
        )
        self.dtype = "int32" if self._stored.kind == "u" else self._stored.name
        self._frame_bytes = len(self.channels) * self._stored.itemsize
        rate = self.channels[0].rate
        present, spare = divmod(entry.size, self._frame_bytes)
        self.n_samples = min(present, declared or present)
        self.check_shape(len(self.channels), rate, self.n_samples)
        if by_channel and (spare or self.n_samples != (declared or present)):
            self.refuse("its samples lie channel by channel and their file is cut short")
        if declared and present >= 2 * declared:
            self.refuse("its sample file is at least twice the size that its header gives")
        if declared and declared > present:
            self.lost_s = float((declared - present) / rate)
            self.notes.append(f"the file is cut short: its last {self.lost_s:g} s are lost")
        elif spare or present > self.n_samples:
            surplus = entry.size - self.n_samples * self._frame_bytes
            self.notes.append(f"{surplus} byte(s) past the last sample were left out")
        self.set_segments([Segment(Fraction(0), self.n_samples / rate)])

    def blocks(self, rows: Rows) -> Iterator[Block]:
        (chosen,) = map(list, rows)
        length = max(1, block_bytes(self._source) // self._frame_bytes)
        wanted = self.selected(self.channels[0].rate, self.n_samples)
        spans = [(at, min(at + length, wanted.stop)) for at in wanted[::length]]
        if self._by_channel:
            yield from ([self._channelwise(chosen, *span)] for span in spans)
            return
        ranges = [(first * self._frame_bytes, stop * self._frame_bytes) for first, stop in spans]
        for data in read_ahead(self._source, ranges):
            frames = np.frombuffer(data, self._stored).reshape(-1, len(self.channels))
            out = turned_round(frames, self.dtype)
            yield [out if len(chosen) == len(out) else out[chosen]]

    def probes(self) -> list[bytes]:
        total = self.n_samples * self._frame_bytes
        size = min(total, PROBE_BYTES)
        starts = (0, (total - size) // 2, total - size)
        pieces = [read_exactly(self._source, start, start + size) for start in starts]
        return [pieces[0][: OPENING_SAMPLES * self._frame_bytes], *pieces]

    def _channelwise(self, rows: list[int], first: int, stop: int) -> NDArray[Any]:
        def piece(row: int) -> NDArray[Any]:
            span = ((row * self.n_samples + at) * self._stored.itemsize for at in (first, stop))
            return np.frombuffer(read_exactly(self._source, *span), self._stored)

        return np.stack(self._source.each(piece, rows), dtype=self.dtype)
