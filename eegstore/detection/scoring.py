"""Event and sample scoring of one recording by the SzCORE rules (Dan et al.), and epoch scoring.

Spans are (event, 2) arrays of start and end in seconds, in order and not overlapping. Counts are
kept apart from rates, so that they can be summed over a patient's recordings first.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.intervals import Flags, Intervals, Times
from eegstore.detection.detector import ICTAL, NON_SEIZURE, UNDECIDED
from eegstore.detection.examples import LEFT_OUT, SEIZURE

Spans = NDArray[np.float64]
TOLERANCE_S = np.array([-30.0, 60.0])  # around a seizure
_MERGE_UNDER_S = 90
_LONGEST_S = 300
_EVENT_RATE, _SAMPLE_RATE = 10, 1  # Hz
EVENT_COUNTS = ("n_seizures", "n_detected", "n_false_detections")
SAMPLE_COUNTS = ("seizure_s", "detected_s", "false_s")
OUTSIDE_COUNTS = ("n_events_outside", "outside_s")
EPOCH_COUNTS = ("epochs_tp", "epochs_fn", "epochs_tn", "epochs_fp", "epochs_undecided")


@dataclass(frozen=True)
class EventScore:
    """Seizures and detections as they are counted: merged, and cut where they are long."""

    seizures: Spans
    detected: Flags
    detections: Spans
    false: Flags

    @property
    def counts(self) -> dict[str, int]:
        counts = len(self.seizures), int(self.detected.sum()), int(self.false.sum())
        return dict(zip(EVENT_COUNTS, counts, strict=True))


def as_written(spans: Spans) -> Spans:
    """Onset and duration, to the hundredths of a second that an SzCORE file holds."""
    pairs = [(round(onset, 2), round(end - onset, 2)) for onset, end in spans.tolist()]
    return np.array(pairs, float).reshape(-1, 2)


def whole_seconds(spans: Spans, duration_s: float) -> Spans:
    """The spans as `szcore-evaluation` scores them: it cuts the fractions off a file's times."""
    edges = np.minimum(as_written(spans).cumsum(axis=1), round(duration_s, 2)).astype(np.int64)
    kept = Intervals.union(*edges.T)
    return np.column_stack([kept.starts, kept.stops]).astype(float)


def score_events(seizures: Spans, detections: Spans, duration_s: float) -> EventScore:
    seizures, detections = _as_counted(seizures), _as_counted(detections)
    widened = _on_grid(seizures + TOLERANCE_S, duration_s, _EVENT_RATE)
    flagged = _on_grid(detections, duration_s, _EVENT_RATE)
    detected = Intervals.union(*flagged).covered(*widened) > 0
    false = Intervals.union(*widened[:, detected]).covered(*flagged) == 0
    return EventScore(seizures, detected, detections, false)


def score_samples(seizures: Spans, detections: Spans, duration_s: float) -> dict[str, int]:
    """`SAMPLE_COUNTS`: whole seconds in seizures, detected in them, and detected outside them."""
    ictal, flagged = (
        Intervals.union(*_on_grid(spans, duration_s, _SAMPLE_RATE))
        for spans in (seizures, detections)
    )
    both = ictal.shared(flagged)
    return dict(zip(SAMPLE_COUNTS, (ictal.length, both, flagged.length - both), strict=True))


def score_epochs(classes: NDArray[np.int8], decisions: NDArray[np.int8]) -> NDArray[np.int64]:
    """`EPOCH_COUNTS`. Artefacts are negatives, and an epoch without signal does not count."""
    positive, negative = classes == SEIZURE, (classes != SEIZURE) & (classes != LEFT_OUT)
    yes, no = decisions == ICTAL, decisions == NON_SEIZURE
    undecided = (positive | negative) & (decisions == UNDECIDED)
    cells = positive & yes, positive & no, negative & no, negative & yes, undecided
    return np.array([np.count_nonzero(cell) for cell in cells])


def rates(counts: pd.DataFrame) -> pd.DataFrame:
    """The scores of each row of counts and `scored_hours`; NaN where a denominator is zero."""
    counts = counts.reindex(columns=["scored_hours", *EVENT_COUNTS, *SAMPLE_COUNTS, *EPOCH_COUNTS])
    scores: dict[str, Any] = {}
    for prefix, names in (("", EVENT_COUNTS), ("sample_", SAMPLE_COUNTS)):
        true, hits, false = (counts[name] for name in names)
        scores[f"{prefix}sensitivity"] = hits / true
        scores[f"{prefix}precision"] = hits / (hits + false)
        scores[f"{prefix}f1"] = 2 * hits / (true + hits + false)
    scores["false_per_day"] = 24 * counts["n_false_detections"] / counts["scored_hours"]
    tp, fn, tn, fp, undecided = (counts[name] for name in EPOCH_COUNTS)
    total = tp + fn + tn + fp + undecided
    scores["epoch_correct"], scores["epoch_undecided"] = (tp + tn) / total, undecided / total
    scores["epoch_sensitivity"], scores["epoch_specificity"] = tp / (tp + fn), tn / (tn + fp)
    scores["epoch_balanced_accuracy"] = (tp / (tp + fn) + tn / (tn + fp)) / 2
    return pd.DataFrame(scores, dtype=float)


def _as_counted(spans: Spans) -> Spans:
    merged: list[list[float]] = []
    for start, end in spans.tolist():
        if merged and start - merged[-1][1] < _MERGE_UNDER_S:
            merged[-1][1] = end
        else:
            merged.append([start, end])
    pieces = []
    for start, end in merged:
        while end - start > _LONGEST_S:
            pieces.append((start, start := start + _LONGEST_S))
        pieces.append((start, end))
    return np.array(pieces, float).reshape(-1, 2)


def _on_grid(spans: Spans, duration_s: float, rate: int) -> Times:
    """(2, event): the first sample of each, and the one after its last."""
    return np.asarray(np.rint(np.clip(spans, 0, duration_s) * rate), np.int64).T
