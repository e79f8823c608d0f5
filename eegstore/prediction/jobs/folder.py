"""The folder that `evaluate` and `score` write. docs/results.md describes it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from eegstore.cohort.case import ASSUMPTIONS
from eegstore.cohort.patient import Patient
from eegstore.files.location import Where
from eegstore.files.output import plain
from eegstore.prediction.results import CLOCK_SCORES, PatientResult
from eegstore.prediction.scoring import Row
from eegstore.results.folder import REPORT, ResultFolder, table_files
from eegstore.store.layout import folder_name
from eegstore.store.tables import (
    SEIZURE_FACTS,
    SEIZURE_PLACE,
    SEIZURE_VIGILANCE,
    seizure_table,
    with_extras,
)

_ATTRIBUTES = ["sampling_rate", "gender", "age", "focus", "electrodes", "focal_channels"]
_SCORES = """
    patient person status reason sop_min threshold n_seizures n_predicted n_false_alarms
    interictal_hours sensitivity fpr_per_hour time_in_warning p_random p_surrogate above_chance
    fpr_uncorrected_per_hour lead_time_s window_sensitivity window_specificity
    window_balanced_accuracy window_auc brier brier_skill surrogate_sensitivity masked_hours
    n_within_4h
"""
_TESTS = """
    p_context above_context context_sensitivity staged_share p_time_of_day n_with_other_days
    sensitivity_low sensitivity_high p_least n_predicted_5min dense_before_onsets dense_elsewhere
    deployed_alarms deployed_alarms_per_day deployed_time_in_warning last_seizure_sensitivity
"""
_CONTEXT = "n_seizures_total n_evaluable recorded_hours channels flags timeline predictor synthetic"
_CLOCK = [f"clock_{name}" for name in CLOCK_SCORES]
_PATIENT_COLUMNS = [*_SCORES.split(), *_CLOCK, *_CONTEXT.split(), *_ATTRIBUTES, *_TESTS.split()]
_PATIENT_FILES = {"result.json", "timeline.json", "predictor.npz"}
_SEIZURE_SCORES = ["part", "evaluable", "reason", "predicted", "lead_time_s"]
_CHANCES = ["chance_context", "chance_time_of_day"]
_TABLES = {
    "alarms": "recording time outcome offset_s",
    "candidates": "sop_min threshold sensitivity fpr_per_hour time_in_warning chosen",
    "warning_curve": "threshold n_seizures n_predicted sensitivity fpr_per_hour time_in_warning",
    "reliability": "bin_low bin_high n_windows mean_forecast observed",
}


class StudyFolder(ResultFolder):
    def __init__(self, where: Where, command: str) -> None:
        tables = table_files(["patients", "seizures", "strata", *_TABLES])
        own = [f"patients/*/{name}" for name in _PATIENT_FILES]
        super().__init__(where, command, [*tables, *own, *REPORT])
        self._results: dict[str, Row] = {}
        self._changed = False

    def resume(self, patient: str, key: str) -> bool:
        """Take up the patient's stored result, if it was made from the same inputs."""
        try:
            stored = json.loads((self.location / _path(patient, "result.json")).read())
            files = [
                path for name in ("timeline", "predictor") if (path := stored["row"].get(name))
            ]
            usable = stored["key"] == key and all((self.location / path).stat() for path in files)
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return False
        if usable:
            self._results[patient] = stored
        return bool(usable)

    def save(self, patient: str, result: PatientResult, key: str | None) -> None:
        """Its record goes first and comes back last, so a killed run leaves no mixture."""
        if not self._changed:  # or an earlier study's scores would point at this one's files
            self.file("patients.csv").delete()
            self._changed = True
        record = self.file(_path(patient, "result.json"))
        record.delete()
        row = dict(result.row)
        timeline = result.timeline and json.dumps(result.timeline, separators=(",", ":"))
        for column, name, data in (
            ("timeline", "timeline.json", timeline.encode() if timeline else None),
            ("predictor", "predictor.npz", result.predictor),
        ):
            if data is None:
                (self.location / _path(patient, name)).delete()
            else:
                row[column] = _path(patient, name)
                self.file(row[column]).write(data)
        self._results[patient] = plain({"key": key, "row": row, "tables": result.tables})
        if key is not None:
            record.write(json.dumps(self._results[patient]).encode())

    def keep_only(self, patients: Iterable[str]) -> None:
        """Delete what earlier runs left of any other patient: results are passed on."""
        folder = self.location / "patients"
        for name in set(folder.children()).difference(map(folder_name, patients)):
            if not (folder / name).stat() and set((folder / name).children()) <= _PATIENT_FILES:
                (folder / name).delete_folder()

    def finish(
        self, patients: Sequence[Patient], rates: Mapping[str, float], summary: Mapping[str, Any]
    ) -> None:
        """Write the cohort's tables. Attributes join here, so changing one repeats no work."""
        rows = [self._results[patient.name]["row"] for patient in patients]
        patient_table, patient_extras = _patient_table(patients, rows, rates)
        seizures, seizure_extras = self._seizure_table(patients)
        notes = [*summary["notes"], *_notes(rows)]
        extras = {"patients": patient_extras, "seizures": seizure_extras}
        synthetic = bool(patient_table["synthetic"].any())
        known = {"synthetic": synthetic, "extra_columns": extras, "notes": notes}
        self.write_summary({**summary, **known})
        self.write_tables({"patients": patient_table, "seizures": seizures})
        for name, columns in _TABLES.items():
            found = [{"patient": p.name, **row} for p in patients for row in self._rows(p, name)]
            self.write_tables({name: _table(found, ["patient", *columns.split()])})

    def _rows(self, patient: Patient, table: str) -> list[Row]:
        return list(self._results[patient.name]["tables"].get(table, []))

    def _seizure_table(self, patients: Sequence[Patient]) -> tuple[pd.DataFrame, list[str]]:
        facts = seizure_table(patients)
        rows = [
            row for p in patients for row in self._rows(p, "seizures") or [{}] * len(p.seizures)
        ]
        scores = [_table(rows, _SEIZURE_SCORES), facts[SEIZURE_VIGILANCE], _table(rows, _CHANCES)]
        table = facts[SEIZURE_PLACE].join([*scores])
        return with_extras(table, facts.drop(columns=SEIZURE_FACTS), "seizure")


