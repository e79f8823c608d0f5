"""Detect seizures, score the detections, and write the report."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import pandas as pd

from eegstore.cohort.placement import ASSUMED_DURATION_S
from eegstore.detection.findings import PatientFindings
from eegstore.detection.jobs import discharges as detect_spike_wave
from eegstore.detection.jobs import networks
from eegstore.detection.jobs import results as detect_results
from eegstore.detection.jobs.figure import excerpts, read_panels
from eegstore.detection.jobs.task import PatientSearch
from eegstore.detection.report.page import compare_groups, write_detection_report
from eegstore.detection.settings import (
    SPIKE_WAVE,
    NetworkSearch,
    Search,
    SpikeWaveSearch,
    TrainingSettings,
    check_options,
    options_of,
)
from eegstore.detection.systems import System
from eegstore.errors import InputError, listed
from eegstore.features.jobs.channels import check_channels
from eegstore.features.jobs.plan import compute_feature_set
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location, Where
from eegstore.jobs.patients import PatientTasks
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.results.folder import ResultFolder
from eegstore.store.layout import folder_name
from eegstore.store.store import StoreLike, catalog_of
from eegstore.tables.frames import TableLike, table_file

log = logging.getLogger("eegstore")


def detect(
    store: StoreLike,
    out: Where,
    *,
    method: str,
    train_on: str | None = None,
    detector: Where | None = None,
    artefacts: TableLike | None = None,
    day_first: bool | None = None,
    mains: int | str | None = None,
    seizure_bands: Sequence[str] | None = None,
    ar_order: int | None = None,
    ar_estimator: str | None = None,
    reference: tuple[float, float] | str | None = None,
    preset: str | None = None,
    manual_counts: TableLike | None = None,
    channels: str | Sequence[str] | None = None,
    montage: str | Sequence[str] | None = None,
    min_channels: int | None = None,
    min_duration_s: float | None = None,
    patients: str | Iterable[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Find seizures, and score them by the SzCORE rules where recordings are annotated.

    Parameters
    ----------
    method
        "hybrid", "wavelet", "statistical" or "autoregressive", the networks of Parreira (2006);
        or "spike-wave", the threshold of Pavão and Cheixas-Dias (2010).
    train_on
        "earlier-seizures" of the same patient (the default), their "other-seizures", or
        "other-patients". Nothing is scored by a detector that has learnt from it.
    detector
        A file from an earlier run's folder ``detectors``, to apply instead of training.
    artefacts
        A table shaped like the seizures', with an optional `channel`, for the artefact network.
    day_first
        Whether a date such as 03/04/2020 in that table is in April.
    mains
        The notch, as for `FeatureSet`.
    seizure_bands
        The wavelet bands of the seizure network, from "d1" to "d5" and "a5".
    ar_order, ar_estimator
        Of the autoregressive system: 7, and "burg" or "yule-walker".
    reference
        For spike-wave: start and end in seconds of a stretch without discharges, or "auto".
    preset
        For spike-wave: "rat" (7–11 Hz, the default) or "human" (2.5–4 Hz).
    manual_counts
        For spike-wave: a table of `patient`, `minute` (from 1) and `seconds`, to regress on.
    channels, montage
        As for `FeatureSet`.
    min_channels
        How many channels make an epoch ictal. By default a quarter of those with signal, four at
        most; for spike-wave, more than half.
    min_duration_s
        Shorter events are dropped. By default 5; for spike-wave, 0.
    """
    artefacts = table_file(artefacts, "artefacts")
    manual_counts = table_file(manual_counts, "manual_counts")
    given = {name: value for name, value in locals().items() if value is not None}
    check_options(method, given)
    catalog = catalog_of(store)
    names = catalog.select(patients)
    folder = ResultFolder(out, "detect", detect_results.FILES)
    with Runner(workers, scheduler) as runner:
        run = _Run(PatientTasks(catalog, runner), names, given)
        if method == SPIKE_WAVE:
            run.spike_wave()
        else:
            run.networks(method, TrainingSettings(**_only(given, TrainingSettings.model_fields)))
        return run.write(folder, method, seed)


def _only(given: Mapping[str, Any], names: Iterable[str]) -> dict[str, Any]:
    return {name: given[name] for name in names if name in given}


