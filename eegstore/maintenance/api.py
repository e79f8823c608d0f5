"""Describe, check and tidy a store."""

from collections.abc import Iterable
from typing import Any

from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.maintenance.removal import remove
from eegstore.maintenance.verify import verify_store
from eegstore.store import upkeep
from eegstore.store.overview import overview
from eegstore.store.store import StoreLike, catalog_of
from eegstore.store.writers import writing


def verify(
    store: StoreLike,
    *,
    patients: str | Iterable[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Check every object's checksum. `failures` names each damaged or missing one.

    What is damaged is marked, so that running `ingest` and `extract_features` again repairs it.

    Examples
    --------
    >>> eegstore.verify("eegstore-demo/store", patients="sim01", workers=0).failures
    {}
    """
    catalog = catalog_of(store)
    with Runner(workers, scheduler) as runner:
        return verify_store(catalog, runner, catalog.select(patients))


def clean(store: StoreLike, *, feature_sets: str | Iterable[str] = ()) -> JobResult:
    """Delete older catalogs, what killed runs left behind, and the feature sets named.

    `n_done` counts objects. It is refused while another command writes to the store.

    Examples
    --------
    >>> freed = eegstore.clean("eegstore-demo/store", feature_sets="default")
    >>> eegstore.clean("eegstore-demo/store").n_done
    0
    """
    catalog = catalog_of(store)
    names = [feature_sets] if isinstance(feature_sets, str) else list(feature_sets)
    unwanted = [catalog.feature_set(name).name for name in names]
    with writing(catalog, exclusive=True):
        upkeep.forget_features(catalog, unwanted)
        return JobResult(upkeep.delete_unlisted(catalog), output=str(catalog.location))


def remove_patient(store: StoreLike, patient: str) -> JobResult:
    """Delete a patient's signals, labels and features for good. Result folders are not touched.

    It is refused while another command writes to the store.

    Examples
    --------
    >>> _ = eegstore.remove_patient("eegstore-demo/store", "sim16")
    >>> eegstore.info("eegstore-demo/store")["n_patients"]
    15
    """
    catalog = catalog_of(store)
    if not upkeep.has_leftovers(catalog.location, patient):  # as after an interrupted removal
        catalog.select(patient)
    with writing(catalog, exclusive=True):
        remove(catalog, patient)
    return JobResult(1, output=str(catalog.location))


def info(store: StoreLike) -> dict[str, Any]:
    """The inventory that ``eegstore info --json`` prints: totals, feature sets and patients.

    Examples
    --------
    >>> eegstore.info("eegstore-demo/store")["n_seizures"]
    160
    """
    return overview(catalog_of(store))
