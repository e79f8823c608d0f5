"""The one runner of every step: tasks go out in bounded numbers and receipts come back."""

import logging
import os
from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack, closing
from contextvars import ContextVar
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from eegstore._version import code_version
from eegstore.errors import InputError
from eegstore.files import remote
from eegstore.files.faults import StorageError
from eegstore.files.location import Location
from eegstore.jobs.progress import report_progress

if TYPE_CHECKING:
    from distributed import Client, Future

T = TypeVar("T")
Item = TypeVar("Item")
log = logging.getLogger("eegstore")
_TASKS_PER_THREAD = 2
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

    The cluster starts when there first is work. A runner entered inside another, with no
    arguments of its own, shares the outer one's cluster.
    """

    def __init__(self, workers: int | None = None, scheduler: str | None = None) -> None:
        if workers is not None and scheduler is not None:
            raise InputError("Give either workers or scheduler: a cluster brings its own workers.")
        if workers is not None and workers < 0:
            raise InputError(f"workers is {workers}; give a count, or 0 to work in this process.")
        self._workers, self._scheduler = workers, scheduler
        self._client: Client | None = None
        self._reachable: set[Location] = set()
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
            return max(1, sum(self._connect().nthreads().values()))
        return max(1, _cores() if self._workers is None else self._workers)

    def run(
        self, title: str, tasks: Sequence[Task[T]], *, needs: Sequence[Location] = ()
    ) -> Generator[Outcome[T], None, None]:
        """Yield outcomes as tasks end. A failure is an outcome, unless the storage itself fails.

        `needs` are files that every worker of an existing cluster must be able to see.
        """
        if not tasks:
            return
        done, total = 0.0, sum(task.weight for task in tasks)
        report_progress(title, done, total)
        if self._workers == 0:
            ended = ((task, attempt(task.name, task.work)) for task in tasks)
        else:
            ended = self._on_cluster(tasks, needs)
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
        """Yield each item with its outcome. An error that `work` returns ends the whole job."""
        batches = self._batches(items, weight, heaviest)
        tasks = [Task(str(n), partial(work, b), sum(map(weight, b))) for n, b in enumerate(batches)]
        with closing(self.run(title, tasks, needs=needs)) as ended:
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
            if room <= 0:
                batches.append([])
                room = min(heaviest, remaining / (2 * threads))
            batches[-1].append(item)
            room, remaining = room - weight(item), remaining - weight(item)
        return batches

    def _connect(self) -> "Client":
        from eegstore.jobs import cluster

        if self._client is None:
            if self._scheduler is None:
                self._client = self._stack.enter_context(cluster.local(self.n_threads))
            else:
                self._client = self._stack.enter_context(cluster.existing(self._scheduler))
        return self._client

    def _on_cluster(
        self, tasks: Sequence[Task[T]], needs: Sequence[Location]
    ) -> Generator[tuple[Task[T], Outcome[T]], None, None]:
        from distributed import KilledWorker, as_completed

        from eegstore.jobs import cluster

        client = self._connect()
        if self._scheduler is not None:
            cluster.check_reach(client, [need for need in needs if need not in self._reachable])
            self._reachable.update(needs)
        waiting = list(reversed(tasks))
        running: dict[Future[Any], Task[T]] = {}
        ended = as_completed(loop=client.loop)
        try:
            while waiting or running:
                # Asked anew each time, because workers come and go.
                limit = _TASKS_PER_THREAD * self.n_threads if waiting else 0
                while waiting and len(running) < limit:
                    task = waiting.pop()
                    future = client.submit(_Sealed(task), key=cluster.task_key())
                    running[future] = task
                    ended.add(future)
                future = next(ended)
                task = running.pop(future)
                try:
                    outcome = cluster.result_of(future)
                except KilledWorker:
                    reason = (
                        "every worker that took it died; give workers more memory and run again"
                    )
                    outcome = Outcome(task.name, error=reason)
                future.release()
                yield task, outcome
        finally:
            for future in running:
                future.release()


class _Sealed:
    """A task as it travels. Dask does not search an object's attributes for futures and keys."""

    def __init__(self, task: Task[Any]) -> None:
        self.task, self.version, self.answered = task, code_version(), remote.answered()

    def __call__(self) -> Outcome[Any]:
        if self.version != code_version():  # a worker that joined after the others were checked
            raise InputError(
                f"This is eegstore {self.version}, but a worker has {code_version()}. "
                "Install the same version on every worker, and run again."
            )
        remote.vouch_for(self.answered)
        return attempt(self.task.name, self.task.work)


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
