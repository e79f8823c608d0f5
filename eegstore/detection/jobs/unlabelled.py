"""What a worker does for the label-free detector, and for plain line length beside any method."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import SECOND, Intervals
from eegstore.detection import events, label_free, rhythms
from eegstore.detection.epochs import Singles
from eegstore.detection.findings import PatientFindings, RecordingFindings, assess
from eegstore.detection.jobs.blocks import StoredWindows, stored_windows
from eegstore.detection.jobs.past import TOO_SHORT, Past
from eegstore.detection.label_free import N_LEVELS, PLAIN_LINE_LENGTH, Rule
from eegstore.detection.labels import RecordingLabels, labels_of
from eegstore.detection.settings import LabelFreeSearch
from eegstore.store.catalog import Catalog


class Scope(NamedTuple):
    """What a method has searched of a recording, and why that is not scored."""

    searched: Intervals
    doubt: str


def find_seizures(
    catalog: Catalog, patient: str, search: LabelFreeSearch
) -> tuple[PatientFindings, PatientFindings]:
    """By the label-free rule, and by line length."""
    rules = replace(label_free.LABEL_FREE, threshold=search.threshold), PLAIN_LINE_LENGTH
    ours, plain = _search(catalog, patient, search, rules, None)
    return ours, plain


def by_line_length(
    catalog: Catalog, patient: str, search: LabelFreeSearch, scopes: Mapping[str, Scope]
) -> PatientFindings:
    """In the time that another method has searched, as far as there is a background."""
    return _search(catalog, patient, search, [PLAIN_LINE_LENGTH], scopes)[0]


def _search(
    catalog: Catalog,
    patient: str,
    search: LabelFreeSearch,
    rules: Sequence[Rule],
    scopes: Mapping[str, Scope] | None,
) -> list[PatientFindings]:
    every, past, n_short = labels_of(catalog.patient(patient)), Past(), 0
    found: list[list[RecordingFindings]] = [[] for _ in rules]
    for stored in stored_windows(catalog, patient, rhythms.FEATURE_SET):
        labels = every[stored.recording.name]
        scans = [_Scan(rule, stored, search) for rule in rules]
        for run in stored.runs():
            row = run.start
            for scores in label_free.sustained(_blocks(stored, labels, run, past), rules):
                rows = slice(row, row := row + len(scores[0]))
                for scan, own in zip(scans, scores, strict=True):
                    scan.add(rows, own)
        scope = Scope(past.ready(labels), labels.doubt)
        if scopes is not None:
            if (theirs := scopes.get(stored.recording.name)) is None:
                continue
            scope = Scope(scope.searched.common(theirs.searched), theirs.doubt)
        if not scope.searched.length:
            n_short += 1
            continue
        for findings, scan in zip(found, scans, strict=True):
            findings.append(scan.findings(labels, scope))
    if not found[0]:
        return [PatientFindings(reason=TOO_SHORT if n_short else "") for _ in rules]
    notes = (f"some recordings were not searched: {TOO_SHORT}",) if n_short else ()
    return [PatientFindings(own, notes=notes) for own in found]


def _blocks(
    stored: StoredWindows, labels: RecordingLabels, run: range, past: Past
) -> Iterator[tuple[Singles, Singles]]:
    for rows, values in stored.blocks(run.start, run.stop):
        yield values, past.levels(stored, labels, rows, values[..., :N_LEVELS])


class _Scan:
    """One rule's scores in one recording."""

    def __init__(self, rule: Rule, stored: StoredWindows, search: LabelFreeSearch) -> None:
        self._rule, self._stored, self._search = rule, stored, search
        grid = stored.unit.grid
        self._step = round(grid.step_s * SECOND)
        self._margin = round((grid.window_s - grid.step_s) / 2 * SECOND)
        self._scores = np.full(len(stored.starts), np.nan, np.float32)
        self._raised: list[pd.DataFrame] = []

    def add(self, rows: slice, scores: Singles) -> None:
        self._scores[rows] = overall = label_free.spread(scores, self._search.min_channels)
        starts = self._stored.starts[rows] + self._margin  # a window stands for its middle
        self._raised.append(self._rule.raised(starts, scores, overall))

    def findings(self, labels: RecordingLabels, scope: Scope) -> RecordingFindings:
        stored, raised = self._stored, pd.concat(self._raised)
        inside = scope.searched.contains(raised["start"].to_numpy())
        found = self._rule.events(
            raised[inside], self._step, stored.channels, scope.searched, self._search.min_duration_s
        )
        silent = np.isnan(self._scores) & scope.searched.contains(stored.starts)
        silent_hours = np.count_nonzero(silent) * stored.unit.grid.step_s / 3600
        findings = assess(labels, found, *scope, no_signal_hours=silent_hours)
        if self._rule is PLAIN_LINE_LENGTH:  # only its totals are reported
            return findings
        seconds = events.by_second(
            stored.starts + self._margin, self._step, self._scores, labels.end
        )
        return replace(findings, scores=seconds)
