"""A store in which release 0.1.0 misread a source is corrected by ingesting again.

misread-by-0.1.0.json is that release's store of `write_source`, with the features of "right".
"""

import os
from datetime import timedelta
from pathlib import Path

import numpy as np

import eegstore
from tests.ingestion.sources import START, bids_run, edf_bytes, mark, write
from tests.released.objects import unpack


def write_source(folder):
    def edf(seed, labels=("F3",), seconds=0, **more):
        samples = np.random.RandomState(seed).randint(-3, 4, (1, 1000))
        return edf_bytes(samples, labels, start=START + timedelta(seconds=seconds), **more)

    def events(*rows):
        return "\n".join(["onset\tduration\ttrial_type\tchannel", *rows])

    one = events("2\t3\tsz\tF3")
    files = bids_run("task-x", edf(0, texts={1: mark(1, "eyes open")}), "right", events=one)
    files |= bids_run("task-x", edf(1), "rows", events=events("2\t3\tsz\tF3", "3\t4\tsz\tF4"))
    files |= bids_run("task-ictal", edf(2), "hint", events=events("2\t0\tonset\tF3"))
    files |= bids_run("task-x", edf(3, ["ERG left"]), "kind")
    for run in (0, 1):
        files |= bids_run(f"run-{run}", edf(4 + run, seconds=run), "clash", events=one)
    for name in files:
        os.utime(write(folder, {name: files[name]}) / name, (10**9, 10**9))
    return folder


def test_misreads_are_corrected_aloud_and_nothing_else_is_redone(tmp_path, caplog):
    old = unpack(Path(__file__).with_name("misread-by-0.1.0.json"), tmp_path / "old")
    source = write_source(tmp_path / "source")
    assert eegstore.open(old).patients["n_seizures"].tolist() == [1, 0, 0, 1, 2]
    result = eegstore.ingest(source, old, workers=0)
    assert (result.n_done, result.n_skipped) == (1, 5)  # only the channel's kind is in a unit
    said = dict(m.split(": ", 1) for m in caplog.messages if "earlier version" in m)
    assert said.keys() == {"clash", "hint", "kind", "rows"}
    assert "seizures (1 before, 2 now)" in said["clash"]
    assert eegstore.extract_features(old, patients="right", workers=0).n_done == 0
    eegstore.ingest(source, tmp_path / "new", workers=0)
    for table in ("patients", "recordings", "seizures", "channels"):
        corrected, new = (getattr(eegstore.open(s), table) for s in (old, tmp_path / "new"))
        assert corrected.equals(new)
    caplog.clear()
    eegstore.ingest(source, old, workers=0)
    assert not caplog.messages
