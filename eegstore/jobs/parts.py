"""Divide long recordings between workers, and put the parts together again."""

from collections import defaultdict
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.jobs.runner import Outcome, Runner, attempt

T = TypeVar("T")
Order = TypeVar("Order")


@dataclass(frozen=True)
class Part:
    """Steps ``[first, stop)`` of a recording's `length`, cut every `size`."""

    first: int
    size: int
    length: int

    @property
    def stop(self) -> int:
        return min(self.first + self.size, self.length)


def cut(length: int, size: int) -> list[Part]:
    """By the data alone, so that no result depends on the workers. None if it is too short."""
    if 2 * length <= 3 * size:
        return []
    return [Part(first, size, length) for first in range(0, length, size)]


@dataclass(frozen=True)
class DivisibleWork(Generic[Order, T]):
    """A step that does short recordings whole, and long ones by parts."""

    # On a worker. With a part, its value is whatever `join` needs.
    work: Callable[[Sequence[tuple[Order, Part | None]]], list[Outcome[Any]] | InputError]
    parts_of: Callable[[Order], list[Part]]
    join: Callable[[Order, list[tuple[Part, Any]]], T]  # in this process, with all parts in order
    weight: Callable[[Order], float]
    heaviest: float  # of a batch

    def run(
        self, runner: Runner, title: str, orders: Sequence[Order], needs: Sequence[Location]
    ) -> Generator[tuple[Order, Outcome[T]], None, None]:
        """Yield each order once it is whole. It fails with the first of its parts that does."""
        pieces: list[tuple[Order, Part | None]] = []
        for order in orders:
            pieces += [(order, part) for part in self.parts_of(order)] or [(order, None)]
        done: dict[int, list[tuple[Part, Outcome[Any]]]] = defaultdict(list)
        ended = runner.in_batches(title, self.work, pieces, self._weight, self.heaviest, needs)
        with closing(ended):
            for (order, part), outcome in ended:
                if part is None:
                    yield order, outcome
                    continue
                done[id(order)].append((part, outcome))
                if len(done[id(order)]) * part.size >= part.length:
                    yield order, self._joined(order, done.pop(id(order)))

    def _weight(self, piece: tuple[Order, Part | None]) -> float:
        order, part = piece
        return self.weight(order) * ((part.stop - part.first) / part.length if part else 1)

    def _joined(self, order: Order, ended: list[tuple[Part, Outcome[Any]]]) -> Outcome[T]:
        ended.sort(key=lambda pair: pair[0].first)
        for _, outcome in ended:
            if outcome.error is not None:
                return outcome
        values = [(part, outcome.value) for part, outcome in ended]
        return attempt(ended[0][1].name, partial(self.join, order, values))
