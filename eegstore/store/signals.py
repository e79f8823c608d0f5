"""Write and read the samples of one recording."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.recording import ChannelGroup, Recording
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.store import layout
from eegstore.store.manifest import Manifest, SignalUnit
from eegstore.store.shards import ShardedArray, Sharding
from eegstore.store.unit import UnitWriter

_CHUNK_SAMPLES = 65_536  # about four minutes of one channel at 256 Hz
_SHARD_BYTES = 32 * 2**20  # before compression


class SignalWriter:
    """Streams one recording into the store. It is data once its unit is in the catalog.

    The first group lies in the unit's own Zarr group, so list the main EEG group first.
    """

    def __init__(
        self, store: Location, patient: str, recording: Recording, *, in_parts: bool = False
    ) -> None:
        self._patient = patient
        self._path = layout.signal_path(patient, recording.name, recording.fingerprint)
        self.unit = UnitWriter(store / self._path)
        self._chunking = tuple(_chunking(recording, group) for group in recording.groups)
        if in_parts and len(recording.groups) > 1:
            self._chunking = _chunking_in_step(recording.groups)
        self._arrays = [
            self.unit.add_array(
                f"{_prefix(index)}signal",
                _sharding(recording, group, self._chunking[index]),
                ("channel", "time"),
                long_name="stored samples; signal * gain + offset is the value in unit",
                coordinates="gain offset unit",
            )
            for index, group in enumerate(recording.groups)
        ]

    @property
    def shardings(self) -> list[Sharding]:
        """Of each group. If it is written in parts, their shards end at the same moments."""
        return [array.sharding for array in self._arrays]

    def select(self, first: int, stop: int) -> None:
        """Write only these shards."""
        for array in self._arrays:
            size = array.sharding.shard_length
            array.select(first * size, min(stop * size, array.sharding.length))

    def append(self, blocks: Sequence[NDArray[Any]]) -> None:
        """Add the next stored samples: one (channel, sample) array of any length per group."""
        for array, block in zip(self._arrays, blocks, strict=True):
            array.append(block)

    def commit(self, recording: Recording) -> SignalUnit:
        """Finish. `recording` may have changed its channels' names and kinds, and its notes."""
        attributes = []
        for index, group in enumerate(recording.groups):
            for name, field in (("channel", "name"), *((f, f) for f in ("gain", "offset", "unit"))):
                values = [getattr(channel, field) for channel in group.channels]
                labels = np.array(values, dtype=float if name in ("gain", "offset") else str)
                self.unit.add_labels(_prefix(index) + name, "channel", labels)
            attributes.append(self._attributes(recording, group))
            if index:
                self.unit.add_group(_prefix(index).rstrip("/"), attributes[index])
        return SignalUnit(self._path, self.unit.commit(attributes[0]), self._chunking)

    def _attributes(self, recording: Recording, group: ChannelGroup) -> dict[str, Any]:
        return {
            "patient": self._patient,
            "recording": recording.name,
            "start": recording.start and recording.start.isoformat(),
            "sampling_rate": float(group.rate),
            "segments": [
                {
                    "first_sample": run.first,
                    "n_samples": run.length,
                    "offset_s": float(run.offset_s),
                }
                for run in recording.runs(group.rate, with_repeated=True)
            ],
            "channel_labels": [channel.label for channel in group.channels],
            "channel_kinds": [channel.kind for channel in group.channels],
        }


