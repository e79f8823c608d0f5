"""What `ingest --dry-run` finds."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from eegstore.cohort.intervals import SECOND
from eegstore.cohort.patient import Patient
from eegstore.cohort.placement import Placement
from eegstore.cohort.protocol import Protocol
from eegstore.cohort.recording import EEG
from eegstore.cohort.timeline import evaluable_seizures
from eegstore.errors import listed
from eegstore.ingestion.jobs.plan import IngestPlan
from eegstore.jobs.result import JobResult
from eegstore.store.manifest import Manifest


@dataclass(frozen=True, repr=False)
class Inventory(JobResult):
    """A row for each patient, and every problem found. `n_done` counts what would be ingested."""

    layout: str = ""
    patients: pd.DataFrame = field(default_factory=pd.DataFrame)
    problems: tuple[str, ...] = ()

    def __repr__(self) -> str:
        table, needed = self.patients, Protocol().seizures_needed
        lines = [
            table.to_string(index=False, float_format="{:.2f}".format).replace("<NA>", "   ?"),
            "",
            f"Layout {self.layout}: {len(table):,} patient(s), {table.n_recordings.sum():,} "
            f"recording(s), {table.recorded_hours.sum():,.2f} h, {table.n_seizures.sum():,} "
            f"seizure(s), {table.n_evaluable.sum():,} of them evaluable.",
            f"{(table.n_evaluable >= needed).sum()} patient(s) have the {needed} evaluable "
            "seizures that the default protocol for prediction needs.",
            *(f"Problem: {problem}." for problem in self.problems),
        ]
        return "\n".join(lines)


def take_inventory(
    plan: IngestPlan, manifests: Iterable[Manifest], result: JobResult, problems: list[str]
) -> Inventory:
    changed = [f"{listed(plan.changed)}: changed since the last ingest"] if plan.changed else []
    patients = sorted((manifest.patient for manifest in manifests), key=lambda p: p.name)
    table = pd.DataFrame(map(_row, patients), columns=list(_row(Patient(""))))
    return Inventory(
        **vars(result),
        layout=plan.layout,
        patients=table.astype({"n_gaps": "Int64", "gap_hours": "Float64"}),
        problems=(*changed, *problems),
    )


def _row(patient: Patient) -> dict[str, Any]:
    groups = [group for recording in patient.recordings if (group := recording.main_group)]
    counts = sorted({sum(channel.kind == EEG for channel in group.channels) for group in groups})
    gaps = _gaps(patient)
    return {
        "patient": patient.name,
        "n_recordings": len(patient.recordings),
        "recorded_hours": sum(recording.recorded_s for recording in patient.recordings) / 3600,
        "n_gaps": None if gaps is None else len(gaps),
        "gap_hours": None if gaps is None else sum(gaps) / 3600,
        "rates_hz": " ".join(f"{float(rate):g}" for rate in sorted({g.rate for g in groups})),
        "eeg_channels": "-".join(map(str, dict.fromkeys(counts[:1] + counts[-1:]))),
        "n_seizures": len(patient.seizures),
        "n_evaluable": evaluable_seizures(patient).count("") if patient.seizures else 0,
    }


def _gaps(patient: Patient) -> list[float] | None:
    """Seconds of each; None if some start is unknown."""
    if any(recording.start is None for recording in patient.recordings):
        return None
    recorded = Placement.of(patient).recorded(patient.recordings)
    gaps = recorded.starts[1:] - recorded.stops[:-1]
    return list(gaps[gaps > 1] / SECOND)  # one microsecond comes from rounding
