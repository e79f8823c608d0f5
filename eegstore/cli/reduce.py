"""The command ``reduce``."""

from typing import Annotated

import typer

import eegstore
from eegstore.cli import options
from eegstore.cli.options import Text, finish, given, panel_option


def reduce(
    store: options.StoreArgument,
    out: Annotated[
        Text, typer.Option(metavar="DIR", help="Also write figures and a report here.")
    ] = None,
    feature_set: Annotated[
        str, panel_option("Envelopes", "NAME", "Name of the set.")
    ] = "envelopes",
    window_s: Annotated[
        float | None,
        panel_option(
            "Envelopes",
            "SECONDS",
            "Epoch; brief seizures show better at 10. Default: 15.",
            "--window",
        ),
    ] = None,
    percentiles: Annotated[
        tuple[float, float] | None,
        panel_option(
            "Envelopes", "LOWER UPPER", "Of the envelope, for its margins. Default: 10 90."
        ),
    ] = None,
    notch_hz: Annotated[
        list[float] | None,
        panel_option(
            "Envelopes",
            "HZ",
            "Take out this frequency; may be repeated; 0 for none, the default.",
            "--notch",
        ),
    ] = None,
    montage: options.Montage = None,
    figure_band: Annotated[
        Text,
        panel_option(
            "Figures",
            "NAME",
            "Every channel in delta, theta, alpha, beta1, beta2, asymmetric (the default) or aeeg.",
        ),
    ] = None,
    figure_channel: Annotated[
        Text, panel_option("Figures", "NAME", "Every band of this channel.")
    ] = None,
    figure_format: Annotated[str, panel_option("Figures", "png|svg|pdf", "Type of file.")] = "png",
    look_alikes: Annotated[
        Text,
        panel_option("Analysis", "FILE", "Events that are not seizures: test and fit the models."),
    ] = None,
    candidates: Annotated[
        Text, panel_option("Analysis", "FILE", "Unlabelled events for the models to score.")
    ] = None,
    day_first: options.DayFirst = None,
    patients: options.Patients = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Reduce EEG to amplitude envelopes for review. An existing set keeps settings not given.

    Example: eegstore reduce store --out review
    """
    keywords = given(locals())
    if notch_hz:
        keywords["notch_hz"] = [hz for hz in notch_hz if hz]
    result = eegstore.reduce(**keywords)
    then = f"Report: {result.output}" if out else "See them with 'eegstore view'."
    finish(
        result,
        f"Reduced {result.n_done} recording(s); {result.n_skipped} were done already.\n{then}",
    )
