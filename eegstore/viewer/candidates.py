"""Detections and spikes in order of score, and what the reader has made of each."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.intervals import Intervals, Times, microseconds

DISCHARGE_S = 0.1  # peaks so soon after a first one are the same discharge, on other channels
CONFIRMED, REJECTED = "confirmed", "rejected"


class Ranking:
    """One folder's events of one kind. `best` has a row for each candidate, the likeliest first.

    A candidate is a detection, or all the spikes of one discharge. Scores of two folders cannot be
    compared, so they are never ranked together.
    """

    def __init__(self, events: pd.DataFrame, *, are_spikes: bool) -> None:
        self._are_spikes = are_spikes
        events = events.sort_values(["recording", "peak"], kind="stable")
        groups = _discharges(events) if are_spikes else np.arange(len(events))
        order = np.argsort(-events["score"].fillna(-np.inf).to_numpy(), kind="stable")
        ranks, _ = pd.factorize(groups[order])
        self._events = events.iloc[order].assign(rank=ranks)
        self.best = self._events.drop_duplicates("rank").assign(n=np.bincount(ranks))

    def rank_of(self, row: int | None) -> int | None:
        """Of the candidate that this row of the results belongs to."""
        if row is None or row not in self._events.index:
            return None
        return int(self._events["rank"][row])

    def members(self, rank: int) -> pd.DataFrame:
        return self._events[self._events["rank"] == rank]

    def verdicts(self, labels: pd.DataFrame) -> NDArray[Any]:
        """They follow from where marks and seizures lie, so they outlast a new search."""
        verdicts = np.full(len(self.best), "", object)
        if self._are_spikes:
            peaks, ranks = microseconds(self._events["peak"]), self._events["rank"].to_numpy()
            verdicts[ranks[_spans(labels, "spike").contains(peaks)]] = CONFIRMED
            denied = labels.loc[labels["outcome"] == "not_spike", "start"]
            verdicts[ranks[np.isin(microseconds(self._events["start"]), microseconds(denied))]] = (
                REJECTED
            )
        else:
            starts, stops = _edges(self.best)
            denied_share = _spans(labels, REJECTED).covered(starts, stops) / (stops - starts)
            verdicts[denied_share > 0.5] = REJECTED
            seizures = Intervals.union(*_edges(labels[labels["kind"] == "seizure"]))
            verdicts[seizures.touches(starts, stops)] = CONFIRMED
        return verdicts


def next_open(verdicts: NDArray[Any], rank: int | None) -> int | None:
    """The first undecided candidate after this one, or else the first that was passed over."""
    undecided: Sequence[int] = np.flatnonzero(verdicts == "").tolist()
    later = (other for other in undecided if rank is None or other > rank)
    return next(later, next((other for other in undecided if other != rank), None))


def _discharges(spikes: pd.DataFrame) -> NDArray[np.int64]:
    """Counted from each first peak, or a run of spikes would chain into one."""
    numbers = np.zeros(len(spikes), np.int64)
    peaks, recordings = spikes["peak"].tolist(), spikes["recording"].tolist()
    first = 0
    for index, (peak, recording) in enumerate(zip(peaks, recordings, strict=True)):
        if peak - peaks[first] > DISCHARGE_S or recording != recordings[first]:
            first = index
        numbers[index] = first
    return numbers


def _edges(events: pd.DataFrame) -> tuple[Times, Times]:
    starts = microseconds(events["start"].to_numpy(float))
    return starts, np.maximum(microseconds(events["stop"].to_numpy(float)), starts + 1)


def _spans(labels: pd.DataFrame, outcome: str) -> Intervals:
    return Intervals.union(*_edges(labels[labels["outcome"] == outcome]))
