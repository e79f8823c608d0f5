"""``eegstore evaluate``, ``score`` and ``predict``."""

import re
from functools import partial
from typing import Annotated

import typer

import eegstore
from eegstore.cli import options
from eegstore.cli.options import Text, finish, finish_with_report, given
from eegstore.errors import InputError

_SECONDS_IN = {"s": 1, "min": 60, "h": 3600}
_alarms = partial(options.panel_option, "Alarms")


def evaluate(
    store: options.StoreArgument,
    out: options.Out,
    study: Annotated[Text, typer.Option(metavar="FILE", help="A TOML study file.")] = None,
    classifier: Annotated[
        Text,
        typer.Option(
            metavar="NAME",
            help="logistic_regression (the default), linear_svm, rbf_svm, mlp, random_forest, "
            "gradient_boosting or autoencoder.",
        ),
    ] = None,
    feature_set: Annotated[
        Text, typer.Option(metavar="NAME", help="The stored feature set to use.")
    ] = None,
    patients: options.Patients = None,
    seed: Annotated[
        int | None, typer.Option(min=0, metavar="N", help="Instead of the study's seed.")
    ] = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Train and test a seizure predictor for each patient, and write the report.

    Example: eegstore evaluate eegstore-demo/store --patient sim03 --out first
    """
    result = eegstore.evaluate(**given(locals()))
    skipped = f"Unchanged since the last run: {result.n_skipped} patient(s).\n"
    finish_with_report(result, skipped if result.n_skipped else "")


def score(
    predictions: Annotated[
        str,
        typer.Argument(
            metavar="PREDICTIONS",
            help="Table of patient, time (window start), score and, if known, vigilance.",
        ),
    ],
    seizures: Annotated[str, typer.Option(metavar="FILE", help="Table of patient, onset, end.")],
    out: options.Out,
    sop_min: Annotated[Text, _alarms("MINUTES", "Seizure occurrence period.", "--sop")] = None,
    threshold: Annotated[
        float | None, _alarms("X", "Firing power, up to 1, that raises an alarm.")
    ] = None,
    cutoff: Annotated[
        float | None, _alarms("X", "Least score that says 'preictal'; 0.5 for probabilities.")
    ] = None,
    sph_s: Annotated[
        str, _alarms("SECONDS", "Horizon, the least useful warning: 10, or 5min.", "--sph")
    ] = "10",
    postictal_min: Annotated[
        float, _alarms("MINUTES", "Time after a seizure that is not scored.", "--postictal")
    ] = 10,
    spacing_min: Annotated[
        float | None,
        _alarms("MINUTES", "Least time since the last seizure, for one to count.", "--spacing"),
    ] = None,
    forecast: Annotated[
        Text,
        typer.Option(
            metavar="1h|24h",
            help="Judge each score as the probability of a seizure in so long from its time. "
            "It needs no SOP or threshold.",
        ),
    ] = None,
    start: Annotated[
        Text,
        typer.Option("--from", metavar="TIME", help="Start of held-out time, in ISO 8601."),
    ] = None,
    window_s: Annotated[
        float | None,
        typer.Option(
            "--window",
            metavar="SECONDS",
            help="Window length; by default the column window_s, or the step.",
        ),
    ] = None,
    order: Annotated[
        Text, _alarms("name", "Take recordings without a clock in the order of their names.")
    ] = None,
    patient_table: options.PatientTable = None,
    day_first: options.DayFirst = None,
    columns: options.Columns = None,
    seed: options.Seed = 0,
) -> None:
    """Score any model's predictions, with the same tests and report as evaluate.

    Example:
    eegstore score model.csv --seizures seizures.csv --sop 30 --threshold 0.5 --out scored
    eegstore score hourly.csv --seizures seizures.csv --forecast 1h --out judged
    """
    keywords = given(locals())
    keywords["sph_s"] = _seconds("--sph", sph_s, "s")
    periods = ""
    if sop_min is not None:
        keywords["sop_min"] = _seconds("--sop", sop_min, "min") / 60
        periods = "SOP {sop_min:g} min, SPH {sph_s:g} s. ".format(**keywords)
    finish_with_report(eegstore.score(**keywords), periods)


def predict(
    store: options.StoreArgument,
    results: Annotated[str, typer.Option(metavar="DIR", help="The folder that evaluate wrote.")],
    out: options.Out,
    patients: options.Patients = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Apply saved predictors to the recordings that come after their training.

    Example: eegstore predict eegstore-demo/store --results eegstore-demo/results --out later
    """
    result = eegstore.predict(**given(locals()))
    finish(result, f"Applied {result.n_done} predictor(s).\nAlarms: {result.output}")


def _seconds(option: str, typed: str, unit: str) -> float:
    parts = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(s|min|h)?\s*", typed.lower())
    if parts is None:
        raise InputError(f"{option} is {typed!r}. Give a length of time such as 10s, 5min or 1h.")
    return float(parts[1]) * _SECONDS_IN[parts[2] or unit]
