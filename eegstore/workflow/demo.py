"""The whole job on a synthetic cohort, with what was planted beside what was found."""

import logging

from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.simulation.api import write_cohort
from eegstore.simulation.demo_cohort import plan_demo
from eegstore.workflow.api import run

log = logging.getLogger("eegstore")


def demo(
    out: Where = "eegstore-demo", *, workers: int | None = None, scheduler: str | None = None
) -> JobResult:
    """Simulate 16 patients and run the main job, into ``source``, ``store`` and ``results``."""
    folder = Location.of(out)
    with Runner(workers, scheduler):
        written = write_cohort(folder / "source", plan_demo(), {"cohort": "demo"})
        for file, reason in written.failures.items():
            raise InputError(f"The demo could not write {file}: {reason}")
        study = {"name": "Synthetic demo"}
        return run(folder / "source", folder / "results", study=study, store=folder / "store")
