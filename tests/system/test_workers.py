"""Real workers that come, go, and are unfit, and a scheduler that dies."""

import logging
import random
import re
import shutil
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr
from distributed import Client

import eegstore
from cluster.local import DaskCluster, wait_until
from eegstore.features.jobs import task
from eegstore.files.location import Location
from eegstore.jobs.runner import Runner, Task
from tests.stores import add_signal
from tests.system.commands import ended, start

pytestmark = pytest.mark.slow
_OTHER_PYTHON = """
from distributed import versions
found = versions.get_system_info()
versions.get_system_info = lambda: {**found, "python": "3.99.0.final.0"}
"""


def workers_of(cluster):
    with Client(cluster.address, timeout=60, set_as_default=False) as client:
        return set(client.nthreads())


def joined(cluster, *arguments, **options):
    """Add a worker, and give its address."""
    before = workers_of(cluster)
    cluster.add_worker(*arguments, **options)
    return wait_until(lambda: workers_of(cluster) - before, "a worker").pop()


def noise(seconds, seed=0):
    return np.random.default_rng(seed).integers(-300, 300, (3, seconds * 256), "int16")


def cube(store, name="default"):
    return eegstore.open(store).cube(feature_set=name).load()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("dask"), 1) as cluster:
        wait_until(partial(workers_of, cluster), "a worker")
        yield cluster


@pytest.fixture
def one_worker(cluster):
    """The cluster, which afterwards loses the workers that a test has added."""
    yield cluster
    while len(cluster.workers) > 1:
        cluster.workers.pop().kill()
    wait_until(lambda: len(workers_of(cluster)) == 1, "the others to leave")


def test_a_late_worker_with_another_disk_gets_no_work(one_worker, tmp_path, monkeypatch, caplog):
    # This path is another folder for each process, as a local path is on each node.
    store = Location("file", "/proc/self/cwd/store", {})
    if sys.platform != "linux":
        pytest.skip("needs /proc")
    monkeypatch.chdir(one_worker.folder)
    for number in range(12):
        add_signal(store, f"p{number}", "r", noise(10, number))
    expected, own_disk = shutil.copytree("store", tmp_path / "expected"), tmp_path / "own"
    own_disk.mkdir()
    with Runner(scheduler=one_worker.address) as runner:
        assert runner.n_threads == 1
        late = joined(one_worker, folder=own_disk)
        assert eegstore.extract_features(store).failures == {}
    assert not (own_disk / "store").exists()
    assert re.findall(r"Worker (\S+) is left out", caplog.text) == [late]

    # A copy has the store's own metadata, and is still not the store.
    shutil.copytree("store", own_disk / "store")
    with pytest.raises(eegstore.InputError, match=f"{late} cannot reach .*another folder"):
        eegstore.extract_features(store, "more", mains=60, scheduler=one_worker.address)
    eegstore.extract_features(expected, workers=0)
    xr.testing.assert_identical(cube(store), cube(expected))
    assert eegstore.verify(store, workers=0).failures == {}


def test_a_worker_on_another_python_is_named_with_both_versions(one_worker, tmp_path):
    (tmp_path / "other.py").write_text(_OTHER_PYTHON)
    preload = {"DASK_DISTRIBUTED__WORKER__PRELOAD": f"['{tmp_path / 'other.py'}']"}
    other, ours = joined(one_worker, preload), "{}.{}".format(*sys.version_info)
    with pytest.raises(eegstore.InputError, match=f"{other} has 3.99 as its Python .* {ours}"):
        eegstore.simulate(tmp_path / "out", hours=0.1, scheduler=one_worker.address)


def test_a_late_worker_without_eegstore_gets_no_work(one_worker, tmp_path, caplog):
    (tmp_path / "eegstore.py").write_text("raise ImportError('not installed')")
    with Runner(scheduler=one_worker.address) as runner:
        assert runner.n_threads == 1
        late = joined(one_worker, {"PYTHONPATH": str(tmp_path)})
        outcomes = list(runner.run("", [Task(str(n), partial(abs, -n)) for n in range(8)]))
    assert sorted(outcome.value for outcome in outcomes) == list(range(8))
    assert f"{late} is left out, and its tasks go to others: it has no eegstore" in caplog.text


def test_what_a_worker_says_of_compiling_is_shown_here_once(one_worker, caplog):
    say = partial(logging.getLogger("eegstore.compiled").info, "Compiling a test.")
    with caplog.at_level(logging.INFO, "eegstore"), Runner(scheduler=one_worker.address) as runner:
        list(runner.run("", [Task("a", say), Task("b", say)]))
        wait_until(lambda: caplog.messages, "the notice")
    assert caplog.messages == ["Compiling a test."]


def test_workers_added_and_killed_at_random_give_the_identical_cube(tmp_path, monkeypatch):
    monkeypatch.setattr(task, "PART_SAMPLES", 8 * 5 * 256 * 3)
    monkeypatch.setattr("eegstore.features.jobs.plan._TASK_SAMPLES", 1)
    gate, moments, n_kills = tmp_path / "gate", random.Random(0), 3

    def held(block):
        # Work is slow until the last kill, so that each finds the recording unfinished.
        time.sleep(0 if Path(gate).exists() else 0.3)
        return block.windows.std(axis=-1, keepdims=True)

    settings = {"features": ["univariate", task.Family("held", "1", held, ("spread",))]}
    for store in ("shaken", "calm"):
        add_signal(tmp_path / store, "p", "r", noise(4800), segments=[(0, 2003), (2100, 2797)])

    def n_parts():
        return len(list((tmp_path / "shaken").rglob("[!.]*.partial")))

    with DaskCluster(tmp_path / "dask", 2) as cluster, ThreadPoolExecutor(1) as pool:
        wait_until(partial(workers_of, cluster), "a worker")
        extract = partial(eegstore.extract_features, tmp_path / "shaken", **settings)
        job = pool.submit(extract, scheduler=cluster.address)
        try:
            for _ in range(n_kills):
                before = n_parts()
                wait_until(lambda: job.done() or n_parts() > before, "a part", 200)  # noqa: B023
                time.sleep(moments.uniform(0, 0.5))
                assert not job.done(), job.result()
                cluster.workers.pop(moments.randrange(len(cluster.workers))).kill()
                for _ in range(moments.choice([1, 1, 2]) if len(cluster.workers) < 2 else 0):
                    cluster.add_worker()
        finally:
            gate.touch()
        assert job.result(200).failures == {}
    eegstore.extract_features(tmp_path / "calm", workers=0, **settings)
    xr.testing.assert_identical(cube(tmp_path / "shaken"), cube(tmp_path / "calm"))
    assert eegstore.verify(tmp_path / "shaken", workers=0).failures == {}


def test_a_killed_scheduler_gets_one_message_and_keeps_the_work(source, tmp_path):
    with DaskCluster(tmp_path / "dask", 1) as cluster:
        wait_until(partial(workers_of, cluster), "a worker")
        command = start("run", source, "--out", tmp_path, "--scheduler", cluster.address)
        wait_until((tmp_path / "store/features").exists, "the first features", 200)
        psutil.Process(cluster.workers[0].pid).suspend()
        cluster.scheduler.kill()
        code, errors = ended(command)
        cluster.workers[0].kill()
    assert (code, "Traceback" in errors) == (2, False), errors
    assert errors.count("connection to the Dask scheduler was lost") == 1
    assert eegstore.ingest(source, tmp_path / "store", workers=0).n_done == 0
