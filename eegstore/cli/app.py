"""The ``eegstore`` command."""

import atexit
import gc
import logging
import os
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from eegstore._version import __version__
from eegstore.cli.help import PlainCommand, PlainGroup
from eegstore.cli.progress import ProgressBars
from eegstore.errors import InputError
from eegstore.jobs.progress import listener

# Command, and the module of `eegstore.cli` with a function of its name. These modules import
# their heavy dependencies inside that function, so that --help and errors are quick.
_COMMANDS = {
    "Main job": {
        "demo": "run",
        "run": "run",
        "ingest": "ingest",
        "features": "features",
        "import-features": "ingest",
        "evaluate": "evaluate",
        "predict": "evaluate",
        "score": "evaluate",
        "report": "report",
    },
    "Other methods": {
        name: name for name in ("compare", "stage", "detect", "reduce", "view", "spikes")
    },
    "Upkeep": {
        "info": "info",
        "verify": "maintain",
        "clean": "maintain",
        "remove-patient": "maintain",
        "simulate": "simulate",
        "compile": "compile",
    },
}


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"eegstore {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """A feature store and evaluation engine for long-term EEG. Research use only.

    Exit codes: 0 done; 1 done, but the named files or patients failed; 2 bad input or usage.

    Example: eegstore demo
    """


def build_app(wanted: str | None = None) -> typer.Typer:
    """With every command, or with the one that is about to run."""
    app = typer.Typer(
        cls=PlainGroup, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_root)
    alone = any(wanted in commands for commands in _COMMANDS.values())
    for panel, commands in _COMMANDS.items():
        for name, module in commands.items():
            if name == wanted or not alone:
                function = getattr(import_module(f"eegstore.cli.{module}"), name.replace("-", "_"))
                app.command(name, cls=PlainCommand, rich_help_panel=panel)(function)
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    # Otherwise each worker starts a BLAS thread for every core.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    atexit.register(gc.freeze)  # a last search for garbage would take half a second
    bars, log = ProgressBars(), logging.getLogger("eegstore")
    level = log.level
    log.addHandler(bars)
    log.setLevel(logging.DEBUG if os.environ.get("EEGSTORE_DEBUG") else logging.INFO)
    token = listener.set(bars.update)
    # A batch system ends a job with SIGTERM; like Ctrl-C, that should commit what is finished.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        build_app(arguments[0] if arguments else None)(arguments, prog_name="eegstore")
    except InputError as error:
        bars.stop()
        log.debug("", exc_info=True)
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
    except SystemExit as ending:
        bars.stop()
        if ending.code == 130:
            typer.echo("Interrupted. Finished work is kept: run again to go on.", err=True)
        raise
    finally:
        bars.stop()
        signal.signal(signal.SIGTERM, before)
        listener.reset(token)
        log.removeHandler(bars)
        log.setLevel(level)
