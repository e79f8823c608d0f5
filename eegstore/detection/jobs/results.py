"""The tables that `detect` writes. docs/detection.md describes them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from eegstore.cohort.patient import Patient
from eegstore.detection import scoring, spike_wave
from eegstore.detection.findings import PatientFindings
from eegstore.detection.jobs.files import scores_name, szcore_name
from eegstore.results.folder import REPORT, ResultFolder, table_files
from eegstore.store.catalog import Catalog
from eegstore.store.tables import SEIZURE_FACTS, patient_table, seizure_table, with_extras

_TABLES = (
    "events",
    "recordings",
    "patients",
    "seizures",
    "strata",
    "minutes",
    "thresholds",
    "line_length",
)
_DETECTORS = ("detectors/patient-*.json", "detectors/all-patients.json")
FILES = (*table_files(_TABLES), "szcore/*_events.tsv", "scores/*.npy", *_DETECTORS, *REPORT)
_EVENTS = "patient recording channel onset_s duration_s score time n_channels outcome"
_COUNTS = ["n_events", *scoring.EVENT_COUNTS, *scoring.SAMPLE_COUNTS, *scoring.EPOCH_COUNTS]
_SUMMED = ["searched_hours", "scored_hours", "flagged_hours", "no_signal_hours", *_COUNTS]
_SUMMED += scoring.OUTSIDE_COUNTS
_COUNTS.append("n_events_outside")
_RECORDINGS = ["patient", "recording", "start", "duration_s", "searched_from_s", *_SUMMED]
_STANDARD_ATTRIBUTES = ["gender", "age", "focus", "electrodes", "sampling_rate"]


@dataclass(frozen=True)
class DetectionResults:
    tables: dict[str, pd.DataFrame]
    extra_columns: dict[str, list[str]]  # the user's own, in "patients" and "seizures"
    cohort: dict[str, Any]


def tabulate(
    catalog: Catalog,
    found: Mapping[str, PatientFindings],
    failures: Mapping[str, str],
    manual_counts: pd.DataFrame | None,
) -> DetectionResults:
    every = [(name, findings) for name, own in found.items() for findings in own.recordings]
    recordings = _recordings(found).assign(
        szcore_file=[szcore_name(*item) for item in every],
        score_file=[scores_name(*item) for item in every],
    )
    events = [f.events.assign(patient=name, recording=f.row["recording"]) for name, f in every]
    tables = {"events": _joined(events, _EVENTS.split()), "recordings": recordings}
    for table in dict.fromkeys(table for own in found.values() for table in own.tables):
        parts = [own.tables[table].assign(patient=n) for n, own in found.items() if own.tables]
        tables[table] = _joined(parts, list(dict.fromkeys(["patient", "recording", *parts[0]])))
    if manual_counts is not None and "minutes" in tables:
        tables["minutes"] = tables["minutes"].merge(manual_counts, how="left")

    patients = [manifest.patient for manifest in catalog.manifests(found)]
    tables["seizures"], seizure_extras = _seizures(patients, found)
    tables["patients"], patient_extras = _patients(catalog, found, failures, tables)
    extras = {"patients": patient_extras, "seizures": seizure_extras}
    return DetectionResults(tables, extras, _cohort(tables))


def _recordings(found: Mapping[str, PatientFindings]) -> pd.DataFrame:
    rows = [{"patient": name, **f.row} for name, own in found.items() for f in own.recordings]
    table = pd.DataFrame(rows, columns=[*_RECORDINGS, "unscored_because"])
    return table.astype(dict.fromkeys(_SUMMED, float))


def line_length(found: Mapping[str, PatientFindings]) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A row for each patient in whom plain line length has searched, and the totals."""
    columns = [name for name in _SUMMED if name not in scoring.EPOCH_COUNTS]
    counts = _recordings(found).groupby("patient", sort=False)[columns].sum(min_count=1)
    table = counts.join(scoring.rates(counts).filter(regex="^(?!epoch_)"))
    return table.reset_index(), _totals(counts)


def _totals(counts: pd.DataFrame) -> dict[str, Any]:
    totals = counts.sum(min_count=1).items()
    return {str(n): int(v) if n in _COUNTS and not math.isnan(v) else v for n, v in totals}


