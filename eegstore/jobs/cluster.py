"""Start a local Dask cluster, or join an existing one."""

import logging
import signal
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker

import dask.config
from distributed import Client, LocalCluster
from distributed.comm.core import CommClosedError

from eegstore.errors import InputError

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
                    preload=["eegstore.jobs.worker_setup"],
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
    with _unlogged("distributed.client"), client:
        with scheduler_lost(client):
            _wait_for_a_worker(client, address)
        yield client


@contextmanager
def scheduler_lost(client: Client) -> Iterator[None]:
    """Explain the many errors that a client gives once its scheduler is gone."""
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise InputError(
            "The connection to the Dask scheduler was lost. Start it again and repeat the "
            "command: finished work is kept."
        ) from None


@contextmanager
def _unlogged(name: str) -> Iterator[None]:
    """A client logs tracebacks while it tries to reconnect, for a fault that we explain."""
    logger = logging.getLogger(name)
    before = logger.level
    logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        logger.setLevel(before)


def _wait_for_a_worker(client: Client, address: str) -> None:
    if not client.nthreads():
        log.warning("Waiting for the first worker of %s.", address)
        try:
            client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
        except TimeoutError:
            raise InputError(f"{address} has no workers. Start some, and run again.") from None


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
