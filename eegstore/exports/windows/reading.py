"""Read windows from the middle of a recording, through the pipeline that features use."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from operator import attrgetter
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.recording import ChannelGroup, Recording, Run
from eegstore.compiled import compiled
from eegstore.features import pipeline
from eegstore.features.family import Family
from eegstore.features.jobs.inputs import ContinuousRuns, RecordingInputs
from eegstore.files.location import Location
from eegstore.store.manifest import SignalUnit
from eegstore.store.signals import SignalReader

Samples = NDArray[np.float32]  # (window, channel, sample)
Stored = NDArray[Any]  # (channel, sample), as the source had them
Numbers = NDArray[np.intp]
_RAW = Family("raw", "1", attrgetter("windows"), ())
_FORGOTTEN = 1e-9  # what is left of a filter's first state: far below float32's precision
_BLOCK_SAMPLES = 100_000  # over all channels, so that a block stays in the processor's cache


class ChunkTails:
    """The last samples of chunks that were decoded lately.

    A window that begins in one chunk and ends in the next would otherwise double the decoding.
    """

    def __init__(self, n_bytes: int) -> None:
        self._room = n_bytes
        self._tails: dict[tuple[Location, int], Stored] = {}
        self._lock = Lock()

    def read(
        self, reader: SignalReader, rows: list[int], begin: int, end: int, keep: int
    ) -> tuple[Stored, Stored]:
        """Samples from `begin` to `end` or further, in two pieces. The first may be empty."""
        size = reader.sharding.chunk_length
        boundary, end = (min(-(-at // size) * size, reader.sharding.length) for at in (begin, end))
        with self._lock:
            tail = self._tails.pop((reader.location, boundary), None)
            self._room += 0 if tail is None else tail.nbytes
        if tail is None or tail.shape[1] < boundary - begin:
            boundary, tail = begin, np.empty((len(rows), 0), reader.sharding.dtype)
        body = reader.stored(boundary, end, rows)
        self._keep((reader.location, end), body[:, -keep:].copy())
        return tail[:, tail.shape[1] - (boundary - begin) :], body

    def _keep(self, key: tuple[Location, int], tail: Stored) -> None:
        with self._lock:
            if self._tails.setdefault(key, tail) is tail:
                self._room -= tail.nbytes
            while self._room < 0:
                self._room += self._tails.pop(next(iter(self._tails))).nbytes


@dataclass(frozen=True)
class WindowedRecording:
    store: Location
    patient: str
    recording: Recording
    unit: SignalUnit
    inputs: RecordingInputs
    # For each channel of the cohort, its row in this recording's montage; -1 if it has none.
    channel_rows: tuple[int, ...]

    @property
    def stored_dtype(self) -> np.dtype[Any] | None:
        """That of the stored samples, if the pipeline would do nothing but scale them."""
        inputs, (group, *others) = self.inputs, self.inputs.rows
        is_raw = (
            inputs.montage.as_recorded
            and not others
            and not pipeline.memory(group.rate, inputs.settings)
        )
        return np.dtype(group.dtype) if is_raw else None

    @cached_property
    def scaling(self) -> NDArray[np.float64]:
        """Gain and offset of each of the cohort's channels; NaN for one that it lacks."""
        group, own = next(iter(self.inputs.rows.items()))
        pairs = [(group.channels[row].gain, group.channels[row].offset) for row in own]
        return np.array([*pairs, (np.nan, np.nan)], float)[list(self.channel_rows)]


