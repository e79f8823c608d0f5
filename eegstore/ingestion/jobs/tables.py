"""The user's tables of patients, seizures and sleep stages, checked against the cohort."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

from eegstore.cohort.patient import Event, Patient
from eegstore.cohort.recording import Recording
from eegstore.errors import InputError, listed, suggest
from eegstore.files.location import Where
from eegstore.ingestion.jobs.ledger import Statement
from eegstore.tables.events import read_event_table, reviewed_of, seizures_of, tell_events
from eegstore.tables.hypnogram import stages_of
from eegstore.tables.patients import patients_of, read_patient_table
from eegstore.tables.roles import Columns
from eegstore.tables.table import Table
from eegstore.tables.text import tidy

log = logging.getLogger("eegstore")
_Reader = Callable[..., dict[str, list[Event]]]


class Tables:
    """Making it reads the tables, and refuses one that names a patient outside `known`."""

    def __init__(
        self,
        known: Collection[str],
        *,
        patients: Where | None = None,
        seizures: Where | None = None,
        hypnogram: Where | None = None,
        reviewed: Where | None = None,
        columns: Columns | None = None,
        prefix: str = "",
        zone: str = "",
    ) -> None:
        self._known, self._prefix = known, prefix
        columns = columns or {}
        self._seizures, self._stages, self._reviewed = (
            None if where is None else read_event_table(where, required, columns=columns)
            for where, required in ((seizures, ()), (hypnogram, ("vigilance",)), (reviewed, ()))
        )
        self._zone = zone
        rows = {}
        if patients is not None:
            listing = read_patient_table(patients, columns=columns)
            names = dict.fromkeys(listing.text("patient", required=True))
            strangers = [name for name in names if self._patient(name) not in known]
            rows = patients_of(listing, strangers)
            if strangers:
                message = "The patient table lists some who have no recordings: %s."
                log.warning(message, listed(strangers))
        self._attributes = {self._patient(name): row for name, row in rows.items()}
        fields = {
            "attributes": patients,
            "seizures": seizures,
            "stages": hypnogram,
            "reviewed": reviewed,
        }
        self.given = [name for name, t in fields.items() if t is not None]  # of a `Statement`
        self.patients = set(self._attributes)
        for table in (self._seizures, self._stages, self._reviewed):
            for row, name in enumerate(table.text("patient", required=True) if table else ()):
                if table and self._patient(name) not in known:
                    table.fail(row, "patient", f"has no recordings. {suggest(name, known)}")
                self.patients.add(self._patient(name))

    def statements(
        self,
        own: Collection[str],
        recordings: Mapping[str, list[Recording]],
        aliases: Mapping[str, Mapping[str, str]],
        day_first: bool | None,
    ) -> dict[str, Statement]:
        """What the tables say of each patient. Of the source's `own`, saying nothing means none.

        `aliases` gives, for each patient, the recording that each way of naming a file means.
        """
        spans = {name: Patient(name, {}, tuple(rs)).spans for name, rs in recordings.items()}
        spans |= {self._prefix + patient: times for patient, times in spans.items()}

        def events(table: Table | None, read: _Reader) -> dict[str, tuple[Event, ...]]:
            if table is None:
                return {}
            result: dict[str, tuple[Event, ...]] = dict.fromkeys(own, ())
            table.zone = self._zone
            by_patient = read(table, day_first=day_first, spans=spans)
            for typed, rows in by_patient.items():
                patient = self._patient(typed)
                placed = (_in_recording(event, table, patient, aliases[patient]) for event in rows)
                result[patient] = (*result.get(patient, ()), *placed)
            self._zone = table.zone
            tell_events(table, by_patient)
            return result

        seizures, stages = events(self._seizures, seizures_of), events(self._stages, stages_of)
        reviewed = events(self._reviewed, reviewed_of)
        return {
            name: Statement(
                attributes=self._attributes.get(
                    name, {} if "attributes" in self.given and name in own else None
                ),
                seizures=seizures.get(name),
                stages=stages.get(name),
                reviewed=reviewed.get(name),
            )
            for name in {*own, *self.patients}
        }

    def _patient(self, typed: str) -> str:
        bare = typed.removeprefix(self._prefix)
        return bare if typed not in self._known and bare in self._known else typed


def _in_recording(event: Event, table: Table, patient: str, aliases: Mapping[str, str]) -> Event:
    if event.recording is None:
        return event
    name = aliases.get(tidy(event.recording).replace("\\", "/"))
    if not name:
        choices = suggest(event.recording, filter(None, aliases.values()))
        problem = "has no recording" if name is None else "has several files called"
        raise InputError(
            f"{table.source}: patient {patient!r} {problem} {event.recording!r}. {choices}"
        )
    return replace(event, recording=name)
