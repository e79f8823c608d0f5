"""Measure marked events in a patient's envelopes."""

from collections.abc import Mapping, Sequence
from typing import Any

from eegstore.cohort.patient import Event, locate
from eegstore.envelopes.differences import PREDICTORS
from eegstore.envelopes.look_alikes import LOOK_ALIKE, SEIZURE
from eegstore.envelopes.timeline import Span
from eegstore.errors import InputError, suggest
from eegstore.files.location import Location, Where
from eegstore.jobs.envelopes import PatientEnvelopes
from eegstore.readers.events import read_seizures
from eegstore.store.catalog import Catalog

COLUMNS = (
    *("patient", "person", "label", "onset", "recording", "onset_s", "duration_s"),
    *("reason", "part", "channel", "epoch_delay_s", *PREDICTORS),
)


def read_marked(catalog: Catalog, table: Where, day_first: bool | None) -> dict[str, list[Event]]:
    """A table shaped like the seizures', checked against the store."""
    source = Location.of(table)
    spans = {manifest.patient.name: manifest.patient.spans for manifest in catalog.manifests()}
    marked = read_seizures(source, day_first=day_first, spans=spans)
    if not marked:
        raise InputError(f"{source} has no rows. List the events in it.")
    for patient, events in marked.items():
        if patient not in catalog.summaries:
            raise InputError(
                f"{source} names patient {patient!r}, whom the store lacks. "
                f"{suggest(patient, catalog.summaries)}"
            )
        names = {recording.name for recording in catalog.patient(patient).recordings}
        if unknown := sorted({e.recording for e in events if e.recording} - names):
            raise InputError(
                f"{source} names recording {unknown[0]!r}, which {patient} lacks. "
                f"{suggest(unknown[0], names)}"
            )
    return marked


def measure_events(
    envelopes: PatientEnvelopes, marked: Mapping[str, Sequence[Event]]
) -> list[dict[str, Any]]:
    """A row for each event of each label, and for each seizure if there are look-alikes."""
    timeline = envelopes.timeline
    patient, seizures, rows = timeline.patient, timeline.seizures(), []
    labelled = {SEIZURE: patient.seizures, **marked} if LOOK_ALIKE in marked else marked
    for label, events in labelled.items():
        for event in locate(events, patient.recordings):
            if (span := timeline.place(event)) is None:
                measures = {"reason": "outside the recordings"}
            elif label == LOOK_ALIKE and any(_overlap(span, seizure) for seizure in seizures):
                measures = {"reason": "overlaps a seizure"}
            else:
                measures = {"reason": "", **envelopes.measure(span)}
            rows.append(
                {
                    "patient": patient.name,
                    "person": patient.person,
                    "label": label,
                    "onset": event.start,
                    "recording": event.recording,
                    "onset_s": event.offset_s,
                    "duration_s": event.duration_s,
                    **measures,
                }
            )
    return rows


def _overlap(event: Span, seizure: Span) -> bool:
    # A seizure whose end is unknown is a single moment.
    return seizure.start < event.stop and (
        event.start < seizure.stop or event.start <= seizure.start
    )
