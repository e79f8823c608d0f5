"""Train and test a seizure predictor for each patient."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

from sklearn.base import BaseEstimator, is_classifier

from eegstore.cohort.agreement import pooled_agreement
from eegstore.cohort.hypnogram import describe_automatic
from eegstore.cohort.intervals import MINUTE
from eegstore.cohort.training_record import EMBEDDINGS
from eegstore.errors import InputError
from eegstore.features.jobs.quality import quality_set
from eegstore.files.location import Where
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.models.classifiers import Classifier, parameters_of
from eegstore.prediction.api.report import with_report
from eegstore.prediction.jobs import study_inputs
from eegstore.prediction.jobs.evaluation import EvaluationPlan, evaluate_patients
from eegstore.prediction.jobs.folder import StudyFolder
from eegstore.prediction.jobs.study import Study, StudyLike, as_study
from eegstore.prediction.leaks import embeddings_check, window_check
from eegstore.store.catalog import Catalog
from eegstore.store.features import PatientFeatures, ordered_union
from eegstore.store.store import StoreLike, catalog_of


def evaluate(
    store: StoreLike,
    out: Where,
    *,
    study: StudyLike = None,
    classifier: Any = None,
    feature_set: str | None = None,
    patients: str | Iterable[str] | None = None,
    seed: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Train a predictor on each patient's first seizures, test it on the later ones, and report.

    The method is that of R. Barata (2017, University of Coimbra); docs/prediction.md defines it.
    The protocol "patient_independent" trains on the other people among `patients` instead.
    A patient whose data and settings are unchanged since an earlier run into `out` is skipped.

    Parameters
    ----------
    store, out
        The store with the features, and the folder for the tables and the report.
    study
        A study file, or its tables as a dict. What it leaves out keeps its default.
    classifier
        Instead of the study's: a name, or any scikit-learn classifier. It is cloned, and given
        z-scored rows in order of time with both classes at equal weight.
    feature_set
        The stored set to use.
    patients
        By default, all.
    seed
        Instead of the study's, which is 0 by default.
    workers, scheduler
        The number of local worker processes (0 for none), or a Dask cluster's address.

    Examples
    --------
    >>> result = eegstore.evaluate("eegstore-demo/store", "first", patients="sim03", workers=0)
    >>> print(result.summary)
    Evaluated 1 of 1 patient(s). The result is better than chance...
    """
    settings = as_study(study)
    seed = settings.seed if seed is None else Study(seed=seed).seed
    estimator, description, named = _classifier(settings, classifier)
    catalog = catalog_of(store)
    names = catalog.select(patients)
    if not names:
        raise InputError(f"No patient of {catalog.location} is chosen. Name some, or leave all.")
    definition = study_inputs.study_feature_set(catalog, settings, feature_set)
    _check_inputs(catalog, settings, definition.name, definition.step_s, names)
    folder = StudyFolder(out, "evaluate")
    protocol, inputs = settings.protocol, settings.inputs
    with Runner(workers, scheduler) as runner:
        quality = None
        if inputs.mask:
            quality = quality_set(catalog, definition, names, runner)
        resumable = description if named else None
        sets = definition.name, quality, definition.settings.get("extreme_uv")
        plan = EvaluationPlan(protocol, inputs, estimator, resumable, *sets, seed)
        result = evaluate_patients(catalog, plan, names, folder, runner)

    grid = {"name": definition.name, "window_s": definition.window_s, "step_s": definition.step_s}
    if not definition.settings:  # imported: only their names say what the features are
        stored = (PatientFeatures(catalog, name, definition.name).names for name in names)
        grid["names"] = ordered_union(stored)
    window = window_check(definition.window_s, "import-features", assumed=definition.window_assumed)
    cohort = [manifest.patient for manifest in catalog.manifests(names)]
    checks = [window]
    if definition.families[0].name == EMBEDDINGS:
        grid["embeddings"] = True
        checks.append(embeddings_check(stated=study_inputs.training_record(definition) is not None))
    summary = {
        "study": settings.name,
        "description": settings.description,
        "source": str(catalog.location),
        "seed": seed,
        "notes": catalog.caveats(names),
        "automatic_vigilance": f"{describe_automatic(cohort)} {pooled_agreement(cohort)}".strip(),
        "leaks": [asdict(check) for check in checks],
        "settings": {
            "protocol": protocol.model_dump() | {"spacing_min": protocol.spacing / MINUTE},
            "inputs": inputs.model_dump() | {"feature_set": definition.name},
            "classifier": description,
            "features": {**definition.settings, **grid},
        },
    }
    rates = {
        name: found[0] for name in names if len(found := catalog.summaries[name]["rates"]) == 1
    }
    folder.keep_only(catalog.summaries)
    folder.finish(cohort, rates, summary)
    return with_report(result, folder.location)


def _classifier(study: Study, given: Any) -> tuple[Any, dict[str, Any], bool]:
    """The estimator, its name and parameters, and whether it is one of those known by name."""
    named = given is None or isinstance(given, str)
    if named:
        chosen = (
            study.classifier if given in (None, study.classifier.name) else Classifier(name=given)
        )
        chosen.check()
        name, estimator = chosen.name, chosen.build()
    elif isinstance(given, BaseEstimator) and is_classifier(given):
        name, estimator = type(given).__name__, given
    else:
        raise InputError(
            f"classifier is {given!r}. Give a name, or an instance of a scikit-learn classifier "
            "such as LogisticRegression()."
        )
    parameters = {key: _as_json(value) for key, value in parameters_of(estimator).items()}
    return estimator, {"name": name, "parameters": parameters}, named


def _as_json(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return value if value is None or isinstance(value, str | int | float) else repr(value)


def _check_inputs(
    catalog: Catalog, study: Study, feature_set: str, step_s: float, patients: list[str]
) -> None:
    """Find a slip in the study now, and not once for each patient."""
    inputs, shortest = study.inputs, study.protocol.sop_min[0]
    if 60 * shortest < step_s:
        raise InputError(
            f"An SOP of {shortest:g} min is shorter than the {step_s:g} s between windows of the "
            f"set {feature_set!r}. Raise sop_min."
        )
    if isinstance(inputs.channels, dict):
        catalog.select(inputs.channels)
    if inputs.features:
        stored = catalog.location.each(
            lambda patient: PatientFeatures(catalog, patient, feature_set).names, patients
        )
        study_inputs.feature_names(inputs.features, ordered_union(stored))
