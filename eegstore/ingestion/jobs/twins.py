"""Patients who hold some of the same samples are one person."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from eegstore.errors import listed
from eegstore.ingestion.jobs.ledger import FileRecord, Ledger
from eegstore.store.catalog import Catalog

_KEY_LENGTH = 6
_MOST_KEYS = 100  # every generation of the catalog repeats them


def among(ledgers: Mapping[str, Ledger]) -> dict[str, tuple[list[str], str]]:
    """Each patient's `Ledger.twins` and `Ledger.person`.

    Those whom the tables call one person already are no twins, and persons join as wholes.
    """
    stated = {name: str(held.attributes.get("person") or name) for name, held in ledgers.items()}
    holders = defaultdict(set)
    for name, ledger in ledgers.items():
        for record in filter(_is_telling, ledger.files.values()):
            holders[record.samples].add(name)
    twins: dict[str, set[str]] = defaultdict(set)
    joined = {person: {person} for person in stated.values()}
    for group in {frozenset(names) for names in holders.values() if len(names) > 1}:
        persons = set[str]().union(*(joined[stated[name]] for name in group))
        joined |= dict.fromkeys(persons, persons)
        for name in group:
            twins[name] |= {other for other in group if stated[other] != stated[name]}
    return {
        name: (sorted(twins[name]), "" if (first := min(joined[person])) == person else first)
        for name, person in stated.items()
    }


def warning(patient: str, others: Iterable[str]) -> str:
    """The same for each of a pair, so that it is printed once."""
    return (
        f"the same samples are stored under {listed(sorted([patient, *others]))}, so they are one "
        "person in statistics; take the copy out of the source and ingest with --prune, or give "
        "them one person in the patient table"
    )


def sample_keys(ledger: Ledger) -> str | None:
    """See `Manifest.sample_keys`."""
    keys = _keys(ledger)
    return " ".join(sorted(keys)) if len(keys) <= _MOST_KEYS else None


def may_have_twin(catalog: Catalog, patient: str, ledger: Ledger) -> bool:
    """From the root of the catalog alone."""
    keys = (s.get("sample_keys") for name, s in catalog.summaries.items() if name != patient)
    own = _keys(ledger)
    may_share = (known is None or not own.isdisjoint(known.split()) for known in keys)
    return bool(ledger.twins or ledger.person or (own and any(may_share)))


def _keys(ledger: Ledger) -> set[str]:
    return {record.samples[:_KEY_LENGTH] for record in filter(_is_telling, ledger.files.values())}


def _is_telling(record: FileRecord) -> bool:
    """Flat recordings are all alike, and so may two files of annotations be."""
    return bool(record.content and record.fingerprint)
