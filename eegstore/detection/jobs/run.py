"""One call of `detect`: the features that a method needs, its search, and line length's."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import pandas as pd

from eegstore.detection.conclusions import nothing_works
from eegstore.detection.detector import score_threshold
from eegstore.detection.findings import PatientFindings
from eegstore.detection.jobs import discharges as spike_wave_jobs
from eegstore.detection.jobs import networks, unlabelled
from eegstore.detection.jobs.task import PatientSearch
from eegstore.detection.settings import (
    LABEL_FREE,
    SPIKE_WAVE,
    LabelFreeSearch,
    NetworkSearch,
    Search,
    SpikeWaveSearch,
    TrainingSettings,
    options_of,
)
from eegstore.detection.systems import System
from eegstore.errors import InputError
from eegstore.features.jobs.channels import check_channels
from eegstore.features.jobs.plan import compute_feature_set
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location
from eegstore.jobs.patients import PatientTasks
from eegstore.store.layout import folder_name


@dataclass
class DetectionRun:
    """What one call has gathered so far."""

    cohort: PatientTasks
    names: list[str]
    given: Mapping[str, Any]
    found: dict[str, PatientFindings] = field(default_factory=dict)
    baseline: dict[str, PatientFindings] = field(default_factory=dict)  # by plain line length
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    detectors: dict[str, bytes] = field(default_factory=dict)  # by file name
    manual_counts: pd.DataFrame | None = None
    discharges: SpikeWaveSearch | None = None
    score_threshold: float = 1
    synthetic: bool = False

    def search(self, method: str) -> None:
        if method == LABEL_FREE:
            self._label_free()
        else:
            self._line_length(
                self._spike_wave() if method == SPIKE_WAVE else self._networks(method)
            )

    def _label_free(self) -> None:
        catalog = self.cohort.catalog
        search = LabelFreeSearch(**_only(self.given, LabelFreeSearch.model_fields))
        check_channels(catalog, self.names, search.channels or ())
        self.settings |= dict(search)
        self.score_threshold = search.threshold
        self._compute(search.feature_set(self.given.get("mains", "auto")), self.names)
        find = unlabelled.find_seizures
        work = {name: partial(find, catalog.narrowed(name), name, search) for name in self.names}
        for name, both in self.cohort.each("Detect", work).items():
            self.found[name], self.baseline[name] = both

    def _line_length(self, search: Search) -> None:
        """On the method's channels and time. If it fails, the method's results stand."""
        catalog, apart = self.cohort.catalog, replace(self.cohort, failures={})
        plain = LabelFreeSearch(channels=search.channels, montage=search.montage)
        work = {}
        for name, own in self.found.items():
            scopes = {
                f.row["recording"]: unlabelled.Scope(f.searched, f.row["unscored_because"])
                for f in own.recordings
            }
            if scopes:
                work[name] = partial(
                    unlabelled.by_line_length, patient=name, search=plain, scopes=scopes
                )
        if not work:
            return
        feature_set = plain.feature_set(self.given.get("mains", "auto"))
        try:
            computed = compute_feature_set(catalog, feature_set, apart.runner, patients=list(work))
        except InputError as error:  # as when the store is read-only
            self.notes.append(f"Line length is not shown. {error}")
            return
        self.baseline = apart.each(
            "Line length",
            {name: partial(task, catalog.narrowed(name)) for name, task in work.items()},
        )
        if failures := {**computed.failures, **apart.failures}:
            self.notes.append(f"Line length leaves something out. {nothing_works(failures)}")

    def _networks(self, method: str) -> Search:
        training = TrainingSettings(**_only(self.given, TrainingSettings.model_fields))
        catalog, saved, learners = self.cohort.catalog, None, self.names
        search = NetworkSearch(**_only(self.given, Search.model_fields))
        check_channels(catalog, self.names, search.channels or ())
        if "detector" in self.given:
            source = Location.of(self.given["detector"])
            saved, usual, self.synthetic = networks.read_detector(source)
            search, system = (
                NetworkSearch(**dict(usual) | _only(self.given, Search.model_fields)),
                saved.system,
            )
            if system.method != method:
                raise InputError(
                    f"{source} is a {system.method} detector. Give that as the method, or none."
                )
            self.settings["detector"] = str(source)
        else:
            system = System(**_only(self.given, System.model_fields))
            learners = self._learners(training)
            self.settings["train_on"] = training.train_on
        artefacts = {}
        if "artefacts" in self.given:
            artefacts = networks.read_artefacts(
                catalog, self.given["artefacts"], search, self.given.get("day_first")
            )
            self.settings["artefacts"] = str(Location.of(self.given["artefacts"]))
        with_artefacts = bool(artefacts) if saved is None else "artefact" in saved.networks
        if not with_artefacts:
            self.notes.append(
                "There are no artefact labels, so the seizure network decides alone. Epochs that "
                "are flat or miss samples are not judged."
            )
        mains = self.given.get("mains", "auto")
        feature_set = search.feature_set(system, mains, with_artefacts=with_artefacts)
        self.settings |= _only(dict(system), options_of(method)) | dict(search)
        self._compute(feature_set, learners)

        shared = feature_set.name, system, search, with_artefacts, training.seed
        cases = {
            n: PatientSearch(catalog.narrowed(n), n, artefacts.get(n, []), *shared)
            for n in learners
        }
        trained = {}
        if saved is not None:
            work = {name: partial(case.apply, saved) for name, case in cases.items()}
            self.found = self.cohort.each("Detect", work)
        elif training.train_on == "other-patients":
            self.found, pooled = networks.on_other_patients(
                self.cohort, cases, self.names, system, training
            )
            trained = {"all-patients.json": pooled.to_document()} if pooled else {}
        else:
            self.found = networks.on_own_seizures(self.cohort, cases, training)
            own = {name: found.detector for name, found in self.found.items()}
            trained = {f"patient-{folder_name(n)}.json": d for n, d in own.items() if d is not None}
        save = partial(networks.detector_document, search=search, synthetic=self.synthetic)
        self.detectors = {name: save(document) for name, document in trained.items()}
        self.score_threshold = score_threshold(system)
        return search

    def _spike_wave(self) -> Search:
        catalog = self.cohort.catalog
        search = self.discharges = SpikeWaveSearch(
            **_only(self.given, SpikeWaveSearch.model_fields)
        )
        check_channels(catalog, self.names, search.channels or ())
        self.settings |= dict(search)
        if "manual_counts" in self.given:
            source = Location.of(self.given["manual_counts"])
            self.manual_counts = spike_wave_jobs.read_manual_counts(catalog, source)
            self.settings["manual_counts"] = str(source)
        problems = {
            f"{name}/{recording.name}": spike_wave_jobs.outside(recording, search)
            for name in self.names
            for recording in catalog.patient(name).recordings
        }
        if problems and all(problems.values()):
            raise nothing_works(problems)
        self._compute(search.feature_set(), self.names)
        find = spike_wave_jobs.find_discharges
        work = {name: partial(find, catalog.narrowed(name), name, search) for name in self.names}
        self.found = self.cohort.each("Detect", work)
        return search

    def _learners(self, training: TrainingSettings) -> list[str]:
        """The patients whose features are needed."""
        catalog = self.cohort.catalog
        if training.train_on != "other-patients":
            networks.with_seizures(catalog, self.names)
            return self.names
        everyone = [n for n, s in catalog.summaries.items() if s["n_signals"] or n in self.names]
        person = networks.persons(catalog, everyone)
        teachers = {person[name] for name in networks.with_seizures(catalog, everyone)}
        if not any(teachers - {person[name]} for name in self.names):
            raise InputError(
                f"In {catalog.location}, no other person than {min(teachers)} has seizures to "
                "train on. Ingest more patients, or use --train-on earlier-seizures."
            )
        return everyone

    def _compute(self, feature_set: FeatureSet, patients: Sequence[str]) -> None:
        catalog = self.cohort.catalog
        computed = compute_feature_set(catalog, feature_set, self.cohort.runner, patients=patients)
        self.cohort.failures.update(computed.failures)
        self.synthetic |= any(catalog.patient(name).synthetic for name in patients)
        stored = catalog.feature_sets[feature_set.name].settings
        self.settings |= {"feature_set": feature_set.name, "mains": stored["mains"]}


def _only(given: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: given[name] for name in names if name in given}
