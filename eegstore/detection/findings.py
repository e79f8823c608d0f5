"""What a detector found in a recording, set against its seizures."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from eegstore.cohort.intervals import HOUR, SECOND, Flags, Intervals, microseconds
from eegstore.detection import scoring
from eegstore.detection.labels import NOT_ANNOTATED, RecordingLabels
from eegstore.detection.scoring import Spans

_MOST_WITHOUT_SIGNAL = 0.1


@dataclass(frozen=True)
class RecordingFindings:
    """Of one recording."""

    row: dict[str, Any]  # of recordings.csv
    events: pd.DataFrame
    # If it is scored: the ictal time that was searched, and for each seizure in it, its number,
    # whether it was detected, and the latency in seconds.
    reference: Spans | None = None
    seizures: list[tuple[int, bool, float]] = field(default_factory=list)


@dataclass(frozen=True)
class PatientFindings:
    recordings: list[RecordingFindings] = field(default_factory=list)
    reason: str = ""  # why nothing was searched
    failures: dict[str, str] = field(default_factory=dict)  # by recording
    notes: tuple[str, ...] = ()  # worded to follow "For these patients,"
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # the method's own, by name
    detector: dict[str, Any] | None = None

    def cautions(self) -> list[str]:
        """The `notes`, and what else a reader of the scores has to know."""

        def total(*columns: str) -> float:
            return float(sum(own.row.get(name, 0) for own in self.recordings for name in columns))

        cautions = list(self.notes)
        if self.reason:
            cautions.append(f"nothing was searched: {self.reason}")
        doubts = {own.row["unscored_because"] for own in self.recordings}
        if doubts != {NOT_ANNOTATED}:  # then no score is given, and none can mislead
            cautions += [f"a recording is not scored: {why}" for why in sorted(doubts - {""})]
        if total("no_signal_hours") > _MOST_WITHOUT_SIGNAL * total("searched_hours"):
            cautions.append(
                f"over {_MOST_WITHOUT_SIGNAL:.0%} of the time is flat or missing on every channel; "
                "it counts as searched, with nothing found"
            )
        if 2 * total("epochs_undecided") > total(*scoring.EPOCH_COUNTS):
            cautions.append("most epochs are undecided, so the detector has learnt little")
        return cautions


def assess(
    labels: RecordingLabels, events: pd.DataFrame, searched: Intervals, doubt: str, **counts: float
) -> RecordingFindings:
    """Score the events against the seizures in the searched time, unless there is a `doubt`."""
    recording, detections = labels.recording, spans_of(events)
    start = np.datetime64(recording.start or "NaT", "us")
    times = start + microseconds(detections[:, 0]).astype("timedelta64[us]")
    events = events.assign(time=times, outcome="unscored")
    row = {
        "recording": recording.name,
        "start": recording.start,
        "duration_s": float(recording.duration_s),
        "searched_from_s": searched.starts[0] / SECOND,
        "searched_hours": searched.length / HOUR,
        "n_events": len(events),
        "flagged_hours": events["duration_s"].sum() / 3600,
        "unscored_because": doubt,
        **counts,
    }
    if doubt:
        return RecordingFindings(row, events)
    ictal = labels.ictal.without(labels.recorded.without(searched))
    reference = np.column_stack([ictal.starts, ictal.stops]) / SECOND
    duration_s = float(recording.duration_s)
    score = scoring.score_events(reference, detections, duration_s)
    row |= {"scored_hours": row["searched_hours"], **score.counts}
    row |= scoring.score_samples(reference, detections, duration_s)
    true = _overlapping(detections, score.detections[~score.false])
    events["outcome"] = np.where(true, "true_detection", "false_detection")
    seizures = []
    for mark in labels.seizures:
        own = np.array([[mark.start, mark.stop()]]) / SECOND
        if _overlapping(own, reference)[0]:
            near = detections[_overlapping(detections, own + scoring.TOLERANCE_S), 0]
            # If the onset itself was not recorded, the wait says nothing of the detector.
            timed = len(near) and searched.contains(np.array([mark.start]))[0]
            detected = bool(_overlapping(own, score.seizures[score.detected])[0])
            seizures.append((mark.number, detected, near[0] - own[0, 0] if timed else np.nan))
    return RecordingFindings(row, events, reference, seizures)


def spans_of(events: pd.DataFrame) -> Spans:
    onsets = events["onset_s"].to_numpy(float)
    return np.column_stack([onsets, onsets + events["duration_s"].to_numpy(float)]).round(6)


def _overlapping(spans: Spans, others: Spans) -> Flags:
    return Intervals.union(*microseconds(others).T).touches(*microseconds(spans).T)
