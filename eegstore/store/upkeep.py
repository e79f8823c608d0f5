"""Delete what no generation of the catalog needs."""

from collections.abc import Collection

from eegstore.errors import InputError
from eegstore.files.location import Location, is_draft
from eegstore.store import layout
from eegstore.store.catalog import Catalog

_UNIT_DEPTH = {layout.SIGNALS: 3, layout.FEATURES: 4}


def forget_features(catalog: Catalog, set_names: Collection[str]) -> None:
    """Drop these sets, and the values of every family that no other set holds."""
    kept = [s for name, s in catalog.feature_sets.items() if name not in set_names]
    keys = {family.key for definition in kept for family in definition.families}
    affected = [name for name, s in catalog.summaries.items() if not keys >= s["features"].keys()]
    changes = dict.fromkeys(affected, lambda manifest: manifest.with_families(keys))
    catalog.commit(changes, forgotten_sets=set_names)


def delete_unlisted(catalog: Catalog) -> int:
    """Delete whatever the latest generation does not list, and count it. Hold the store alone."""
    if lost := [name for name, summary in catalog.summaries.items() if summary.get("lost")]:
        raise InputError(
            f"The manifest of {lost[0]!r} in {catalog.location} is damaged, so what it lists is "
            "not known. Run 'eegstore ingest' again, or remove the patient, before cleaning."
        )
    if not catalog.generation and (catalog.location / layout.SIGNALS).children():
        raise InputError(
            f"{catalog.location} has signals but no catalog, so all of them would be deleted. "
            "Restore its folder 'catalog', or run 'eegstore ingest' again, before cleaning."
        )
    units: set[str] = set()
    for patient in catalog.summaries:
        units |= catalog.manifest(patient).unit_paths()
    listed = {f"{group}/zarr.json" for group in layout.parent_groups(units)}
    listed |= {summary["manifest"] for summary in catalog.summaries.values()}
    listed.add(f"{layout.GENERATIONS}/{catalog.generation_file(catalog.generation).name}")

    def is_listed(path: str) -> bool:
        parts = path.split("/")
        unit = "/".join(parts[: _UNIT_DEPTH.get(parts[0], 0)])
        return path in listed or (unit in units and not path.endswith(".partial"))

    folders = (layout.GENERATIONS, layout.MANIFESTS, layout.SIGNALS, layout.FEATURES)
    paths = [f"{f}/{entry.path}" for f in folders for entry in (catalog.location / f).walk()]
    unlisted = [path for path in paths if not is_listed(path)]
    # Whatever else lies at the top may be the user's.
    unlisted += filter(is_draft, catalog.location.children())
    _delete(catalog.location, unlisted)
    return len(unlisted)


def _delete(root: Location, paths: Collection[str]) -> None:
    # Metadata goes first, so that an interrupted deletion leaves nothing that opens as data.
    for metadata in (True, False):
        chosen = [path for path in paths if path.endswith((".json", ".json.gz")) == metadata]
        root.each(lambda path: (root / path).delete(), chosen)
    if root.is_local:
        for folder in sorted(layout.parent_groups(paths), reverse=True):
            if not (root / folder).children():
                (root / folder).delete_folder()


def delete_patient(catalog: Catalog, patient: str) -> None:
    """Take a patient out of the catalog, then delete every object of theirs, listed or not."""
    root, folder = catalog.location, layout.folder_name(patient)
    if patient in catalog.summaries:
        catalog.commit({}, lost={patient: True})  # so that the manifest need not be readable
        catalog.commit({patient: lambda _: None})
    for generation in catalog.generations():  # earlier ones repeat the patient's attributes
        if generation < catalog.generation:
            catalog.generation_file(generation).delete()
    for path in _patient_folders(root, folder):
        (root / path).delete_folder()


def has_leftovers(root: Location, patient: str) -> bool:
    return any((root / p).children() for p in _patient_folders(root, layout.folder_name(patient)))


def _patient_folders(root: Location, folder: str) -> list[str]:
    families = [name for name in (root / layout.FEATURES).children() if "." not in name]
    parents = [
        *(f"{layout.FEATURES}/{name}" for name in families),
        layout.SIGNALS,
        layout.MANIFESTS,
    ]
    return [f"{parent}/{folder}" for parent in parents]
