"""What a worker does to apply one patient's saved predictor."""

from dataclasses import replace
from datetime import datetime

import pandas as pd
from threadpoolctl import threadpool_limits

from eegstore.cohort.case import Case
from eegstore.cohort.intervals import MINUTE, NEVER, SECOND
from eegstore.cohort.placement import on_clock
from eegstore.cohort.protocol import Protocol
from eegstore.cohort.states import seizure_states
from eegstore.cohort.timeline import Timeline
from eegstore.cohort.vigilance import UNKNOWN
from eegstore.errors import InputError
from eegstore.ingestion.identities import identities
from eegstore.prediction.alarms import Decisions
from eegstore.prediction.jobs import study_inputs
from eegstore.prediction.predictor import score_windows
from eegstore.prediction.saved import Usage, unpack_predictor
from eegstore.store.catalog import Catalog, StoredSet
from eegstore.store.features import PatientFeatures
from eegstore.store.manifest import Manifest

_PREDICTIONS = [
    *("patient", "time", "score", "recording", "offset_s", "firing_power"),
    *("synthetic", "window_s", "person", "state"),  # for `score`
]
ALARM_COLUMNS = ["patient", "recording", "time", "offset_s"]


def apply_predictor(
    catalog: Catalog,
    patient: str,
    saved: bytes,
    feature_set: str,
    quality_set: str | None,
    embedder_saw_until: int = -NEVER,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The predictions and the alarms."""
    predictor, usage = unpack_predictor(saved, patient)
    features = PatientFeatures(catalog, patient, feature_set)
    case, later = _unseen(features, usage)
    _check_alike(features, case, later, usage)
    # What the model behind embeddings has learned from is training too.
    if not len(later := later.between(embedder_saw_until, NEVER)):
        raise InputError(
            "It has no windows that are known to come after those that the model behind the "
            "embeddings was trained on. Train that on earlier time or on other people, and embed "
            "and evaluate again."
        )
    quality = PatientFeatures(catalog, patient, quality_set) if quality_set else None
    values = study_inputs.window_values(
        case, features, usage.channels, usage.names, quality, usage.mask
    )
    with threadpool_limits(1):
        (scores,) = score_windows([predictor], values, later.rows)
    decisions = Decisions(later, scores, round(usage.sop_min * MINUTE))
    if not decisions.decided.any():
        raise InputError(
            "Its later recordings lack most of the predictor's channels, or these are masked "
            "throughout. patients.csv of the results lists them."
        )
    # The case counts all time as annotated, and the patient's own labels say where it is not.
    placement = replace(case.placement, patient=features.patient)
    periods_s = decisions.sop / SECOND, later.protocol.postictal / SECOND
    states, _ = seizure_states(placement, later.starts, later.ends, *periods_s)
    states[placement.unannotated().touches(later.starts, later.ends)] = UNKNOWN
    predictions = case.windows.iloc[case.rows[later.rows]].assign(
        patient=patient,
        score=scores,
        firing_power=decisions.firing_power.round(6),
        synthetic=case.patient.synthetic,
        window_s=lambda windows: windows["duration_s"],
        person=case.patient.person,
        state=states,
    )
    alarms = case.decision_times(later.first + decisions.alarms(usage.threshold))
    found = pd.DataFrame([{"patient": patient, **alarm} for alarm in alarms], columns=ALARM_COLUMNS)
    return predictions[prediction_columns(features.definition)], found.astype(object)


def prediction_columns(definition: StoredSet) -> list[str]:
    """`score` takes a column `window_s` as stated, so a length that was assumed is not written."""
    return [name for name in _PREDICTIONS if name != "window_s" or not definition.window_assumed]


def unplaced(manifest: Manifest, usage: Usage) -> list[str]:
    """The recordings of which nobody can tell whether they come after the training."""
    patient = manifest.patient
    placed = {*Protocol(**usage.protocol).place(patient).origins, *_seen(manifest, usage)}
    return [recording.name for recording in patient.recordings if recording.name not in placed]


def _seen(manifest: Manifest, usage: Usage) -> dict[str, float]:
    """The recordings that the predictor has learned from, and up to which second."""
    return {
        name: max(usage.seen[identity] for identity in shared)
        for name, own in identities(manifest).items()
        if (shared := own & usage.seen.keys())
    }


def _unseen(features: PatientFeatures, usage: Usage) -> tuple[Case, Timeline]:
    protocol, patient = Protocol(**usage.protocol), features.patient
    until = datetime.fromisoformat(usage.seen_until) if usage.seen_until else datetime.min
    placement, seen = protocol.place(patient), _seen(features.manifest, usage)
    if placement.dated:
        origins = placement.origins
        ends = [origins[name] + round(seen[name] * SECOND) for name in seen.keys() & origins]
        start, earlier = max([on_clock(until), *ends]), set()
    else:
        start, earlier = -NEVER, {r.name for r in patient.recordings if r.start and r.start < until}
        earlier.update(seen)
    # A case leaves out what is not annotated; here that flag picks the recordings to apply it to.
    recordings = tuple(
        replace(r, annotated=r.name not in earlier, reviewed=None) for r in patient.recordings
    )
    case = study_inputs.case_of(features, protocol, replace(patient, recordings=recordings))
    return case, case.timeline.between(start, NEVER)


def _check_alike(features: PatientFeatures, case: Case, later: Timeline, usage: Usage) -> None:
    if features.missing:
        name = features.definition.name
        remedy = f"Run 'eegstore features' with --feature-set {name} first."
        if "@" in name:
            remedy = (
                f"The predictor needs {name}, which is a set's earlier definition. Compute a new "
                "set with the settings under 'features' in the results' summary.json, mains too."
            )
        raise InputError(
            f"The features of {len(features.missing)} recording(s), such as {features.missing[0]}, "
            f"are not computed. {remedy}"
        )
    if not len(later):
        raise InputError(
            "It has no windows that are known to come after those that its predictor learned "
            f"from{f' (until {usage.seen_until})' if usage.seen_until else ''}. Ingest later "
            "recordings first."
        )
    applied_to = set(case.windows["recording"].iloc[case.rows[later.rows]].unique())
    for recording, units in features.parts:
        if recording.name not in applied_to:
            continue
        if (rate := units[0].grid.rate) and rate not in usage.rates:
            raise InputError(
                f"{recording.name} is at {rate:g} Hz, but the predictor learned at "
                f"{usage.rates[0]:g} Hz. Evaluate again with resample_hz under [features]."
            )
    if lacking := [name for name in usage.names if name not in features.names]:
        raise InputError(f"The predictor needs the feature {lacking[0]!r}, which the store lacks.")
