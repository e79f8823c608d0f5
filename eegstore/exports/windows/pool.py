"""The pool that mixes windows: which slots are filled and drawn for each batch.

That follows from the sizes alone, never from which thread is quicker. So a seed fixes the order,
and a batch's rows are known before its samples.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from eegstore.exports.windows.reading import Numbers

READS_AHEAD = 4


class Placed(NamedTuple):
    rows: Numbers  # of the table
    slots: Numbers  # of the pool


class Turn(NamedTuple):
    """What it takes to deliver a batch. The next turn may overwrite its slots."""

    begun: list[Placed]  # reads
    n_awaited: int  # of the oldest reads that are still running
    drawn: Placed


def turns(
    n_slots: int, reads: Iterable[Numbers], sizes: Iterable[int], rng: np.random.Generator | None
) -> Iterator[Turn]:
    """Batches of these sizes, drawn at random, or without `rng` as the windows came."""
    row_in, free = np.empty(n_slots, np.intp), np.arange(n_slots)
    filled = free[:0]  # the oldest first
    waiting, running = deque(reads), deque[Numbers]()
    for size in sizes:
        begun, n_awaited = [], 0
        while waiting and len(waiting[0]) <= len(free):
            rows = waiting.popleft()
            slots, free = free[: len(rows)], free[len(rows) :]
            row_in[slots] = rows
            begun.append(Placed(rows, slots))
            running.append(slots)
        while len(filled) < size or len(running) > READS_AHEAD * bool(waiting):
            filled, n_awaited = np.append(filled, running.popleft()), n_awaited + 1
        drawn = np.arange(size) if rng is None else rng.choice(len(filled), size, False)
        slots = filled[drawn]
        filled, free = np.delete(filled, drawn), np.append(slots, free)
        yield Turn(begun, n_awaited, Placed(row_in[slots], slots))
