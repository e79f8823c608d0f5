"""Remove a patient, and their name from what the store says of others."""

import logging
from contextlib import suppress
from dataclasses import replace

from eegstore.cohort.patient import Patient
from eegstore.cohort.training_record import EMBEDDINGS
from eegstore.errors import DamagedStoreError, listed
from eegstore.store import upkeep
from eegstore.store.catalog import Catalog

log = logging.getLogger("eegstore")


def remove(catalog: Catalog, patient: str) -> None:
    """Hold the store alone."""
    twins: list[str] = []
    with suppress(DamagedStoreError):  # which is one reason to remove a patient
        twins = catalog.latest_manifest(patient).ledger.get("twins", [])
    # First, because deleting the patient also deletes the earlier catalogs.
    _forget_training(catalog, patient)
    upkeep.delete_patient(catalog, patient)
    if twins := [name for name in twins if name in catalog.summaries]:
        log.warning(
            "%s: still marked as having the same samples as %r. Take that patient out of the "
            "source, and run 'eegstore ingest' again.",
            listed(twins),
            patient,
        )


def _forget_training(catalog: Catalog, patient: str) -> None:
    """Where another timeline of the person stays, what its model has seen is no longer known."""
    for definition in list(catalog.feature_sets.values()):
        family, *others = definition.families
        record = family.parameters["trained_on"] if family.name == EMBEDDINGS else None
        if record and patient in record:
            rest = {name: seen for name, seen in record.items() if name != patient}
            known = None if _has_other_timeline(catalog, patient) else rest
            family = replace(family, parameters={**family.parameters, "trained_on": known})
            catalog.commit({}, feature_set=replace(definition, families=(family, *others)))


def _has_other_timeline(catalog: Catalog, patient: str) -> bool:
    persons = {n: Patient(n, s["attributes"]).person for n, s in catalog.summaries.items()}
    return persons.pop(patient, patient) in persons.values()
