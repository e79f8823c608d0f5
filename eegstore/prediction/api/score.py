"""The tables, tests and report of `evaluate`, for the output of anyone's model."""

import logging
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from eegstore.cohort.case import Case
from eegstore.cohort.intervals import MINUTE, NEVER, SECOND
from eegstore.cohort.protocol import Protocol
from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.jobs.progress import report_progress
from eegstore.jobs.result import JobResult
from eegstore.prediction.api.report import with_report
from eegstore.prediction.external import NO_ORDER, score_case
from eegstore.prediction.jobs.folder import StudyFolder
from eegstore.prediction.jobs.forecast_results import ForecastFolder, horizon_of, score_forecasts
from eegstore.prediction.jobs.score_inputs import Moment, ScoreInputs, windows_of
from eegstore.prediction.jobs.study import Study
from eegstore.prediction.jobs.window_rows import part_checks, place_of
from eegstore.prediction.leaks import window_check
from eegstore.tables.frames import TableLike, patient_file, table_file
from eegstore.tables.roles import Columns
from eegstore.tables.window_grid import usual_step

log = logging.getLogger("eegstore")
_JITTER = 0.1  # of the step: how far rows may stray from a regular grid


def score(
    predictions: TableLike,
    out: Where,
    *,
    seizures: TableLike,
    sop_min: float | None = None,
    threshold: float | None = None,
    forecast: str | None = None,
    cutoff: float | None = None,
    sph_s: float = 10,
    postictal_min: float = 10,
    spacing_min: float | None = None,
    start: Moment | Mapping[str, Moment] | None = None,
    window_s: float | None = None,
    order: Literal["name"] | None = None,
    patient_table: TableLike | None = None,
    day_first: bool | None = None,
    columns: Columns | None = None,
    seed: int = 0,
    patients: TableLike | None = None,
) -> JobResult:
    """Turn a model's scores into alarms, test them against chance and context, and report.

    Parameters
    ----------
    predictions
        A table with `patient`, `time` (the window's start) and `score`. Time without rows is a
        gap; an empty score is a window with no decision. Without a column `vigilance`, sleep
        cannot be ruled out as the cause of a good result. Rows of `Windows.table` bring their
        `window_s`, `person` and `part`, of which only "held_out" is scored; a row whose `state`
        is unknown is a gap. Without a clock, `recording` and `offset_s` take the place of `time`.
    out
        The folder for the tables and the report.
    seizures, patient_table
        The seizure table, and a table of attributes to compare patients by.
    sop_min, threshold
        The seizure occurrence period, and the firing power (0–1) that raises an alarm.
    forecast
        Instead of those two, "1h" or "24h": judge each score as the probability of a seizure in
        so long from its `time` (with `window_s`, from the window's end).
    cutoff
        A score at or above it says "preictal". The default, 0.5, is for scores from 0 to 1.
    sph_s, postictal_min, spacing_min
        As under [protocol] in a study file.
    start
        When held-out time begins: one time, or one for each patient. By default all is held out.
    window_s
        The length of a window; its decision exists at its end. By default, the column of that
        name, or else the step between rows.
    order
        "name" takes recordings without a clock in the order of their names, as under [protocol].
    day_first
        Whether 03/04/2020 is in April, where the tables leave it open.
    columns
        The role of a column whose title does not tell it, as in ``{"Beginn": "onset"}``.
    seed
        Of the surrogates and of resampling.
    patients
        The earlier name of `patient_table`.

    Examples
    --------
    >>> import pandas as pd
    >>> hours = pd.date_range("2024-01-01", periods=30 * 24, freq="h")
    >>> seizures = pd.DataFrame({"patient": "p", "onset": hours[50::100]})
    >>> constant = pd.DataFrame({"patient": "p", "time": hours, "score": 0.01})
    >>> print(eegstore.score(constant, "scored", seizures=seizures, forecast="1h").summary)
    Evaluated 1 of 1 patient(s). The forecasts show no skill: ...
    """
    seed, source = Study(seed=seed).seed, table_file(predictions, "predictions")
    tables = source, table_file(seizures, "seizures"), patient_file(patient_table, patients)
    read = partial(
        ScoreInputs.read, *tables, start, day_first=day_first, columns=columns, window_s=window_s
    )
    if window_s is not None and not 0 < window_s <= 86_400:
        raise InputError(f"The window is {window_s} s. Give its length in seconds, up to a day.")
    if forecast is not None:
        of_alarms = any(x is not None for x in (sop_min, threshold, cutoff, spacing_min, order))
        if of_alarms or (sph_s, postictal_min) != (10, 10):
            raise InputError(
                "Forecasts are judged as probabilities, and raise no alarms. With --forecast, "
                "leave out --sop, --threshold, --cutoff, --sph, --postictal, --spacing and --order."
            )
        horizon_h, forecasts = horizon_of(forecast), ForecastFolder(out)
        inputs = read(needs_clock=True)
        result = score_forecasts(forecasts, inputs, horizon_h, window_s, seed)
    elif sop_min is None or threshold is None:
        raise InputError(
            "Give --sop and --threshold, which turn scores into alarms. For probabilities of a "
            "seizure in the next hour or day, give --forecast 1h or 24h instead."
        )
    else:
        protocol = Protocol(
            sop_min=(sop_min,),
            thresholds=(threshold,),
            sph_s=sph_s,
            postictal_min=postictal_min,
            spacing_min=spacing_min,
            order=order,
        )
        folder = StudyFolder(out, "score")
        inputs = read(by_name=order == "name")
        _score_alarms(folder, inputs, protocol, cutoff, seed)
        result = with_report(JobResult(len(inputs.cohort)), folder.location)
    return replace(result, failures=inputs.balance.failures(), balance=inputs.balance)


