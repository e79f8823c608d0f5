"""Write the features of one recording, and read those of one patient."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eegstore.cohort.intervals import microseconds
from eegstore.cohort.recording import Recording
from eegstore.files.location import Location
from eegstore.store import layout
from eegstore.store.catalog import Catalog, StoredFamily
from eegstore.store.manifest import FeatureUnit, WindowGrid, input_key
from eegstore.store.shards import ShardedArray, Sharding
from eegstore.store.unit import UnitWriter

if TYPE_CHECKING:
    import pandas as pd

_CHUNK_BYTES = 2**20
_CHUNKS_PER_SHARD = 16


class FeatureWriter:
    """Streams one family's (window, channel, feature) values for one recording into the store.

    `recording` must be as the manifest has it, with its repeated time marked. If it is written
    in parts, `part_windows` is their length, a power of two.
    """

    def __init__(
        self,
        store: Location,
        patient: str,
        recording: Recording,
        family: StoredFamily,
        grid: WindowGrid,
        channels: Sequence[str],
        names: Sequence[str],
        part_windows: int | None = None,
    ) -> None:
        key = input_key(recording)
        chunking = _chunking(max(1, grid.n_windows), len(channels) * len(names), part_windows)
        path = layout.feature_path(family.key, patient, recording.name, key)
        self._result = FeatureUnit(path, 0, chunking, key, grid, tuple(channels), tuple(names))
        self.unit = UnitWriter(store / path)
        self._start = recording.start
        self._attributes = {
            "patient": patient,
            "recording": recording.name,
            "family": family.name,
            "version": family.version,
            "window_s": grid.window_s,
            "step_s": grid.step_s,
            "sampling_rate": grid.rate,
        }
        self._array = self.unit.add_array(
            "features",
            _sharding(self._result),
            ("time", "channel", "feature"),
            coordinates="offset_s",
            feature_units=dict(family.units),
        )

    def select(self, first: int, stop: int) -> None:
        """Write only these windows."""
        self._array.select(first, stop)

    def append(self, values: NDArray[np.floating[Any]]) -> None:
        with np.errstate(over="ignore"):
            self._array.append(values.astype(np.float32, copy=False))

    def commit(self) -> FeatureUnit:
        unit = self._result
        if not unit.grid.n_windows:
            return FeatureUnit(**{**vars(unit), "path": ""})
        offsets = window_offsets(unit.grid)
        self.unit.add_labels("channel", "channel", unit.channels)
        self.unit.add_labels("feature", "feature", unit.names)
        self.unit.add_labels("offset_s", "time", offsets, long_name="window start in recording")
        if self._start is not None:
            self.unit.add_labels(
                "time",
                "time",
                microseconds(offsets),
                units=f"microseconds since {self._start.isoformat()}",
                calendar="proleptic_gregorian",
            )
        return FeatureUnit(**{**vars(unit), "n_bytes": self.unit.commit(self._attributes)})


class PatientFeatures:
    """One patient's values in one set, over the recordings for which all of it is computed.

    Making it reads the manifest and no chunk. A channel or feature that a recording lacks is NaN.
    """

    def __init__(self, catalog: Catalog, patient: str, feature_set: str | None = None) -> None:
        self.manifest = manifest = catalog.manifest(patient)
        self.patient = manifest.patient
        self.definition = catalog.feature_set(feature_set)
        self.location = catalog.location
        families = [manifest.features.get(f.key, {}) for f in self.definition.families]
        self.parts: list[tuple[Recording, list[FeatureUnit]]] = []
        self.missing: list[str] = []  # recordings whose features are not computed yet
        for recording in self.patient.recordings:
            units = [family[recording.name] for family in families if recording.name in family]
            if len(units) < len(families):
                self.missing += [recording.name] if recording.groups else []
            elif units[0].grid.n_windows:
                self.parts.append((recording, units))
        self._bounds = np.cumsum([0, *(units[0].grid.n_windows for _, units in self.parts)])
        self.n_windows = int(self._bounds[-1])
        self.channels = ordered_union(units[0].channels for _, units in self.parts)
        self.names = ordered_union(u[f].names for f in range(len(families)) for _, u in self.parts)
        self.rates = sorted({rate for _, units in self.parts if (rate := units[0].grid.rate)})

    def __getstate__(self) -> dict[str, Any]:
        """Without the table of windows, which would travel with every task that reads a cube."""
        return {name: value for name, value in vars(self).items() if name != "windows"}

    @property
    def fingerprint(self) -> str:
        """Changes whenever a value or a window's time may have; not with seizures or attributes."""
        # The size tells a unit that was cleaned away and made again by a mended function.
        return layout.digest(
            [(r.start, [(unit.path, unit.n_bytes) for unit in units]) for r, units in self.parts]
        )

    @cached_property
    def windows(self) -> "pd.DataFrame":
        """A row for each window: `recording`, `offset_s`, `time` (NaT if unknown), `duration_s`."""
        import pandas as pd  # a worker that only writes features does without it

        grids = [units[0].grid for _, units in self.parts]
        counts = np.diff(self._bounds)
        offsets = np.concatenate([np.empty(0), *map(window_offsets, grids)])
        starts = np.array([recording.start for recording, _ in self.parts], "datetime64[us]")
        names = pd.Index([recording.name for recording, _ in self.parts], dtype=str)
        return pd.DataFrame(
            {
                "recording": pd.Categorical.from_codes(np.arange(len(grids)).repeat(counts), names),
                "offset_s": offsets,
                "time": starts.repeat(counts) + microseconds(offsets).view("timedelta64[us]"),
                "duration_s": np.repeat([grid.window_s for grid in grids], counts),
            }
        )

    def read(
        self,
        start: int = 0,
        stop: int | None = None,
        channels: Sequence[str] | None = None,
        names: Sequence[str] | None = None,
    ) -> NDArray[np.float32]:
        """Windows ``[start, stop)`` as (window, channel, feature)."""
        stop = self.n_windows if stop is None else min(stop, self.n_windows)
        channel_at = _positions(self.channels if channels is None else channels)
        name_at = _positions(self.names if names is None else names)
        out = np.empty((max(0, stop - start), len(channel_at), len(name_at)), np.float32)
        pieces, labels = list(self._pieces(start, stop)), (tuple(channel_at), tuple(name_at))
        if any((unit.channels, unit.names) != labels for unit, *_ in pieces):
            out.fill(np.nan)

        def fill(piece: tuple[FeatureUnit, int, int, int]) -> None:
            unit, first, last, row = piece
            from_c, to_c = _matches(unit.channels, channel_at)
            from_f, to_f = _matches(unit.names, name_at)
            if not from_c or not from_f:
                return
            array = ShardedArray(self.location / f"{unit.path}/features", _sharding(unit))
            target = out[row : row + last - first]
            if (unit.channels, unit.names) == labels:
                array.read_into(first, target)
            else:
                target[:, np.c_[to_c], to_f] = array.read(first, last)[:, np.c_[from_c], from_f]

        self.location.each(fill, pieces)
        return out

    def _pieces(self, start: int, stop: int) -> Iterator[tuple[FeatureUnit, int, int, int]]:
        """Unit, first and last window in it, and row of the result: one shard's worth at most."""
        part = max(0, int(np.searchsorted(self._bounds, start, side="right")) - 1)
        for (_, units), origin in zip(
            self.parts[part:], self._bounds[part:].tolist(), strict=False
        ):
            if origin >= stop:
                return
            for unit in units:
                first, end = max(0, start - origin), min(unit.grid.n_windows, stop - origin)
                size = math.prod(unit.chunking)
                while first < end:
                    last = min(end, (first // size + 1) * size)
                    yield unit, first, last, origin + first - start
                    first = last


def window_offsets(grid: WindowGrid) -> NDArray[np.float64]:
    runs = [run.offset_s + np.arange(run.n_windows) * grid.step_s for run in grid.runs]
    return np.concatenate([np.empty(0), *runs])


def ordered_union(lists: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for names in dict.fromkeys(lists) for name in names))


def _positions(names: Sequence[str]) -> dict[str, int]:
    return {name: position for position, name in enumerate(dict.fromkeys(names))}


def _matches(stored: Sequence[str], wanted: Mapping[str, int]) -> tuple[list[int], list[int]]:
    sources = [index for index, name in enumerate(stored) if name in wanted]
    return sources, [wanted[stored[index]] for index in sources]


def _chunking(n_windows: int, n_values: int, part_windows: int | None) -> tuple[int, int]:
    longest = max(1, _CHUNK_BYTES // (4 * n_values))
    if part_windows:  # powers of two, so that a part is whole shards whatever the family
        length = min(part_windows, 1 << longest.bit_length() - 1)
        return length, min(part_windows // length, _CHUNKS_PER_SHARD)
    n_chunks = math.ceil(n_windows / longest)
    return math.ceil(n_windows / n_chunks), min(n_chunks, _CHUNKS_PER_SHARD)


def _sharding(unit: FeatureUnit) -> Sharding:
    row = (len(unit.channels), len(unit.names))
    length, per_shard = unit.chunking
    return Sharding((unit.grid.n_windows, *row), "float32", 0, (length, *row), per_shard)
