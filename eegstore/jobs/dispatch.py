"""Hand tasks to a Dask cluster whose workers come and go, and may be unfit for the work."""

import logging
import pickle
import uuid
from collections import Counter
from collections.abc import Collection, Generator, Sequence
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from distributed import Client, Future, KilledWorker, get_worker
from distributed.protocol.pickle import dumps

from eegstore.errors import InputError
from eegstore.files import remote
from eegstore.files.location import Location
from eegstore.jobs import fitness, relay
from eegstore.jobs.cluster import scheduler_lost
from eegstore.jobs.runner import Outcome, Task, attempt
from eegstore.store import writers

T = TypeVar("T")
log = logging.getLogger("eegstore")
_TASKS_PER_THREAD = 2
_LOOK_AGAIN_S = 1.0  # for workers that have come or gone
_UNEXPLAINED_REFUSALS = 3


class UnfitWorkerError(InputError):
    """Its arguments are the worker's address and the reason."""

    def __str__(self) -> str:
        return f"Worker {self.args[0]} {self.args[1]}"


class Dispatcher:
    """Workers that were there at the start must be fit. An unfit one that joins is passed over."""

    def __init__(self, client: Client, *, is_ours: bool) -> None:
        self._client, self._is_ours = client, is_ours
        self._founders = set() if is_ours else set(self._threads())
        self._reached: set[Location] = set()
        self._unfit: dict[str, str] = {}
        self._check_founders([])
        relay.listen(client)

    @property
    def n_threads(self) -> int:
        return max(1, sum(self._fit_threads().values()))

    def run(
        self, tasks: Sequence[Task[T]], needs: Sequence[Location]
    ) -> Generator[tuple[Task[T], Outcome[T]], None, None]:
        # A copy of the store has its metadata too. Only the store itself has this run's notice.
        needs = [] if self._is_ours else [*needs, *writers.own_announcements()]
        if unchecked := [need for need in needs if need not in self._reached]:
            self._check_founders(unchecked)
        waiting, refusals = list(reversed(tasks)), Counter[int]()
        running: dict[Future[Any], tuple[Task[T], set[str] | None]] = {}
        ended: SimpleQueue[Future[Any]] = SimpleQueue()
        try:
            while waiting or running:
                threads = self._fit_threads()
                for future, (task, allowed) in list(running.items()):
                    if allowed and not allowed & threads.keys() and not future.done():
                        del running[future]  # it would wait for workers that have left
                        future.release()
                        waiting.append(task)
                allowed = set(threads) if self._unfit and threads else None
                while waiting and len(running) < _TASKS_PER_THREAD * max(1, sum(threads.values())):
                    task = waiting.pop()
                    future = self._submit(pickle.dumps(_Sealed(task, needs)), allowed)
                    running[future] = task, allowed
                    future.add_done_callback(ended.put)
                try:
                    future = ended.get(timeout=_LOOK_AGAIN_S)
                    task, allowed = running.pop(future)
                except (Empty, KeyError):
                    continue
                try:
                    outcome = _outcome_of(future, task)
                except Exception as error:
                    self._look_for_unfit(error, needs)
                    if not self._unfit.keys() & (allowed or self._unfit):  # none can be to blame
                        refusals[id(task)] += 1
                        passing = isinstance(error, UnfitWorkerError)
                        if not passing or refusals[id(task)] > _UNEXPLAINED_REFUSALS:
                            raise
                    waiting.append(task)
                else:
                    yield task, outcome
        finally:
            for future in running:
                future.release()

    def _submit(self, sealed: bytes, allowed: Collection[str] | None) -> "Future[Any]":
        with scheduler_lost(self._client):
            key = f"eegstore-{uuid.uuid4().hex}"
            future: Future[Any] = self._client.submit(
                pickle.loads, sealed, key=key, workers=allowed
            )
            return future

    def _threads(self) -> dict[str, int]:
        with scheduler_lost(self._client):
            return dict(self._client.nthreads())

    def _fit_threads(self) -> dict[str, int]:
        threads = self._threads()
        if threads and threads.keys() <= self._unfit.keys():
            raise fitness.refusal({worker: self._unfit[worker] for worker in threads})
        return {worker: count for worker, count in threads.items() if worker not in self._unfit}

    def _check_founders(self, needs: Sequence[Location]) -> None:
        if self._founders and (unfit := fitness.unfit(self._client, self._founders, needs)):
            raise fitness.refusal(unfit)
        self._reached.update(needs)

    def _look_for_unfit(self, error: Exception, needs: Sequence[Location]) -> None:
        """A worker that proves unfit on a second look gets no more tasks."""
        if isinstance(error, UnfitWorkerError):
            suspects = {error.args[0]}
            writers.announce_again()  # another command may have taken this one for dead
        elif isinstance(error, InputError) or self._is_ours:
            return
        else:  # one without eegstore cannot even say who it is
            suspects, needs = set(self._threads()) - self._founders, []
        found = fitness.unfit(self._client, suspects - self._unfit.keys(), needs)
        for worker, reason in found.items():
            log.warning("Worker %s is left out, and its tasks go to others: it %s", worker, reason)
        self._unfit |= found


def _outcome_of(future: "Future[Any]", task: Task[T]) -> Outcome[T]:
    try:
        with scheduler_lost(future.client):
            outcome: Outcome[T] = future.result()
            return outcome
    except KilledWorker:
        reason = "every worker that took it died; give workers more memory and run again"
        return Outcome(task.name, error=reason)
    finally:
        future.release()


class _Sealed:
    """A task as it travels. Unpickling it performs it.

    So Dask sees only `pickle.loads` and bytes. A worker without eegstore gives an error, where it
    would otherwise crash on receiving the task, and count against it.
    """

    def __init__(self, task: Task[Any], needs: Sequence[Location]) -> None:
        self._arguments = dumps(task), needs, fitness.versions(), remote.answered()

    def __reduce__(self) -> tuple[Any, ...]:
        return _perform, self._arguments


def _perform(
    pickled: bytes, needs: Sequence[Location], versions: dict[str, str], answered: frozenset[str]
) -> Outcome[Any]:
    def prove_fit(needs: Sequence[Location]) -> None:
        if reason := fitness.mismatch(versions, fitness.versions()) or fitness.blindness(needs):
            raise UnfitWorkerError(get_worker().address, reason)

    remote.vouch_for(answered)
    prove_fit(needs)
    task = pickle.loads(pickled)  # only now: code that travels by value can crash another Python
    with relay.sending():
        outcome = attempt(task.name, task.work)
    prove_fit([need for need in needs if need.is_local])  # a mount can go away meanwhile
    return outcome
