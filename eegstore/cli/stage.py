"""The command ``stage``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli.options import Patients, Scheduler, StoreArgument, Workers, finish, given


def stage(
    store: StoreArgument,
    channel: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Channel or pair to use; by default a central one."),
    ] = None,
    patients: Patients = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Stage sleep from scalp EEG with YASA, for time that nobody has scored.

    Example: eegstore stage STORE --channel C3-A2
    """
    result = eegstore.stage(**given(locals()))
    finish(
        result,
        f"Staged {result.n_done} stretch(es); {result.n_skipped} were done already.\n"
        f"{result.summary}",
    )
