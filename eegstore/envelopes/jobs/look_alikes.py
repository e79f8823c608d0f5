"""Measure marked events in a patient's envelopes."""

from collections.abc import Mapping, Sequence
from typing import Any

from eegstore.cohort.axis import Span
from eegstore.cohort.patient import Event, locate
from eegstore.envelopes.differences import PREDICTORS
from eegstore.envelopes.jobs.stored import PatientEnvelopes
from eegstore.envelopes.look_alikes import LOOK_ALIKE, SEIZURE

COLUMNS = (
    *("patient", "person", "label", "onset", "recording", "onset_s", "duration_s"),
    *("reason", "part", "channel", "epoch_delay_s", *PREDICTORS),
)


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
    # A seizure that was marked with no length is a single moment.
    return seizure.start < event.stop and (
        event.start < seizure.stop or event.start <= seizure.start
    )
