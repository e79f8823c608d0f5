"""How a model knows the recordings that it has learned from, when they are met again."""

from eegstore.ingestion.jobs.ledger import Ledger
from eegstore.store.layout import digest
from eegstore.store.manifest import Manifest


def imported_fingerprint(beginning: str, version: str) -> str:
    """`beginning` is a digest of the first values alone, so that it outlasts a change of dates."""
    return f"{beginning}.{version}"


def identities(manifest: Manifest) -> dict[str, set[str]]:
    """By what each recording is known in any store, whatever its name, date or labels."""
    patient = manifest.patient
    known = {r.name: {r.fingerprint.partition(".")[0]} for r in patient.recordings}
    for record in Ledger.of(manifest).files.values():
        if record.name in known and record.content:
            # Also when the file has grown. The names are needed then, because any two files may
            # begin with one calibration signal.
            grown = digest(patient.name, record.name, record.beginning)
            known[record.name] = {record.samples, grown}
        elif record.name in known:  # too flat to tell from others
            known[record.name] = {digest(patient.name, record.name, record.samples)}
    return known
