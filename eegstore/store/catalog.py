"""The catalog: a numbered, immutable snapshot of which units exist.

A unit is data only once a generation of the catalog lists it. A writer makes generation n + 1
with a conditional put; one that loses the race applies its change again to the winner's.
"""

import hashlib
import json
import random
import re
import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from eegstore.cohort.patient import Patient
from eegstore.errors import DamagedStoreError, InputError, listed, suggest
from eegstore.files.location import Location
from eegstore.store import documents, layout
from eegstore.store.chunks import ChecksumError
from eegstore.store.manifest import Manifest
from eegstore.store.root import StoredSource, format_of, write_format
from eegstore.store.shards import damaged
from eegstore.store.unit import delete_unit, group_metadata

# Given the latest manifest (an empty one for a new patient), returns the next, or None to remove
# the patient. It may be called more than once, and on its own result.
Change = Callable[[Manifest], Manifest | None]

_GENERATIONS_KEPT = 3
_COMMIT_ATTEMPTS = 50
_MANIFESTS_CACHED = 32


@dataclass(frozen=True)
class StoredFamily:
    name: str
    version: str
    key: str  # see `layout.family_key`
    units: Mapping[str, str]
    parameters: Mapping[str, Any] = field(default_factory=dict)  # JSON values


@dataclass(frozen=True)
class StoredSet:
    """A named feature set: families on one grid of windows."""

    name: str
    window_s: float
    step_s: float
    causal: bool  # no value depends on signal after its window's end
    families: tuple[StoredFamily, ...]
    settings: Mapping[str, Any]  # JSON values; empty for imported features
    auto_mains: bool = False  # the number in `settings` is what "auto" came to
    window_given: bool = False  # of imported features: their length was stated

    @property
    def window_assumed(self) -> bool:
        """Whether the windows were imported, and taken to last as long as their step."""
        return not self.settings and not self.window_given and self.window_s == self.step_s

    @property
    def archived_name(self) -> str:
        """What it is called once its name has gone to another definition."""
        return f"{self.name}@{layout.digest([family.key for family in self.families])[:6]}"


