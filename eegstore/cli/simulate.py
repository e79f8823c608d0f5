"""The command ``simulate``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli.options import Scheduler, Seed, Workers, finish, given


def simulate(
    out: Annotated[str, typer.Argument(metavar="OUT", help="New or empty folder, or URL.")],
    n_patients: Annotated[int, typer.Option(metavar="N", help="Patients.")] = 6,
    hours: Annotated[float, typer.Option(metavar="X", help="Recorded hours per patient.")] = 20,
    n_seizures: Annotated[int, typer.Option(metavar="N", help="Seizures per patient.")] = 8,
    n_channels: Annotated[int, typer.Option(metavar="N", help="Channels.")] = 4,
    rates: Annotated[
        list[int] | None,
        typer.Option(
            "--rate", metavar="HZ", help="Sampling rate; may be repeated. Default: 128 and 100."
        ),
    ] = None,
    strengths: Annotated[
        list[float] | None,
        typer.Option(
            "--strength",
            metavar="X",
            help="Of the preictal change; may be repeated. Default: 1 and 0.",
        ),
    ] = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Write a synthetic EDF cohort.

    Example: eegstore simulate recordings --n-patients 4 --n-channels 19
    """
    result = eegstore.simulate(**given(locals()))
    finish(
        result, f"{result.n_done + result.n_skipped} synthetic recordings are in {result.output}"
    )
