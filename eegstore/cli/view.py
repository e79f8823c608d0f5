"""The command ``view``."""

import os
import shlex
import sys
import time
import webbrowser
from contextlib import suppress
from typing import Annotated

import typer

from eegstore.cli.options import StoreArgument


def view(
    store: StoreArgument,
    results: Annotated[
        list[str] | None,
        typer.Option(
            metavar="DIR", help="Show the alarms, detections or spikes in here; may be repeated."
        ),
    ] = None,
    marks: Annotated[
        str | None,
        typer.Option(
            metavar="DIR", help="Save marks in this folder of their own; without it, read-only."
        ),
    ] = None,
    feature_set: Annotated[
        str, typer.Option(metavar="NAME", help="The envelopes to show.")
    ] = "envelopes",
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="Port on loopback; 0 for any.")
    ] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Look at EEG and events in a browser, and review them. The store is only read.

    Example: eegstore view STORE --results FOUND --marks MARKS
    """
    import eegstore
    from eegstore.files.location import Location

    viewer = eegstore.view(
        store, results=results or (), marks=marks, feature_set=feature_set, port=port
    )
    with viewer, suppress(KeyboardInterrupt):
        typer.echo(f"Viewer: {viewer.url} (Ctrl-C stops it)")
        if marks:
            folders = (str(Location.of(where)) for where in (marks, store))  # without credentials
            typer.echo(f"To take marks into the store: eegstore ingest {shlex.join(folders)}")
        if browser and _has_desktop():
            webbrowser.open(viewer._single_use_url())
        while True:
            time.sleep(3600)


def _has_desktop() -> bool:
    """Without one, Python would start a text browser in this terminal."""
    displays = ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")
    return sys.platform != "linux" or any(os.environ.get(name) for name in displays)
