"""Apply saved predictors to later recordings."""

import logging
from collections.abc import Iterable
from functools import partial
from operator import attrgetter

import pandas as pd

from eegstore.cohort.protocol import Protocol
from eegstore.errors import InputError, listed
from eegstore.features.jobs.quality import quality_set
from eegstore.files.location import Location, Where
from eegstore.files.output import read_csv
from eegstore.jobs.patients import PatientTasks
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.prediction.jobs import study_inputs
from eegstore.prediction.jobs.application import (
    ALARM_COLUMNS,
    apply_predictor,
    prediction_columns,
    unplaced,
)
from eegstore.prediction.leaks import embeddings_check
from eegstore.prediction.saved import Usage, unpack_predictor
from eegstore.results.folder import ResultFolder, command_of, table_files
from eegstore.store.catalog import Catalog, StoredSet
from eegstore.store.store import StoreLike, catalog_of
from eegstore.tables.limits import MB, read_whole

log = logging.getLogger("eegstore")


def predict(
    store: StoreLike,
    out: Where,
    *,
    results: Where,
    patients: str | Iterable[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Apply the predictors that `evaluate` saved to the windows that come after their training.

    It writes `predictions.csv`, which `score` reads, and `alarms.csv`. The recordings need no
    seizure annotations.

    Parameters
    ----------
    store
        The store that was evaluated, or another with the same patients and feature settings.
    out
        The folder for the two tables.
    results
        The folder that `evaluate` wrote.
    patients
        By default, all that have a predictor and are in the store.
    workers, scheduler
        The number of local worker processes (0 for none), or a Dask cluster's address.

    Examples
    --------
    >>> store, results = "eegstore-demo/store", "eegstore-demo/results"
    >>> print(eegstore.predict(store, "later", results=results, patients="sim03", workers=0).output)
    /.../later/alarms.csv
    """
    catalog, source = catalog_of(store), Location.of(results)
    files = _predictor_files(source, catalog, patients)
    folder = ResultFolder(out, "predict", table_files(["predictions", "alarms"]))
    saved = {name: read_whole(file, 1024 * MB) for name, file in files.items()}
    usages = {name: unpack_predictor(saved[name], files[name])[1] for name in files}
    usage = next(iter(usages.values()))
    inputs = attrgetter("feature_set", "mask", "extreme_uv")
    if any(inputs(other) != inputs(usage) for other in usages.values()):
        raise InputError(f"{source} mixes the predictors of two studies. Run evaluate again.")
    definition = _feature_set(catalog, usage, source)
    if study_inputs.training_record(definition) is None:
        log.warning("%s score cannot check this.", embeddings_check(stated=False).text)

    left_out = {
        manifest.patient.name: recordings
        for manifest in catalog.manifests(list(files))
        if (recordings := unplaced(manifest, usages[manifest.patient.name]))
    }
    for name, recordings in left_out.items():
        log.warning(
            f"{name}: {len(recordings)} recording(s), such as {recordings[0]}, get no predictions. "
            "Their start is unknown, so they may lie before the training. If their headers' "
            "dates are right, ingest with --start-times trust."
        )

    with Runner(workers, scheduler) as runner:
        quality = None
        if usage.mask:
            masked = study_inputs.with_extreme(definition, usage.extreme_uv)
            quality = quality_set(catalog, masked, files, runner)
        work = {}
        for name, data in saved.items():
            patient, protocol = catalog.patient(name), Protocol(**usages[name].protocol)
            seen = study_inputs.embedder_saw_until(catalog, definition, patient, protocol)
            own = catalog.narrowed(name)
            work[name] = partial(apply_predictor, own, name, data, definition.name, quality, seen)
        tasks = PatientTasks(catalog, runner)
        tables, failures = tasks.each("Prediction", work), tasks.failures

    summary = {
        "source": str(catalog.location),
        "results": str(source),
        "synthetic": any(catalog.patient(name).synthetic for name in files),
        "patients": {
            name: {"sop_min": u.sop_min, "threshold": u.threshold, "seen_until": u.seen_until}
            for name, u in usages.items()
        },
        "left_out": left_out,
        "failures": dict(sorted(failures.items())),
    }
    folder.write_summary(summary)
    headings = {"predictions": prediction_columns(definition), "alarms": ALARM_COLUMNS}
    for at, (name, columns) in enumerate(headings.items()):
        frames = [tables[patient][at] for patient in sorted(tables)]
        folder.write_tables({name: frames or pd.DataFrame(columns=columns)})
    return JobResult(
        len(tables), 0, dict(sorted(failures.items())), str(folder.location / "alarms.csv")
    )


def _predictor_files(
    source: Location, catalog: Catalog, patients: str | Iterable[str] | None
) -> dict[str, Location]:
    if command_of(source) != "evaluate":
        raise InputError(
            f"{source} holds no results of 'eegstore evaluate'. Name its --out folder."
        )
    if not (source / "patients.csv").stat():
        raise InputError(f"The evaluation in {source} did not finish. Run evaluate again.")
    listing = read_csv(source / "patients.csv")
    table = listing.dropna(subset="predictor")
    paths = dict(zip(table["patient"], table["predictor"], strict=True))
    if not (listing["status"] == "evaluated").any():
        raise InputError(
            f"{source} holds no predictor, because no patient was evaluated. Its report says why."
        )
    if not paths:
        raise InputError(
            f"{source} holds no predictor, because only pickle could save that classifier. "
            "Evaluate with one that is known by name."
        )
    names = catalog.select(patients)
    lacking = [name for name in names if name not in paths]
    why = "the last evaluation in that folder left them out, or could not evaluate them"
    if lacking and (patients is not None or lacking == names):
        raise InputError(
            f"{source} has no predictor for {listed(lacking)}: {why}. It has one for "
            f"{listed(paths)}."
        )
    if lacking:
        log.warning("%s has no predictor for %s: %s.", source, listed(lacking), why)
    return {name: source / paths[name] for name in names if name in paths}


def _feature_set(catalog: Catalog, usage: Usage, source: Location) -> StoredSet:
    alike = study_inputs.sets_like(catalog, usage.feature_set)
    if not alike:
        raise InputError(
            f"{catalog.location} has no features like those that the predictors were trained on. "
            f"Compute them with the settings under 'features' in {source / 'summary.json'}."
        )
    return alike[0]
