"""Evaluate each patient of a store in a task of its own, skipping those that are done."""

import logging
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from eegstore.cohort.case import NO_FEATURES, Case
from eegstore.cohort.hypnogram import stages_key
from eegstore.cohort.intervals import MINUTE, NEVER, SECOND
from eegstore.cohort.placement import clock_text
from eegstore.cohort.protocol import ACROSS_PEOPLE, Protocol
from eegstore.cohort.timeline import NotEvaluableError
from eegstore.errors import listed
from eegstore.ingestion.identities import identities
from eegstore.jobs.patients import PatientTasks
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner, Task
from eegstore.prediction import results
from eegstore.prediction.across_people import PooledTrial
from eegstore.prediction.clock import clock_baseline
from eegstore.prediction.jobs import study_inputs
from eegstore.prediction.jobs.across_people import SharedInputs, Teachers
from eegstore.prediction.jobs.folder import StudyFolder
from eegstore.prediction.leaks import SAW_HELD_OUT
from eegstore.prediction.predictor import Learner
from eegstore.prediction.protocols import ProtocolRun, run_protocol
from eegstore.prediction.results import PatientResult
from eegstore.prediction.saved import Usage, pack_predictor
from eegstore.prediction.scoring import Row, rates
from eegstore.prediction.settings import Inputs
from eegstore.prediction.values import WindowValues
from eegstore.results.folder import versions
from eegstore.store import layout
from eegstore.store.catalog import Catalog
from eegstore.store.features import PatientFeatures

log = logging.getLogger("eegstore")
NOT_CONVERGED = "the classifier stopped at its limit of iterations"


@dataclass(frozen=True)
class EvaluationPlan:
    """All that shapes a patient's result, beside the patient's own data."""

    protocol: Protocol
    inputs: Inputs
    estimator: Any
    # The classifier's name and parameters. None for the user's own, whose code may have changed.
    classifier: dict[str, Any] | None
    feature_set: str
    quality_set: str | None
    extreme_uv: float | None
    seed: int


def evaluate_patients(
    catalog: Catalog,
    plan: EvaluationPlan,
    patients: Sequence[str],
    folder: StudyFolder,
    runner: Runner,
) -> JobResult:
    def describe(patient: str) -> tuple[PatientFeatures, int, str | None]:
        features = PatientFeatures(catalog, patient, plan.feature_set)
        study_inputs.warn_of_missing(features)
        seen_until = study_inputs.embedder_saw_until(
            catalog, features.definition, features.patient, plan.protocol
        )
        return (
            features,
            seen_until,
            _key(plan, features, _quality(catalog, plan, patient), seen_until),
        )

    described = catalog.location.each(describe, patients)
    cohort = {features.patient.name: (features, until) for features, until, _ in described}
    keys = {features.patient.name: key for features, _, key in described}
    across = plan.protocol.name == ACROSS_PEOPLE
    if across and plan.classifier is not None:  # everyone's data then shapes everyone's result
        everyone = sorted((name, cohort[name][0].patient.person, key) for name, key in keys.items())
        keys = dict.fromkeys(patients, layout.digest(everyone))

    def is_done(patient: str) -> bool:
        return (key := keys[patient]) is not None and folder.resume(patient, key)

    done = catalog.location.each(is_done, patients)
    waiting = [patient for patient, skip in zip(patients, done, strict=True) if not skip]
    teachers = None
    if across and waiting:
        stored = [cohort[patient][0] for patient in sorted(patients)]
        shared = SharedInputs.of(stored, plan.protocol, plan.inputs, plan.quality_set)
        preparation = PatientTasks(catalog, runner)
        teachers = Teachers.prepared(shared, patients, plan.estimator, plan.seed, preparation)
        if preparation.failures:
            log.warning(
                "The predictors were trained and tuned without %s, which failed: %s",
                listed(preparation.failures),
                next(iter(preparation.failures.values())),
            )
            keys = dict.fromkeys(patients)
    tasks = []
    for patient in waiting:
        features, seen_until = cohort[patient]
        own = catalog.narrowed(patient)
        work = partial(evaluate_patient, own, patient, plan, teachers, seen_until)
        tasks.append(Task(patient, work, 1 + features.n_windows * len(features.channels)))
    tasks.sort(key=lambda task: -task.weight)
    failures = {}
    ended = runner.run("Evaluation", tasks, needs=[catalog.location / layout.ROOT_METADATA])
    with closing(ended):
        for outcome in ended:
            if outcome.value is not None:
                folder.save(outcome.name, outcome.value, keys[outcome.name])
                continue
            failures[outcome.name] = str(outcome.error)
            failed = PatientResult({"status": "failed", "reason": outcome.error})
            folder.save(outcome.name, failed, None)
    n_skipped = len(patients) - len(tasks)
    return JobResult(len(tasks) - len(failures), n_skipped, dict(sorted(failures.items())))


