"""A manifest: all that the store knows of one patient. Every change makes a new one."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from eegstore.cohort.patient import Patient, arrange
from eegstore.cohort.recording import Recording
from eegstore.store import layout


@dataclass(frozen=True)
class SignalUnit:
    """The stored samples of one recording."""

    path: str
    n_bytes: int
    chunking: tuple[tuple[int, int], ...]  # for each group: chunk length, chunks in a shard
    damaged: bool = False


class WindowRun(NamedTuple):
    """Windows that follow each other at the regular step."""

    offset_s: float
    n_windows: int


@dataclass(frozen=True)
class WindowGrid:
    """Where a recording's windows lie. Length and step are the true ones, in whole samples."""

    runs: tuple[WindowRun, ...]
    window_s: float
    step_s: float
    rate: float | None  # of the samples that the features saw; None for imported features

    @property
    def n_windows(self) -> int:
        return sum(run.n_windows for run in self.runs)


@dataclass(frozen=True)
class FeatureUnit:
    """The stored values of one family for one recording. Without windows it has no objects."""

    path: str
    n_bytes: int
    chunking: tuple[int, int]
    input_key: str
    grid: WindowGrid
    channels: tuple[str, ...]
    names: tuple[str, ...]
    damaged: bool = False


def input_key(recording: Recording) -> str:
    """Changes with anything about a recording that its derived data depends on."""
    return layout.digest(
        recording.fingerprint, recording.start, recording.repeated, recording.mains
    )


@dataclass(frozen=True)
class Manifest:
    patient: Patient
    signals: Mapping[str, SignalUnit] = field(default_factory=dict)  # by recording
    # By family key, then by recording.
    features: Mapping[str, Mapping[str, FeatureUnit]] = field(default_factory=dict)
    # Ingest's own JSON record of where each recording and label came from.
    ledger: Mapping[str, Any] = field(default_factory=dict)
    caveats: tuple[str, ...] = ()  # what ingest found that could change the patient's results
    # A few letters for each recording's samples, to tell cheaply that another is not among them.
    # None if they are too many, or not known.
    sample_keys: str | None = None

    def holds(self, recording: str, fingerprint: str) -> bool:
        """Whether this very version of a recording is stored, and not known to be damaged."""
        unit = self.signals.get(recording)
        path = layout.signal_path(self.patient.name, recording, fingerprint)
        return unit is not None and unit.path == path and not unit.damaged

    def with_labels(self, **labels: Any) -> Self:
        """Replace the patient's `attributes`, `seizures` or `stages`."""
        return replace(self, patient=replace(self.patient, **labels))

    def with_recordings(self, added: Iterable[tuple[Recording, SignalUnit | None]]) -> Self:
        """Add recordings, replacing those of the same name."""
        recordings = {recording.name: recording for recording in self.patient.recordings}
        signals = dict(self.signals)
        for recording, unit in added:
            recordings[recording.name] = recording
            if unit is not None:
                signals[recording.name] = unit
        return self._with(recordings.values(), signals, self.features)

    def without_recordings(self, names: Collection[str]) -> Self:
        kept = [recording for recording in self.patient.recordings if recording.name not in names]
        return self._with(kept, self.signals, self.features)

    def with_features(self, added: Iterable[tuple[str, str, FeatureUnit]]) -> Self:
        """Add units, each given with its family key and its recording's name."""
        features = {key: dict(units) for key, units in self.features.items()}
        for key, recording, unit in added:
            features.setdefault(key, {})[recording] = unit
        return self._with(self.patient.recordings, self.signals, features)

    def with_damage(self, paths: Collection[str]) -> Self:
        """Mark the units at these paths, and no others, to be made again."""
        return replace(
            self,
            signals={n: replace(u, damaged=u.path in paths) for n, u in self.signals.items()},
            features={
                key: {n: replace(u, damaged=u.path in paths) for n, u in units.items()}
                for key, units in self.features.items()
            },
        )

    def with_families(self, keys: Collection[str]) -> Self:
        """Drop the features of all other families."""
        return replace(self, features={k: units for k, units in self.features.items() if k in keys})

    def units(self) -> list[SignalUnit | FeatureUnit]:
        features = (unit for units in self.features.values() for unit in units.values())
        return [*self.signals.values(), *features]

    def unit_paths(self) -> set[str]:
        return {unit.path for unit in self.units() if unit.path}

    def _with(
        self,
        recordings: Iterable[Recording],
        signals: Mapping[str, SignalUnit],
        features: Mapping[str, Mapping[str, FeatureUnit]],
    ) -> Self:
        # Features of a recording that has changed are dropped here, so none is ever stale.
        arranged = arrange(recordings)
        keys = {recording.name: input_key(recording) for recording in arranged}
        current = {
            key: {name: unit for name, unit in units.items() if keys.get(name) == unit.input_key}
            for key, units in features.items()
        }
        return replace(
            self,
            patient=replace(self.patient, recordings=arranged),
            signals={name: unit for name, unit in signals.items() if name in keys},
            features={key: units for key, units in current.items() if units},
        )
