"""Reducing the cohort of benchmarks.cohort on two running workers, against reading its cube.

One synthetic patient (50 h, 2 channels, 22 features) is listed under 100 names, which saves 12 GB.
The flags of bad signal are stored already, as after a first comparison.
"""

import tempfile
import time
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import eegstore
from benchmarks.measure import QUICK, best_time, show
from eegstore.comparison.jobs.reduce import reduce_patients
from eegstore.comparison.settings import DEFAULT_MASK, ComparisonSettings
from eegstore.features.jobs.quality import quality_set
from eegstore.jobs import cluster
from eegstore.jobs.patients import PatientTasks
from eegstore.jobs.runner import Runner
from eegstore.store.store import catalog_of

N_PATIENTS, HOURS = (4, 10) if QUICK else (100, 50)


def make_store(folder):
    store = folder / "store"
    eegstore.simulate(folder / "source", n_patients=1, hours=HOURS, n_channels=2, workers=0)
    eegstore.ingest(folder / "source", store, workers=0)
    eegstore.extract_features(store, workers=0)
    catalog = catalog_of(store)
    quality_set(catalog, catalog.feature_set(), ["sim01"], Runner(0))
    first = catalog.manifest("sim01")

    def copy(days, empty):
        """On other dates, or Dask would notice that the reads are the same."""
        moved = {
            kind: [replace(e, start=e.start + timedelta(days)) for e in vars(first.patient)[kind]]
            for kind in ("recordings", "seizures", "stages")
        }
        return first.with_labels(name=empty.patient.name, **moved)

    catalog.commit({f"copy{number}": partial(copy, number) for number in range(1, N_PATIENTS)})
    return store


def main(store):
    with cluster.local(2) as client, Runner(scheduler=client.scheduler.address) as runner:

        def processor_s():
            return time.process_time() + sum(client.run(time.process_time).values())

        def read():
            eegstore.open(store).cube().data.sum().compute(scheduler=client)

        def reduce(by):
            catalog = catalog_of(store)
            settings = ComparisonSettings(by=by, mask=DEFAULT_MASK)
            tasks, names = PatientTasks(catalog, runner), catalog.select(None)
            assert len(reduce_patients(tasks, names, catalog.feature_set(), settings)) == N_PATIENTS

        for name, clock in (("elapsed", time.perf_counter), ("processor", processor_s)):
            read_s = best_time(read, 1, clock)
            show(f"reading the cube of {N_PATIENTS} patients, {name}", read_s, "s")
            for by in (["gender"], ["gender", "vigilance", "state"]):
                ratio = best_time(lambda by=by: reduce(by), 1, clock) / read_s
                show(f"reducing by {', '.join(by)}, {name}", ratio, "×", at_most=2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(make_store(Path(scratch)))