def evaluate_patient(
    catalog: Catalog,
    patient: str,
    plan: EvaluationPlan,
    teachers: Teachers | None = None,
    embedder_saw_until: int = -NEVER,
) -> PatientResult:
    features = PatientFeatures(catalog, patient, plan.feature_set)
    case = study_inputs.case_of(features, plan.protocol)
    # The order of a sum depends on the number of threads, and the results must not.
    with threadpool_limits(1):
        try:
            study_inputs.check_usable(features, case)
            quality = _quality(catalog, plan, patient)
            if teachers is None:
                study = _within_patient(case, features, quality, plan)
            else:
                study = _across_people(case, features, quality, teachers)
            result = _evaluated(case, features, study, plan)
            unseen_from = -NEVER if teachers else study.run.parts["held_out"][0]
            result.row["flags"] += [SAW_HELD_OUT] if embedder_saw_until > unseen_from else []
        except NotEvaluableError as reason:
            result = results.excluded(case, str(reason))
    result.row["flags"] += [NO_FEATURES] if features.missing else []
    return result


class _PatientStudy(NamedTuple):
    values: WindowValues
    run: ProtocolRun
    clock: ProtocolRun | None
    candidates: list[Row]


def _within_patient(
    case: Case, features: PatientFeatures, quality: PatientFeatures | None, plan: EvaluationPlan
) -> _PatientStudy:
    timeline, parts, inputs = case.timeline, case.timeline.parts(), plan.inputs
    names = study_inputs.feature_names(inputs.features, features.names)
    values = study_inputs.window_values(
        case, features, features.channels, names, quality, inputs.mask
    )
    training = timeline.between(*parts["training"]).rows
    learner = Learner.of(values, training, plan.estimator, inputs, case.patient, plan.seed)
    run = run_protocol(timeline, parts, learner)
    dated, chosen = case.placement.dated, run.chosen
    clock = clock_baseline(timeline, parts, run.held_out, plan.seed) if dated else None
    candidates = [rates(*tried) | {"chosen": tried is chosen} for tried in run.candidates]
    return _PatientStudy(values, run, clock, candidates)


def _across_people(
    case: Case, features: PatientFeatures, quality: PatientFeatures | None, teachers: Teachers
) -> _PatientStudy:
    patient, own = case.patient.name, teachers.shared.scaled(case, features, quality)
    run, trials = teachers.of_eeg.run(patient, own), teachers.of_eeg.trials_for(patient)
    clock = teachers.clock_baseline(case, run.held_out) if case.placement.dated else None
    chosen = min(trials, key=PooledTrial.rank, default=None)
    candidates = [tried._asdict() | {"chosen": tried is chosen} for tried in trials]
    return _PatientStudy(own.values, run, clock, candidates)


def _evaluated(
    case: Case, features: PatientFeatures, study: _PatientStudy, plan: EvaluationPlan
) -> PatientResult:
    values, run, chosen = study.values, study.run, study.run.chosen
    result = results.evaluated(
        case,
        run.parts,
        run.held_out,
        run.threshold,
        run.forecast,
        clock=study.clock,
        seed=plan.seed,
        tuning=chosen.decisions if chosen and "tuning" in run.parts else None,
    )
    result.tables["candidates"] = study.candidates
    result.row["channels"] = [values.channels[c] for c in run.predictor.channels(len(values.names))]
    result.row["flags"] += [] if run.predictor.converged else [NOT_CONVERGED]
    result.predictor = pack_predictor(run.predictor, _usage(case, features, values, run, plan))
    return result


def _usage(
    case: Case,
    features: PatientFeatures,
    values: WindowValues,
    run: ProtocolRun,
    plan: EvaluationPlan,
) -> Usage:
    dated = case.placement.dated
    known_by = identities(features.manifest)
    seen = {
        identity: min(float(recording.duration_s), (run.seen_until - origin) / SECOND)
        for recording in case.patient.recordings
        if (origin := case.placement.origins.get(recording.name, NEVER)) < run.seen_until
        for identity in sorted(known_by[recording.name])
    }
    return Usage(
        channels=list(values.channels),
        names=list(values.names),
        feature_set=study_inputs.identity(features.definition),
        rates=features.rates,
        mask=list(plan.inputs.mask),
        extreme_uv=plan.extreme_uv,
        protocol=plan.protocol.model_dump(mode="json"),
        sop_min=run.held_out.sop / MINUTE,
        threshold=run.threshold,
        seen_until=clock_text(run.seen_until) if dated else None,
        seen=seen,
    )


def _quality(catalog: Catalog, plan: EvaluationPlan, patient: str) -> PatientFeatures | None:
    return PatientFeatures(catalog, patient, plan.quality_set) if plan.quality_set else None


def _key(
    plan: EvaluationPlan,
    features: PatientFeatures,
    quality: PatientFeatures | None,
    embedder_saw_until: int,
) -> str | None:
    if plan.classifier is None:
        return None
    patient, by_focus = features.patient, plan.inputs.channels == "focus"
    return layout.digest(
        versions(),  # with a digest of the code, so that no result outlasts an upgrade
        features.fingerprint,
        study_inputs.identity(features.definition),
        quality and quality.fingerprint,
        plan.extreme_uv,
        embedder_saw_until,
        [(r.name, r.renamed, r.start, r.annotated, r.reviewed) for r in patient.recordings],
        features.missing,
        [(s.start, s.recording, s.offset_s, s.duration_s) for s in patient.seizures],
        stages_key(patient),
        by_focus and [patient.attributes.get(name) for name in ("focus", "focal_channels")],
        plan.protocol.model_dump(),
        plan.inputs.model_dump(),
        plan.classifier,
        plan.seed,
    )
