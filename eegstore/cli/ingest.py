"""`eegstore ingest` and `eegstore import-features`."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli import options
from eegstore.cli.options import Text, finish, given, panel_option

_SOURCE, _LABELS = "Reading the recordings", "Annotations and events"


def ingest(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="Folder or URL of recordings.")],
    store: options.StoreArgument,
    layout: Annotated[
        str, panel_option(_SOURCE, "NAME", "folders, bids, chbmit, siena, tuh or epilepsiae.")
    ] = "auto",
    patient_table: options.PatientTable = None,
    seizures: options.SeizureTable = None,
    hypnogram: Annotated[
        Text, typer.Option(metavar="FILE", help="Table of stages: patient, onset, vigilance.")
    ] = None,
    reviewed: Annotated[
        Text,
        typer.Option(metavar="FILE", help="Table of the time that was searched for seizures."),
    ] = None,
    seizure_labels: Annotated[
        list[str] | None,
        panel_option(
            _LABELS,
            "TEXT",
            "Annotation that means a seizure, in place of the usual ones; may be repeated.",
            "--seizure-label",
        ),
    ] = None,
    ignore_labels: Annotated[
        list[str] | None,
        panel_option(
            _LABELS,
            "TEXT",
            "Annotation or file name that only seems to mean a seizure; may be repeated.",
            "--ignore-label",
        ),
    ] = None,
    event_column: Annotated[
        Text, panel_option(_LABELS, "NAME", "Column of BIDS events that says what they are.")
    ] = None,
    assume_seizure_free: Annotated[
        bool,
        typer.Option(
            "--assume-seizure-free",
            help="Recordings without labels have no seizures.",
            rich_help_panel=_LABELS,
        ),
    ] = False,
    unit: Annotated[
        Text, panel_option(_SOURCE, "NAME", "V, mV, uV or nV: for EEG whose unit is unknown.")
    ] = None,
    start_times: Annotated[
        str, panel_option(_SOURCE, "HOW", "auto, trust or unknown: are the starts real?")
    ] = "auto",
    day_first: options.DayFirst = None,
    columns: options.Columns = None,
    prune: Annotated[
        bool,
        typer.Option("--prune", help="Delete from the store what the source no longer has."),
    ] = False,
    balance: options.BalanceTable = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Write nothing; list what is there and what is wrong.")
    ] = False,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Copy recordings and their labels into a store. Only new and changed files are read.

    Example: eegstore ingest recordings store --seizures seizures.xlsx --dry-run
    """
    result = eegstore.ingest(**given(locals()))
    if dry_run:
        typer.echo(repr(result))
        finish(result, "Dry run: nothing was written to the store.")
    else:
        finish(
            result,
            f"Ingested {result.n_done} recording(s) into {result.output}; "
            f"{result.n_skipped} were there already.",
        )


def import_features(
    table: Annotated[
        str,
        typer.Argument(metavar="TABLE", help="CSV or Parquet: patient, time, channel, features."),
    ],
    store: options.StoreArgument,
    seizures: options.SeizureTable = None,
    patient_table: options.PatientTable = None,
    window_s: Annotated[
        float | None,
        typer.Option(
            "--window",
            metavar="SECONDS",
            help="Length of a window; by default the step between rows.",
        ),
    ] = None,
    day_first: options.DayFirst = None,
    columns: options.Columns = None,
    balance: options.BalanceTable = None,
) -> None:
    """Bring in features that were computed elsewhere, as the set "imported".

    Example: eegstore import-features features.csv store --seizures seizures.csv --window 5
    """
    result = eegstore.import_features(**given(locals()))
    finish(result, f"Imported the features of {result.n_done} patient(s) into {result.output}.")
