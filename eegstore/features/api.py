"""Compute a feature set."""

import json
import logging
from collections.abc import Iterable
from typing import Any

from eegstore.errors import InputError
from eegstore.features import registry
from eegstore.features.jobs.plan import compute_feature_set
from eegstore.features.settings import FeatureSet
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.store.catalog import Catalog, StoredSet
from eegstore.store.store import StoreLike, catalog_of

log = logging.getLogger("eegstore")


def extract_features(
    store: StoreLike,
    feature_set: FeatureSet | str = "default",
    *,
    patients: str | Iterable[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    **settings: Any,
) -> JobResult:
    """Compute what a feature set lacks.

    Parameters
    ----------
    feature_set
        A full definition, or a name. A name that the store knows stands for its definition there,
        and a new one for the defaults.
    **settings
        Fields of `FeatureSet` to change, such as ``mains=60``. The name then goes to the new
        definition, and the old one stays in the store as "name@key".

    Examples
    --------
    >>> result = eegstore.extract_features(
    ...     "eegstore-demo/store", "lengths", features=["line_length"], patients="sim01"
    ... )
    >>> result.failures
    {}
    """
    catalog = catalog_of(store)
    if isinstance(feature_set, FeatureSet):
        base = dict(feature_set)
    else:
        base = stored_settings(catalog, feature_set, needs_features="features" not in settings)
    chosen, before = FeatureSet(**base | settings), catalog.feature_sets
    with Runner(workers, scheduler) as runner:
        result = compute_feature_set(catalog, chosen, runner, patients=patients)
    if old := before.get(chosen.name):
        _warn_if_redefined(catalog, old)
    return result


def _warn_if_redefined(catalog: Catalog, old: StoredSet) -> None:
    new = catalog.feature_sets[old.name]
    if new.families == old.families:
        return
    changes = [
        f"{key} = {json.dumps(value)} (was {json.dumps(old.settings.get(key))})"
        for key, value in new.settings.items()
        if value != old.settings.get(key)
    ]
    log.warning(
        "The set %r is redefined for all patients: %s. The earlier one stays as %s. To add a set "
        "beside it, give another name with --feature-set.",
        old.name,
        ", ".join(changes) or "a feature has a new version",
        old.archived_name,
    )


def stored_settings(catalog: Catalog, name: str, *, needs_features: bool) -> dict[str, Any]:
    stored = catalog.feature_sets.get(name)
    if stored is None:
        return {"name": name}
    if not stored.settings:
        raise InputError(f"Set {name!r} was imported, not computed. Choose another name.")
    if needs_features and (
        unknown := [f for f in stored.settings["features"] if not registry.knows(f)]
    ):
        raise InputError(
            f"Set {name!r} holds {unknown[0]!r}, which is not known by name. Pass that function "
            "again from Python, or repeat the command that made the set."
        )
    return {**stored.settings, "name": name} | ({"mains": "auto"} if stored.auto_mains else {})
