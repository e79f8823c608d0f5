"""Batches for PyTorch's DataLoader. Only `Windows.dataset` imports this, and so PyTorch."""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch.utils.data import IterableDataset, get_worker_info

from eegstore.errors import InputError
from eegstore.exports.windows.order import EpochShare
from eegstore.exports.windows.stream import Batch, BatchStream


class WindowDataset(IterableDataset[Batch]):  # type: ignore[misc]
    """Whole batches, so give the loader ``batch_size=None``. Call `set_epoch` before each epoch."""

    def __init__(self, stream: BatchStream, rank: int | None, n_ranks: int | None) -> None:
        if rank is None and n_ranks is None:
            # Asked now, because a spawned worker is in no process group.
            joined = torch.distributed.is_available() and torch.distributed.is_initialized()
            rank = torch.distributed.get_rank() if joined else 0
            n_ranks = torch.distributed.get_world_size() if joined else 1
        if rank is None or n_ranks is None or not 0 <= rank < n_ranks:
            raise InputError(
                f"rank is {rank} and n_ranks is {n_ranks}. Give both, with ranks counted from 0, "
                "or neither to take them from torch.distributed."
            )
        self._stream, self._share = stream, EpochShare(rank, n_ranks)
        n_windows, size = stream.n_windows(), stream.settings.size
        self._n_batches = self._share.n_batches(n_windows, size)
        if n_windows // n_ranks < self._n_batches:
            raise InputError(
                f"{n_windows} windows in batches of {size} cannot give {n_ranks} ranks the same "
                "number of batches without a repeat. Use larger batches, or fewer ranks."
            )
        # In shared memory, so that persistent workers see it change.
        self._epoch = torch.zeros((), dtype=torch.int64).share_memory_()

    def set_epoch(self, epoch: int) -> None:
        """Choose the order, and with `balance` the windows, of the next pass."""
        self._epoch.fill_(epoch)

    def __len__(self) -> int:
        return self._n_batches

    def __iter__(self) -> Iterator[Batch]:
        share = self._share
        if worker := get_worker_info():
            share = replace(share, worker=worker.id, n_workers=worker.num_workers)
        return self._stream.epoch(int(self._epoch), share)
