"""Find epileptiform spikes, by the default rule or with a model trained on marked events."""

import json
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, cast

import pandas as pd

from eegstore.errors import InputError
from eegstore.features.jobs.channels import check_channels, check_pairs
from eegstore.features.settings import FeatureSet
from eegstore.files.location import Location, Where
from eegstore.files.output import write_json
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.results.folder import REPORT, ResultFolder, table_files, versions
from eegstore.spikes.descriptors import NAMES
from eegstore.spikes.jobs.marks import describe_marks, read_marks
from eegstore.spikes.jobs.search import SpikeRecipe, search_orders
from eegstore.spikes.jobs.tables import DESCRIPTORS, TABLES, write_tables
from eegstore.spikes.jobs.work import PIECES, SpikeOrder, Work
from eegstore.spikes.model import SpikeModel
from eegstore.spikes.report.page import write_spike_report
from eegstore.spikes.search import CUTOFF, VERSION
from eegstore.spikes.training import SpikeTraining, check_enough, train_and_test
from eegstore.store.layout import digest
from eegstore.store.store import StoreLike, catalog_of
from eegstore.store.tables import seizure_table
from eegstore.tables.frames import TableLike, table_file
from eegstore.tables.limits import read_whole
from eegstore.tables.text import decode_text

log = logging.getLogger("eegstore")
_TRAINING_TABLES = ("events", "metrics", "screen", "components")
_MODEL = "training/model.json"
_FILES = (
    *table_files([*TABLES, *(f"training/{name}" for name in _TRAINING_TABLES)]),
    *(_MODEL, DESCRIPTORS, PIECES, *REPORT),
)


