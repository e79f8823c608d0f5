"""One page of raw signal: read, re-referenced, filtered and thinned to the screen."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field
from scipy import signal

from eegstore.cohort.recording import DUPLICATE, EEG, Channel, ChannelGroup, Recording
from eegstore.cohort.settings import Settings
from eegstore.envelopes.margins import bridged
from eegstore.errors import InputError
from eegstore.features.montage import Montage, build_montage
from eegstore.files.location import Location
from eegstore.store.manifest import Manifest
from eegstore.store.signals import SignalReader

Doubles = NDArray[np.float64]
_SETTLING_S = 5.0  # read before the page, so that filters have settled by its start
_NOTCH_QUALITY = 30
_ACROSS = ("F7 Fp1 Fp2 F8", "F7 F3 Fz F4 F8", "T7 C3 Cz C4 T8", "P7 P3 Pz P4 P8", "P7 O1 O2 P8")
TRANSVERSE = tuple(f"{a}-{b}" for chain in map(str.split, _ACROSS) for a, b in pairwise(chain))


class Display(Settings):
    """How traces are shown. A filter at 0 Hz is off."""

    seconds: float = Field(default=10, ge=1, le=120)
    montage: Literal["recorded", "average", "bipolar", "transverse"] = "recorded"
    highpass_hz: float = Field(default=0, ge=0)
    lowpass_hz: float = Field(default=0, ge=0)
    notch_hz: float = Field(default=0, ge=0)


@dataclass(frozen=True)
class Traces:
    """Rows that share their times. NaN stands in a gap and for a missing sample."""

    channels: tuple[Channel, ...]
    offsets_s: Doubles
    values: Doubles  # (row, point), less each row's median
    medians: Doubles


@dataclass(frozen=True)
class TraceSource:
    """One row of a montage, with the recorded `rows` that it is made of."""

    recording: Recording
    reader: SignalReader
    rows: list[int]
    montage: Montage
    index: int

    @property
    def rate(self) -> float:
        return float(self.reader.group.rate)

    def runs(self, start_s: float, stop_s: float) -> list[tuple[int, int, float]]:
        """For each run in this stretch: first sample, end, and the first's time."""
        pieces = _pieces(self.recording, self.reader.group, start_s, stop_s - start_s)
        return [(first, stop, offset_s) for first, _, stop, offset_s in pieces]

    def read(self, first: int, stop: int) -> Doubles:
        return np.asarray(self.montage.apply(self.reader.read(first, stop, self.rows))[self.index])


class Page:
    """The rows that a recording has in a montage: its EEG first, then other signals."""

    def __init__(self, store: Location, manifest: Manifest, name: str, display: Display) -> None:
        self._recording, self._display = manifest.patient.recording(name), display
        main = SignalReader.of(store, manifest, name)
        self._parts: list[tuple[SignalReader, list[int], Montage, list[Channel]]] = []
        self.notes: list[str] = []
        for is_eeg in (True, False):
            for group in sorted(self._recording.groups, key=lambda g: g != main.group):
                reader = SignalReader.of(store, manifest, name, group)
                if rows := _rows(group, is_eeg=is_eeg):
                    self._add(reader, rows, remontage=is_eeg and group == main.group)
        self.channels = [channel for *_, channels in self._parts for channel in channels]

    def source(self, name: str) -> TraceSource | None:
        for reader, recorded, montage, _ in self._parts:
            if name in montage.channels:
                index = montage.channels.index(name)
                if montage.average:
                    return TraceSource(self._recording, reader, recorded, montage, index)
                terms = montage.pairs[index] if montage.pairs else ((index, 1),)
                own = Montage((name,), (tuple((n, sign) for n, (_, sign) in enumerate(terms)),))
                rows = [recorded[row] for row, _ in terms]
                return TraceSource(self._recording, reader, rows, own, 0)
        return None

    def read(self, start_s: float, names: Collection[str], n_columns: int) -> list[Traces]:
        traces, seconds = [], self._display.seconds
        for reader, recorded, montage, channels in self._parts:
            shown = [row for row, channel in enumerate(channels) if channel.name in names]
            if not shown:
                continue
            times, values = [np.empty(0)], [np.empty((len(shown), 0))]
            rate = float(reader.group.rate)
            per_column = int(seconds * rate / n_columns)
            pieces = _pieces(self._recording, reader.group, start_s, seconds)
            for begin, lead, end, offset_s in pieces:
                if montage.as_recorded:
                    samples = reader.read(begin - lead, end, [recorded[row] for row in shown])
                else:
                    samples = montage.apply(reader.read(begin - lead, end, recorded))[shown]
                samples[np.isinf(samples)] = np.nan
                if channels[0].kind == EEG:
                    samples = filtered(samples, rate, self._display)
                indices, points = thinned(samples[:, lead:], per_column)
                times += [offset_s + indices / rate, np.full(1, np.nan)]
                values += [points, np.full((len(shown), 1), np.nan)]
            joined = np.concatenate(values, axis=1)
            medians = np.array([np.nanmedian(r) if np.isfinite(r).any() else 0.0 for r in joined])
            own = tuple(channels[row] for row in shown)
            traces.append(Traces(own, np.concatenate(times), joined - medians[:, None], medians))
        return traces

    def _add(self, reader: SignalReader, rows: list[int], *, remontage: bool) -> None:
        channels = [reader.group.channels[row] for row in rows]
        names = [channel.name for channel in channels]
        montage = Montage(tuple(names))
        if remontage and self._display.montage != "recorded":
            try:
                wanted = self._display.montage
                montage = build_montage(TRANSVERSE if wanted == "transverse" else wanted, names)
                channels = [Channel(name, name) for name in montage.channels]
            except InputError:
                self.notes.append(
                    f"These channels cannot give the {self._display.montage} montage, "
                    "so they are shown as recorded."
                )
        self._parts.append((reader, rows, montage, channels))


