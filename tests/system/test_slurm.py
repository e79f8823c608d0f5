"""The SLURM recipe, on a real SLURM of one node."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import eegstore
from tests.conftest import skip_or_fail
from tests.system import servers
from tests.system.commands import assert_same_store

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
APART = ["unshare", "--net", "--uts", "--mount", "--pid", "--mount-proc", "--kill-child"]


@pytest.fixture
def recipe(tmp_path):
    servers.program("slurmctld")
    if os.geteuid() or subprocess.run([*APART, "true"], capture_output=True).returncode:
        skip_or_fail("needs root, to run SLURM in namespaces of its own")

    def run(*arguments):
        node = ["bash", Path(__file__).with_name("slurm_node.sh"), tmp_path / "slurm"]
        script = [sys.executable, ROOT / "cluster/slurm.py", "--interface", "lo", "--cores", "1"]
        command = [*APART, *node, *script, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=240)

    return run


def test_two_jobs_compute_the_cube_of_a_local_run(recipe, undisturbed, tmp_path):
    store = shutil.copytree(undisturbed / "store", tmp_path / "store")
    eegstore.clean(store, feature_sets="default")
    ended = recipe("--jobs", "2", "--", "features", store)
    assert (ended.returncode, "Traceback" in ended.stderr) == (0, False), ended.stderr
    assert_same_store(store, undisturbed)
    assert "Registered to: tls://" in " ".join(
        word for log in tmp_path.glob("slurm-*.out") for word in log.read_text().split()
    )


def test_a_wrong_queue_gets_one_message(recipe, tmp_path):
    ended = recipe("--queue", "lnog", "--", "features", tmp_path)
    (message,) = ended.stderr.splitlines()
    assert (ended.returncode, "invalid partition specified: lnog" in message) == (2, True)
