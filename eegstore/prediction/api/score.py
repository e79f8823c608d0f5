"""The tables, tests and report of `evaluate`, for the output of anyone's model."""

import logging
import re
from collections.abc import Collection, Mapping
from dataclasses import asdict
from datetime import datetime, timedelta
from pathlib import PurePath

import numpy as np
import pandas as pd

from eegstore.cohort.case import Case
from eegstore.cohort.intervals import MINUTE
from eegstore.cohort.patient import Event, Patient
from eegstore.cohort.placement import on_clock
from eegstore.cohort.protocol import Protocol
from eegstore.errors import InputError, listed, suggest
from eegstore.files.location import Location, Where
from eegstore.jobs.progress import report_progress
from eegstore.jobs.result import JobResult
from eegstore.prediction.api.report import with_report
from eegstore.prediction.external import score_case
from eegstore.prediction.jobs.folder import StudyFolder
from eegstore.prediction.jobs.study import Study
from eegstore.prediction.leaks import window_check
from eegstore.tables.cells import parse_moment
from eegstore.tables.events import read_seizures
from eegstore.tables.frames import TableLike, patient_file, table_file
from eegstore.tables.patients import read_patients
from eegstore.tables.window_grid import usual_step
from eegstore.tables.windows import read_predictions

log = logging.getLogger("eegstore")
Moment = str | datetime
_FAR = timedelta(days=21)  # beyond most stays, and short of a slip in the month
_JITTER = 0.1  # of the step: how far rows may stray from a regular grid


def score(
    predictions: TableLike,
    out: Where,
    *,
    seizures: TableLike,
    sop_min: float,
    threshold: float,
    cutoff: float | None = None,
    sph_s: float = 10,
    postictal_min: float = 10,
    spacing_min: float | None = None,
    start: Moment | Mapping[str, Moment] | None = None,
    window_s: float | None = None,
    patient_table: TableLike | None = None,
    day_first: bool | None = None,
    seed: int = 0,
    patients: TableLike | None = None,
) -> JobResult:
    """Turn a model's scores into alarms, test them against chance, and report.

    Parameters
    ----------
    predictions
        A table with `patient`, `time` (the window's start) and `score`. Time without rows is a
        gap; an empty score is a window with no decision.
    out
        The folder for the tables and the report.
    seizures, patient_table
        The seizure table, and a table of attributes to compare patients by.
    sop_min, threshold
        The seizure occurrence period, and the firing power (0–1) that raises an alarm.
    cutoff
        A score at or above it says "preictal". The default, 0.5, is for scores from 0 to 1.
    sph_s, postictal_min, spacing_min
        As under [protocol] in a study file.
    start
        When held-out time begins: one time, or one for each patient. By default all is held out.
    window_s
        The length of a window; its decision exists at its end. By default, the step between rows.
    day_first
        Whether 03/04/2020 is in April, where the tables leave it open.
    patients
        The earlier name of `patient_table`.
    """
    protocol = Protocol(
        sop_min=(sop_min,),
        thresholds=(threshold,),
        sph_s=sph_s,
        postictal_min=postictal_min,
        spacing_min=spacing_min,
    )
    seed, source = Study(seed=seed).seed, table_file(predictions, "predictions")
    if window_s is not None and not 0 < window_s <= 86_400:
        raise InputError(f"The window is {window_s} s. Give its length in seconds, up to a day.")
    folder = StudyFolder(out, "score")
    table = read_predictions(source, day_first=day_first)
    rows = {str(name): own for name, own in table.groupby("patient")}
    probabilities = _are_probabilities(table, cutoff, source)
    cutoff = 0.5 if cutoff is None else cutoff
    steps = _steps(rows, source, sop_min)
    starts = _starts(start, list(rows))
    events = _seizures(table_file(seizures, "seizures"), rows, day_first, table.attrs["zone"])
    attributes = {}
    if (described := patient_file(patient_table, patients)) is not None:
        attributes = read_patients(described)
        _check_shared(described, attributes, rows)
    cohort = [
        Patient(name, attributes.get(name, {}), seizures=tuple(events.get(name, ())))
        for name in sorted({*rows, *events})
    ]

    for done, patient in enumerate(cohort):
        report_progress("Scoring", done, len(cohort))
        own, step_s = rows.get(patient.name, table[:0]), steps.get(patient.name, 0.0)
        windows = own.filter(["time", "vigilance"]).assign(
            recording=None, offset_s=np.nan, duration_s=window_s or step_s
        )
        result = score_case(
            Case.of(patient, windows, step_s, protocol),
            own["score"].to_numpy(),
            start=on_clock(starts[patient.name]) if patient.name in starts else None,
            cutoff=cutoff,
            probabilities=probabilities,
            seed=seed,
        )
        folder.save(patient.name, result, None)
    report_progress("Scoring", len(cohort), len(cohort))

    step_s = float(np.median(list(steps.values())))
    notes = _strays(events, rows) + _notes(steps, window_s, whole=start is None)
    if (highest := table["score"].max()) < cutoff:
        notes.append(f"No score reaches the cutoff of {cutoff:g}: the highest is {highest:g}.")
    for note in notes:
        log.info(note)
    unknown = {"name": "external", "training_seizures": None, "tuning_seizures": None}
    summary = {
        "study": PurePath(source.name.removesuffix(".gz")).stem,
        "source": str(source),
        "seed": seed,
        "notes": notes,
        "leaks": [asdict(window_check(step_s, "score", assumed=window_s is None))],
        "settings": {
            "protocol": protocol.model_dump()
            | unknown
            | {"spacing_min": protocol.spacing / MINUTE},
            "predictions": {
                "cutoff": cutoff,
                "from": starts if isinstance(start, Mapping) else next(iter(starts.values()), None),
                "window_s": window_s or step_s,
                "step_s": step_s,
            },
        },
    }
    folder.keep_only(patient.name for patient in cohort)
    folder.finish(cohort, {}, summary)
    return with_report(JobResult(len(cohort)), folder.location)


