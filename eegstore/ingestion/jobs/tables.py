"""The user's tables of patients, seizures and sleep stages, checked against the cohort."""

import logging
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from eegstore.cohort.patient import Event, Patient
from eegstore.cohort.recording import Recording
from eegstore.errors import InputError, listed, suggest
from eegstore.files.location import Where
from eegstore.ingestion.jobs.ledger import Statement
from eegstore.tables.events import events_of, read_event_table, stages_of
from eegstore.tables.patients import read_patients
from eegstore.tables.table import Table, column_key
from eegstore.tables.text import tidy

log = logging.getLogger("eegstore")
_KIND_COLUMNS = ("label", "type", "class", "event", "event_type", "eventtype", "trial_type")
_NO_SEIZURE = ("bckg", "background", "interictal", "preictal", "nonseizure", "noseizure")


class Tables:
    """Making it reads the tables, and refuses one that names a patient outside `known`."""

    def __init__(
        self,
        known: Collection[str],
        *,
        patients: Where | None = None,
        seizures: Where | None = None,
        hypnogram: Where | None = None,
        prefix: str = "",
        zone: str = "",
    ) -> None:
        self._known, self._prefix = known, prefix
        self._seizures = read_event_table(seizures) if seizures else None
        if self._seizures:
            self._seizures.zone = zone
            _refuse_background(self._seizures)
        self._stages = read_event_table(hypnogram, ("vigilance",)) if hypnogram else None
        listed_patients = read_patients(patients) if patients else {}
        self._attributes = {self._patient(name): row for name, row in listed_patients.items()}
        fields = {"attributes": patients, "seizures": seizures, "stages": hypnogram}
        self.given = [name for name, table in fields.items() if table]  # of a `Statement`
        if strangers := [name for name in self._attributes if name not in known]:
            log.warning(
                "The patient table lists some who have no recordings: %s.", listed(strangers)
            )
        self.patients = set(self._attributes) - set(strangers)
        for table in (self._seizures, self._stages):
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

        def events(table: Table | None, *, are_stages: bool) -> dict[str, tuple[Event, ...]]:
            if table is None:
                return {}
            result: dict[str, tuple[Event, ...]] = dict.fromkeys(own, ())
            read = stages_of if are_stages else events_of
            for typed, rows in read(table, day_first=day_first, spans=spans).items():
                patient = self._patient(typed)
                placed = (_in_recording(event, table, patient, aliases[patient]) for event in rows)
                result[patient] = (*result.get(patient, ()), *placed)
            return result

        seizures = events(self._seizures, are_stages=False)
        if self._seizures and self._stages:
            self._stages.zone = self._seizures.zone
        stages = events(self._stages, are_stages=True)
        return {
            name: Statement(
                attributes=self._attributes.get(
                    name, {} if "attributes" in self.given and name in own else None
                ),
                seizures=seizures.get(name),
                stages=stages.get(name),
            )
            for name in {*own, *self.patients}
        }

    def _patient(self, typed: str) -> str:
        bare = typed.removeprefix(self._prefix)
        return bare if typed not in self._known and bare in self._known else typed


def _refuse_background(table: Table) -> None:
    """Lists of events in the manner of TUH and SzCORE also have rows for the time between."""
    for column in _KIND_COLUMNS:
        kinds = [column_key(text).replace("_", "") for text in table.text(column)]
        problem = "is no seizure, but every row of this table counts as one. Delete such rows."
        table.check(np.array([kind in _NO_SEIZURE for kind in kinds], bool), column, problem)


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