class SignalReader:
    """Reads one group of a recording by stored sample; `Recording.runs` says when those are."""

    def __init__(
        self, store: Location, recording: Recording, unit: SignalUnit, group: ChannelGroup
    ) -> None:
        index = recording.groups.index(group)
        self.group = group
        self.gain = np.array([channel.gain for channel in group.channels], dtype=float)
        self.offset = np.array([channel.offset for channel in group.channels], dtype=float)
        self.location = store / f"{unit.path}/{_prefix(index)}signal"
        self._array = ShardedArray(
            self.location,
            _sharding(recording, group, unit.chunking[index]),
        )

    @classmethod
    def of(
        cls, store: Location, manifest: Manifest, recording: str, group: ChannelGroup | None = None
    ) -> "SignalReader":
        """A reader of the given group, by default the main one."""
        found = manifest.patient.recording(recording)
        group = group or found.main_group
        if group is None:
            raise InputError(
                f"Recording {recording!r} of patient {manifest.patient.name!r} holds imported "
                "features and no signal. Ingest the recordings to read their samples."
            )
        return cls(store, found, manifest.signals[recording], group)

    @property
    def sharding(self) -> Sharding:
        return self._array.sharding

    def stored(self, start: int, stop: int, rows: Sequence[int] | None = None) -> NDArray[Any]:
        """(channel, sample), as the source had them."""
        return self._array.read(start, stop, rows)

    def read(self, start: int, stop: int, rows: Sequence[int] | None = None) -> NDArray[np.float64]:
        """(channel, sample) in each channel's unit, which for voltages is µV."""
        chosen = slice(None) if rows is None else list(rows)
        values: NDArray[np.float64] = self.stored(start, stop, rows) * self.gain[chosen, None]
        values += self.offset[chosen, None]
        return values

    def prefetch(self, sample: int = 0) -> None:
        # A disk gives a single chunk sooner than a thread could.
        if not self.location.is_local or self.sharding.length > self.sharding.chunk_length:
            self._array.prefetch(sample)

    def stream(self, start: int, stop: int, rows: Sequence[int]) -> Iterator[NDArray[Any]]:
        """Stored samples a chunk at a time, with the next shard fetched meanwhile."""
        size = self.sharding.chunk_length
        while start < stop:
            end = min(stop, (start // size + 1) * size)
            self.prefetch(start)
            yield self._array.read(start, end, rows)
            start = end


def _prefix(index: int) -> str:
    return f"group{index}/" if index else ""


def _chunking(recording: Recording, group: ChannelGroup) -> tuple[int, int]:
    # Lengths are evened out, so that the last chunk and the last shard hold little padding.
    n_samples = max(1, recording.n_samples(group.rate))
    column_bytes = len(group.channels) * np.dtype(group.dtype).itemsize
    longest = min(_CHUNK_SAMPLES, max(1024, _SHARD_BYTES // 2 // column_bytes))
    n_chunks = math.ceil(n_samples / longest)
    length = 8 * math.ceil(n_samples / n_chunks / 8)  # bit shuffling works on eights
    most = max(1, min(64, _SHARD_BYTES // (length * column_bytes)))
    return length, math.ceil(n_chunks / math.ceil(n_chunks / most))


def _chunking_in_step(groups: Sequence[ChannelGroup]) -> tuple[tuple[int, int], ...]:
    # A tick is the shortest time in which every group has a whole number of samples.
    common = math.lcm(*(group.rate.denominator for group in groups))
    counts = [int(group.rate * common) for group in groups]
    per_tick = [count // math.gcd(*counts) for count in counts]
    tick_bytes = sum(
        n * len(group.channels) * np.dtype(group.dtype).itemsize
        for n, group in zip(per_tick, groups, strict=True)
    )
    n_ticks = max(1, min(_CHUNK_SAMPLES // max(per_tick), _SHARD_BYTES // 2 // tick_bytes))
    n_ticks = n_ticks // 8 * 8 or n_ticks
    n_chunks = max(1, min(64, _SHARD_BYTES // (n_ticks * tick_bytes)))
    return tuple((n_ticks * n, n_chunks) for n in per_tick)


def _sharding(recording: Recording, group: ChannelGroup, chunking: tuple[int, int]) -> Sharding:
    shape = (len(group.channels), recording.n_samples(group.rate))
    return Sharding(shape, group.dtype, 1, (1, chunking[0]), chunking[1])
