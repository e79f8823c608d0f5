"""Where the runner does its work, and what travels with a task."""

import os
import pickle
from functools import partial

import pytest

import eegstore
from eegstore.files.location import Location
from eegstore.jobs import runner
from eegstore.jobs.dispatch import _Sealed
from eegstore.jobs.runner import Outcome, Runner, Task, attempt
from tests.ingestion.sources import edf_bytes, write


class Elsewhere:
    """Stands in for a cluster, and lists the tasks that it is given."""

    def __init__(self):
        self.names = []

    def run(self, tasks, needs):
        self.names += [task.name for task in tasks]
        return ((task, attempt(task.name, task.work)) for task in tasks)


@pytest.fixture
def elsewhere(monkeypatch):
    cluster = Elsewhere()
    monkeypatch.setattr(runner, "_cores", lambda: 4)
    monkeypatch.setattr(Runner, "_connect", lambda _: cluster)
    return cluster.names


@pytest.fixture
def taking(monkeypatch):
    """Makes tasks that take so many seconds of a made-up clock."""
    spent = []
    monkeypatch.setattr(runner, "monotonic", lambda: sum(spent))
    return lambda seconds: [Task(str(n), partial(spent.append, s)) for n, s in enumerate(seconds)]


def test_a_small_job_starts_no_cluster(tmp_path, elsewhere):
    source = write(tmp_path / "source", {f"p{n}/a.edf": edf_bytes() for n in range(3)})
    assert eegstore.ingest(source, tmp_path / "store").n_done == 3
    assert eegstore.extract_features(tmp_path / "store").n_done == 3
    assert eegstore.verify(tmp_path / "store").failures == {}
    assert elsewhere == []


@pytest.mark.parametrize(
    ("workers", "small", "seconds", "n_sent"),
    [
        (None, True, [30, 0.1, 0.1, 0.1, 0.1], 0),  # compiling says nothing of the rest
        (None, True, [5, 5, 5, 5, 5], 3),
        (None, False, [1, 1], 2),
        (None, False, [100], 0),
        (2, True, [0.1], 1),
        (0, False, [5, 5, 5, 5, 5], 0),
    ],
)
def test_a_cluster_is_used_where_it_pays_or_is_asked_for(
    elsewhere, taking, workers, small, seconds, n_sent
):
    outcomes = list(Runner(workers).run("", taking(seconds), small=small))
    assert [int(outcome.name) for outcome in outcomes] == list(range(len(seconds)))
    assert len(elsewhere) == n_sent


def test_much_work_in_batches_goes_to_a_cluster_at_once(elsewhere):
    def work(batch):
        return [Outcome("", item) for item in batch]

    assert len(list(Runner().in_batches("", work, range(30), lambda _: 1, 10, []))) == 30
    assert elsewhere[0] == "0"


def test_keys_travel_with_a_task_only_if_given_as_storage_options(monkeypatch):
    monkeypatch.setitem(os.environ, "AWS_SECRET_ACCESS_KEY", "from-the-environment")

    def sent(**options):
        return pickle.dumps(_Sealed(Task("", Location.of("s3://eeg/store", options).read), []))

    assert b"from-the-environment" not in sent()
    assert b"typed-in-python" in sent(secret="typed-in-python")
