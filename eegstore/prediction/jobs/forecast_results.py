"""Judge a cohort's forecasts, and write their folder. docs/results.md describes it."""

import logging
import re
from collections.abc import Sequence
from dataclasses import asdict
from functools import reduce
from operator import add

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import HOUR, NEVER, microseconds
from eegstore.cohort.patient import Patient
from eegstore.cohort.placement import Placement
from eegstore.cohort.timeline import NotEvaluableError
from eegstore.errors import InputError
from eegstore.files.location import Where
from eegstore.jobs.progress import report_progress
from eegstore.jobs.result import JobResult
from eegstore.prediction.jobs.score_inputs import ScoreInputs
from eegstore.prediction.jobs.window_rows import part_checks
from eegstore.prediction.periods import REFERENCES, RISKS, JudgedForecasts, judge_forecasts
from eegstore.prediction.report.forecast import forecast_verdict, write_forecast_page
from eegstore.prediction.report.results import FORECAST_COMMAND
from eegstore.prediction.scoring import Row
from eegstore.results.folder import REPORT, ResultFolder, table_files
from eegstore.stats.brier import SquaredErrors, mean_skill

log = logging.getLogger("eegstore")
_LONGEST_HORIZON_H = 7 * 24
_SHARES = [f"{what}_{risk}" for what in ("time", "seizures") for risk in RISKS]
_SKILL = ["brier_skill", "brier_skill_low", "brier_skill_high"]
_COLUMNS = {
    "patients": [
        *("patient", "person", "status", "reason", "n_forecasts", "n_days", "n_seizures", "brier"),
        *("reference", *_SKILL, "reliability", "resolution", "uncertainty", "auc", *_SHARES),
        "synthetic",
    ],
    "skill": ["patient", "reference", *_SKILL],
    "reliability": ["patient", "n_forecasts", "mean_forecast", "observed"],
}


class ForecastFolder(ResultFolder):
    def __init__(self, where: Where) -> None:
        super().__init__(where, FORECAST_COMMAND, [*table_files(_COLUMNS), *REPORT])


def horizon_of(forecast: object) -> int:
    """In hours."""
    typed = re.fullmatch(r"([0-9]{1,3}) *h", str(forecast).strip().lower())
    if typed is None or not 1 <= int(typed[1]) <= _LONGEST_HORIZON_H:
        raise InputError(
            f"--forecast is {forecast!r}. Give whole hours up to a week, such as 1h or 24h."
        )
    return int(typed[1])


def score_forecasts(
    folder: ForecastFolder, inputs: ScoreInputs, horizon_h: int, window_s: float | None, seed: int
) -> JobResult:
    cohort, scores = inputs.cohort, inputs.table["score"]
    if scores.min() < 0 or scores.max() > 1:
        raise InputError(
            f"{inputs.source} has scores from {scores.min():g} to {scores.max():g}. A forecast is "
            "a probability: give it from 0 to 1."
        )
    found: dict[str, list[Row]] = {name: [] for name in _COLUMNS}
    persons: dict[str, list[SquaredErrors]] = {}
    for done, patient in enumerate(cohort):
        report_progress("Scoring", done, len(cohort))
        name = {"patient": patient.name}
        row = {**name, "person": patient.person, "synthetic": patient.synthetic}
        # A person's timelines get the same draws, so a repeated one adds no evidence.
        own_seed = seed + 1 + [*persons, patient.person].index(patient.person)
        try:
            judged = _judged(patient, inputs, horizon_h * HOUR, window_s, own_seed)
        except NotEvaluableError as reason:
            found["patients"].append(row | {"status": "excluded", "reason": str(reason)})
            continue
        persons.setdefault(patient.person, []).append(judged.errors)
        skills = _skills([judged.errors], seed)
        hardest = min(skills, key=lambda skill: skill["brier_skill"])
        found["patients"].append(row | {"status": "evaluated", **judged.scores, **hardest})
        found["skill"] += [name | skill for skill in skills]
        found["reliability"] += pd.DataFrame(name | judged.bins._asdict()).to_dict("records")  # type: ignore[arg-type]
    report_progress("Scoring", len(cohort), len(cohort))

    tables = {name: pd.DataFrame(found[name], columns=own) for name, own in _COLUMNS.items()}
    counts = dict.fromkeys(("n_forecasts", "n_days", "n_seizures"), "Int64")
    patients = tables["patients"] = tables["patients"].astype(counts)
    skills = _skills([reduce(add, own) for own in persons.values()], seed) if persons else []
    figures = _cohort(patients, skills)
    synthetic = bool(patients["synthetic"].any())
    notes = _notes(inputs, horizon_h, window_s)
    for note in notes:
        log.info(note)
    if "window_s" in inputs.table:
        window_s = float(inputs.table["window_s"].median())
    settings = {"forecast_h": horizon_h, "from": inputs.held_out_from, "window_s": window_s}
    known = {"seed": seed, "synthetic": synthetic, "notes": notes, "settings": settings}
    document = folder.write_summary({**inputs.summary(), **known, "cohort": figures})
    folder.write_tables(tables)
    page = write_forecast_page(folder, document, tables)
    told = f"Evaluated {figures['n_evaluated']} of {len(cohort)} patient(s). {figures['verdict']}"
    told += " The data are synthetic." if synthetic else ""
    return JobResult(len(cohort), output=str(page), summary=told)


