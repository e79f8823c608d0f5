"""The command ``spikes``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli import options
from eegstore.cli.options import Text, finish_with_report, given


def spikes(
    store: options.StoreArgument,
    out: options.Out,
    marks: Annotated[
        Text, typer.Option(metavar="FILE", help="Train a model on these marked events.")
    ] = None,
    model: Annotated[
        Text, typer.Option(metavar="FILE", help="Apply a model that --marks has trained.")
    ] = None,
    day_first: options.DayFirst = None,
    cutoff: Annotated[
        float, typer.Option(metavar="X", help="Least score of a spike, 0 to 1. Higher is stricter.")
    ] = 0.5,
    montage: options.Montage = None,
    channels: options.Channels = None,
    patients: options.Patients = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Find epileptiform spikes, with their rates by channel and hour and their waveforms.

    Example: eegstore spikes STORE --out spikes
    """
    result = eegstore.find_spikes(**given(locals()))
    work = f"Searched {result.n_done} recording(s); {result.n_skipped} were done already.\n"
    finish_with_report(result, work)
