"""Store → cube on a real S3 server, with and without 30 ms added to every request."""

import os
import tempfile
from pathlib import Path

import eegstore
from benchmarks.corpus import timed, timed_features, warm_cluster, write_corpus
from benchmarks.measure import QUICK, show
from benchmarks.proxy import Proxy
from cluster.local import S3Server

STORE = "s3://eeg/store"


def main(folder):
    n_files, seconds = (2, 10) if QUICK else (48, 3600)
    per_sample = 1e9 / write_corpus(folder / "source", n_files, seconds)
    with S3Server(folder / "s3") as server, Proxy(server) as proxy:
        os.environ.update(proxy.environment)
        with warm_cluster(folder, 2) as cluster:
            on_cluster = {"scheduler": cluster.address}
            timed(eegstore.ingest, folder / "source", STORE, **on_cluster)
            show("requests per recording: ingest from disk", proxy.requests.value / n_files)
            before = proxy.requests.value
            timed(eegstore.extract_features, STORE, mains=60, **on_cluster)
            show("requests per recording: features", (proxy.requests.value - before) / n_files)
            facts = eegstore.info(STORE)
            show("signal bytes per sample", facts["signal_bytes"] * per_sample / 1e9)
            show("feature bytes per sample", facts["feature_sets"][0]["n_bytes"] * per_sample / 1e9)
            eegstore.clean(STORE, feature_sets="default")
            times = {0.0: [], 0.03: []}
            for delay_s in [*times] * (1 if QUICK else 2):
                proxy.delay_s.value = delay_s
                times[delay_s].append(timed_features(STORE, **on_cluster) * per_sample)
    show("store → cube on two workers", min(times[0.0]), "ns/sample")
    show("  with 30 ms added", min(times[0.03]), "ns/sample")
    show("  rate kept", 100 * min(times[0.0]) / min(times[0.03]), "%", at_least=70)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
