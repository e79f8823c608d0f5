"""The whole job on a synthetic cohort, with what was planted beside what was found."""

import logging
from dataclasses import replace

from eegstore.comparison.api import compare
from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.files.output import read_csv
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.simulation.api import write_cohort
from eegstore.simulation.demo_cohort import PLANTED, PLANTED_IN_FEATURES, plan_demo
from eegstore.workflow.api import run

log = logging.getLogger("eegstore")


def demo(
    out: Where = "eegstore-demo", *, workers: int | None = None, scheduler: str | None = None
) -> JobResult:
    """Simulate 16 patients, run the main job, and compare their features by group and state.

    It writes the folders ``source``, ``store``, ``results`` and ``comparison``, 0.9 GB in all.
    The data is synthetic, and the report says what was planted in it.

    Examples
    --------
    >>> eegstore.demo(workers=0).output
    '.../eegstore-demo/results/report.html'
    """
    folder = Location.of(out)
    log.info("The demo is synthetic. %s", PLANTED)
    with Runner(workers, scheduler):
        written = write_cohort(folder / "source", plan_demo(), {"cohort": "demo"})
        for file, reason in written.failures.items():
            raise InputError(f"The demo could not write {file}: {reason}")
        study = {"name": "Synthetic demo", "description": PLANTED}
        result = run(folder / "source", folder / "results", study=study, store=folder / "store")
        factors = ["gender", "focus", "sampling_rate", "awake_or_asleep"]
        features = compare(folder / "store", folder / "comparison", by=factors, mask="none")
    summary = [
        result.summary,
        _planted_and_found(folder / "results"),
        f"Features. {PLANTED_IN_FEATURES}\nFound: {features.summary}",
        f"Comparison of features: {features.output}",
    ]
    failures = {**features.failures, **result.failures}
    return replace(result, summary="\n\n".join(summary), failures=failures)


def _planted_and_found(results: Location) -> str:
    patients = read_csv(results / "patients.csv")
    lines = [f"{'Planted':24}Patients  Above chance  Above context"]
    for planted, rows in patients.groupby("planted", sort=False):
        chance, context = rows[["above_chance", "above_context"]].eq(True).sum()
        lines.append(f"{planted:24}{len(rows):8}{chance:14}{context:15}")
    return "\n".join(lines)
