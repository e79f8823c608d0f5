"""Look at a store in the browser."""

import os
from collections.abc import Iterable
from importlib.util import find_spec
from typing import TYPE_CHECKING

from eegstore.errors import missing_extra
from eegstore.files.location import Location, Where
from eegstore.store.store import ENVELOPE_SET, StoreLike, catalog_of, check_envelopes
from eegstore.viewer.events import read_results, read_searched
from eegstore.viewer.views import Views

if TYPE_CHECKING:
    from eegstore.viewer.server import Viewer


def view(
    store: StoreLike,
    *,
    results: Where | Iterable[Where] = (),
    feature_set: str = ENVELOPE_SET,
    port: int = 0,
) -> "Viewer":
    """Start a read-only viewer of envelopes, events and raw traces, on this machine's loopback.

    Parameters
    ----------
    results
        Folders written by `evaluate`, `detect` or `find_spikes`, whose events are shown.
    feature_set
        The name that `reduce` gave the envelopes. Without any, raw traces can still be reached.
    port
        By default any free one.

    Returns
    -------
    The viewer, which runs in the background: open its ``url``, and ``close()`` it when done. It
    is also a context manager.
    """
    if find_spec("bokeh") is None:
        raise missing_extra("view", "The viewer")
    from eegstore.viewer.server import Viewer

    catalog = catalog_of(store)
    if feature_set != ENVELOPE_SET:
        check_envelopes(catalog, feature_set)
    folders = [results] if isinstance(results, str | os.PathLike | Location) else results
    places = [Location.of(folder) for folder in folders]
    found = read_results(places, catalog.summaries), read_searched(places)
    # A catalog of its own, because the viewer's threads refresh it.
    return Viewer(Views(catalog.narrowed(*catalog.summaries), *found, feature_set), port)