def _path(patient: str, name: str) -> str:
    return f"patients/{folder_name(patient)}/{name}"


def _patient_table(
    patients: Sequence[Patient], results: Sequence[Row], rates: Mapping[str, float]
) -> tuple[pd.DataFrame, list[str]]:
    given = pd.DataFrame([patient.attributes for patient in patients], dtype=object)
    extras = given.drop(columns=["person", "synthetic", *_ATTRIBUTES], errors="ignore")
    rows = [
        {
            "sampling_rate": rates.get(patient.name),
            **{name: value for name, value in patient.attributes.items() if name in _ATTRIBUTES},
            **result,
            "patient": patient.name,
            "person": patient.person,
            "n_seizures_total": len(patient.seizures),
            "channels": "; ".join(result.get("channels", ())),
            "flags": "; ".join(result.get("flags", ())),
            "synthetic": patient.synthetic,
        }
        for patient, result in zip(patients, results, strict=True)
    ]
    return with_extras(_table(rows, _PATIENT_COLUMNS), extras, "patient")


def _table(rows: list[Row], columns: list[str]) -> pd.DataFrame:
    # As objects, so that counts stay whole numbers beside empty cells.
    return pd.DataFrame([[row.get(c) for c in columns] for row in rows], None, columns, object)


def _notes(rows: Sequence[Row]) -> list[str]:
    flags = [flag for row in rows if row["status"] == "evaluated" for flag in row["flags"]]
    return [
        f"For {flags.count(flag)} evaluated patient(s): {flag}."
        for flag in dict.fromkeys(flags)
        if flag in ASSUMPTIONS
    ]
