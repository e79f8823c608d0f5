"""What a detector found in a recording, set against its seizures."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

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
    searched: Intervals
    detections: Spans  # the events; if the recording is scored, their reviewed parts
    # If it is scored: the ictal time that was searched, and for each seizure in it, its number,
    # whether it was detected, and the latency in seconds.
    reference: Spans | None = None
    seizures: list[tuple[int, bool, float]] = field(default_factory=list)
    scores: NDArray[np.float16] | None = None  # of each second from the recording's start


@dataclass(frozen=True)
class PatientFindings:
    recordings: list[RecordingFindings] = field(default_factory=list)
    reason: str = ""  # why nothing was searched
    failures: dict[str, str] = field(default_factory=dict)  # by recording
    notes: tuple[str, ...] = ()  # worded to follow "For these patients,"
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # the method's own, by name
    detector: dict[str, Any] | None = None

    @property
    def judged_any(self) -> bool:
        """False if all that was searched is flat or missing."""
        return any(own.scores is None or not np.isnan(own.scores).all() for own in self.recordings)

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
        if any(
            own.row.get("scored_hours", np.inf) < own.row["searched_hours"]
            for own in self.recordings
        ):
            cautions.append(
                "only reviewed time is scored, which flatters a detector whose events chose what "
                "was reviewed"
            )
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
    """Score the events against the seizures in the searched, reviewed time, but for a `doubt`."""
    recording, detections = labels.recording, spans_of(events)
    scored = searched.common(labels.annotated)
    doubt = doubt or ("" if scored.length else NOT_ANNOTATED)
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
        return RecordingFindings(row, events, searched, detections)
    duration_s = float(recording.duration_s)
    reference = _spans(labels.ictal.common(scored))
    # Each event is cut to the reviewed time, and one that lies wholly outside it is not scored.
    reviewed = _overlapping(detections, _spans(scored))
    unreviewed = searched.without(scored)
    judged = _spans(_intervals(detections).without(unreviewed)) if unreviewed.length else detections
    counted = [scoring.whole_seconds(spans, duration_s) for spans in (reference, judged)]
    score = scoring.score_events(counted[0], counted[1], duration_s)
    row |= {"scored_hours": scored.length / HOUR, **score.counts}
    row |= scoring.score_samples(counted[0], counted[1], duration_s)
    # SzCORE's merging and tolerance excuse events that touch no seizure. They are not true.
    true = _overlapping(detections, reference)
    excused = _overlapping(detections, score.detections[~score.false])
    events["outcome"] = np.select(
        [~reviewed, true, excused],
        ["unscored", "true_detection", "outside_seizure"],
        "false_detection",
    )
    outside = reviewed & ~true
    outside_s = scored.covered(*microseconds(detections[outside]).T).sum() / SECOND
    row |= dict(zip(scoring.OUTSIDE_COUNTS, (int(outside.sum()), outside_s), strict=True))
    seizures = []
    for mark in labels.seizures:
        own = np.array([[mark.start, mark.stop()]]) / SECOND
        if _overlapping(own, reference)[0]:
            near = judged[_overlapping(judged, own + scoring.TOLERANCE_S), 0]
            # If the onset itself was not recorded, the wait says nothing of the detector.
            timed = len(near) and searched.contains(np.array([mark.start]))[0]
            if _overlapping(own, score.seizures)[0]:
                detected = bool(_overlapping(own, score.seizures[score.detected])[0])
            else:  # it is too brief for SzCORE's whole seconds
                detected = bool(len(near))
            wait_s = near[0] - own[0, 0] if timed and detected else np.nan
            seizures.append((mark.number, detected, wait_s))
    return RecordingFindings(row, events, searched, judged, reference, seizures)


def spans_of(events: pd.DataFrame) -> Spans:
    onsets = events["onset_s"].to_numpy(float)
    return np.column_stack([onsets, onsets + events["duration_s"].to_numpy(float)]).round(6)


def _overlapping(spans: Spans, others: Spans) -> Flags:
    return _intervals(others).touches(*microseconds(spans).T)


def _intervals(spans: Spans) -> Intervals:
    return Intervals.union(*microseconds(spans).T)


def _spans(intervals: Intervals) -> Spans:
    return np.column_stack([intervals.starts, intervals.stops]) / SECOND