def _pieces(
    recording: Recording, group: ChannelGroup, start_s: float, seconds: float
) -> list[tuple[int, int, int, float]]:
    """For each run on the page: first sample, samples before it, end, and the first's time."""
    pieces, rate = [], float(group.rate)
    for run in recording.runs(group.rate, with_repeated=True):
        skipped = (start_s - float(run.offset_s)) * rate
        first = max(0, int(np.floor(skipped + 1e-6)))
        stop = min(run.length, int(np.ceil(skipped + seconds * rate)) + 1)
        if first < stop:
            lead = min(first, round(_SETTLING_S * rate))
            offset_s = float(run.offset_s) + first / rate
            pieces.append((run.first + first, lead, run.first + stop, offset_s))
    return pieces


def filtered(samples: Doubles, rate: float, display: Display) -> Doubles:
    """Forwards only and gently, as an EEG machine does, so that nothing shows before it happens."""
    sections = []
    if 0 < display.highpass_hz < rate / 2:
        sections.append(signal.butter(1, display.highpass_hz, "highpass", fs=rate, output="sos"))
    if 0 < display.lowpass_hz < rate / 2:
        sections.append(signal.butter(2, display.lowpass_hz, "lowpass", fs=rate, output="sos"))
    if 0 < display.notch_hz < rate / 2:
        sections.append(signal.tf2sos(*signal.iirnotch(display.notch_hz, _NOTCH_QUALITY, rate)))
    if not sections:
        return samples
    whole = bridged(samples)
    out = signal.sosfilt(np.concatenate(sections), whole - whole[:, :1])
    return np.where(np.isnan(samples), np.nan, out)


def thinned(samples: Doubles, per_column: int) -> tuple[Doubles, Doubles]:
    """Sample numbers and values: all of them, or each column's extremes, so no spike is lost."""
    if per_column < 3:
        return np.arange(samples.shape[1], dtype=float), samples
    firsts = np.arange(0, samples.shape[1], per_column)
    lasts = np.minimum(firsts + per_column, samples.shape[1]) - 1
    low, high = (extreme.reduceat(samples, firsts, axis=1) for extreme in (np.fmin, np.fmax))
    rising = samples[:, lasts] >= samples[:, firsts]
    pairs = np.stack([np.where(rising, low, high), np.where(rising, high, low)], axis=2)
    return np.column_stack([firsts, lasts]).ravel().astype(float), pairs.reshape(len(samples), -1)


def _rows(group: ChannelGroup, *, is_eeg: bool) -> list[int]:
    kinds = [channel.kind for channel in group.channels]
    return [row for row, kind in enumerate(kinds) if kind != DUPLICATE and (kind == EEG) == is_eeg]