def _joined(parts: Sequence[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    filled = [part[columns] for part in parts if len(part)]
    return pd.concat(filled, ignore_index=True) if filled else pd.DataFrame(columns=columns)


def _seizures(
    patients: Sequence[Patient], found: Mapping[str, PatientFindings]
) -> tuple[pd.DataFrame, list[str]]:
    """A seizure that reaches into several recordings is detected if it is in any."""
    facts = seizure_table(patients)
    detected, latency_s = pd.array([None] * len(facts), "boolean"), np.full(len(facts), np.nan)
    first = 0
    for patient in patients:
        scored = [score for own in found[patient.name].recordings for score in own.seizures]
        for number, hit, wait_s in sorted(scored, key=lambda score: score[1]):
            detected[first + number] = hit
            latency_s[first + number] = np.fmin(latency_s[first + number], round(wait_s, 6))
        first += len(patient.seizures)
    table = facts[SEIZURE_FACTS].assign(
        scored=~pd.isna(detected), detected=detected, latency_s=latency_s
    )
    return with_extras(table, facts.drop(columns=SEIZURE_FACTS), "seizure")


def _patients(
    catalog: Catalog,
    found: Mapping[str, PatientFindings],
    failures: Mapping[str, str],
    tables: Mapping[str, pd.DataFrame],
) -> tuple[pd.DataFrame, list[str]]:
    known = patient_table(catalog).set_index("patient").loc[list(found)]
    recordings = tables["recordings"].groupby("patient")
    counts = recordings[_SUMMED].sum(min_count=1).reindex(known.index)
    unscored = recordings["unscored_because"].first()

    def standing(name: str) -> tuple[str, str]:
        if found[name].recordings:
            scored = counts["scored_hours"][name] > 0
            return ("evaluated", "") if scored else ("unscored", unscored[name])
        faults = [why for what, why in failures.items() if name in (what, what.rpartition("/")[0])]
        if faults:
            return "failed", faults[0]
        return "excluded", found[name].reason or "it has no whole second of signal"

    parts = [
        known[["person"]],
        pd.DataFrame(map(standing, found), known.index, ["status", "reason"]),
        counts,
        scoring.rates(counts),
        tables["seizures"].groupby("patient")[["latency_s"]].median().reindex(known.index),
    ]
    if "minutes" in tables:
        minutes = {name: _of_minutes(own) for name, own in tables["minutes"].groupby("patient")}
        parts.append(pd.DataFrame.from_dict(minutes, orient="index").reindex(known.index))
    table = pd.concat([*parts, known[_STANDARD_ATTRIBUTES]], axis=1)
    ours = ["person", "n_recordings", "n_seizures", "recorded_hours", "focal_channels", "synthetic"]
    extras = known.drop(columns=[*ours, *_STANDARD_ATTRIBUTES], errors="ignore")
    table, names = with_extras(table, extras.dropna(axis=1, how="all"), "patient")
    return table.rename_axis("patient").reset_index(), names


def _of_minutes(minutes: pd.DataFrame) -> dict[str, float]:
    row = {"discharge_s_per_min": 60 * minutes["discharge_s"].sum() / minutes["signal_s"].sum()}
    if "manual_s" in minutes:
        both = minutes.dropna()
        row |= asdict(spike_wave.agreement(both["manual_s"], both["discharge_s"]))
    return row


def _cohort(tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """Counts are summed for each person, and the persons' scores are averaged, as SzCORE does."""
    patients = tables["patients"]
    evaluated = patients[patients["status"] == "evaluated"]
    persons = scoring.rates(evaluated.groupby("person")[_SUMMED].sum(min_count=1))
    totals = _totals(patients[_SUMMED])
    return {
        "n_patients": len(patients),
        "n_evaluated": len(evaluated),
        "n_persons": len(persons),
        **totals,
        "n_events_unscored": int((tables["events"]["outcome"] == "unscored").sum()),
        "mean": persons.mean().to_dict(),
        "pooled": scoring.rates(pd.DataFrame([totals])).iloc[0].to_dict(),
        "median_latency_s": tables["seizures"]["latency_s"].dropna().median(),
    }


def write_tables(out: ResultFolder, tables: Mapping[str, pd.DataFrame]) -> None:
    for name, table in tables.items():
        counts = (
            (*_COUNTS, "n_minutes") if name in ("recordings", "patients", "line_length") else ()
        )
        out.write_tables({name: table.astype({c: "Int64" for c in counts if c in table})})
    out.delete_stale("*.csv")
