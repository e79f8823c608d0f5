"""The commands ``run`` and ``demo``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli.options import Out, Scheduler, Text, Workers, finish_with_report, given


def run(
    source: Annotated[
        str, typer.Argument(metavar="STUDY.toml|SOURCE", help="A study file, or the recordings.")
    ],
    out: Annotated[
        Text, typer.Option(metavar="DIR", help="For the results. Default: the study's.")
    ] = None,
    study: Annotated[Text, typer.Option(metavar="FILE", help="Settings for SOURCE.")] = None,
    store: Annotated[
        Text,
        typer.Option("--store", metavar="STORE", help="Default: the study's, or DIR/store."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Ingest, compute features, evaluate and report, skipping what is done."""
    finish_with_report(eegstore.run(**given(locals())))


def demo(out: Out = "eegstore-demo", workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Run the main job on a small synthetic cohort."""
    finish_with_report(eegstore.demo(**given(locals())))