@dataclass
class _Run:
    """What one call has gathered so far."""

    cohort: PatientTasks
    names: list[str]
    given: Mapping[str, Any]
    found: dict[str, PatientFindings] = field(default_factory=dict)
    settings: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    detectors: dict[str, bytes] = field(default_factory=dict)  # by file name
    manual_counts: pd.DataFrame | None = None
    discharges: SpikeWaveSearch | None = None
    synthetic: bool = False

    def networks(self, method: str, training: TrainingSettings) -> None:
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
                    f"{source} is a {system.method} detector. Give that as the method."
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

        shared = feature_set.name, search, with_artefacts, training.seed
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
            self.found = networks.on_own_seizures(self.cohort, cases, system, training)
            own = {name: found.detector for name, found in self.found.items()}
            trained = {f"patient-{folder_name(n)}.json": d for n, d in own.items() if d is not None}
        save = partial(networks.detector_document, search=search, synthetic=self.synthetic)
        self.detectors = {name: save(document) for name, document in trained.items()}

    def spike_wave(self) -> None:
        catalog = self.cohort.catalog
        search = self.discharges = SpikeWaveSearch(
            **_only(self.given, SpikeWaveSearch.model_fields)
        )
        check_channels(catalog, self.names, search.channels or ())
        self.settings |= dict(search)
        if "manual_counts" in self.given:
            source = Location.of(self.given["manual_counts"])
            self.manual_counts = detect_spike_wave.read_manual_counts(catalog, source)
            self.settings["manual_counts"] = str(source)
        problems = {
            f"{name}/{recording.name}": detect_spike_wave.outside(recording, search)
            for name in self.names
            for recording in catalog.patient(name).recordings
        }
        if problems and all(problems.values()):
            raise _nothing_works(problems)
        self._compute(search.feature_set(), self.names)
        find = detect_spike_wave.find_discharges
        work = {name: partial(find, catalog.narrowed(name), name, search) for name in self.names}
        self.found = self.cohort.each("Detect", work)

    def write(self, out: ResultFolder, method: str, seed: int) -> JobResult:
        catalog, failures = self.cohort.catalog, self.cohort.failures
        found = {name: self.found.get(name, PatientFindings()) for name in self.names}
        for name, own in found.items():
            failures |= {f"{name}/{recording}": why for recording, why in own.failures.items()}
        n_searched = sum(len(own.recordings) for own in found.values())
        ours = any(reason.startswith("unexpected") for reason in failures.values())
        if failures and not n_searched and not ours:
            raise _nothing_works(failures)
        results = detect_results.tabulate(catalog, found, failures, self.manual_counts)
        panels = {}
        if self.discharges is not None:
            work = {
                f"figure of {item.patient}/{item.recording}": partial(
                    read_panels, catalog.narrowed(item.patient), item, self.discharges
                )
                for item in excerpts(results.tables)
            }
            panels = self.cohort.each("Figures", work)
        strata = compare_groups(results)
        summary = {
            "method": method,
            "source": str(catalog.location),
            "seed": seed,
            "synthetic": self.synthetic,
            "settings": self.settings,
            "cohort": results.cohort,
            "detectors": [f"detectors/{name}" for name in self.detectors],
            "notes": self._all_notes(found, results.tables["seizures"]),
            "failures": dict(sorted(failures.items())),
        }
        summary = out.write_summary(summary)
        detect_results.write_tables(out, {**results.tables, "strata": strata.table(method)})
        detect_results.write_szcore(out, found, confident=method != SPIKE_WAVE)
        for name, content in self.detectors.items():
            out.file(f"detectors/{name}").write(content)
        if "train_on" in self.settings:
            out.delete_stale("detectors/*")
        page = write_detection_report(out, summary, results.tables, strata, list(panels.values()))
        outcome = _outcome(results.cohort) + " The data are synthetic." * self.synthetic
        return JobResult(n_searched, 0, dict(sorted(failures.items())), str(page), outcome)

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

    def _all_notes(self, found: Mapping[str, PatientFindings], seizures: pd.DataFrame) -> list[str]:
        concerned = defaultdict(list)
        for name, own in found.items():
            for note in own.cautions():
                concerned[note].append(name)
        notes = self.notes + [f"For {listed(names)}, {note}." for note, names in concerned.items()]
        if n_open := (seizures["scored"] & seizures["duration_s"].isna()).sum():
            notes.append(
                f"{n_open} seizure(s) without an end count as {ASSUMED_DURATION_S} s long."
            )
        for note in notes:
            log.warning("%s", note)
        return notes


def _outcome(cohort: Mapping[str, Any]) -> str:
    if not cohort["searched_hours"] > 0:
        return "Nothing was searched."
    share = cohort["flagged_hours"] / cohort["searched_hours"]
    found = f"{cohort['n_events']:.0f} event(s) fill {share:.1%} of the time."
    if not cohort["n_evaluated"]:
        return found
    return (
        f"{found} {cohort['n_detected']:.0f} of {cohort['n_seizures']:.0f} seizure(s) detected, "
        f"with {cohort['n_false_detections']:.0f} false detection(s)."
    )


def _nothing_works(failures: Mapping[str, str]) -> InputError:
    name, reason = min(failures.items())
    others = f" (The other {len(failures) - 1} failed too.)" if len(failures) > 1 else ""
    return InputError(f"{reason if name in reason else f'{name}: {reason}'}{others}")
