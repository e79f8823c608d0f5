"""Stage the stretches that the catalog lacks, and forget those that no longer exist."""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from eegstore.cohort.hypnogram import version_of
from eegstore.cohort.patient import Patient
from eegstore.errors import InputError
from eegstore.jobs.commits import Committer
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner, Task
from eegstore.sleep.classifier import yasa_version
from eegstore.sleep.derivation import derivation
from eegstore.sleep.jobs.task import stage_stretch
from eegstore.sleep.stretches import Stretch, stretches
from eegstore.store import layout
from eegstore.store.catalog import Catalog
from eegstore.store.manifest import Manifest
from eegstore.store.writers import writing

ALGORITHM_VERSION = 2  # raise it whenever a stage may change: stored ones are then made again
log = logging.getLogger("eegstore")
Receipt = tuple[str, dict[str, Any]]  # a stretch's key, and its entry


@dataclass
class _StagingPlan:
    tasks: list[Task[dict[str, Any]]] = field(default_factory=list)
    place_of: dict[str, tuple[str, str]] = field(default_factory=dict)  # a task's patient and key
    keys: dict[str, set[str]] = field(default_factory=dict)  # of all stretches, by patient
    outdated: list[str] = field(default_factory=list)  # patients with other stretches stored
    unsuited: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # by reason


def stage_patients(
    catalog: Catalog, patients: Sequence[str], channel: str | None, runner: Runner
) -> JobResult:
    """With nothing to do, nothing is written."""
    plan, version = _StagingPlan(), yasa_version()
    for name in patients:
        _plan_patient(plan, catalog, catalog.manifest(name), channel, version)
    complaints = [
        f"{min(names)}{f' and {len(names) - 1} more' * (len(names) > 1)} cannot be staged: {reason}"
        for reason, names in plan.unsuited.items()
    ]
    if not plan.keys:
        raise InputError(f"{catalog.location}: {' '.join(complaints[:3]) or 'it is empty.'}")
    for complaint in complaints:
        log.warning("%s", complaint)
    failures = {}
    if plan.tasks or plan.outdated:
        ended = runner.run("Stages", plan.tasks, needs=[catalog.location / layout.ROOT_METADATA])
        with writing(catalog), closing(ended), Committer(catalog, _with_receipts) as committer:
            catalog.commit({name: partial(_keeping, plan.keys[name]) for name in plan.outdated})
            for outcome in ended:
                if outcome.value is None:
                    failures[outcome.name] = str(outcome.error)
                else:
                    patient, key = plan.place_of[outcome.name]
                    committer.add(patient, (key, outcome.value))
    n_skipped = sum(map(len, plan.keys.values())) - len(plan.tasks)
    n_done = len(plan.tasks) - len(failures)
    return JobResult(n_done, n_skipped, dict(sorted(failures.items())), str(catalog.location))


def _plan_patient(
    plan: _StagingPlan, catalog: Catalog, manifest: Manifest, channel: str | None, version: str
) -> None:
    patient, derivations = manifest.patient, {}
    for recording in patient.recordings:
        try:
            derivations[recording.name] = derivation(patient, recording, channel)
        except InputError as reason:
            plan.unsuited[str(reason)].append(f"{patient.name}/{recording.name}")
    found = {_key(stretch, version): stretch for stretch in stretches(patient, derivations)}
    staged = {name for stretch in found.values() for name in _recordings(stretch)}
    for name in derivations.keys() - staged:
        if patient.recording(name).counted:
            short = "it has under 5 min outside seizures, and joins no other recording."
            plan.unsuited[short].append(f"{patient.name}/{name}")
    if not found:
        return
    plan.keys[patient.name] = set(found)
    plan.outdated += [patient.name] * bool(patient.staging.keys() - found.keys())
    for key, stretch in found.items():
        if key not in patient.staging:
            signals = {name: manifest.signals[name] for name in _recordings(stretch)}
            work = partial(stage_stretch, catalog.location, signals, stretch)
            task = Task(_name(patient, stretch), work, sum(run.n_epochs for run in stretch))
            plan.tasks.append(task)
            plan.place_of[task.name] = patient.name, key


def _key(stretch: Stretch, version: str) -> str:
    inputs = [
        (e.recording.name, version_of(e.recording), e.first, e.length, e.derivation.terms)
        for run in stretch
        for e in run.excerpts
    ]
    return layout.digest(ALGORITHM_VERSION, version, inputs)


def _name(patient: Patient, stretch: Stretch) -> str:
    first = stretch[0].excerpts[0]
    return f"{patient.name}/{first.recording.name} from {float(first.offset_s):.0f} s"


def _recordings(stretch: Stretch) -> set[str]:
    return {excerpt.recording.name for run in stretch for excerpt in run.excerpts}


def _keeping(keys: Collection[str], manifest: Manifest) -> Manifest:
    stored: Mapping[str, Any] = manifest.patient.staging
    return manifest.with_labels(staging={key: stored[key] for key in stored if key in keys})


def _with_receipts(manifest: Manifest, receipts: list[Receipt]) -> Manifest:
    staging = {**manifest.patient.staging, **dict(receipts)}
    return manifest.with_labels(staging=dict(sorted(staging.items())))
