"""The command ``features``."""

from typing import Annotated, Any

import typer

from eegstore.cli.options import Patients, Scheduler, StoreArgument, Workers, finish

Text = str | None
Number = float | None


def features(
    store: StoreArgument,
    mains: Annotated[
        Text,
        typer.Option(metavar="50|60|none", help="Notch. Default: what the corpus says, else 50."),
    ] = None,
    feature_set: Annotated[Text, typer.Option(metavar="NAME", help="Name of the set.")] = None,
    feature: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A family; may be repeated. Default: univariate."),
    ] = None,
    window: Annotated[Number, typer.Option(metavar="SECONDS", help="Length. Default: 5.")] = None,
    step: Annotated[Number, typer.Option(metavar="SECONDS", help="Default: the length.")] = None,
    resample: Annotated[Number, typer.Option(metavar="HZ", help="A common rate.")] = None,
    montage: Annotated[
        Text, typer.Option(metavar="NAME", help="recorded, average, bipolar, or F3-C3,C3-P3,…")
    ] = None,
    study: Annotated[
        Text, typer.Option(metavar="FILE", help="Start from this study file's feature set.")
    ] = None,
    patients: Patients = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Compute the features that are missing. An existing set keeps settings that are not given."""
    from eegstore.commands.features import extract_features

    given: dict[str, Any] = {
        "name": feature_set,
        "mains": mains,
        "features": feature,
        "window_s": window,
        "step_s": step,
        "resample_hz": resample,
        "montage": montage.split(",") if montage and "-" in montage else montage,
    }
    base: Any = feature_set or "default"
    if study is not None:
        from eegstore.study import load_study

        base = load_study(study).features
    settings = {key: value for key, value in given.items() if value is not None}
    result = extract_features(
        store, base, patients=patients, workers=workers, scheduler=scheduler, **settings
    )
    finish(result, f"Computed {result.n_done} recording(s); {result.n_skipped} were done already.")