def _judged(
    patient: Patient, inputs: ScoreInputs, horizon: int, window_s: float | None, seed: int
) -> JudgedForecasts:
    if (rows := inputs.rows.get(patient.name)) is None:
        raise NotEvaluableError("The table has no forecasts for it.")
    lengths = window_s or (rows["window_s"].fillna(0).to_numpy() if "window_s" in rows else 0)
    times = rows["time"].to_numpy("datetime64[us]").view(np.int64) + microseconds(lengths)
    order, onsets = np.argsort(times, kind="stable"), Placement.of(patient).seizures.onsets
    start = inputs.starts.get(patient.name, -NEVER)
    scores = rows["score"].to_numpy(float)[order]
    return judge_forecasts(times[order], scores, onsets, horizon=horizon, start=start, seed=seed)


def _notes(inputs: ScoreInputs, horizon_h: int, window_s: float | None) -> list[str]:
    notes = inputs.notes(with_history=True)
    checks = part_checks(inputs.cohort, inputs.rows, inputs.times, inputs.starts)
    notes += [check.text for check in checks]
    if window_s is None and "window_s" not in inputs.table:
        notes.append(
            f"Each forecast was taken to hold for {horizon_h} h from its time. If that time is the "
            "start of a window of data, give --window, or the forecast has seen what it foretells."
        )
    if n_empty := int(inputs.table["score"].isna().sum()):
        notes.append(f"{n_empty:,} row(s) without a score were not judged.")
    return [
        *notes,
        "The seizure table was taken as complete wherever there are forecasts, and for up to a "
        "year before them, from its first seizure on. eegstore cannot check that the model was "
        "made without the seizures that it is judged on.",
    ]


def _skills(persons: Sequence[SquaredErrors], seed: int) -> list[Row]:
    values = np.transpose(mean_skill(persons, seed)).tolist()
    return [
        {"reference": name, **dict(zip(_SKILL, own, strict=True))}
        for name, own in zip(REFERENCES, values, strict=True)
    ]


def _cohort(patients: pd.DataFrame, skills: list[Row]) -> Row:
    evaluated = patients[patients["status"] == "evaluated"]
    means = evaluated.groupby("person")[["auc", *_SHARES]].mean().mean()
    verdict = forecast_verdict(skills)
    return {
        "claim": verdict.claim,
        "verdict": verdict.headline,
        "ladder": [asdict(rung) for rung in verdict.ladder],
        "n_patients": len(patients),
        "n_evaluated": len(evaluated),
        "n_persons": evaluated["person"].nunique(),
        "n_seizures": int(evaluated["n_seizures"].sum()),
        "skill": skills,
        **{f"mean_{name}": float(value) for name, value in means.items()},
    }
