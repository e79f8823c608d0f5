import json
import os
import subprocess
import sys
from importlib.util import find_spec

import pytest

import eegstore
from tests.conftest import skip_or_fail
from tests.exports.cohorts import RATE, add_numbered, numbered_store

pytestmark = pytest.mark.filterwarnings("ignore:This DataLoader will create")


@pytest.fixture(scope="module")
def torch():
    if not find_spec("torch"):
        skip_or_fail("needs PyTorch: pip install torch")
    import torch

    return torch


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return numbered_store(tmp_path_factory.mktemp("numbered"))


def delivered(torch, loader):
    numbers = []
    for samples, rows in loader:
        assert samples.dtype == torch.float32
        assert samples[:, 0, 0].tolist() == (RATE * rows["offset_s"]).tolist()
        numbers += rows.index.tolist()
    return numbers


def test_workers_and_ranks_share_each_epoch(torch, store):
    windows, epochs = eegstore.windows(store, window_s=120), [[], []]
    for rank in range(2):
        dataset = windows.dataset(32, shuffle=True, pool_mb=0.5, rank=rank, n_ranks=2)
        loader = torch.utils.data.DataLoader(
            dataset, batch_size=None, num_workers=2, persistent_workers=True, timeout=120
        )
        for epoch, numbers in enumerate(epochs):
            dataset.set_epoch(epoch)
            numbers += delivered(torch, loader)
        assert len(loader) == len(list(loader)) == 12
    assert epochs[0] != epochs[1]
    assert sorted(epochs[0]) == sorted(epochs[1]) == windows.table.index.tolist()


def test_ranks_that_cannot_keep_in_step_are_refused(torch, store):
    windows = eegstore.windows(store, window_s=120)[:5]
    with pytest.raises(eegstore.InputError, match="same number of batches"):
        windows.dataset(1, rank=0, n_ranks=2)
    with pytest.raises(eegstore.InputError, match="Give both"):
        windows.dataset(2, rank=1)


RANK = """
import json, sys, torch, eegstore
if __name__ == "__main__":
    store, meeting, rank = sys.argv[1:]
    torch.distributed.init_process_group("gloo", f"file://{meeting}", rank=int(rank), world_size=2)
    dataset = eegstore.windows(store, window_s=120).dataset(32, shuffle=True)
    loader = torch.utils.data.DataLoader(
        dataset, batch_size=None, num_workers=1, multiprocessing_context="spawn"
    )
    numbers = []
    for _, rows in loader:
        torch.distributed.barrier()
        numbers += rows.index.tolist()
    print(json.dumps(numbers))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="names Linux's loopback interface")
def test_a_real_process_group_with_spawned_workers(torch, store, tmp_path):
    (script := tmp_path / "rank.py").write_text(RANK)
    environment = os.environ | {"GLOO_SOCKET_IFNAME": "lo"}
    command = [sys.executable, script, store, tmp_path / "meeting"]
    ranks = [subprocess.Popen([*command, r], stdout=subprocess.PIPE, env=environment) for r in "01"]
    try:
        printed = [json.loads(r.communicate(timeout=600)[0].splitlines()[-1]) for r in ranks]
    finally:
        for rank in ranks:
            rank.kill()
    expected = eegstore.windows(store, window_s=120).table.index.tolist()
    assert sorted(printed[0] + printed[1]) == expected


@pytest.mark.slow
def test_forked_workers_read_from_a_bucket(torch, tmp_path, monkeypatch):
    from cluster.local import S3Server

    with S3Server(tmp_path / "s3") as server:
        for name, value in server.environment.items():
            monkeypatch.setenv(name, value)
        url = f"s3://eeg/store?endpoint_url={server.environment['AWS_ENDPOINT_URL']}"
        add_numbered(url, "p1", 7200)
        windows = eegstore.windows(url, window_s=30)
        dataset = windows.dataset(16, shuffle=True)
        loader = torch.utils.data.DataLoader(dataset, batch_size=None, num_workers=2, timeout=120)
        assert sorted(delivered(torch, loader)) == list(range(240))


def test_without_pytorch_only_dataset_is_refused(store, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.delitem(sys.modules, "eegstore.exports.windows.pytorch", raising=False)
    windows = eegstore.windows(store, window_s=120)
    assert next(windows.batches(2))[0].shape == (2, 2, 120 * RATE)
    with pytest.raises(eegstore.InputError, match="needs PyTorch"):
        windows.dataset(2)
