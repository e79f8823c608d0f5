"""An epoch of batches: reads in the background, and a pool that mixes them."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd
from pydantic import Field

from eegstore.cohort.settings import Settings
from eegstore.errors import InputError, suggest
from eegstore.exports.windows.cohort import WindowedCohort
from eegstore.exports.windows.order import EpochShare, ReadOrder, balanced_rows
from eegstore.exports.windows.pool import READS_AHEAD, Placed, Turn, turns
from eegstore.exports.windows.reading import ChunkTails, Numbers, Samples, Stored, scaled

Batch = tuple[Samples, pd.DataFrame]
_READS_IN_POOL = 32
_LARGEST_READ_BYTES = 32 * 2**20
_ROWS_AT_ONCE = 4096  # pandas takes these from the table almost as quickly as one batch
_DISK_THREADS = 2  # with little to wait for, more would only pass the interpreter back and forth
_TAILS_SHARE = 1 / 8  # of the pool, and on top of it


class BatchSettings(Settings):
    size: int = Field(ge=1)
    shuffle: bool
    seed: int | None = Field(ge=0)
    balance: str | None
    pool_mb: float = Field(gt=0)


@dataclass(frozen=True)
class BatchStream:
    cohort: WindowedCohort
    table: pd.DataFrame
    settings: BatchSettings

    def n_windows(self) -> int:
        """In an epoch."""
        if self.settings.balance is None:
            return len(self.table)
        classes = self._classes(self.settings.balance)
        counts = np.bincount(classes[classes >= 0])
        return int(counts.min() * len(counts))

    def epoch(self, number: int, share: EpochShare) -> Iterator[Batch]:
        """Processes that share an epoch each work out the same order, and read their part."""
        settings, cohort = self.settings, self.cohort
        seed = None if settings.seed is None else [settings.seed, number]
        rng = np.random.default_rng(seed)
        stretches, which, numbers = cohort.locate(self.table)
        capacity = int(settings.pool_mb * 1e6 / cohort.window_bytes)
        most = capacity // (_READS_IN_POOL if settings.shuffle else 8)
        most = max(1, min(most, _LARGEST_READ_BYTES // cohort.window_bytes))

        rows = np.arange(len(self.table))
        if settings.balance is not None:
            rows = balanced_rows(self._classes(settings.balance), rng)
        if settings.shuffle:
            rows = rows[np.lexsort((numbers[rows], which[rows]))]
        order = ReadOrder.of(rows, stretches, which, numbers, most)
        if settings.shuffle:
            order = order.shuffled(which, self._kinds(), rng)
        edges = share.batch_edges(len(rows), settings.size)

        tails = ChunkTails(int(settings.pool_mb * 1e6 * _TAILS_SHARE))

        def read(pool: Stored, placed: Placed) -> None:
            rows, slots = placed
            stretch = stretches[which[rows[0]]]
            fill = stretch.read if cohort.stored_dtype is None else stretch.cut
            fill(numbers[rows], pool, slots, tails)

        def taken(pool: Stored, placed: Placed) -> Samples:
            rows, slots = placed
            if cohort.stored_dtype is None:
                return pool[slots]
            samples = np.empty((len(slots), *pool.shape[1:]), np.float32)
            scaled(
                pool, slots, np.array([stretches[n].source.scaling for n in which[rows]]), samples
            )
            return samples

        least = settings.size + (READS_AHEAD + 1) * most
        n_slots = min(max(least, capacity if settings.shuffle else 0), edges[-1] - edges[0])
        shape = n_slots, len(cohort.channels), cohort.windowing.length
        draws = np.random.default_rng([int(rng.integers(2**63)), share.rank, share.worker])

        n_threads = _DISK_THREADS if cohort.is_local else READS_AHEAD

        def batches() -> Iterator[Batch]:
            held = np.empty(shape, cohort.pool_dtype)
            reads, sizes = order.reads(edges[0], edges[-1]), np.diff(edges).tolist()
            planned = turns(n_slots, reads, sizes, draws if settings.shuffle else None)
            running: deque[Future[None]] = deque()
            # The threads belong to one epoch: lasting ones would be dead in a forked worker.
            threads = ThreadPoolExecutor(n_threads, thread_name_prefix="eegstore-windows")
            try:
                for turn, rows in self._with_rows(planned):
                    running += (threads.submit(read, held, placed) for placed in turn.begun)
                    for _ in range(turn.n_awaited):
                        running.popleft().result()
                    yield taken(held, turn.drawn), rows
            finally:
                threads.shutdown(cancel_futures=True)

        return batches()

    def _with_rows(self, planned: Iterator[Turn]) -> Iterator[tuple[Turn, pd.DataFrame]]:
        while some := list(islice(planned, max(1, _ROWS_AT_ONCE // self.settings.size))):
            table, at = self.table.take(np.concatenate([turn.drawn.rows for turn in some])), 0
            for turn in some:
                # Before pandas 3, adding a column to a bare slice would give a warning.
                yield turn, table[at : (at := at + len(turn.drawn.rows))].copy(deep=False)

    def _classes(self, column: str) -> Numbers:
        table = self.table
        if column not in table:
            raise InputError(
                f"There is no column {column!r} to balance by. {suggest(column, map(str, table))}"
            )
        if "part" in table and (table["part"] == "held_out").any():
            raise InputError(
                "These windows include held-out ones, and balancing those would drop the time in "
                'which false alarms occur. Balance windows.part("training"); to hold out people '
                "and not later time, call split_people first."
            )
        classes, values = pd.factorize(table[column])
        if len(values) < 2:
            raise InputError(
                f"The column {column!r} has {len(values)} class(es) in these windows, and "
                "balancing takes two. Choose windows that include seizures, or another column."
            )
        return np.asarray(classes, np.intp)

    def _kinds(self) -> Numbers:
        """What each stretch of an epoch should hold its share of."""
        kinds = np.zeros(len(self.table), np.intp)
        for column in ("patient", self.settings.balance or "state"):
            if column in self.table:
                codes, values = pd.factorize(self.table[column], use_na_sentinel=False)
                kinds *= len(values)
                kinds += codes
        return kinds
