"""The one runner of every step: tasks go out in bounded numbers and receipts come back."""

import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from time import monotonic
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from eegstore.errors import InputError
from eegstore.files.faults import StorageError
from eegstore.files.location import Location
from eegstore.jobs.progress import report_progress

if TYPE_CHECKING:
    from eegstore.jobs.dispatch import Dispatcher

T = TypeVar("T")
Item = TypeVar("Item")
log = logging.getLogger("eegstore")
# Starting workers, and loading libraries and kernels in each, takes about half of this.
_WORTH_A_CLUSTER_S = 6.0
_SMALL_JOB_BATCHES = 2
_active: ContextVar["Runner | None"] = ContextVar("runner", default=None)


@dataclass(frozen=True)
class Task(Generic[T]):
    """Coarse work that is harmless to repeat. It takes locations and returns a small receipt."""

    name: str
    work: Callable[[], T]  # usually a `functools.partial`
    weight: float = 1.0  # its share of the progress bar


@dataclass(frozen=True)
class Outcome(Generic[T]):
    name: str
    value: T | None = None
    error: str | None = None


class Runner:
    """Runs tasks on a local cluster, on an existing one, or with ``workers=0`` in this process.

    The cluster starts when there first is work; by default, work enough to repay it. A runner
    entered inside another, with no arguments of its own, shares the outer one's cluster.
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("Give either workers or scheduler: a cluster brings its own workers.")
        if workers is not None and workers < 0:
            raise InputError(f"workers is {workers}; give a count, or 0 to work in this process.")
        self._workers, self._scheduler = workers, scheduler
        self._dispatcher: Dispatcher | None = None
        self._stack = ExitStack()

    def __enter__(self) -> "Runner":
        outer = _active.get()
        if outer is not None and self._workers is None and self._scheduler is None:
            return outer
        self._stack.callback(_active.reset, _active.set(self))
        return self

    def __exit__(self, *exception: Any) -> None:
        self._stack.__exit__(*exception)

    @property
    def n_threads(self) -> int:
        """How many tasks can run at once."""
        if self._scheduler is not None:
            return self._connect().n_threads
        return max(1, _cores() if self._workers is None else self._workers)

    def run(
        self,
        title: str,
        tasks: Sequence[Task[T]],
        *,
        needs: Sequence[Location] = (),
        small: bool = False,
    ) -> Generator[Outcome[T], None, None]:
        """Yield outcomes as tasks end. A failure is an outcome, unless the storage itself fails.

        `needs` are files that every worker of an existing cluster must be able to see. `small`
        says that all tasks together should take no more than a few seconds.
        """
        if not tasks:
            return
        done, total = 0.0, sum(task.weight for task in tasks)
        report_progress(title, done, total)
        ended = self._ended(tasks, needs, small=small)
        try:
            for task, outcome in ended:
                done += task.weight
                report_progress(title, min(done, total * (1 - 1e-9)), total)
                yield outcome
        finally:
            ended.close()
        report_progress(title, total, total)

    def in_batches(
        self,
        title: str,
        work: Callable[[Sequence[Item]], list[Outcome[T]] | InputError],
        items: Sequence[Item],
        weight: Callable[[Item], float],
        heaviest: float,
        needs: Sequence[Location],
    ) -> Generator[tuple[Item, Outcome[T]], None, None]:
        """Yield each item with its outcome. An error that `work` returns ends the whole job.

        `heaviest` is the weight of a second or two of work.
        """
        small = self._may_choose and sum(map(weight, items)) <= _SMALL_JOB_BATCHES * heaviest
        # Short batches soon show whether a job is as small as it looks.
        batches = self._batches(items, weight, heaviest / 10 if small else heaviest)
        tasks = [Task(str(n), partial(work, b), sum(map(weight, b))) for n, b in enumerate(batches)]
        with closing(self.run(title, tasks, needs=needs, small=small)) as ended:
            for task in ended:
                if isinstance(task.value, InputError):
                    raise task.value
                batch = batches[int(task.name)]
                lost = [Outcome[T](task.name, error=task.error)] * len(batch)
                yield from zip(batch, task.value or lost, strict=True)

    def _batches(
        self, items: Sequence[Item], weight: Callable[[Item], float], heaviest: float
    ) -> list[list[Item]]:
        """Group small items so that tasks are coarse, and lighter towards the end to even out."""
        remaining = sum(map(weight, items))
        threads = self.n_threads if items else 1
        batches: list[list[Item]] = []
        room = 0.0
        for item in items:
            if not batches or room < weight(item):
                batches.append([])
                room = min(heaviest, remaining / (2 * threads))
            batches[-1].append(item)
            room, remaining = room - weight(item), remaining - weight(item)
        return batches

    def _connect(self) -> "Dispatcher":
        if self._dispatcher is None:
            from eegstore.jobs import cluster
            from eegstore.jobs.dispatch import Dispatcher

            address = self._scheduler
            joined = cluster.local(self.n_threads) if address is None else cluster.existing(address)
            client = self._stack.enter_context(joined)
            self._dispatcher = Dispatcher(client, is_ours=address is None)
        return self._dispatcher

    @property
    def _may_choose(self) -> bool:
        return self._workers is None and self._scheduler is None and self._dispatcher is None

    def _ended(
        self, tasks: Sequence[Task[T]], needs: Sequence[Location], *, small: bool
    ) -> Generator[tuple[Task[T], Outcome[T]], None, None]:
        """A job that looks small begins in this process, and moves out if it proves slow."""
        waiting, left = deque(tasks), sum(task.weight for task in tasks)
        alone = self._workers == 0 or (self._may_choose and 1 in (len(tasks), self.n_threads))
        here = alone or (self._may_choose and small)
        spent_s = timed = 0.0
        while here and waiting:
            task, began = waiting.popleft(), monotonic()
            # As on a worker. For our small products, more threads only spin, and fight for cores.
            with threadpool_limits(1, user_api="blas"):
                outcome = attempt(task.name, task.work)
            left -= task.weight
            if task is not tasks[0]:  # which pays for imports and compiling
                spent_s, timed = spent_s + monotonic() - began, timed + task.weight
                here = alone or len(waiting) < 2 or spent_s * left <= _WORTH_A_CLUSTER_S * timed
            yield task, outcome
        if waiting:
            yield from self._connect().run(waiting, needs)


def attempt(name: str, work: Callable[[], T]) -> Outcome[T]:
    """Do the work, and turn its failure into a reason, so that the rest of the cohort goes on."""
    try:
        return Outcome(name, work())
    except StorageError:
        raise
    except InputError as error:
        return Outcome(name, error=str(error))
    except Exception as error:
        log.debug("%s failed", name, exc_info=True)
        return Outcome(name, error=f"unexpected {type(error).__name__}: {error}")


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
