"""A store of 300 patients and 50,000 short synthetic recordings: what stays quick, and requests.

The store is made on disk. For the request counts its catalog is copied to a real S3 server, which
is all that these operations read.
"""

import io
import os
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path

import edfio
import numpy as np

import eegstore
from benchmarks.corpus import timed
from benchmarks.measure import QUICK, show
from benchmarks.proxy import Proxy
from cluster.local import S3Server
from eegstore.files.location import Location

N_PATIENTS, N_RECORDINGS = (2, 10) if QUICK else (300, 50_000)


def write_recordings(source, numbers):
    noise = np.random.default_rng(0).normal(0, 30, (2, 1000))
    signals = [
        edfio.EdfSignal(x, 100, label=f"EEG C{n + 3}", physical_dimension="uV")
        for n, x in enumerate(noise)
    ]
    content = io.BytesIO()
    edfio.Edf(signals).write(content)
    template = content.getvalue()
    for number in numbers:
        start = f"{datetime(2020, 1, 1) + timedelta(hours=number // N_PATIENTS):%d.%m.%y%H.%M.%S}"
        path = source / f"p{number % N_PATIENTS:03}" / f"r{number}.edf"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(template[:88] + b" " * 80 + start.encode() + template[184:])


def main(folder):
    source, store = folder / "source", folder / "store"
    write_recordings(source, range(N_RECORDINGS))
    show(
        f"ingest {N_RECORDINGS} recordings of {N_PATIENTS} patients",
        timed(eegstore.ingest, source, store),
        "s",
    )
    show("features", timed(eegstore.extract_features, store), "s")
    with S3Server(folder / "s3") as server, Proxy(server) as proxy:
        os.environ.update(proxy.environment)
        bucket, local = Location.of("s3://eeg/store"), Location.of(store)
        keys = ["zarr.json", *(f"catalog/{entry.path}" for entry in (local / "catalog").walk())]
        bucket.each(lambda key: (bucket / key).write((local / key).read()), keys)
        operations = {
            "info": eegstore.info,
            "open one patient's features": lambda at: eegstore.open(at).features("p001"),
            "ingest with nothing to do": lambda at: eegstore.ingest(source, at),
            "features with nothing to do": eegstore.extract_features,
        }
        for name, operation in operations.items():
            operation(store)  # so that imports are not timed
            for place, where in (("disk", store), ("S3", bucket)):
                began, before = time.perf_counter(), proxy.requests.value
                assert not getattr(operation(where), "n_done", 0)
                show(f"{name}: {place}", time.perf_counter() - began, "s")
            show(f"{name}: S3", proxy.requests.value - before, "requests")
    write_recordings(source, [N_RECORDINGS])
    began = time.perf_counter()
    done = eegstore.ingest(source, store, workers=0), eegstore.extract_features(store, workers=0)
    show("adding one recording", time.perf_counter() - began, "s")
    show("  recordings ingested or computed", max(result.n_done for result in done), at_most=1)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
