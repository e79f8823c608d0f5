"""Whatever goes wrong, running again ends with the cube of an undisturbed run."""

import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import eegstore
from cluster.local import wait_until
from tests.system.commands import assert_same_store, ended, start


def finish(source, store):
    results = eegstore.ingest(source, store, workers=0), eegstore.extract_features(store, workers=0)
    assert [result.failures for result in results] == [{}, {}]
    return [result.n_done for result in results]


def objects(store):
    paths = (path.relative_to(store) for path in store.rglob("*") if path.is_file())
    return {path for path in paths if path.parts[0] != "catalog"}


@pytest.fixture
def store(undisturbed, tmp_path):
    return shutil.copytree(undisturbed / "store", tmp_path / "store")


def test_sigkill_at_twenty_random_moments(source, undisturbed, tmp_path):
    script = Path(__file__).with_name("interrupted.py")
    subprocess.run([sys.executable, script, source, tmp_path, "20"], check=True, timeout=400)
    for number in range(20):
        eegstore.clean(tmp_path / str(number))
        assert_same_store(tmp_path / str(number), undisturbed)
        assert objects(tmp_path / str(number)) == objects(undisturbed / "store")
        shutil.rmtree(tmp_path / str(number))


@pytest.mark.parametrize("fault", ["ctrl-c", "kill the command", "kill a worker"])
def test_a_local_cluster_leaves_no_process_and_no_damage(source, undisturbed, tmp_path, fault):
    command = start("run", source, "--out", tmp_path, "--workers", 2)
    wait_until((tmp_path / "store/signals").exists, "the first signals")
    children = psutil.Process(command.pid).children(recursive=True)
    if fault == "ctrl-c":
        os.killpg(command.pid, signal.SIGINT)  # a terminal signals the whole group
    elif fault == "kill the command":
        command.kill()
    else:
        next(child for child in children if "spawn_main" in " ".join(child.cmdline())).kill()
    code, errors = ended(command)
    assert code == {"ctrl-c": 130, "kill the command": -9, "kill a worker": 0}[fault], errors
    assert "Traceback" not in errors or fault == "kill the command"
    _, alive = psutil.wait_procs(children, timeout=5)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
    finish(source, tmp_path / "store")
    assert_same_store(tmp_path / "store", undisturbed)


def test_a_full_disk_stops_the_run_with_one_message(source, undisturbed, tmp_path):
    def limit():  # the kernel refuses a write part-way, as when the disk fills
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    code, errors = ended(start("ingest", source, tmp_path, "--workers", 0, preexec_fn=limit))
    assert (code, errors.count("the disk is full")) == (2, 1), errors
    assert not list(tmp_path.rglob("*.partial"))
    finish(source, tmp_path)
    assert_same_store(tmp_path, undisturbed)


@pytest.mark.parametrize("harm", ["flip", "delete"])
@pytest.mark.parametrize(
    ("pattern", "redone"),
    [
        ("signals/sim01/*/signal/c.0.0", [1, 0]),
        ("signals/sim01/*/gain/c.0", [1, 0]),
        ("signals/sim02/*/zarr.json", [1, 0]),
        ("features/*/sim02/*/features/c.0.0.0", [0, 1]),
        ("manifest", [11, 11]),
    ],
)
def test_verify_names_the_damage_and_a_rerun_repairs_it(
    source, undisturbed, store, cli, pattern, redone, harm
):
    if pattern == "manifest":
        eegstore.clean(store)
        pattern = "catalog/patients/sim01/*"
    victim = min(store.glob(pattern))
    data = bytearray(victim.read_bytes())
    data[len(data) // 2] ^= 1
    victim.write_bytes(data)
    if harm == "delete":
        victim.unlink()
    code, _, errors = cli("verify", store, "--workers", 0)
    assert (code, errors.count("Failed:")) == (1, 1)
    assert str(victim) in errors
    assert finish(source, store) == redone
    assert_same_store(store, undisturbed)


def test_removing_a_patient_leaves_no_trace_and_spares_the_rest(store, undisturbed, cli):
    assert cli("remove-patient", store, "sim01")[0] == 0
    assert not [path for path in store.rglob("*") if "sim01" in str(path.relative_to(store))]
    assert len(list(store.glob("catalog/generations/*"))) == 1
    expected = eegstore.open(undisturbed / "store").cube("sim02")
    assert eegstore.open(store).cube().equals(expected)
    assert cli("remove-patient", store, "sim01")[0] == 2


def test_clean_can_delete_a_feature_set(store, undisturbed):
    eegstore.extract_features(store, "other", features=["univariate", "line_length"], workers=0)
    eegstore.clean(store, feature_sets="other")
    assert objects(store) == objects(undisturbed / "store")
    assert_same_store(store, undisturbed)


def test_a_script_needs_no_main_guard_and_its_features_reach_the_workers(store, tmp_path):
    (tmp_path / "script.py").write_text(f"""
import os, numpy, eegstore
@eegstore.feature(version=1)
def process(windows):
    return numpy.full(windows.shape[:2], os.getpid())
eegstore.extract_features({str(store)!r}, "mine", features=[process], workers=1)
values = eegstore.open({str(store)!r}).cube(feature_set="mine").values
print(len(numpy.unique(values)), os.getpid() in values)
""")
    printed = subprocess.run(
        [sys.executable, tmp_path / "script.py"], capture_output=True, text=True
    )
    assert (printed.stdout, printed.stderr) == ("1 False\n", "")
