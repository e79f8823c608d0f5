"""Read windows from the middle of a recording, through the pipeline that features use."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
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
from eegstore.features.kernels.filters import design, polyphase_taps, resampling_ratio
from eegstore.features.settings import FeatureSet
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

    def read(self, numbers: Numbers, out: Samples, slots: Numbers, tails: ChunkTails) -> None:
        """Put the windows with these rising numbers into ``out[slots]``."""
        source, inputs, rows = self.source, self.source.inputs, np.array(self.source.channel_rows)
        windowing, settings, wanted = inputs.windowing, inputs.settings, numbers - numbers[0]
        first = int(numbers[0]) * windowing.step
        n_samples = int(wanted[-1]) * windowing.step + windowing.length
        sources = []
        for (group, own), run in zip(inputs.rows.items(), self.span.runs, strict=True):
            reader = SignalReader(source.store, source.recording, source.unit, group)
            begin, end, lead, keep = self._stored_span(group, run, first, first + n_samples)
            pieces = tails.read(reader, own, begin, end, keep)
            scaling = reader.gain[own], reader.offset[own]
            if len(inputs.rows) == 1 and inputs.montage.as_recorded and self._is_raw(group):
                _cut(*pieces, *scaling, rows, wanted * windowing.step, out, slots)
                return
            chunks = (piece for piece in pieces if piece.size)
            sources.append(pipeline.SignalSource(chunks, group.rate, *scaling, settings))
            sources[-1].fill(np.empty((len(own), lead)), 0)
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

    def _is_raw(self, group: ChannelGroup) -> bool:
        return _memory(group.rate, self.source.inputs.settings) == 0

    def _stored_span(
        self, group: ChannelGroup, run: Run, first: int, stop: int
    ) -> tuple[int, int, int, int]:
        """What it takes to give samples `first` to `stop` as if the filters had run from the start.

        The stored samples' begin and end, the outputs to drop before `first`, and how many stored
        samples the next read may want again.
        """
        inputs = self.source.inputs
        ratio, memory = _ratio(group.rate, inputs.settings), _memory(group.rate, inputs.settings)
        # The resampler's phases repeat, so it can begin only at every so many samples.
        cycles = max(0, (first / ratio - memory) // ratio.denominator)
        return (
            run.first + cycles * ratio.denominator,
            run.first + min(run.length, math.ceil(stop / ratio)),
            first - cycles * ratio.numerator,
            math.ceil(inputs.windowing.length / ratio) + memory + ratio.denominator,
        )


@compiled
def _cut(
    head: Stored,
    body: Stored,
    gain: NDArray[np.float64],
    offset: NDArray[np.float64],
    rows: Numbers,
    starts: Numbers,
    out: Samples,
    slots: Numbers,
) -> None:
    """Where the pipeline would only scale, one pass does its work in a third of the time."""
    length = out.shape[2]
    for channel in range(len(rows)):
        row = rows[channel]
        for window in range(len(starts)):
            target, start = out[slots[window], channel], starts[window]
            if row < 0:
                target[:] = np.nan
                continue
            n_early = min(length, max(0, head.shape[1] - start))
            _scale(head[row, start:], gain[row], offset[row], target[:n_early])
            later = body[row, max(0, start - head.shape[1]) :]
            _scale(later, gain[row], offset[row], target[n_early:])


@compiled
def _scale(stored: Stored, gain: float, offset: float, target: NDArray[np.float32]) -> None:
    source = np.ascontiguousarray(stored[: len(target)])
    for index in range(len(target)):
        value = source[index] * gain + offset
        target[index] = value if abs(value) < np.inf else np.nan


def _ratio(rate: Fraction, settings: FeatureSet) -> Fraction:
    return resampling_ratio(rate, settings.resample_hz) if settings.resample_hz else Fraction(1)


def _memory(rate: Fraction, settings: FeatureSet) -> int:
    """How many stored samples before a window still shape it."""
    mains = settings.mains if isinstance(settings.mains, int) else None
    ratio = _ratio(rate, settings)
    n_taps = polyphase_taps(ratio.numerator, ratio.denominator).shape[1] if ratio != 1 else 0
    return n_taps + _settling(float(rate), mains, settings.highpass_hz, settings.lowpass_hz)


@cache
def _settling(rate: float, mains: int | None, highpass: float | None, lowpass: float | None) -> int:
    sections = design(rate, mains, highpass, lowpass)
    radii = [np.abs(np.roots(section[3:])).max() for section in sections]
    return math.ceil(math.log(_FORGOTTEN) / math.log(max(radii))) if radii else 0