class Catalog:
    """One generation. It can be sent to a worker, which then sees the same snapshot."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.generation = 0
        self.format_version = layout.FORMAT_VERSION
        self.sources: dict[str, StoredSource] = {}  # by the key that ingest gives each
        self.summaries: dict[str, dict[str, Any]] = {}
        self.feature_sets: dict[str, StoredSet] = {}
        self._manifests: dict[str, Manifest] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_manifests": {}}

    @classmethod
    def open(cls, location: Location, *, missing_ok: bool = False) -> "Catalog":
        """Read the latest generation. With `missing_ok`, the first commit makes the store."""
        catalog = cls(location)
        if version := format_of(location):
            catalog.format_version = version
            catalog.refresh()
        elif not missing_ok:
            if (location / "store" / layout.ROOT_METADATA).stat():
                raise InputError(f"{location} is not an eegstore store. Name {location / 'store'}.")
            raise InputError(
                f"{location} is not an eegstore store. Check the path, or make one there with "
                "'eegstore ingest SOURCE STORE'."
            )
        elif [name for name in location.children() if not name.startswith(".")]:
            if not format_of(location):  # another writer may just have begun it
                raise InputError(
                    f"{location} holds other files and is not an eegstore store. "
                    "Name a new or empty folder for the store."
                )
            catalog.refresh()
        return catalog

    def create(self) -> None:
        """Make the store if it does not exist. Call it before writing the first unit."""
        if self.generation == 0:
            write_format(self.location, anew=True)

    def narrowed(self, *patients: str) -> "Catalog":
        """The same snapshot of these patients only: small enough to go with a task."""
        catalog = Catalog(self.location)
        catalog.generation, catalog.feature_sets = self.generation, self.feature_sets
        catalog.format_version = self.format_version
        catalog.summaries = {name: self.summaries[name] for name in patients}
        return catalog

    def select(self, patients: str | Iterable[str] | None) -> list[str]:
        """These names, checked against the store; by default all."""
        if patients is None:
            return list(self.summaries)
        names = [patients] if isinstance(patients, str) else list(dict.fromkeys(patients))
        for name in names:
            if name not in self.summaries:
                choices = suggest(str(name), self.summaries)
                raise InputError(f"{self.location} has no patient {name!r}. {choices}")
        return names

    def patient(self, name: str) -> Patient:
        return self.manifest(name).patient

    def manifest(self, patient: str) -> Manifest:
        self.select(patient)
        path = self.summaries[patient]["manifest"]
        if (manifest := self._manifests.get(path)) is None:
            manifest = documents.from_document(_read_document(self.location / path))
            self._remember(path, manifest)
        return manifest

    def manifests(self, patients: Iterable[str] | None = None) -> list[Manifest]:
        return self.location.each(self.manifest, self.select(patients))

    def latest_manifest(self, patient: str) -> Manifest:
        """What a change starts from: empty for a new patient, or one whose manifest was lost."""
        if patient not in self.summaries or self.summaries[patient].get("lost"):
            return Manifest(Patient(patient))
        return self.manifest(patient)

    def caveats(self, patients: str | Iterable[str] | None = None) -> list[str]:
        """What ingest found that could change the results of these patients, for a report."""
        chosen = self.select(patients)
        others = self.summaries.keys() - chosen
        found = [pair for source in self.sources.values() for pair in source.caveats]
        found += [(p, text) for p in chosen for text in self.summaries[p].get("caveats", ())]
        whom: dict[str, list[str]] = defaultdict(list)
        for patient, text in dict.fromkeys(found):
            if patient not in others:
                whom[text] += [patient] if patient else []
        return [
            f"{listed(names)}: {text}." if names else f"{text}." for text, names in whom.items()
        ]

    def feature_set(self, name: str | None = None) -> StoredSet:
        """The set of this name; by default "default", or else "imported"."""
        sets = self.feature_sets
        if not sets:
            raise InputError(f"{self.location} has no features. Run 'eegstore features' on it.")
        if name is None:
            name = "imported" if "imported" in sets and "default" not in sets else "default"
        if name not in sets:
            remedy = "Run 'eegstore features' on it, or name a set. " if name == "default" else ""
            raise InputError(
                f"{self.location} has no feature set {name!r}. {remedy}{suggest(name, sets)}"
            )
        return sets[name]

    def refresh(self) -> None:
        for _ in range(_COMMIT_ATTEMPTS):
            generation = max(self.generations(), default=0)
            if generation == self.generation:
                return
            source = self.generation_file(generation)
            try:
                root = documents.unpack(source.read())
            except FileNotFoundError:
                continue  # superseded and deleted since the listing
            except ChecksumError:
                raise DamagedStoreError(
                    f"{source} fails its checksum. Delete it to fall back to the generation "
                    "before, then run 'eegstore verify' and repeat the last command."
                ) from None
            self.generation, self.summaries = generation, root["patients"]
            self.feature_sets = {name: _stored_set(s) for name, s in root["feature_sets"].items()}
            self.sources = {k: StoredSource.of(s) for k, s in root.get("sources", {}).items()}
            return
        raise _contended(self.location)

    def generations(self) -> list[int]:
        names = (self.location / layout.GENERATIONS).children()
        return [int(name[:12]) for name in names if re.fullmatch(r"\d{12}\.json\.gz", name)]

    def generation_file(self, generation: int) -> Location:
        return self.location / f"{layout.GENERATIONS}/{generation:012}.json.gz"

    def commit(
        self,
        changes: Mapping[str, Change],
        *,
        feature_set: StoredSet | None = None,
        lost: Mapping[str, bool] | None = None,
        forgotten_sets: Collection[str] = (),
        sources: Mapping[str, StoredSource] | None = None,
    ) -> None:
        """Change patients, sets and sources, and mark manifests as lost: all or nothing."""
        self.create()
        superseded: set[str] = set()
        for attempt in range(_COMMIT_ATTEMPTS):
            self.refresh()
            summaries = dict(self.summaries)
            stored = self.location.each(lambda item: self._store(*item), changes.items())
            for name, (summary, dropped) in zip(changes, stored, strict=True):
                superseded |= dropped
                summaries.pop(name, None)
                summaries |= {name: summary} if summary else {}
            for name, is_lost in (lost or {}).items():
                summaries[name] = {**summaries[name], "lost": is_lost}
            sets = _with_set(self.feature_sets, feature_set)
            sets = {name: sets[name] for name in sets if name not in forgotten_sets}
            removed = self.summaries.keys() - summaries
            noted = {k: s.without(removed) for k, s in {**self.sources, **(sources or {})}.items()}
            noted = {key: source for key, source in noted.items() if source != StoredSource()}
            unchanged = (summaries, sets, noted) == (
                self.summaries,
                self.feature_sets,
                self.sources,
            )
            if unchanged or self._publish(dict(sorted(summaries.items())), sets, noted):
                self._delete_superseded(superseded, changes)
                return
            time.sleep(random.uniform(0, 0.02 * (attempt + 1)))
        raise _contended(self.location)

    def _store(self, name: str, change: Change) -> tuple[dict[str, Any] | None, set[str]]:
        """Write the changed manifest; return its summary, and the units that it has dropped."""
        before = self.latest_manifest(name)
        after = change(before)
        if after is None:
            return None, before.unit_paths()
        if self.summaries.get(name, {}).get("lost") and not after.patient.recordings:
            return self.summaries[name], set()  # only a new ingest may replace a lost manifest
        data = documents.pack(documents.to_document(after))
        path = f"{layout.manifest_folder(name)}/{hashlib.sha256(data).hexdigest()[:16]}.json.gz"
        summary = {"manifest": path, **documents.summarize(after)}
        if summary != self.summaries.get(name):
            parents = layout.parent_groups(after.unit_paths()) - layout.parent_groups(
                before.unit_paths()
            )
            objects = {path: data} | {f"{group}/zarr.json": group_metadata() for group in parents}
            self.location.each(lambda key: (self.location / key).write(objects[key]), objects)
            self._remember(path, after)
        return summary, before.unit_paths() - after.unit_paths()

    def _publish(
        self,
        summaries: dict[str, dict[str, Any]],
        sets: dict[str, StoredSet],
        sources: dict[str, StoredSource],
    ) -> bool:
        if self.format_version < layout.FORMAT_VERSION:
            write_format(self.location, anew=False)
            self.format_version = layout.FORMAT_VERSION
        root = {
            "patients": summaries,
            "feature_sets": {name: asdict(definition) for name, definition in sets.items()},
            "sources": {key: asdict(source) for key, source in sources.items()},
        }
        generation = self.generation + 1
        if not self.generation_file(generation).create(documents.pack(root)):
            return False
        # A slow writer can create a number that was used and deleted. It then is not the latest.
        generations = self.generations()
        if max(generations) != generation:
            return False
        self.generation, self.summaries, self.feature_sets = generation, summaries, sets
        self.sources = sources
        for old in generations:
            if old <= generation - _GENERATIONS_KEPT:
                self.generation_file(old).delete()
        return True

    def _delete_superseded(self, paths: set[str], patients: Iterable[str]) -> None:
        if paths:
            live = set().union(*(self.latest_manifest(name).unit_paths() for name in patients))
            self.location.each(lambda path: delete_unit(self.location / path), paths - live)

    def _remember(self, path: str, manifest: Manifest) -> None:
        if len(self._manifests) >= _MANIFESTS_CACHED:
            self._manifests = {}
        self._manifests[path] = manifest


def _read_document(source: Location) -> Any:
    try:
        return documents.unpack(source.read())
    except FileNotFoundError:
        raise damaged(source, "is missing") from None
    except ChecksumError:
        raise damaged(source, "fails its checksum") from None


def _stored_set(document: dict[str, Any]) -> StoredSet:
    families = tuple(StoredFamily(**family) for family in document["families"])
    return StoredSet(**{**document, "families": families})


def _with_set(sets: dict[str, StoredSet], new: StoredSet | None) -> dict[str, StoredSet]:
    """The name goes to the new definition; a different old one stays, as "name@key"."""
    if new is None:
        return sets
    result = dict(sets)
    if old := result.get(new.name):
        result[old.archived_name] = _stored_set({**asdict(old), "name": old.archived_name})
    result.pop(new.archived_name, None)
    result[new.name] = _stored_set(json.loads(json.dumps(asdict(new))))
    return dict(sorted(result.items()))


def _contended(location: Location) -> InputError:
    return InputError(f"Other commands keep writing to {location}. Run again when they have ended.")
