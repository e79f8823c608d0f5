"""The order of an epoch: which windows are read together, when, and by which process.

Reading one window costs as much as reading its whole chunk, so neighbours are read together, and
a pool mixes them with those of other reads.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from eegstore.exports.windows.reading import Numbers, WindowedStretch

_LINKS = 8
_READS_BETWEEN_LINKS = 128


@dataclass(frozen=True)
class ReadOrder:
    """Rows of a table in the order in which they are read."""

    rows: Numbers
    edges: Numbers  # each read takes ``rows[edges[i] : edges[i + 1]]``

    @classmethod
    def of(
        cls,
        rows: Numbers,
        stretches: Sequence[WindowedStretch],
        which: Numbers,
        numbers: Numbers,
        most: int,
    ) -> Self:
        """These rows as they come, cut into reads of at most `most` windows."""
        edges = []
        for first, stop in pairwise(_changes(which[rows])):
            own = numbers[rows[first:stop]]
            reads = stretches[which[rows[first]]].reads_of(own, most)
            backwards = np.flatnonzero(np.diff(own) <= 0) + 1
            for begin, end in pairwise(np.union1d(_changes(reads), backwards).tolist()):
                n_reads = -(-(end - begin) // most)
                edges += [first + begin + (end - begin) * n // n_reads for n in range(n_reads)]
        return cls(rows, np.array([*edges, len(rows)], np.intp))

    def shuffled(self, which: Numbers, kinds: Numbers, rng: np.random.Generator) -> Self:
        """The reads at random, those of each kind spread evenly over the epoch.

        `kinds` has a number for each row of the table. A pool holds few reads, so by chance alone
        it would often hold no seizure, or mostly one patient.

        A few reads that follow each other in a recording form a chain. Its links come so far apart
        that the pool has turned over between them, and so close that `ChunkTails` still has the
        end of the one before.
        """
        sizes = np.diff(self.edges)
        middles = self.rows[self.edges[:-1] + sizes // 2]
        alike = np.union1d(_changes(kinds[middles]), _changes(which[middles])).astype(np.intp)
        link = (np.arange(len(sizes)) - np.repeat(alike[:-1], np.diff(alike))) % _LINKS
        chain, kind = np.cumsum(link == 0) - 1, kinds[middles][link == 0]
        weights, begins = np.bincount(chain, sizes), rng.random(len(kind))
        order = np.lexsort((rng.random(len(kind)), kind))
        for first, stop in pairwise(_changes(kind[order])):
            own = order[first:stop]
            ends = np.cumsum(weights[own])
            begins[own] = (ends - begins[own] * weights[own]) / ends[-1]
        apart = min(_READS_BETWEEN_LINKS / max(1, len(sizes)), 1 / _LINKS)
        when = (begins[chain] + apart * (link + rng.random(len(sizes)))) % 1
        order = np.argsort(when)
        edges = np.append(0, np.cumsum(sizes[order]))
        moved = np.repeat(self.edges[order] - edges[:-1], sizes[order])
        moved += np.arange(len(moved))
        return type(self)(self.rows[moved], edges)

    def reads(self, first: int, stop: int) -> list[Numbers]:
        """The reads of ``rows[first:stop]``."""
        edges = np.unique(np.clip(self.edges, first, stop))
        return [self.rows[begin:end] for begin, end in pairwise(edges.tolist())]


@dataclass(frozen=True)
class EpochShare:
    """Which part of an epoch a process delivers."""

    rank: int = 0
    n_ranks: int = 1
    worker: int = 0
    n_workers: int = 1

    def n_batches(self, n_windows: int, size: int) -> int:
        """Of each rank. Ranks wait for each other at every step, so all have as many."""
        return -(-n_windows // (self.n_ranks * size))

    def batch_edges(self, n_windows: int, size: int) -> Numbers:
        """Where this process's batches begin and end in the epoch's order."""
        first, stop = (n_windows * rank // self.n_ranks for rank in (self.rank, self.rank + 1))
        count = self.n_batches(n_windows, size)
        steps = np.arange(count + 1)
        # A rank with one window fewer keeps one back for its last batch.
        edges = np.minimum(first + steps * size, stop - (count - steps))
        begin, end = (count * w // self.n_workers for w in (self.worker, self.worker + 1))
        return np.asarray(edges[begin : end + 1])


def balanced_rows(classes: Numbers, rng: np.random.Generator) -> Numbers:
    """As many rows of each class as the rarest has. A negative class is no class."""
    members = [np.flatnonzero(classes == number) for number in range(classes.max() + 1)]
    count = min(map(len, members))
    return np.sort(np.concatenate([rng.choice(rows, count, replace=False) for rows in members]))


def _changes(values: Numbers) -> list[int]:
    """The edges of runs of equal values."""
    inner = np.flatnonzero(values[1:] != values[:-1]) + 1
    return [0, *inner.tolist(), len(values)] if len(values) else []
