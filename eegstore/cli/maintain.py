"""The commands ``verify``, ``clean`` and ``remove-patient``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli.options import Patients, Scheduler, StoreArgument, Workers, finish, given


def verify(
    store: StoreArgument,
    patients: Patients = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Check every checksum, and name each damaged or missing object.

    Example: eegstore verify store
    """
    result = eegstore.verify(**given(locals()))
    summary = f"{result.n_done} unit(s) are intact."
    if result.failures:
        summary += (
            f" {len(result.failures)} object(s) are not: to repair them, run 'ingest' again, "
            "then the commands that computed features."
        )
    finish(result, summary)


def clean(
    store: StoreArgument,
    feature_sets: Annotated[
        list[str] | None,
        typer.Option("--feature-set", metavar="NAME", help="Delete this set too; may be repeated."),
    ] = None,
) -> None:
    """Delete what killed runs left behind.

    Example: eegstore clean store --feature-set trial
    """
    result = eegstore.clean(**given(locals()))
    what = (
        f"the set(s) {', '.join(feature_sets)} and all leftovers" if feature_sets else "leftovers"
    )
    finish(result, f"Deleted {what}: {result.n_done} object(s).")


def remove_patient(
    store: StoreArgument,
    patient: Annotated[
        str, typer.Argument(metavar="PATIENT", help="As 'eegstore info' lists them.")
    ],
) -> None:
    """Delete a patient, with all that the store derived from them.

    Example: eegstore remove-patient store chb24
    """
    summary = f"Removed {patient!r}. The source and any result folders still hold their data."
    finish(eegstore.remove_patient(store, patient), summary)
