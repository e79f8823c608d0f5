"""Put data into a store: files, an array, an MNE Raw, or features that were computed elsewhere."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eegstore.cohort.patient import Event
from eegstore.errors import InputError
from eegstore.files.location import Location, Where
from eegstore.files.output import write_csv
from eegstore.ingestion.formats.arrays import Array
from eegstore.ingestion.formats.mne_raw import MneRaw
from eegstore.ingestion.formats.signals import Signals
from eegstore.ingestion.inventory import take_inventory
from eegstore.ingestion.jobs.import_features import import_table
from eegstore.ingestion.jobs.plan import make_plan
from eegstore.ingestion.jobs.problems import warn
from eegstore.ingestion.jobs.update import carry_out, ingest_in_memory, rehearse
from eegstore.ingestion.settings import SEIZURE_LABELS, IngestSettings
from eegstore.jobs.result import JobResult
from eegstore.jobs.runner import Runner
from eegstore.store.store import StoreLike, catalog_of
from eegstore.tables import limits
from eegstore.tables.balance import Balance, balancing
from eegstore.tables.frames import TableLike, patient_file, table_file
from eegstore.tables.roles import checking_titles

Seizures = Iterable[tuple[float, float | None]]
_LONGEST_WINDOW_S = 86_400


def ingest(
    source: Where,
    store: StoreLike,
    *,
    layout: str = "auto",
    patient_table: TableLike | None = None,
    seizures: TableLike | None = None,
    hypnogram: TableLike | None = None,
    reviewed: TableLike | None = None,
    seizure_labels: Sequence[str] = SEIZURE_LABELS,
    ignore_labels: Sequence[str] = (),
    event_column: str | None = None,
    assume_seizure_free: bool = False,
    unit: str | None = None,
    start_times: str = "auto",
    day_first: bool | None = None,
    columns: Mapping[str, str] | None = None,
    prune: bool = False,
    balance: Where | None = None,
    dry_run: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    patients: TableLike | None = None,
) -> JobResult:
    """Copy a folder or bucket of recordings into a store, losslessly, with their labels.

    Only new and changed files are read. One that cannot be read is named in the result's
    `failures`, and the rest are ingested. So is a patient or a seizure that is lost. The result's
    `balance` accounts for everything. A folder of tables alone adds labels to stored patients.

    Parameters
    ----------
    source, store
        Paths or URLs. The store is made if it does not exist.
    layout
        "folders", "bids", "chbmit", "siena", "tuh" or "epilepsiae"; by default detected.
    patient_table, seizures, hypnogram, reviewed
        Files or DataFrames; by default ``patients``, ``seizures``, ``hypnogram`` and ``reviewed``
        at the top of the source. Where a recording has reviewed time, the rest is not annotated.
    seizure_labels
        Annotations and BIDS events that mean a seizure. Case is ignored, and ``*`` is any text.
    ignore_labels
        Annotations, events and file names that hint at a seizure and mean none; in the same form.
    event_column
        The column of BIDS events to match, if not `eventType`, `trial_type` or `value`.
    assume_seizure_free
        Take recordings without any labels as free of seizures, and not as unexamined.
    unit
        The unit of EEG channels whose own is blank or unknown.
    start_times
        "auto" takes starts that look like placeholders as unknown; "trust" believes every
        valid start; "unknown" believes none.
    day_first
        How to read 03/04/2020 in a table, if neither its other dates nor the recordings say.
    columns
        The role of a column in any table, by its title: ``{"Beginn": "onset", "Arzt": "ignore"}``.
        The role "keep" stores one that would be dropped or questioned.
    prune
        Delete the recordings, patients and tables that this source gave before and now lacks.
    balance
        A CSV file to write ``balance.table`` to.
    dry_run
        Write nothing. The result prints as an inventory, and has it in `patients` (a
        DataFrame) and `problems`.
    patients
        The earlier name of `patient_table`.

    Examples
    --------
    >>> result = eegstore.ingest("eegstore-demo/source", "store", dry_run=True, workers=0)
    >>> result.failures, result.balance.left_out("seizure")
    ({}, {})
    >>> result.balance.table.columns.tolist()
    ['kind', 'where', 'amount', 'reason', 'lost', 'patient']
    """
    patients = patient_file(patient_table, patients)
    seizures, hypnogram = table_file(seizures, "seizures"), table_file(hypnogram, "hypnogram")
    reviewed = table_file(reviewed, "reviewed")
    arguments = locals()
    settings = IngestSettings(**{name: arguments[name] for name in IngestSettings.model_fields})
    root, catalog = Location.of(source), catalog_of(store, missing_ok=True)
    with _accounting(balance, columns) as accounts, Runner(workers, scheduler) as runner:
        plan = make_plan(root, catalog, settings, runner)
        aftermath = (rehearse if dry_run else carry_out)(plan, catalog, runner)
        result, problems = aftermath.close(accounts)
        if dry_run:
            return take_inventory(plan, aftermath.manifests.values(), result, problems)
        warn(problems)
        return result


@contextmanager
def _accounting(detail: Where | None, columns: Mapping[str, str] | None) -> Iterator[Balance]:
    target = None if detail is None else Location.of(detail)
    if target and not target.name.lower().endswith(".csv"):
        raise InputError(f"The balance is written as CSV, and not to {target}. Name a .csv file.")
    if target and target.stat() and b"kind,where,amount" not in target.read(0, 32):
        raise InputError(f"{target} exists, and is no earlier balance. Name another file.")
    with balancing() as balance, checking_titles(columns):
        yield balance
    if target:
        write_csv(target, balance.table)


def ingest_array(
    samples: ArrayLike,
    rate: float,
    store: StoreLike,
    *,
    patient: str,
    recording: str,
    channels: Sequence[str] | None = None,
    start: datetime | np.datetime64 | str | None = None,
    unit: str = "uV",
    seizures: Seizures | None = None,
) -> JobResult:
    """Store (channel, sample) values in `unit` as one recording, in place of any of that name.

    `start` is the time of the first sample; a time zone is dropped. `seizures` are pairs of
    onset and end (or None) in seconds into the recording. An empty list says that there are
    none, and None that nobody has looked.

    Examples
    --------
    >>> import numpy as np
    >>> noise = np.random.default_rng(0).normal(0, 30, (2, 60 * 256))
    >>> names = {"patient": "p1", "recording": "day1", "channels": ["F3", "F4"]}
    >>> eegstore.ingest_array(noise, 256, "store", seizures=[(20, 45)], **names).n_done
    1
    """
    signals = Array(samples, rate, channels, unit, _start(start))
    events = _events(seizures, signals)
    return ingest_in_memory(
        signals, catalog_of(store, missing_ok=True), patient, recording, (), events
    )


def ingest_raw(
    raw: Any,
    store: StoreLike,
    *,
    patient: str,
    recording: str,
    seizures: Seizures | None = None,
    seizure_labels: Sequence[str] = SEIZURE_LABELS,
) -> JobResult:
    """Store an `mne.io.Raw` as one recording, in place of any of that name.

    Seizures come from its annotations and from `seizures`, as in `ingest_array`. Channels
    marked bad are stored, and left out of features. Its subject information is not stored.

    Examples
    --------
    >>> import mne, numpy as np
    >>> volts = np.random.default_rng(0).normal(0, 30e-6, (2, 60 * 256))
    >>> raw = mne.io.RawArray(volts, mne.create_info(["F3", "F4"], 256, "eeg"), verbose=False)
    >>> eegstore.ingest_raw(raw, "store", patient="p1", recording="day1").n_done
    1
    """
    if not all(hasattr(raw, name) for name in ("info", "n_times", "annotations", "get_data")):
        raise InputError(f"Expected an mne.io.Raw, not {type(raw).__name__}. See ingest_array.")
    labels = [seizure_labels] if isinstance(seizure_labels, str) else seizure_labels
    catalog, signals = catalog_of(store, missing_ok=True), MneRaw(raw)
    events = _events(seizures, signals, signals.skipped_s)
    return ingest_in_memory(signals, catalog, patient, recording, labels, events)


def _start(start: datetime | np.datetime64 | str | None) -> datetime | None:
    try:
        moment = datetime.fromisoformat(start) if isinstance(start, str) else start
        if isinstance(moment, datetime | np.datetime64) and not pd.isna(moment):
            return pd.Timestamp(moment).tz_localize(None).floor("us").to_pydatetime()
    except ValueError:
        pass
    if start is not None:
        raise InputError(f"start is {start!r}; give a datetime, or text like 2024-01-31T14:05:00.")
    return None


def _events(
    seizures: Seizures | None, signals: Signals, skipped_s: float = 0
) -> tuple[Event, ...] | None:
    if seizures is None:
        return None
    remedy = "Give pairs of onset and end, in seconds into the recording."
    try:
        pairs = [(float(onset), math.nan if end is None else float(end)) for onset, end in seizures]
    except (TypeError, ValueError):
        raise InputError(f"seizures cannot be read. {remedy}") from None
    for onset, end in pairs:
        if not 0 <= onset <= limits.SECONDS or end < onset or end > limits.SECONDS:
            raise InputError(f"A seizure from {onset:g} to {end:g} s cannot be. {remedy}")
        if onset >= (length_s := skipped_s + float(signals.segments[-1].end_s)):
            raise InputError(
                f"A seizure at {onset:g} s is past the end, at {length_s:g} s. {remedy}"
            )
    return tuple(
        Event(None, None, onset - skipped_s, None if math.isnan(end) else end - onset)
        for onset, end in pairs
    )


def import_features(
    table: TableLike,
    store: StoreLike,
    *,
    seizures: TableLike | None = None,
    patient_table: TableLike | None = None,
    window_s: float | None = None,
    day_first: bool | None = None,
    columns: Mapping[str, str] | None = None,
    balance: Where | None = None,
    patients: TableLike | None = None,
) -> JobResult:
    """Store a table of features as the set "imported", replacing its patients' earlier import.

    Parameters
    ----------
    table
        A file or DataFrame with `patient`, `time` (window start), `channel`, and a column for
        each feature. Rows may come in any order, and missing rows are gaps.
    seizures, patient_table, day_first, columns, balance, patients
        As in `ingest`.
    window_s
        Length of a window; by default the step between rows. Windows that overlap must state
        it, or the decisions made from them would be dated too early.

    Examples
    --------
    >>> import pandas as pd
    >>> times = pd.date_range("2024-01-31", periods=100, freq="5s")
    >>> rows = pd.DataFrame({"patient": "p1", "time": times, "channel": "F3", "power": range(100)})
    >>> eegstore.import_features(rows, "store", window_s=5).balance.kept("window")
    100
    """
    if window_s is not None and not 0.001 <= window_s <= _LONGEST_WINDOW_S:
        raise InputError(f"The window is {window_s:g} s; give its length in seconds, up to a day.")
    with _accounting(balance, columns) as accounts:
        return import_table(
            table_file(table, "table"),
            catalog_of(store, missing_ok=True),
            accounts,
            seizures=table_file(seizures, "seizures"),
            patients=patient_file(patient_table, patients),
            window_s=window_s and float(window_s),
            day_first=day_first,
            columns=columns or {},
        )
