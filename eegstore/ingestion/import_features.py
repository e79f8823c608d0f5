"""Bring in features that were computed elsewhere."""

from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.ingestion.jobs.import_features import import_table
from eegstore.jobs.result import JobResult
from eegstore.store.store import StoreLike, catalog_of

_LONGEST_WINDOW_S = 86_400


def import_features(
    table: Where,
    store: StoreLike,
    *,
    seizures: Where | None = None,
    patients: Where | None = None,
    window_s: float | None = None,
    day_first: bool | None = None,
) -> JobResult:
    """Store a table of features as the set "imported", replacing its patients' earlier import.

    Parameters
    ----------
    table
        CSV, xlsx or Parquet with `patient`, `time` (window start), `channel`, and a column for
        each feature. Rows may come in any order, and missing rows are gaps.
    seizures, patients, day_first
        As in `ingest`.
    window_s
        Length of a window; by default the step between rows. Windows that overlap must state
        it, or the decisions made from them would be dated too early.
    """
    if window_s is not None and not 0.001 <= window_s <= _LONGEST_WINDOW_S:
        raise InputError(f"The window is {window_s:g} s; give its length in seconds, up to a day.")
    return import_table(
        Location.of(table),
        catalog_of(store, missing_ok=True),
        seizures=seizures,
        patients=patients,
        window_s=window_s and float(window_s),
        day_first=day_first,
    )
