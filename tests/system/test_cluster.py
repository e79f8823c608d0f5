"""A real S3 server, and real scheduler and worker processes."""

import shlex
import subprocess
from pathlib import Path

import pytest
import yaml
from distributed import Client

import eegstore
from cluster import slurm
from cluster.local import DaskCluster, free_ports, wait_until
from eegstore.files import remote
from eegstore.files.location import Location
from tests.system import servers
from tests.system.commands import assert_same_store, ended, start

RECIPES = Path(__file__).parents[2] / "cluster"


@pytest.fixture(scope="module")
def s3(tmp_path_factory, source):
    with servers.s3_server(tmp_path_factory.mktemp("s3"), public_buckets=["open"]) as server:
        for entry in Location.of(source).walk():
            Location.of(f"s3://open/source/{entry.path}").write((source / entry.path).read_bytes())
        yield server


@pytest.fixture(scope="module")
def dask(s3, tmp_path_factory):
    with DaskCluster(tmp_path_factory.mktemp("dask")) as cluster:
        wait_for_workers(cluster, 2)
        yield cluster


def wait_for_workers(cluster, count):
    with Client(cluster.address, timeout=60, set_as_default=False) as client:
        wait_until(lambda: len(client.nthreads()) == count, f"{count} workers")


def has_objects(url):
    return lambda: Location.of(url).children()


def test_the_whole_job_on_s3_and_a_cluster_equals_a_local_run(s3, dask, undisturbed):
    arguments = "s3://open/source?anon=true", "--out", "s3://eeg/job", "--scheduler", dask.address
    code, errors = ended(start("run", *arguments))
    assert code == 0, errors
    assert_same_store("s3://eeg/job/store", undisturbed)
    for table in ("patients.csv", "seizures.csv", "alarms.csv", "strata.csv"):
        assert Location.of(f"s3://eeg/job/{table}").read() == (undisturbed / table).read_bytes()
    assert "evaluated" in (undisturbed / "patients.csv").read_text()
    everything = [
        Location.of(f"s3://eeg/job/{e.path}").read() for e in Location.of("s3://eeg/job").walk()
    ]
    assert s3.secret.encode() not in b"".join([*everything, errors.encode()])


def test_work_survives_a_killed_worker_and_a_restarted_server(s3, dask, undisturbed):
    command = start(
        "run", "s3://open/source", "--out", "s3://eeg/faults", "--scheduler", dask.address
    )
    wait_until(has_objects("s3://eeg/faults/store/signals"), "the first signals")
    dask.workers[0].kill()
    s3.stop()
    assert command.poll() is None
    dask.add_worker()
    s3.start()
    code, errors = ended(command)
    assert code == 0, errors
    assert_same_store("s3://eeg/faults/store", undisturbed)


def test_a_public_bucket_needs_no_credentials(s3, tmp_path):
    nothing = dict.fromkeys(("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"), "") | {
        "HOME": str(tmp_path)
    }
    code, errors = ended(
        start(
            "ingest",
            "s3://open/source",
            tmp_path / "s",
            "--dry-run",
            "--workers",
            0,
            environment=nothing,
        )
    )
    assert code == 0, errors


@pytest.mark.parametrize(
    ("url", "options", "message"),
    [
        ("s3://no-such-bucket/store", {}, "no such bucket"),
        ("s3://eeg/nothing-here", {}, "not an eegstore store"),
        ("s3://eeg/job/store", {"key": "eegstore", "secret": "wrong"}, "access was denied"),
        ("s3://eeg/job/store?anon=true", {}, "access was denied"),
        (f"s3://eeg/store?endpoint_url=http://127.0.0.1:{free_ports(1)[0]}", {}, "does not answer"),
    ],
    ids=["bucket", "path", "key", "anonymous", "endpoint"],
)
def test_a_wrong_address_or_key_gets_a_message_without_retries(
    s3, monkeypatch, url, options, message
):
    monkeypatch.setattr(remote, "_PATIENCE_S", None)  # using it would raise
    with pytest.raises(eegstore.InputError, match=message):
        eegstore.open(url, storage_options=options)


def test_unfit_workers_are_reported_before_work_starts(s3, dask, tmp_path):
    wait_for_workers(dask, 2)
    dask.add_worker({"AWS_SECRET_ACCESS_KEY": "wrong"})
    wait_for_workers(dask, 3)
    with pytest.raises(eegstore.InputError, match=r"cannot reach s3://.*access was denied"):
        eegstore.ingest("s3://open/source", "s3://eeg/unfit", scheduler=dask.address)
    with Client(dask.address, set_as_default=False) as client:
        other_code = f"{eegstore.__version__}+00000000"
        client.run(lambda: setattr(eegstore._version, "code_version", lambda: other_code))
    with pytest.raises(eegstore.InputError, match=r"has [\d.]+\+00000000.*same version"):
        eegstore.ingest("s3://open/source", "s3://eeg/unfit", scheduler=dask.address)
    assert not Location.of("s3://eeg/unfit/signals").children()


def test_a_cluster_with_tls_admits_only_holders_of_the_certificate(tmp_path):
    script = subprocess.run(
        ["sh", RECIPES / "tls.sh", tmp_path / "it's"], capture_output=True, text=True, check=True
    )
    settings = dict(shlex.split(line)[1].split("=", 1) for line in script.stdout.splitlines())
    with DaskCluster(tmp_path / "dask", 1, settings, "tls") as cluster:
        arguments = "--hours", 0.1, "--n-patients", 1, "--scheduler", cluster.address
        wait_until(
            lambda: "Registered to" in (tmp_path / "dask/worker.log").read_text(), "a worker"
        )
        code, errors = ended(start("simulate", tmp_path / "a", *arguments, environment=settings))
        assert code == 0, errors
        code, errors = ended(start("simulate", tmp_path / "b", *arguments))
        assert (code, "Cannot connect" in errors) == (2, True)


def test_the_slurm_recipe_asks_for_single_threaded_encrypted_workers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    options = slurm.parse(["--cores", "4", "--interface", "lo", "--", "info", "--json"])
    with slurm.start(options) as cluster:
        script = cluster.job_script()
    assert options.command == ["info", "--json"]
    for part in ("--cpus-per-task=4", "--nthreads 1", "--nworkers 4", "tls://127.0.0.1"):
        assert part in script


def test_the_kubernetes_service_reaches_the_scheduler():
    recipe = yaml.safe_load((RECIPES / "kubernetes.yaml").read_text())
    scheduler = recipe["spec"]["scheduler"]
    offered = {port["name"] for port in scheduler["spec"]["containers"][0]["ports"]}
    assert {port["targetPort"] for port in scheduler["service"]["ports"]} == offered
    assert scheduler["service"]["selector"]["dask.org/cluster-name"] == recipe["metadata"]["name"]