def find_spikes(
    store: StoreLike,
    out: Where,
    *,
    marks: TableLike | None = None,
    model: Where | None = None,
    day_first: bool | None = None,
    cutoff: float = CUTOFF,
    montage: str | Sequence[str] = "recorded",
    channels: str | Sequence[str] | None = None,
    patients: str | Iterable[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
) -> JobResult:
    """Search every EEG channel for spikes, and write tables and a report to `out`.

    Candidates are described as in Boos (2011), and judged by a fixed rule unless there are
    `marks` or a `model`. The store is only read. A re-run searches only what is new.

    Parameters
    ----------
    marks
        A table of marked events to train on, and test: `patient`, `channel`, `onset` (with
        `recording`, in seconds) and optionally `duration_s` and `label`. All of it is used,
        whichever `patients` are searched. The model is saved in ``out/training``.
    model
        The ``model.json`` of an earlier training, or the `out` of that run.
    day_first
        Whether a date such as 03/04/2020 in the marks is in April.
    cutoff
        The least score of a spike, between 0 and 1. Higher is stricter.
    montage, channels
        As in `FeatureSet`: what to search. By default, every EEG channel as recorded.

    Returns
    -------
    JobResult
        Counts recordings; `output` is the report.

    Examples
    --------
    >>> import pandas as pd
    >>> result = eegstore.find_spikes(
    ...     "eegstore-demo/store", "spikes", patients="sim01", channels="T7", workers=0
    ... )
    >>> list(pd.read_csv("spikes/channels.csv"))
    ['patient', 'channel', 'searched_s', 'n_spikes', 'rate_per_min']
    """
    if marks is not None and model is not None:
        raise InputError("Give marks to train a model, or a model to apply, and not both.")
    if not 0 < cutoff < 1:
        raise InputError(f"cutoff is {cutoff}; give a score between 0 and 1, such as {CUTOFF}.")
    if seed < 0:
        raise InputError(f"seed is {seed}; give 0 or more.")
    catalog = catalog_of(store)
    names = catalog.select(patients)
    if not any(catalog.summaries[name]["n_signals"] for name in names):
        raise InputError(f"{catalog.location} holds no signals to search. Run 'eegstore ingest'.")
    folder = ResultFolder(out, "spikes", _FILES)
    if (marked := table_file(marks, "marks")) is not None:
        folder.check_input(marked)
    signal = FeatureSet(montage=cast(Any, montage), channels=cast(Any, channels))
    check_channels(catalog, names, signal.channels or ())
    check_pairs(catalog, names, signal)
    recipe = SpikeRecipe(catalog.location, signal, None if model is None else _load(model), cutoff)
    training, failures = None, dict[str, str]()
    with Runner(workers, scheduler) as runner:
        if marked is not None:
            table = read_marks(marked, catalog, recipe, day_first)
            n_spikes = int(table["is_spike"].sum())
            check_enough(n_spikes, len(table) - n_spikes or n_spikes)  # with none, others are drawn
            events, failures = describe_marks(table, catalog, recipe, folder, runner, seed)
            training = _train(events, marked, folder, cutoff, seed)
            recipe = replace(recipe, model=training.model)
        orders, work = list(search_orders(catalog, recipe, names)), Work(folder, "search")
        result = work.complete("Spikes", orders, runner, catalog.location)
    failures |= result.failures
    done = [order for order in orders if order.name not in result.failures]
    if not done:
        name, reason = min(result.failures.items(), default=("They", "repeat other recordings"))
        raise InputError(f"No recording can be searched. {name}: {reason}")
    tables = write_tables(folder, work, done)
    cohort = [catalog.patient(name) for name in tables["channels"]["patient"].unique()]
    summary = _summary(tables["channels"], done, recipe, training, failures, seed)
    summary["synthetic"] = any(patient.synthetic for patient in cohort)
    summary["caveats"] = catalog.caveats(names)
    summary = folder.write_summary(summary)
    page = write_spike_report(folder, summary, training, seizures=seizure_table(cohort), **tables)
    hours, synthetic = summary["searched_channel_hours"], summary["synthetic"]
    outcome = f"Found {summary['n_spikes']} spike(s) in {hours:.4g} channel-hours."
    outcome += " The data are synthetic." * synthetic
    return replace(result, failures=failures, output=str(page), summary=outcome)


def _load(model: Where) -> SpikeModel:
    source = Location.of(model)
    inside = (source / name for name in (_MODEL, "model.json"))
    source = source if source.stat() else next((file for file in inside if file.stat()), source)
    if not source.stat():
        raise InputError(f"There is no spike model at {source}. Train one with --marks.")
    text = decode_text(read_whole(source), source)
    try:
        return SpikeModel.from_document(json.loads(text))
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError(
            f"{source} is not a spike model that this eegstore can read. Name the {_MODEL} of a "
            "run with --marks."
        ) from None


def _train(
    events: pd.DataFrame, marks: Location, folder: ResultFolder, cutoff: float, seed: int
) -> SpikeTraining:
    flawed = events["flaw"] != ""
    if flawed.any():
        patient, recording, peak_s, flaw = events.loc[
            flawed, ["patient", "recording", "peak_s", "flaw"]
        ].iloc[0]
        message = "%s: %d event(s) cannot be used, and are left out. At %s s of %s/%s, %s."
        log.warning(message, marks, flawed.sum(), peak_s, patient, recording, flaw)
    try:
        training = train_and_test(events[~flawed], cutoff=cutoff, seed=seed)
    except InputError as error:
        raise InputError(f"{marks}: {error}") from None
    every = pd.concat([training.events, events[flawed]]).sort_index()
    training = replace(training, events=every[[*every.columns.drop(list(NAMES)), *NAMES]])
    folder.write_tables({f"training/{n}": getattr(training, n) for n in _TRAINING_TABLES})
    write_json(folder.file(_MODEL), training.model.to_document())
    return training


def _summary(
    channels: pd.DataFrame,
    orders: list[SpikeOrder],
    recipe: SpikeRecipe,
    training: SpikeTraining | None,
    failures: dict[str, str],
    seed: int,
) -> dict[str, Any]:
    recordings = {order.name: order.recording for order in orders}
    return {
        "source": str(recipe.store),
        "seed": seed,
        "n_patients": channels["patient"].nunique(),
        "n_recordings": len(recordings),
        "recorded_hours": sum(recording.recorded_s for recording in recordings.values()) / 3600,
        "searched_channel_hours": channels["searched_s"].sum() / 3600,
        "n_spikes": channels["n_spikes"].sum(),
        "failures": failures,
        "settings": {
            "detector": recipe.model.network_name if recipe.model else "rule",
            "model_digest": recipe.model and digest(recipe.model.to_document()),
            "split_by": training and training.split_by,
            "cutoff": recipe.cutoff,
            "montage": recipe.signal.montage,
            "channels": recipe.signal.channels,
        },
        "versions": versions() | {"spike_search": VERSION},
    }
