"""The main job from end to end."""

import json
import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from eegstore.errors import InputError
from eegstore.features.api import extract_features, stored_settings
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location, Where
from eegstore.ingestion.api import ingest
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.prediction.api.evaluate import evaluate
from eegstore.prediction.jobs.folder import StudyFolder
from eegstore.prediction.jobs.study import StudyLike, as_study
from eegstore.sleep.api import stage
from eegstore.sleep.classifier import yasa_version
from eegstore.store.catalog import Catalog
from eegstore.store.store import catalog_of

log = logging.getLogger("eegstore")


def run(
    source: Where | Mapping[str, Any],
    out: Where | None = None,
    *,
    study: StudyLike = None,
    store: Where | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Ingest, stage sleep if the study asks, compute features, evaluate and report.

    Whatever is done already is skipped.

    Parameters
    ----------
    source
        The recordings' folder or URL; or a study (a ``.toml`` file, or a dict) that names it.
    out
        Folder for the results. By default the study's.
    study
        The settings, when `source` is the recordings.
    store
        By default the study's, or else ``store`` inside `out`.

    Examples
    --------
    >>> _ = eegstore.simulate("recordings", n_patients=1, hours=10, n_channels=1, workers=0)
    >>> eegstore.run("recordings", "results", workers=0).n_done
    1
    """
    recordings: Where | None
    if isinstance(source, Mapping) or Location.of(source).name.lower().endswith(".toml"):
        if study is not None:
            raise InputError("Two studies were given. Give one, or the recordings and one.")
        settings = as_study(source)
        recordings = settings.source
    else:
        settings, recordings = as_study(study), source
    out, store = out or settings.out, store or settings.store
    if out is None:
        raise InputError(
            "No folder for the results was given. Pass --out, or set out in the study."
        )
    if recordings is None and store is None:
        raise InputError(
            f"Study {settings.name!r} names no source. Set source in it, or run "
            "'eegstore run SOURCE --study FILE'."
        )
    store = store or Location.of(out) / "store"
    StudyFolder(out, "evaluate")  # refuses a foreign folder now, not hours later
    if settings.stage:
        yasa_version()  # and a missing extra
    failures: dict[str, str] = {}
    with Runner(workers, scheduler):
        if recordings is not None:
            ingested = ingest(recordings, store, **settings.ingest.model_dump())
            log.info("%r", ingested.balance)
            failures |= ingested.failures
        if settings.stage:
            staged = stage(store, channel=None if settings.stage is True else settings.stage)
            log.info("%s", staged.summary)
            failures |= staged.failures
        catalog = catalog_of(store)
        if any(summary["n_signals"] for summary in catalog.summaries.values()):
            if not settings.defines_features:
                _warn_of_kept_settings(catalog)
            feature_set = settings.features if settings.defines_features else "default"
            failures |= extract_features(store, feature_set).failures
        result = evaluate(store, out, study=settings)
    return replace(result, failures={**failures, **result.failures})


def _warn_of_kept_settings(catalog: Catalog) -> None:
    """The same study would give other results on a new store."""
    stored = stored_settings(catalog, "default", needs_features=True)
    if kept := FeatureSet(**stored).model_dump(mode="json", exclude_defaults=True):
        log.warning(
            "The study has no [features] table, so the store's earlier settings stay in force: %s. "
            "For the defaults, give the study an empty [features] table.",
            ", ".join(f"{name} = {json.dumps(value)}" for name, value in kept.items()),
        )
