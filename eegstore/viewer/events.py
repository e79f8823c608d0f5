"""One patient's seizures, results and marks, along the axis of the stay."""

from collections.abc import Iterable, Sequence
from copy import copy
from typing import Any, Self

import numpy as np
import pandas as pd

from eegstore.cohort.axis import StayAxis
from eegstore.cohort.intervals import microseconds
from eegstore.cohort.patient import Event
from eegstore.errors import InputError
from eegstore.viewer.candidates import Ranking, next_open
from eegstore.viewer.marks import ReviewMark
from eegstore.viewer.results import DETECTION, SPIKE, TEXTS

SEIZURE, MARK, REVIEWED = "seizure", "mark", "reviewed"
KINDS = (SEIZURE, "alarm", DETECTION, SPIKE, MARK, REVIEWED)
_LANE_OF_MARK = {"seizure": SEIZURE, "reviewed": REVIEWED, "rejected": REVIEWED}
_COLUMNS = ["start", "stop", "peak", "score", "row", "mark", *TEXTS[1:]]
_MOST_LISTED = 150
_SAME_MOMENT_S = 1e-3
Record = dict[str, Any]


class PatientEvents:
    """A result is known by its `row`, and a mark's event carries the `mark` itself."""

    def __init__(self, timeline: StayAxis, results: pd.DataFrame | None) -> None:
        self._timeline = timeline
        seizures = pd.DataFrame(timeline.seizures(), columns=["start", "stop", "recording"])
        self._labels = _in_order(seizures.assign(kind=SEIZURE))
        self._results = _in_order(pd.DataFrame() if results is None else _placed(results, timeline))
        n_given = len(timeline.patient.seizures) + (0 if results is None else len(results))
        self.n_unplaced = n_given - len(self._labels) - len(self._results)
        self._marks: list[ReviewMark] = []
        self._rankings: dict[str, Ranking] = {}

    def with_marks(self, marks: Sequence[ReviewMark]) -> Self:
        joined, rows = copy(self), []
        for index, mark in enumerate(marks):
            event = Event(None, mark.recording, mark.onset, mark.stop - mark.onset)
            if span := self._timeline.place(event):
                kind = _LANE_OF_MARK.get(mark.kind, MARK)
                rows.append((*span, kind, mark.kind, mark.channel, index))
        columns = ["start", "stop", "recording", "kind", "outcome", "channel", "mark"]
        placed = pd.DataFrame(rows, columns=columns)
        # Once ingested, a marked seizure is in the store too.
        marked = microseconds(placed.loc[placed["kind"] == SEIZURE, "start"].to_numpy(float))
        stored = self._labels[~np.isin(microseconds(self._labels["start"]), marked)]
        joined._labels, joined._marks = _joined([stored, _in_order(placed)]), list(marks)
        joined.n_unplaced += len(marks) - len(rows)
        return joined

    @property
    def counts(self) -> dict[str, int]:
        tables = self._labels, self._results
        return {kind: sum(int((t["kind"] == kind).sum()) for t in tables) for kind in KINDS}

    @property
    def queues(self) -> list[str]:
        """What can be stepped through by score, each as "kind:folder"."""
        pairs = self._results[["kind", "source"]].drop_duplicates().itertuples(index=False)
        return sorted(f"{kind}:{source}" for kind, source in pairs if kind in (DETECTION, SPIKE))

    def marks(self, start: float, stop: float, n_columns: int, without: str = "") -> list[Record]:
        """Events in view. Those of one kind and outcome that start in one column become one."""
        results = self._results[self._results["kind"] != without] if without else self._results
        shown = _joined(_overlapping(table, start, stop) for table in (self._labels, results))
        column = ((shown["start"] - start) * n_columns // (stop - start)).rename("column")
        merged = shown.groupby(["kind", "outcome", column], observed=True).agg(
            start=("start", "min"),
            stop=("stop", "max"),
            recording=("recording", "first"),
            row=("row", "first"),
            n=("start", "size"),
        )
        return self._records(merged.reset_index().drop(columns="column").round(6))

    def on_page(self, start: float, stop: float) -> list[Record]:
        shown = _joined(_overlapping(t, start, stop) for t in (self._labels, self._results))
        # A stretch that only borders on the page would put its tag on it, such as "reviewed".
        inside = (shown["stop"] > start + _SAME_MOMENT_S) & (shown["start"] < stop - _SAME_MOMENT_S)
        shown = shown[inside | ((shown["start"] >= start) & (shown["stop"] <= stop))]
        return self._records(shown.sort_values("kind", key=lambda kind: kind == SPIKE).head(2000))

    def around(self, at: float, kinds: Sequence[str]) -> Record:
        """A stretch of the list, with the events just before and just after a moment."""
        table = _joined(t[t["kind"].isin(kinds)] for t in (self._labels, self._results))
        earlier, later = np.searchsorted(table["start"], [at - _SAME_MOMENT_S, at + _SAME_MOMENT_S])
        return self._listing(table, earlier - 1, later)

    def by_score(self, queue: str, row: int | None) -> Record:
        """The same, around the candidate that holds this row, or else from the first undecided."""
        ranking = self._ranking(queue)
        verdicts, rank = ranking.verdicts(self._labels), ranking.rank_of(row)
        table, undecided = ranking.best.assign(verdict=verdicts), next_open(verdicts, rank)
        neighbours = (-1, undecided or 0) if rank is None else (rank - 1, rank + 1)
        return self._listing(table, *neighbours) | {
            "n_open": int((verdicts == "").sum()),
            "next_open": None if undecided is None else self._described(table, undecided)[0],
        }

    def candidate(self, row: int) -> Record | None:
        """With its `members`, which a verdict marks, and the seizure `mark` that it overlaps."""
        if row not in self._results.index or self._results["kind"][row] not in (DETECTION, SPIKE):
            return None
        ranking = self._ranking(f"{self._results['kind'][row]}:{self._results['source'][row]}")
        rank = ranking.rank_of(row) or 0
        verdict, (found,) = (
            ranking.verdicts(self._labels)[rank],
            self._described(ranking.best, rank),
        )
        members = []
        for event in self._records(ranking.members(rank)):
            name = event["recording"] or str(self._timeline.nearest(event["start"]).recording)
            onset, end = (event[edge] - self._timeline.origins[name] for edge in ("start", "stop"))
            members.append(
                {"recording": name, "onset": onset, "end": end, "channel": event["channel"]}
            )
        near = self._records(_overlapping(self._labels, found["start"], found["stop"]))
        seizures = [e["mark"] for e in near if e["kind"] == SEIZURE and found["kind"] == DETECTION]
        mark = next(filter(None, seizures), None)
        return found | {"verdict": verdict, "members": members, "mark": mark}

    def _ranking(self, queue: str) -> Ranking:
        if queue not in self._rankings:
            kind, _, source = queue.partition(":")
            own = self._results[
                (self._results["kind"] == kind) & (self._results["source"] == source)
            ]
            if own.empty:
                raise InputError(f"This patient has no events of the kind {queue!r}.")
            self._rankings[queue] = Ranking(own, are_spikes=kind == SPIKE)
        return self._rankings[queue]

    def _listing(self, table: pd.DataFrame, previous: int, following: int) -> Record:
        first = max(0, min(previous + 1 - _MOST_LISTED // 3, len(table) - _MOST_LISTED))
        return {
            "total": len(table),
            "first": first,
            "listed": self._described(table, first, _MOST_LISTED),
            "previous": next(iter(self._described(table, previous)), None),
            "next": next(iter(self._described(table, following)), None),
        }

    def _described(self, table: pd.DataFrame, first: int, count: int = 1) -> list[Record]:
        return [
            {**row, "when": self._timeline.describe(row["start"], row["recording"] or None)}
            for row in self._records(table.iloc[max(0, first) : first + count])
        ]

    def _records(self, table: pd.DataFrame) -> list[Record]:
        records = [{str(key): cell for key, cell in r.items()} for r in table.to_dict("records")]
        for record in records:
            index = record.get("mark", np.nan)
            record["mark"] = None if np.isnan(index) else self._marks[int(index)].model_dump()
        return records


def _in_order(events: pd.DataFrame) -> pd.DataFrame:
    table = events.reindex(columns=_COLUMNS).dropna(subset="start")
    for name in _COLUMNS:
        if name in TEXTS:
            table[name] = table[name].astype(object).fillna("").astype("category")
        else:
            table[name] = table[name].astype(float)
    return table.sort_values("start", kind="stable")


def _joined(tables: Iterable[pd.DataFrame]) -> pd.DataFrame:
    every = list(tables)
    filled = [table for table in every if len(table)] or every[:1]
    if len(filled) == 1:
        return filled[0]
    return pd.concat(filled, ignore_index=True).sort_values("start", kind="stable")


def _overlapping(table: pd.DataFrame, start: float, stop: float) -> pd.DataFrame:
    return table[(table["start"] <= stop) & (table["stop"] >= start)]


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
    length = results["duration_s"].fillna(0).clip(lower=0)
    peak = start + (results["peak_s"] - results["onset_s"]).fillna(length / 2)
    return results.assign(
        start=start, stop=start + length, peak=peak, recording=named, row=results.index
    )
