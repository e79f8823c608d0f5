"""What the prediction report is made from: the result folders of docs/results.md."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.files.output import read_csv
from eegstore.prediction.report.patient_table import read_patient_table

UNNAMED = "study"  # what a study is called when its author gave no name
FORECAST_COMMAND = "score --forecast"
_REMEDY = "Run evaluate or score again to restore it."
_COLUMNS = {
    "patients": ("patient", "status", "reason", "n_seizures", "n_predicted", "sensitivity"),
    "seizures": ("patient", "onset", "part", "evaluable", "reason", "predicted"),
    "warning_curve": ("patient", "threshold", "sensitivity", "time_in_warning"),
    "reliability": ("bin_low", "n_windows", "mean_forecast", "observed"),
}


@dataclass(frozen=True)
class StudyResults:
    """One study. From a bare table there are only `patients` and a short `summary`."""

    name: str
    source: Location  # the folder, or the table
    summary: dict[str, Any]
    patients: pd.DataFrame
    seizures: pd.DataFrame = field(default_factory=pd.DataFrame)
    warning_curve: pd.DataFrame = field(default_factory=pd.DataFrame)
    reliability: pd.DataFrame = field(default_factory=pd.DataFrame)
    timelines: dict[str, dict[str, Any]] = field(default_factory=dict)

    def extra_columns(self, table: str) -> list[str]:
        """The user's own columns of "patients" or "seizures"."""
        named = self.summary.get("extra_columns", {}).get(table, [])
        return [name for name in named if name in getattr(self, table) and name != "synthetic"]


def read_results(sources: Sequence[Location]) -> list[StudyResults]:
    """Every study in these folders and tables, each under a name of its own."""
    studies = [study for source in dict.fromkeys(sources) for study in _read(source)]
    if len(studies) == 1:
        return studies
    choices = [_names(study) for study in studies]
    uses = Counter(name for names in choices for name in set(names))
    return [
        replace(study, name=next((name for name in names if uses[name] == 1), f"study {number}"))
        for number, (study, names) in enumerate(zip(studies, choices, strict=True), 1)
    ]


def _names(study: StudyResults) -> list[str]:
    """What it could be called beside other studies, the shortest first."""
    places = [study.source.name, study.source.parent.name, str(study.source)]
    if study.name == UNNAMED:
        return places
    return [study.name, *(f"{study.name} ({place})" for place in places)]


def _read(source: Location) -> list[StudyResults]:
    if source.stat():
        return _from_table(source)
    summary = _read_json(source / "summary.json") if (source / "summary.json").stat() else None
    command = summary.get("command") if summary else None
    if summary and command in ("evaluate", "score"):
        return [_from_folder(source, summary)]
    if command == FORECAST_COMMAND:
        raise InputError(
            f"{source} holds judged forecasts, and report reads only the results of alarms. Their "
            f"report is {source / 'report.html'}; to write it anew, run {command} again."
        )
    if command not in (None, "report"):
        raise InputError(
            f"{source} holds results of {command}. Name a folder that evaluate or score wrote."
        )
    if (source / "patients.csv").stat():
        return _from_table(source / "patients.csv")
    problem = "holds no results" if source.children() else "does not exist, or is empty"
    nested = source / "results"
    hint = f" Did you mean {nested}?" if (nested / "summary.json").stat() else ""
    raise InputError(
        f"{source} {problem}. Name a folder that evaluate or score wrote, or a table with a row "
        f"for each patient.{hint}"
    )


def _from_table(file: Location) -> list[StudyResults]:
    return [
        StudyResults(summary["study"], file, summary, patients)
        for summary, patients in read_patient_table(file)
    ]


def _from_folder(folder: Location, summary: dict[str, Any]) -> StudyResults:
    tables = {name: _read_table(folder / f"{name}.csv", need) for name, need in _COLUMNS.items()}
    drawn = tables["patients"].reindex(columns=["patient", "timeline"]).dropna()
    # Result folders are often passed on without the patients' own files.
    files = {name: folder / path for name, path in drawn.itertuples(index=False)}
    documents = folder.each(lambda file: file.stat() and _read_json(file), files.values())
    timelines = {name: found for name, found in zip(files, documents, strict=True) if found}
    name = str(summary.get("study") or folder.name)
    return StudyResults(name, folder, summary, **tables, timelines=timelines)


def _read_table(file: Location, columns: Sequence[str]) -> pd.DataFrame:
    try:
        table = read_csv(file, times=("onset", "end"))
    except FileNotFoundError:
        raise InputError(f"{file} is missing. {_REMEDY}") from None
    except ValueError:
        table = pd.DataFrame()
    if any(column not in table for column in columns) or _has_been_retyped(table):
        raise InputError(f"{file} is no longer as eegstore wrote it. {_REMEDY}")
    return table


def _has_been_retyped(table: pd.DataFrame) -> bool:
    """A spreadsheet saves numbers and truth values in the words of its own language."""
    typed = ("sensitivity", "fpr_per_hour", "above_chance", "evaluable", "predicted", "observed")
    return any(isinstance(cell, str) for key in typed if key in table for cell in table[key])


def _read_json(file: Location) -> dict[str, Any]:
    try:
        document = json.loads(file.read())
    except ValueError:
        document = None
    if not isinstance(document, dict):
        raise InputError(f"{file} is damaged, or eegstore did not write it. {_REMEDY}")
    return document
