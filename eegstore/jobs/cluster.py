"""Start a local Dask cluster, or join an existing one and check that it can do the work."""

import logging
import signal
import sys
import uuid
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import partial
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask.config
from distributed import Client, Future, LocalCluster

from eegstore._version import code_version
from eegstore.errors import InputError
from eegstore.files.location import Location

_CONNECT_S = 10
_FIRST_WORKER_S = 1800  # a batch queue can take a while
log = logging.getLogger("eegstore")


@contextmanager
def local(n_workers: int) -> Iterator[Client]:
    """Single-threaded worker processes, on loopback."""
    settings = {
        # The sampling profiler and the GIL monitor take the GIL a hundred times a second.
        "distributed.worker.profile.enabled": False,
        "distributed.admin.system-monitor.gil.enabled": False,
        "distributed.scheduler.http.routes": [],
        "distributed.worker.http.routes": [],
        "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 256 * 2**20,
        "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 32 * 2**20,
    }
    with dask.config.set(settings), _main_not_rerun(), ExitStack() as stack:
        with _deaf_to_ctrl_c():
            cluster = stack.enter_context(
                LocalCluster(
                    n_workers=n_workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=None,
                    scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                    silence_logs=logging.CRITICAL,
                    memory_limit=0,
                )
            )
        yield stack.enter_context(Client(cluster, set_as_default=False))


@contextmanager
def existing(address: str) -> Iterator[Client]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Mismatched versions")  # ours is checked below
            client = Client(address, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"Cannot connect to a Dask scheduler at {address} ({error}). Check the address, "
            "such as tcp://127.0.0.1:8786, and for tls:// the certificates."
        ) from None
    with client:
        if not client.nthreads():
            log.warning("Waiting for the first worker of %s.", address)
            try:
                client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
            except TimeoutError:
                raise InputError(f"{address} has no workers. Start some, and run again.") from None
        _check_versions(client)
        yield client


def check_reach(client: Client, needs: Sequence[Location]) -> None:
    for need in needs:
        answers = client.run(partial(_unreachable, need))
        if blind := {worker: why for worker, why in answers.items() if why}:
            raise InputError(
                f"Workers {', '.join(sorted(blind))} cannot reach {need} "
                f"({next(iter(blind.values()))}). Use storage that every worker sees, and give "
                "workers the same credentials as this command."
            )


def task_key() -> str:
    return f"eegstore-{uuid.uuid4().hex}"


def result_of(future: "Future[Any]") -> Any:
    try:
        return future.result()
    except CancelledError:
        raise InputError(
            "The connection to the Dask scheduler was lost. Run again: finished work is kept."
        ) from None


def _unreachable(need: Location) -> str | None:
    try:
        return None if need.stat() else "no such file there"
    except InputError as error:
        return str(error)


def _check_versions(client: Client) -> None:
    def version() -> str:  # nested, so that it travels by value to a worker without eegstore
        try:
            from eegstore import _version
        except ImportError:
            return "none"
        return str(getattr(_version, "code_version", lambda: _version.__version__)())

    if others := {w: v for w, v in client.run(version).items() if v != code_version()}:
        listed = ", ".join(f"{worker} has {found}" for worker, found in sorted(others.items()))
        raise InputError(
            f"This is eegstore {code_version()}, but worker {listed}. "
            "Install the same version on the scheduler and on every worker."
        )


@contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads and processes started here never get SIGINT, which a terminal sends to them all.

    Each worker would print a traceback. This thread gets the signal on leaving, and ends them.
    """
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # starting it later would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _main_not_rerun() -> Iterator[None]:
    """Spare scripts the ``if __name__ == "__main__"`` guard.

    A spawned process imports the parent's main module unless that is named "__main__". Workers do
    not need it: what a script defines reaches them by value.
    """
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before
