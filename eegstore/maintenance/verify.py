"""Read every committed object against its checksum, and mark what must be made again."""

import logging
from collections.abc import Collection, Sequence
from functools import partial

from eegstore.errors import DamagedStoreError, InputError
from eegstore.files.location import Location
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Outcome, Runner
from eegstore.store import layout
from eegstore.store.catalog import Catalog
from eegstore.store.manifest import Manifest
from eegstore.store.unit import check_unit
from eegstore.store.writers import writing

log = logging.getLogger("eegstore")
_UNITS_PER_TASK = 32


def verify_store(catalog: Catalog, runner: Runner, patients: Sequence[str]) -> JobResult:
    failures: dict[str, str] = {}
    owners: dict[str, str] = {}
    marked: set[str] = set()
    lost = {name: False for name in patients if catalog.summaries[name].get("lost")}
    for patient in patients:
        try:
            manifest = catalog.manifest(patient)
        except DamagedStoreError:
            lost[patient] = True
            where = catalog.location / catalog.summaries[patient]["manifest"]
            failures[str(where)] = f"{where} is missing or fails its checksum"
            continue
        owners |= dict.fromkeys(sorted(manifest.unit_paths()), patient)
        marked |= {unit.path for unit in manifest.units() if unit.damaged}
    bad: set[str] = set()
    work, needs = partial(_check_units, catalog.location), [catalog.location / layout.ROOT_METADATA]
    ended = runner.in_batches("Verify", work, list(owners), lambda _: 1, _UNITS_PER_TASK, needs)
    for path, outcome in ended:
        if outcome.value is None:
            failures[path] = f"could not be checked: {outcome.error}"
            bad |= marked & {path}
        elif outcome.value:
            bad.add(path)
            failures |= {where: f"{where} {problem}" for where, problem in outcome.value.items()}
    if lost or bad != marked:
        _mark(catalog, {owners[path] for path in bad ^ marked}, bad, lost)
    return JobResult(
        len(owners) - len(bad), 0, dict(sorted(failures.items())), str(catalog.location)
    )


def _check_units(store: Location, paths: Sequence[str]) -> list[Outcome[dict[str, str]]]:
    return [Outcome(path, check_unit(store / path)) for path in paths]


def _mark(
    catalog: Catalog, patients: Collection[str], bad: set[str], lost: dict[str, bool]
) -> None:
    def marked(manifest: Manifest) -> Manifest:
        return manifest.with_damage(bad)

    try:
        with writing(catalog):
            catalog.commit({}, lost=lost)
            catalog.commit(dict.fromkeys(patients, marked))
    except InputError as error:
        log.warning("The damage could not be marked for repair. %s", error)