def _score_alarms(
    folder: StudyFolder,
    inputs: ScoreInputs,
    protocol: Protocol,
    cutoff: float | None,
    seed: int,
) -> None:
    table, cohort, starts = inputs.table, inputs.cohort, inputs.starts
    probabilities = _are_probabilities(table, cutoff, inputs.source)
    cutoff = 0.5 if cutoff is None else cutoff
    steps = _steps(inputs, protocol.sop_min[0])
    for done, patient in enumerate(cohort):
        report_progress("Scoring", done, len(cohort))
        own, step_s = inputs.rows.get(patient.name, table[:0]), steps.get(patient.name, 0.0)
        windows = windows_of(own).assign(duration_s=own.get("window_s", step_s))
        result = score_case(
            Case.of(patient, windows, step_s, protocol),
            own["score"].to_numpy(),
            start=starts.get(patient.name),
            cutoff=cutoff,
            probabilities=probabilities,
            seed=seed,
        )
        folder.save(patient.name, result, None)
    report_progress("Scoring", len(cohort), len(cohort))

    step_s = float(np.median(list(steps.values())))
    window_s = float(table["window_s"].median()) if "window_s" in table else None
    notes = inputs.notes() + _notes(steps, window_s, inputs)
    if (highest := table["score"].max()) < cutoff:
        notes.append(f"No score reaches the cutoff of {cutoff:g}: the highest is {highest:g}.")
    for note in notes:
        log.info(note)
    checks = [
        window_check(step_s, "score", assumed=window_s is None),
        *part_checks(cohort, inputs.rows, inputs.times, starts),
    ]
    unknown = {"name": "external", "training_seizures": None, "tuning_seizures": None}
    summary = {
        **inputs.summary(),
        "seed": seed,
        "notes": notes,
        "automatic_vigilance": inputs.automatic_vigilance(),
        "leaks": [asdict(check) for check in checks],
        "settings": {
            "protocol": protocol.model_dump()
            | unknown
            | {"spacing_min": protocol.spacing / MINUTE},
            "predictions": {
                "cutoff": cutoff,
                "from": inputs.held_out_from,
                "window_s": window_s or step_s,
                "step_s": step_s,
            },
        },
    }
    folder.keep_only(patient.name for patient in cohort)
    folder.finish(cohort, {}, summary)


def _are_probabilities(table: pd.DataFrame, cutoff: float | None, source: Location) -> bool:
    low, high = table["score"].min(), table["score"].max()
    if cutoff is not None and not np.isfinite(cutoff):
        raise InputError(f"The cutoff is {cutoff}. Give the least score that says 'preictal'.")
    if cutoff is None and (low < 0 or high > 1):
        raise InputError(
            f"{source} has scores from {low:g} to {high:g}, so they are not probabilities. Give "
            "the least score that says 'preictal' with --cutoff."
        )
    return bool(low >= 0 and high <= 1)


def _steps(inputs: ScoreInputs, sop_min: float) -> dict[str, float]:
    """Each patient's usual time between rows. Firing power counts every row as that long."""
    steps, source = {}, inputs.source
    for patient, times in inputs.times.items():
        order = np.argsort(times, kind="stable")[: (times < NEVER).sum()]
        if len(order) < 2:
            continue
        seconds = (times[order] - times[order[0]]) / SECOND
        usual, intervals = usual_step(seconds), np.diff(seconds)
        if usual is None or intervals.min() < (1 - _JITTER) * usual:
            row = inputs.rows[patient].iloc[order[intervals.argmin() + 1]]
            raise InputError(
                f"{source}: the rows of {patient!r} keep to no regular step; the one "
                f"{place_of(row)} follows after {intervals.min():g} s. "
                "Give windows at one step, with exact times and without repeated time."
            )
        rows = inputs.rows[patient]
        lengths = rows["window_s"].to_numpy()[order] if "window_s" in rows else 0
        if (overtaken := np.diff(seconds + lengths) < 0).any():
            raise InputError(
                f"{source}: the window of {patient!r} "
                f"{place_of(rows.iloc[order[overtaken.argmax()]])} ends after the next one, so the "
                "decisions have no order. Correct window_s, or give the longest with --window."
            )
        if usual > 60 * sop_min:
            raise InputError(
                f"{source}: the rows of {patient!r} are {usual:g} s apart, which is longer than "
                f"the SOP of {sop_min:g} min. Check the times, or raise the SOP."
            )
        steps[patient] = usual
    if not steps and any((times == NEVER).any() for times in inputs.times.values()):
        raise InputError(f"{source}: {NO_ORDER}")
    if not steps:
        raise InputError(f"{source} has one row for each patient. Give one for each window.")
    return steps


def _notes(steps: Mapping[str, float], window_s: float | None, inputs: ScoreInputs) -> list[str]:
    notes = []
    if window_s is None:
        lengths = " or ".join(dict.fromkeys(f"{step:.4g}" for step in sorted(steps.values())))
        notes.append(
            f"Windows were taken to last {lengths} s, the step between rows. If they overlap, give "
            "their length with --window, or their decisions are dated too early."
        )
    scope = "Predictions from the given start on" if inputs.starts else "All predictions"
    scope = "Predictions whose part is held_out" if inputs.by_part else scope
    notes.append(
        f"{scope} were scored as held out. eegstore cannot check that the model, the SOP and the "
        "threshold were chosen without them."
    )
    return notes
