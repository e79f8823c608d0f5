"""Look at a store in the browser."""

import os
from collections.abc import Iterable
from importlib.util import find_spec
from typing import TYPE_CHECKING

from eegstore.errors import missing_extra
from eegstore.files.location import Location, Where
from eegstore.store.store import ENVELOPE_SET, StoreLike, catalog_of, check_envelopes
from eegstore.viewer.views import Views

if TYPE_CHECKING:
    from eegstore.viewer.server import Viewer


def view(
    store: StoreLike,
    *,
    results: Where | Iterable[Where] = (),
    marks: Where | None = None,
    feature_set: str = ENVELOPE_SET,
    port: int = 0,
) -> "Viewer":
    """Start a viewer of envelopes, events and raw traces, on this machine's loopback.

    It never changes the store, and without `marks` it writes nothing.

    Parameters
    ----------
    results
        Folders written by `evaluate`, `detect` or `find_spikes`, whose events are shown.
    marks
        A folder of its own, in which marks are saved as they are made: ``seizures.csv`` and
        ``reviewed.csv`` for `ingest`, ``artefacts.csv`` for `detect`, ``spikes.csv`` for
        `find_spikes`. Marks that are already there are shown.
    feature_set
        The name that `reduce` gave the envelopes. Without any, raw traces can still be reached.
    port
        By default any free one.

    Returns
    -------
    The viewer, which runs in the background: open its ``url``, and ``close()`` it when done. It
    is also a context manager.

    Examples
    --------
    >>> import eegstore
    >>> with eegstore.view("eegstore-demo/store", marks="my-marks") as viewer:
    ...     viewer.url.startswith("http://127.0.0.1:")
    True
    """
    if find_spec("bokeh") is None:
        raise missing_extra("view", "The viewer")
    from eegstore.viewer.server import Viewer

    catalog = catalog_of(store)
    if feature_set != ENVELOPE_SET:
        check_envelopes(catalog, feature_set)
    folders = [results] if isinstance(results, str | os.PathLike | Location) else results
    places = [Location.of(folder) for folder in folders]
    saved = None if marks is None else Location.of(marks)
    # A catalog of its own, because the viewer's threads refresh it.
    return Viewer(Views(catalog.narrowed(*catalog.summaries), places, feature_set, saved), port)
