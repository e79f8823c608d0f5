"""Kill ingest and features at random moments, then run them again: SOURCE OUT COUNT.

Each victim is a fork of this process, so the moments fall in the work and not in the imports.
"""

import os
import random
import shutil
import signal
import sys
import time
from pathlib import Path

import numpy as np

import eegstore
from eegstore.features.jobs import plan as features
from eegstore.jobs import commits

commits._INTERVAL_S = 0  # many commits, so that kills fall inside them too
commits._LARGEST_SHARE_OF_TIME = 1
features._TASK_SAMPLES = 1
source, out, count = sys.argv[1:]


def job(store):
    ingested = eegstore.ingest(source, store, workers=0)
    return {**ingested.failures, **eegstore.extract_features(store, workers=0).failures}


def verified(store):
    return eegstore.verify(store, workers=0).failures


def forked(work, store, seconds=None):
    """The exit status of a fork that does the work, and is killed after so many seconds."""
    if not (child := os.fork()):
        os._exit(len(work(store)))
    if seconds is not None:
        time.sleep(seconds)
        os.kill(child, signal.SIGKILL)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def load_everything():
    from eegstore.store.delta import accumulate
    from eegstore.tables import table  # noqa: F401

    accumulate(np.zeros(1, "int16"))
    eegstore.compute_features(np.zeros((1, 2000), "int16"), 256)
    return eegstore.ingest, eegstore.extract_features, eegstore.verify


load_everything()
began = time.monotonic()
assert forked(job, f"{out}/timed") == 0
whole_s, moments, killed = time.monotonic() - began, random.Random(0), 0
while killed < int(count):
    store = f"{out}/{killed}"
    if forked(job, store, moments.uniform(0, whole_s)) == -signal.SIGKILL:
        assert not Path(store, "zarr.json").exists() or forked(verified, store) == 0
        assert forked(job, store) == 0
        killed += 1
    else:
        shutil.rmtree(store)
