"""Seizures from the store, and alarms, detections and spikes from result folders."""

import logging
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from eegstore.cohort.axis import StayAxis
from eegstore.cohort.patient import Event
from eegstore.errors import InputError
from eegstore.files.location import Location
from eegstore.results.folder import command_of
from eegstore.tables import limits
from eegstore.tables.table import read_table

log = logging.getLogger("eegstore")
SEIZURE, SPIKE = "seizure", "spike"
KINDS = (SEIZURE, "alarm", "detection", SPIKE)
_FILES = {"alarms.csv": "alarm", "events.csv": "detection", "spikes.csv": SPIKE}
_FILE_OF_KIND = {kind: name for name, kind in _FILES.items()}
_KIND_OF_COMMAND = {"evaluate": "alarm", "score": "alarm", "detect": "detection", "spikes": SPIKE}
_TEXTS = ("patient", "recording", "channel", "outcome", "source", "kind")
_MOST_LISTED = 150
_SAME_MOMENT_S = 1e-3


def read_results(folders: Iterable[Location], patients: Iterable[str]) -> dict[str, pd.DataFrame]:
    """The events of all the folders, by patient."""
    tables, known = [], set(patients)
    for folder in dict.fromkeys(folders):
        present = [] if folder.stat() else [name for name in _FILES if (folder / name).stat()]
        if not present:
            raise InputError(
                f"{folder} is not a folder with any of {', '.join(_FILES)}. Name the --out folder "
                "of 'eegstore evaluate', 'detect' or 'spikes'."
            )
        for name in present:
            table = _read(folder / name).assign(kind=_FILES[name], source=folder.name)
            if strangers := sorted(set(table["patient"].unique()) - known):
                message = "%s names %d patient(s) that the store lacks, such as %r."
                log.warning(message, folder / name, len(strangers), strangers[0])
            tables.append(table)
    if not tables:
        return {}
    events = pd.concat(tables, ignore_index=True).astype(dict.fromkeys(_TEXTS, "category"))
    return {str(name): rows for name, rows in events.groupby("patient", observed=True)}


def read_searched(folders: Iterable[Location]) -> dict[str, set[str]]:
    """For each kind of event, the patients for whom to have none is a result."""
    searched: dict[str, set[str]] = defaultdict(set)
    for folder in folders:
        kind = _KIND_OF_COMMAND.get(command_of(folder) or "")
        listing = folder / ("channels.csv" if kind == SPIKE else "patients.csv")
        if kind and listing.stat() and (folder / _FILE_OF_KIND[kind]).stat():
            table = read_table(listing, ["patient"], ["status"])
            done = ~np.isin(table.text("status"), ["excluded", "failed"])
            searched[kind].update(table.text("patient")[done])
    return searched


def _read(source: Location) -> pd.DataFrame:
    table = read_table(
        source,
        ["patient"],
        ["recording", "channel", "outcome", "onset_s", "duration_s", "time"],
        synonyms={"onset_s": "offset_s", "time": ""},
        limit=limits.WINDOW_TABLE_BYTES,
    )
    if "time" not in table and not ("recording" in table and "onset_s" in table):
        raise InputError(
            f"{source} does not say where its events lie. It needs the columns recording and "
            "onset_s, or else time."
        )
    events = pd.DataFrame(
        {
            "patient": table.text("patient", required=True),
            **{name: table.text(name) for name in ("recording", "channel", "outcome")},
            **{name: table.numbers(name) for name in ("onset_s", "duration_s")},
        }
    )
    # A spreadsheet rewrites dates and drops their seconds, so they are only the last resort.
    by_clock = ((events["recording"] == "") | events["onset_s"].isna()).to_numpy()
    table.keep(by_clock)
    times = np.full(len(events), "NaT", "datetime64[us]")
    times[by_clock] = table.times("time")
    return events.assign(time=times)


class PatientEvents:
    """One patient's events along the timeline, in order."""

    def __init__(self, timeline: StayAxis, results: pd.DataFrame | None) -> None:
        self._timeline = timeline
        seizures = pd.DataFrame(timeline.seizures(), columns=["start", "stop", "recording"])
        table = seizures.astype({"start": float, "stop": float}).assign(kind=SEIZURE)
        if results is not None:
            table = pd.concat([table, _placed(results, timeline)], ignore_index=True)
        table = table.reindex(columns=["start", "stop", *_TEXTS[1:]]).dropna(subset="start")
        for name in _TEXTS[1:]:
            table[name] = table[name].astype(object).fillna("").astype("category")
        self._table = table.sort_values("start", kind="stable")
        n_given = len(timeline.patient.seizures) + (0 if results is None else len(results))
        self.n_unplaced = n_given - len(table)
        self.counts = {kind: int((table["kind"] == kind).sum()) for kind in KINDS}

    def marks(self, start: float, stop: float, n_columns: int) -> list[dict[str, Any]]:
        """Events in view. Those of one kind and outcome that start in one column become one."""
        shown = self._within(start, stop)
        column = ((shown["start"] - start) * n_columns // (stop - start)).rename("column")
        merged = shown.groupby(["kind", "outcome", column], observed=True).agg(
            start=("start", "min"),
            stop=("stop", "max"),
            recording=("recording", "first"),
            n=("start", "size"),
        )
        return _records(merged.reset_index().drop(columns="column").round(6))

    def on_page(self, start: float, stop: float) -> list[dict[str, Any]]:
        shown = self._within(start, stop)
        return _records(shown.sort_values("kind", key=lambda kind: kind == SPIKE).head(2000))

    def around(self, at: float, kinds: Iterable[str]) -> dict[str, Any]:
        """A stretch of the list, with the events just before and just after a moment."""
        table = self._table[self._table["kind"].isin(list(kinds))]
        earlier, later = np.searchsorted(table["start"], [at - _SAME_MOMENT_S, at + _SAME_MOMENT_S])
        first = max(0, min(earlier - _MOST_LISTED // 3, len(table) - _MOST_LISTED))

        def described(begin: int, end: int) -> list[dict[str, Any]]:
            return [
                {**row, "when": self._timeline.describe(row["start"], row["recording"] or None)}
                for row in _records(table.iloc[max(0, begin) : end])
            ]

        return {
            "total": len(table),
            "first": first,
            "listed": described(first, first + _MOST_LISTED),
            "previous": next(iter(described(earlier - 1, earlier)), None),
            "next": next(iter(described(later, later + 1)), None),
        }

    def _within(self, start: float, stop: float) -> pd.DataFrame:
        return self._table[(self._table["start"] <= stop) & (self._table["stop"] >= start)]


def _placed(results: pd.DataFrame, timeline: StayAxis) -> pd.DataFrame:
    """With `start` and `stop`: by recording and offset, else by the clock, else NaN."""
    recording = results["recording"].astype(object)
    start = recording.map(timeline.origins).astype(float) + results["onset_s"]
    # Past the end of a recording without a start lies another, unrelated one.
    lengths = recording.map({name: timeline.lengths[name] for name in timeline.undated})
    start = start.mask(results["onset_s"] > lengths.astype(float))
    by_clock = results["time"][start.isna()].dropna()
    spans = [timeline.place(Event(moment.to_pydatetime())) for moment in by_clock]
    named = recording.where(start.notna())
    start[by_clock.index] = np.array([span.start if span else np.nan for span in spans], float)
    stop = start + results["duration_s"].fillna(0).clip(lower=0)
    return results.assign(start=start, stop=stop, recording=named)


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return [{str(key): value for key, value in row.items()} for row in table.to_dict("records")]
