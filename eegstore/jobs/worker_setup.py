"""What each worker of a local cluster does first. Dask loads it by name."""

import atexit
import gc

_ALLOCATIONS_BETWEEN_COLLECTIONS = 10_000


def dask_setup(worker: object) -> None:
    # Searching the libraries' own objects for garbage slows their loading, and takes half a
    # second on leaving.
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
