"""The commands ``run`` and ``demo``."""

import shlex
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
    """Ingest, compute features, evaluate and report, skipping what is done.

    Example:
    eegstore run recordings --out results
    eegstore run study.toml
    """
    finish_with_report(eegstore.run(**given(locals())))


def demo(out: Out = "eegstore-demo", workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Run the main job on a small synthetic cohort.

    Example: eegstore demo
    """
    finish_with_report(eegstore.demo(**given(locals())))
    store, results = (shlex.quote(f"{out.rstrip('/')}/{name}") for name in ("store", "detected"))
    typer.echo(
        "\nTwo things to try next:\n"
        f"  eegstore detect {store} --patient sim01 --out {results}  # needs no labels\n"
        "  eegstore ingest YOUR_FOLDER my-store --dry-run  # what would be read; writes nothing"
    )
