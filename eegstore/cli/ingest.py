"""`eegstore ingest` and `eegstore import-features`."""

from typing import Annotated

import typer

from eegstore.cli.options import Scheduler, StoreArgument, Workers, finish

PatientTable = Annotated[
    str | None, typer.Option(metavar="FILE", help="Table of patients: gender, age, focus, ...")
]
SeizureTable = Annotated[
    str | None, typer.Option(metavar="FILE", help="Table of seizures: patient, onset, end.")
]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", help="How to read 03/04/2020, if nothing else says."),
]


def ingest(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="Folder or URL of recordings.")],
    store: StoreArgument,
    layout: Annotated[
        str, typer.Option(metavar="NAME", help="folders, bids, chbmit, siena, tuh or epilepsiae.")
    ] = "auto",
    patients: PatientTable = None,
    seizures: SeizureTable = None,
    hypnogram: Annotated[
        str | None, typer.Option(metavar="FILE", help="Table of stages: patient, onset, vigilance.")
    ] = None,
    seizure_label: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TEXT",
            help="Annotation that means a seizure, in place of the usual ones; may be repeated.",
        ),
    ] = None,
    event_column: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Column of BIDS events that says what they are."),
    ] = None,
    assume_seizure_free: Annotated[
        bool,
        typer.Option("--assume-seizure-free", help="Recordings without labels have no seizures."),
    ] = False,
    unit: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="V, mV, uV or nV: for EEG whose unit is unknown."),
    ] = None,
    start_times: Annotated[
        str, typer.Option(metavar="HOW", help="auto, trust or unknown: are the starts real?")
    ] = "auto",
    day_first: DayFirst = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Write nothing; list what is there and what is wrong.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Copy recordings and their labels into a store. Only new and changed files are read."""
    from eegstore.ingestion.api import ingest
    from eegstore.ingestion.settings import SEIZURE_LABELS

    result = ingest(
        source,
        store,
        layout=layout,
        patients=patients,
        seizures=seizures,
        hypnogram=hypnogram,
        seizure_labels=seizure_label or SEIZURE_LABELS,
        event_column=event_column,
        assume_seizure_free=assume_seizure_free,
        unit=unit,
        start_times=start_times,
        day_first=day_first,
        dry_run=dry_run,
        workers=workers,
        scheduler=scheduler,
    )
    if dry_run:
        finish(result, f"{result}\nDry run: nothing was written.")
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
    store: StoreArgument,
    seizures: SeizureTable = None,
    patients: PatientTable = None,
    window: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS", help="Length of a window; by default the step between rows."
        ),
    ] = None,
    day_first: DayFirst = None,
) -> None:
    """Bring in features that were computed elsewhere, as the set "imported"."""
    from eegstore.ingestion.import_features import import_features

    result = import_features(
        table, store, seizures=seizures, patients=patients, window_s=window, day_first=day_first
    )
    finish(result, f"Imported the features of {result.n_done} patient(s) into {result.output}.")
