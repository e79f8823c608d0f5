"""The command ``spikes``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli.ingest import DayFirst
from eegstore.cli.options import (
    Out,
    Patients,
    Scheduler,
    Seed,
    StoreArgument,
    Workers,
    finish,
    given,
)


def spikes(
    store: StoreArgument,
    out: Out,
    marks: Annotated[
        str | None, typer.Option(metavar="FILE", help="Train a model on these marked events.")
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="FILE", help="Apply a model that --marks has trained.")
    ] = None,
    day_first: DayFirst = None,
    cutoff: Annotated[
        float, typer.Option(metavar="X", help="Least score of a spike, 0 to 1. Higher is stricter.")
    ] = 0.5,
    montage: Annotated[
        str, typer.Option(metavar="NAME", help="recorded, average, bipolar, or F3-C3,C3-P3,…")
    ] = "recorded",
    channels: Annotated[
        list[str] | None,
        typer.Option("--channel", metavar="NAME", help="Only this channel; may be repeated."),
    ] = None,
    patients: Patients = None,
    seed: Seed = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Find epileptiform spikes, with their rates by channel and hour and their waveforms."""
    result = eegstore.find_spikes(**given(locals()))
    finish(
        result,
        f"Searched {result.n_done} recording(s); {result.n_skipped} were done already.\n"
        f"{result.summary}\nReport: {result.output}",
    )