@dataclass(frozen=True)
class WindowedStretch:
    """The windows of one continuous stretch, numbered from 0."""

    source: WindowedRecording
    span: ContinuousRuns

    def reads_of(self, numbers: Numbers, most: int) -> Numbers:
        """A number for each window, shared by those that are cheap to read together.

        A chunk is decoded whole, so a read takes as many whole chunks as hold `most` windows.
        """
        source, windowing = self.source, self.source.inputs.windowing
        group = next(iter(source.inputs.rows))
        chunk_length, _ = source.unit.chunking[source.recording.groups.index(group)]
        stored_per_sample = float(group.rate) / windowing.rate
        # The time between windows is decoded too, and takes memory as they do.
        room = most * min(windowing.length, windowing.step) * stored_per_sample
        ends = np.ceil((numbers * windowing.step + windowing.length) * stored_per_sample)
        span = max(1, int(room / chunk_length)) * chunk_length
        return np.asarray((self.span.runs[0].first + ends - 1) // span, np.intp)

    def cut(self, numbers: Numbers, out: Stored, slots: Numbers, tails: ChunkTails) -> None:
        """`read` for a recording with a `stored_dtype`, but leave the samples to `scaled`."""
        windowing, rows = self.source.inputs.windowing, np.array(self.source.channel_rows)
        first, stop = numbers[[0, -1]] * windowing.step + [0, windowing.length]
        ((_, _, (head, body), _),) = self._stored(int(first), int(stop), tails)
        _cut(head, body, rows, numbers * windowing.step - first, out, slots)

    def read(self, numbers: Numbers, out: Samples, slots: Numbers, tails: ChunkTails) -> None:
        """Put the windows with these rising numbers into ``out[slots]``."""
        inputs, rows = self.source.inputs, np.array(self.source.channel_rows)
        windowing, wanted = inputs.windowing, numbers - numbers[0]
        first = int(numbers[0]) * windowing.step
        n_samples = int(wanted[-1]) * windowing.step + windowing.length
        sources = []
        for reader, own, pieces, lead in self._stored(first, first + n_samples, tails):
            chunks = (piece for piece in pieces if piece.size)
            scaling = reader.gain[own], reader.offset[own]
            sources.append(
                pipeline.SignalSource(chunks, reader.group.rate, *scaling, inputs.settings)
            )
            sources[-1].skip(lead)
        as_read, done = np.array_equal(rows, np.arange(len(inputs.montage.channels))), 0
        for block in pipeline.blocks(
            sources, n_samples, windowing, inputs.montage, [_RAW], _BLOCK_SAMPLES
        ):
            for at in range(*wanted.searchsorted([done, done + block.count])):
                start = block.first + (wanted[at] - done) * block.step
                window = block.samples[:, start : start + block.length]
                out[slots[at]] = window if as_read else window[rows]
            done += block.count
        out[np.ix_(slots, rows < 0)] = np.nan

    def _stored(
        self, first: int, stop: int, tails: ChunkTails
    ) -> Iterator[tuple[SignalReader, list[int], tuple[Stored, Stored], int]]:
        """For each group: its reader, rows and samples, and the outputs to drop before `first`."""
        source = self.source
        for (group, own), run in zip(source.inputs.rows.items(), self.span.runs, strict=True):
            reader = SignalReader(source.store, source.recording, source.unit, group)
            begin, end, lead, keep = self._stored_span(group, run, first, stop)
            yield reader, own, tails.read(reader, own, begin, end, keep), lead

    def _stored_span(
        self, group: ChannelGroup, run: Run, first: int, stop: int
    ) -> tuple[int, int, int, int]:
        """What it takes to give samples `first` to `stop` as if the filters had run from the start.

        The stored samples' begin and end, the outputs to drop before `first`, and how many stored
        samples the next read may want again.
        """
        inputs = self.source.inputs
        ratio = pipeline.rate_ratio(group.rate, inputs.settings)
        memory = pipeline.memory(group.rate, inputs.settings, _FORGOTTEN)
        begin, lead = pipeline.warm_up(first, group.rate, inputs.settings, _FORGOTTEN)
        return (
            run.first + begin,
            run.first + min(run.length, math.ceil(stop / ratio)),
            lead,
            math.ceil(inputs.windowing.length / ratio) + memory + ratio.denominator,
        )


@compiled
def _cut(
    head: Stored, body: Stored, rows: Numbers, starts: Numbers, out: Stored, slots: Numbers
) -> None:
    """`starts` count from the head, which the body follows. `scaled` makes NaN of row -1."""
    for channel in range(len(rows)):
        for window in range(len(starts)):
            target, start = out[slots[window], channel], starts[window]
            n_early = min(len(target), max(0, head.shape[1] - start))
            _copy(head[rows[channel], start:], target[:n_early])
            _copy(body[rows[channel], max(0, start - head.shape[1]) :], target[n_early:])


@compiled
def _copy(stored: Stored, target: Stored) -> None:
    source = np.ascontiguousarray(stored[: len(target)])
    for index in range(len(target)):
        target[index] = source[index]


@compiled
def scaled(pool: Stored, slots: Numbers, scaling: NDArray[np.float64], out: Samples) -> None:
    """``pool[slots]`` in their units, as the pipeline gives them. `scaling` is for each slot."""
    for window in range(len(slots)):
        for channel in range(pool.shape[1]):
            source, target = pool[slots[window], channel], out[window, channel]
            gain, offset = scaling[window, channel, 0], scaling[window, channel, 1]
            for index in range(len(target)):
                value = source[index] * gain + offset
                target[index] = value if abs(value) < np.inf else np.nan
