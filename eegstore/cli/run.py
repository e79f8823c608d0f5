"""The commands ``run`` and ``demo``."""

from typing import Annotated

import typer

from eegstore.cli.options import Out, Scheduler, Workers, finish
from eegstore.jobs.result import JobResult


def run(
    source: Annotated[
        str, typer.Argument(metavar="STUDY.toml|SOURCE", help="A study file, or the recordings.")
    ],
    out: Annotated[
        str | None, typer.Option(metavar="DIR", help="For the results. Default: the study's.")
    ] = None,
    study: Annotated[str | None, typer.Option(metavar="FILE", help="Settings for SOURCE.")] = None,
    store: Annotated[
        str | None,
        typer.Option("--store", metavar="STORE", help="Default: the study's, or DIR/store."),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Ingest, compute features, evaluate and report, skipping what is done."""
    from eegstore.workflow.api import run

    _finish(run(source, out, study=study, store=store, workers=workers, scheduler=scheduler))


def demo(out: Out = "eegstore-demo", workers: Workers = None, scheduler: Scheduler = None) -> None:
    """Run the main job on a small synthetic cohort."""
    from eegstore.workflow.api import demo

    _finish(demo(out, workers=workers, scheduler=scheduler))


def _finish(result: JobResult) -> None:
    finish(result, f"{result.summary}\nReport: {result.output}")
