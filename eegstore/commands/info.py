"""Say what a store holds."""

from typing import Any

from eegstore.store.overview import overview
from eegstore.store.store import StoreLike, catalog_of


def info(store: StoreLike) -> dict[str, Any]:
    """The inventory that ``eegstore info --json`` prints: totals, feature sets and patients."""
    return overview(catalog_of(store))
