"""The command ``compare``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli import options
from eegstore.cli.options import Text, finish_with_report, given, panel_option

Names = list[str] | None
_WINDOWS = "Which windows"


def compare(
    store: options.StoreArgument,
    out: options.Out,
    by: Annotated[
        list[str],
        typer.Option(
            metavar="FACTOR",
            help="Between people: gender, age, focus, sampling_rate or any column of the patients. "
            "Within them: vigilance, day_or_night, state or focal_channels. May be repeated.",
        ),
    ],
    adjust: Annotated[
        Names, typer.Option(metavar="FACTOR", help="Hold this factor equal; may be repeated.")
    ] = None,
    feature_set: Annotated[
        Text, typer.Option(metavar="NAME", help="The stored set of features to compare.")
    ] = None,
    features: Annotated[
        Names, typer.Option("--feature", metavar="NAME", help="Only this feature; may be repeated.")
    ] = None,
    correction: Annotated[
        Text,
        typer.Option(metavar="NAME", help="permutation (the default), or fdr: Benjamini-Hochberg."),
    ] = None,
    mask: Annotated[
        Names,
        panel_option(
            _WINDOWS,
            "FLAG",
            "Leave out windows with this quality flag, or none; may be repeated. By default flat, "
            "clipped and extreme_amplitude.",
        ),
    ] = None,
    with_seizures: Annotated[
        bool, panel_option(_WINDOWS, "", "Keep ictal and postictal windows.", "--with-seizures")
    ] = False,
    preictal_min: Annotated[
        float, panel_option(_WINDOWS, "MINUTES", "Preictal time before an onset.", "--preictal")
    ] = 30,
    postictal_min: Annotated[
        float, panel_option(_WINDOWS, "MINUTES", "Postictal time after a seizure.", "--postictal")
    ] = 10,
    patients: options.Patients = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Test whether features differ between people or states, with the person as the unit.

    Example: eegstore compare STORE --by gender --by vigilance --adjust age --out DIR
    """
    finish_with_report(eegstore.compare(**given(locals())))
