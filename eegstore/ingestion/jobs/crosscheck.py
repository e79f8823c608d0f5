"""What shows only when recordings are compared: clashing times, and patients who are twins."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from eegstore.files.location import Location
from eegstore.ingestion.jobs import starts, twins
from eegstore.ingestion.jobs.ledger import Ledger
from eegstore.ingestion.jobs.overlaps import compared
from eegstore.ingestion.jobs.plan import ledgers_of
from eegstore.ingestion.jobs.settle import amended
from eegstore.ingestion.jobs.task import IngestOrder
from eegstore.store.catalog import Catalog, Change
from eegstore.store.manifest import Manifest
from eegstore.store.writers import writing


def crosscheck(catalog: Catalog, patients: Iterable[str]) -> None:
    """Bring the store into line after these patients, or their twins, have changed."""
    manifests = {name: catalog.manifest(name) for name in patients}
    ledgers = with_twins(catalog, {name: Ledger.of(m) for name, m in manifests.items()})
    if changes := amendments(catalog.location, manifests, ledgers, {}):
        with writing(catalog):
            catalog.commit(changes)


def with_twins(catalog: Catalog, ledgers: dict[str, Ledger]) -> dict[str, Ledger]:
    """With those of the whole store, unless its root shows that none of these has a twin."""
    if any(twins.may_have_twin(catalog, name, ledger) for name, ledger in ledgers.items()):
        return ledgers_of(catalog, catalog.summaries.keys() - ledgers.keys()) | ledgers
    return ledgers


def amendments(
    store: Location,
    manifests: Mapping[str, Manifest],
    ledgers: Mapping[str, Ledger],
    unstored: Mapping[tuple[str, str], IngestOrder],
) -> dict[str, Change]:
    """For the starts in `manifests`, and the twins among `ledgers`. See also `compared`."""

    def verdicts_of(manifest: Manifest) -> dict[str, bool]:
        recordings = {recording.name: recording for recording in manifest.patient.recordings}
        pending = starts.undecided(ledgers[manifest.patient.name], recordings)
        return compared(store, manifest, pending, unstored) if pending else {}

    fields: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, verdicts in zip(manifests, store.each(verdicts_of, manifests.values()), strict=True):
        if verdicts:
            fields[name]["overlaps"] = ledgers[name].overlaps | verdicts
    for name, (others, person) in twins.among(ledgers).items():
        if (others, person) != (ledgers[name].twins, ledgers[name].person):
            fields[name] |= {"twins": others, "person": person}
    return {name: partial(amended, **changed) for name, changed in fields.items()}
