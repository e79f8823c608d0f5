"""The command ``features``."""

from typing import Annotated, Any

import typer

import eegstore
from eegstore.cli import options
from eegstore.cli.options import Text, finish, given, panel_option

Number = float | None


def features(
    store: options.StoreArgument,
    mains: Annotated[
        Text,
        typer.Option(metavar="50|60|none", help="Notch. Default: what the corpus says, else 50."),
    ] = None,
    name: Annotated[
        Text, typer.Option("--feature-set", metavar="NAME", help="Name of the set.")
    ] = None,
    features: Annotated[
        list[str] | None,
        typer.Option(
            "--feature", metavar="NAME", help="A family; may be repeated. Default: univariate."
        ),
    ] = None,
    window_s: Annotated[
        Number, panel_option("Windows", "SECONDS", "Length. Default: 5.", "--window")
    ] = None,
    step_s: Annotated[
        Number, panel_option("Windows", "SECONDS", "Between starts. Default: the length.", "--step")
    ] = None,
    resample_hz: Annotated[
        Number, panel_option("Windows", "HZ", "A common rate for all recordings.", "--resample")
    ] = None,
    montage: options.Montage = None,
    study: Annotated[
        Text, typer.Option(metavar="FILE", help="Start from this study file's feature set.")
    ] = None,
    patients: options.Patients = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Compute the features that are missing. An existing set keeps settings that are not given.

    Example:
    eegstore features store --mains 60
    eegstore features store --feature-set bands --feature band_power --window 30
    """
    keywords = given(locals())
    base: Any = name or "default"
    if study is not None:
        from eegstore.prediction.jobs.study import load_study

        base = load_study(keywords.pop("study")).features
    result = eegstore.extract_features(feature_set=base, **keywords)
    finish(result, f"Computed {result.n_done} recording(s); {result.n_skipped} were done already.")
