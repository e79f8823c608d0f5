"""Run a network detector over a cohort: saved, or trained on what is not scored."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from eegstore.cohort.channels import find_channel
from eegstore.cohort.patient import Event, Patient
from eegstore.detection import folds, systems
from eegstore.detection.conclusions import NO_SEIZURES, WAYS_ON
from eegstore.detection.detector import Detector
from eegstore.detection.examples import MOST_EXAMPLES, SEIZURE, Examples, pooled
from eegstore.detection.findings import PatientFindings
from eegstore.detection.jobs.task import PatientSearch
from eegstore.detection.labels import labels_of
from eegstore.detection.settings import NetworkSearch, TrainingSettings
from eegstore.detection.systems import System
from eegstore.errors import InputError, suggest
from eegstore.features.montage import build_montage
from eegstore.files.location import Location, Where
from eegstore.ingestion.lookup import read_marked
from eegstore.jobs.patients import PatientTasks
from eegstore.store.catalog import Catalog
from eegstore.tables.limits import read_whole
from eegstore.tables.table import SYNONYMS

_FORMAT = f"eegstore detector {systems.VERSION}"


def with_seizures(catalog: Catalog, patients: Sequence[str]) -> list[str]:
    """The patients who have a seizure to train on. Raises if there is none."""

    def has_any(name: str) -> bool:
        labels = labels_of(catalog.patient(name)).values()
        return any(own.recording.groups and not own.doubt and own.ictal.length for own in labels)

    listed = [name for name in patients if catalog.summaries[name]["n_seizures"]]
    if found := [name for name in listed if has_any(name)]:
        return found
    where = "" if len(patients) == len(catalog.summaries) else " among these patients"
    why = ": those listed lie outside the annotated signal" if listed else ""
    raise InputError(
        f"{catalog.location} has no seizures to train on{where}{why}. Add them with "
        f"'eegstore ingest SOURCE STORE --seizures FILE'. {WAYS_ON}"
    )


def on_own_seizures(
    cohort: PatientTasks,
    cases: Mapping[str, PatientSearch],
    training: TrainingSettings,
) -> dict[str, PatientFindings]:
    chronological = training.train_on == "earlier-seizures"
    work = {
        name: partial(case.learn_and_apply, chronological=chronological)
        for name, case in cases.items()
    }
    return cohort.each("Train and detect", work)


def on_other_patients(
    cohort: PatientTasks,
    cases: Mapping[str, PatientSearch],
    searched: Sequence[str],
    system: System,
    training: TrainingSettings,
) -> tuple[dict[str, PatientFindings], Detector | None]:
    """Learn from all `cases` but the person's own fold. Also gives the detector of them all."""
    ictal = with_seizures(cohort.catalog, list(cases))
    # Each patient gives the same number of examples, however long they were recorded.
    limits = {
        label: math.ceil(most / max(1, len(ictal if label == SEIZURE else cases) - 1))
        for label, most in MOST_EXAMPLES.items()
    }
    samples = cohort.each("Sample", {name: partial(c.sample, limits) for name, c in cases.items()})
    fold_of = folds.person_folds(persons(cohort.catalog, list(cases)), ictal)
    titles = {name: f"detector {fold_of[name] + 1} (of other patients)" for name in searched}
    parts = {
        title: [own for other, own in samples.items() if fold_of[other] != fold_of[name]]
        for name, title in titles.items()
    }
    everyone = "detector of all patients"
    parts[everyone] = list(samples.values())
    work = {title: partial(_fit, system, own, training.seed) for title, own in parts.items() if own}
    detectors = cohort.each("Train", work)
    ready = {name: detectors[title] for name, title in titles.items() if title in detectors}
    found = cohort.each("Detect", {n: partial(cases[n].apply, d) for n, d in ready.items()})
    for name, title in titles.items():
        if title in cohort.failures:
            cohort.failures[name] = f"its {title} could not be trained"
        elif name not in ready:
            found[name] = PatientFindings(reason=f"other persons have {NO_SEIZURES}")
    return found, detectors.get(everyone)


def persons(catalog: Catalog, patients: Sequence[str]) -> dict[str, str]:
    return {name: Patient(name, catalog.summaries[name]["attributes"]).person for name in patients}


def _fit(system: System, parts: Sequence[Examples], seed: int) -> Detector | None:
    return Detector.fit(system, pooled(parts), seed)


def read_artefacts(
    catalog: Catalog, table: Where, search: NetworkSearch, day_first: bool | None
) -> dict[str, list[Event]]:
    """A table shaped like the seizures', in which `channel` may confine an artefact to one."""
    titles = ["channel", *SYNONYMS["channel"].split()]
    artefacts = read_marked(catalog, table, day_first)
    for patient, events in artefacts.items():
        recordings = catalog.patient(patient).recordings
        names = list(dict.fromkeys(channel.name for r in recordings for channel in r.channels))
        if search.montage == "average":
            names = list(dict.fromkeys(name.partition("-")[0] for name in names))
        else:
            names = list(build_montage(search.montage, names).channels)
        for row, event in enumerate(events):
            cell = next((event.attributes[t] for t in titles if t in event.attributes), None)
            typed = f"{cell:g}" if isinstance(cell, float) else cell and str(cell)
            if typed and not find_channel(typed, names):
                raise InputError(
                    f"{Location.of(table)} names channel {typed!r}, which {patient} lacks. "
                    f"{suggest(typed, names)} Leave the cell empty for all channels."
                )
            events[row] = replace(event, attributes={"channel": typed} if typed else {})
    return artefacts


def detector_document(
    detector: Mapping[str, Any], search: NetworkSearch, *, synthetic: bool
) -> bytes:
    head = {"format": _FORMAT, "synthetic": synthetic, "search": search.model_dump(mode="json")}
    return json.dumps({**head, **detector}, allow_nan=False).encode() + b"\n"


def read_detector(source: Location) -> tuple[Detector, NetworkSearch, bool]:
    """The detector, how it was used, and whether it learnt from synthetic data."""
    if source.stat() is None and source.children():
        raise InputError(f"{source} is a folder. Name one detector's .json file.")
    content = read_whole(source)
    try:
        document = json.loads(content)
        if document["format"] == _FORMAT:
            search = NetworkSearch(**document["search"])
            return Detector.from_document(document), search, bool(document["synthetic"])
    except (ValueError, LookupError, TypeError, ArithmeticError, RecursionError):
        pass
    raise InputError(
        f"{source} is not a detector that this version of eegstore saved, or is damaged. Name a "
        "file in the folder 'detectors' of a run of 'eegstore detect', or train again."
    )