def _are_probabilities(table: pd.DataFrame, cutoff: float | None, source: Location) -> bool:
    low, high = table["score"].min(), table["score"].max()
    if np.isnan(low):
        raise InputError(f"{source} has no scores: that column is empty. Export it again.")
    if cutoff is not None and not np.isfinite(cutoff):
        raise InputError(f"The cutoff is {cutoff}. Give the least score that says 'preictal'.")
    if cutoff is None and (low < 0 or high > 1):
        raise InputError(
            f"{source} has scores from {low:g} to {high:g}, so they are not probabilities. Give "
            "the least score that says 'preictal' with --cutoff."
        )
    return bool(low >= 0 and high <= 1)


def _steps(rows: Mapping[str, pd.DataFrame], source: Location, sop_min: float) -> dict[str, float]:
    """Each patient's usual time between rows. Firing power counts every row as that long."""
    steps = {}
    for patient, own in rows.items():
        if len(own) < 2:
            continue
        seconds = (own["time"] - own["time"].iloc[0]).dt.total_seconds().to_numpy()
        usual, intervals = usual_step(seconds), np.diff(seconds)
        if usual is None or intervals.min() < (1 - _JITTER) * usual:
            raise InputError(
                f"{source}: the rows of {patient!r} keep to no regular step; the one at "
                f"{own['time'].iloc[intervals.argmin() + 1]} follows after {intervals.min():g} s. "
                "Give windows at one step, with exact times and without repeated time."
            )
        if usual > 60 * sop_min:
            raise InputError(
                f"{source}: the rows of {patient!r} are {usual:g} s apart, which is longer than "
                f"the SOP of {sop_min:g} min. Check the times, or raise the SOP."
            )
        steps[patient] = usual
    if not steps:
        raise InputError(f"{source} has one row for each patient. Give one for each window.")
    return steps


def _starts(start: Moment | Mapping[str, Moment] | None, names: list[str]) -> dict[str, datetime]:
    if start is None:
        return {}
    given = start if isinstance(start, Mapping) else dict.fromkeys(names, start)
    if lacking := [name for name in names if name not in given]:
        raise InputError(f"start has no time for the patient {lacking[0]!r}. Give one for each.")
    starts = {}
    for name in names:
        moment = parse_moment(str(given[name]).strip())
        if moment is None or moment.day_first is None or moment.day_first != moment.month_first:
            raise InputError(
                f"The start of held-out time is {given[name]!r}. Write it like 2024-01-31T14:05:00."
            )
        starts[name] = moment.day_first
    return starts


def _seizures(
    source: Location, rows: Mapping[str, pd.DataFrame], day_first: bool | None, zone: str
) -> dict[str, list[Event]]:
    spans = {name: [(own["time"].iloc[0], own["time"].iloc[-1])] for name, own in rows.items()}
    events = read_seizures(source, day_first=day_first, spans=spans, zone=zone)
    if not events:
        raise InputError(f"{source} lists no seizures, so there is nothing to score against.")
    _check_shared(source, events, rows)
    if any(event.start is None for own in events.values() for event in own):
        raise InputError(
            f"{source} places seizures by seconds into recordings, and the predictions by the "
            "clock. Give each onset and end as a date and time."
        )
    return events


def _check_shared(source: Location, named: Collection[str], predicted: Collection[str]) -> None:
    if named and set(named).isdisjoint(predicted):
        name = next(iter(named))
        raise InputError(
            f"{source} and the predictions have no patient in common. It has {name!r}. "
            f"{suggest(name, predicted)}"
        )
    spellings = {_loosely(name): name for name in predicted}
    for name in named:
        if name not in predicted and (meant := spellings.get(_loosely(name))):
            raise InputError(
                f"{source} has the patient {name!r}, and the predictions have {meant!r}. Spell "
                "the name alike in both, or less alike if they are two patients."
            )


def _loosely(name: str) -> tuple[str, ...]:
    return tuple(part.lstrip("0") for part in re.findall(r"\d+|[^\W\d_]+", name.casefold()))


def _strays(events: Mapping[str, list[Event]], rows: Mapping[str, pd.DataFrame]) -> list[str]:
    """A mistyped name or date turns a true alarm into a false one."""
    notes, far = [], []
    if absent := sorted(events.keys() - rows):
        notes.append(f"The seizure table has patients without predictions: {listed(absent)}.")
    for name in sorted(events.keys() & rows):
        first, last = rows[name]["time"].iloc[0] - _FAR, rows[name]["time"].iloc[-1] + _FAR
        far += [f"{name} at {e.start}" for e in events[name] if not first <= e.start <= last]
    if far:
        notes.append(
            f"Check the dates of seizures that lie over {_FAR.days} days from their patient's "
            f"predictions: {listed(far)}."
        )
    return notes


def _notes(steps: Mapping[str, float], window_s: float | None, *, whole: bool) -> list[str]:
    notes = []
    if window_s is None:
        lengths = " or ".join(dict.fromkeys(f"{step:.4g}" for step in sorted(steps.values())))
        notes.append(
            f"Windows were taken to last {lengths} s, the step between rows. If they overlap, give "
            "their length with --window, or their decisions are dated too early."
        )
    scope = "All predictions" if whole else "Predictions from the given start on"
    notes.append(
        f"{scope} were scored as held out. eegstore cannot check that the model, the SOP and the "
        "threshold were chosen without them."
    )
    return notes
