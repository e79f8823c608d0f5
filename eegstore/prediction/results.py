"""One patient's results as plain rows. docs/results.md describes every name."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from eegstore.cohort.case import Case
from eegstore.cohort.intervals import HOUR, MINUTE, SECOND, Intervals, Times
from eegstore.cohort.placement import clock_text
from eegstore.cohort.timeline import UNPLACED, Timeline
from eegstore.prediction import forecasts, leaks
from eegstore.prediction.alarms import Decisions, Scores
from eegstore.prediction.context import stages_of
from eegstore.prediction.forecasts import Forecast
from eegstore.prediction.moments import Moments
from eegstore.prediction.protocols import ProtocolRun
from eegstore.prediction.scoring import Row, alarm_scores, judged, rates, window_scores

Parts = dict[str, tuple[int, int]]
CLOCK_SCORES = [
    "sop_min",
    "sensitivity",
    "fpr_per_hour",
    "time_in_warning",
    "p_random",
    "p_surrogate",
    "above_chance",
    "window_auc",
    "brier_skill",
]
ZERO_RATE = "no false alarms, so p_random is 0"
MUCH_MASKED = "over half of the held-out interictal time is masked"
ALWAYS_WARNING = "false alarms cover over 90% of interictal time, which inflates the corrected rate"
_CURVE_THRESHOLDS = [number / 20 for number in range(1, 21)]
_TIMELINE_BINS = 1500


@dataclass
class PatientResult:
    row: Row  # for patients.csv
    tables: dict[str, list[Row]] = field(default_factory=dict)  # rows for the others, by name
    timeline: Row | None = None
    predictor: bytes | None = None


def excluded(case: Case, reason: str) -> PatientResult:
    seizures = _seizure_rows(case, {})
    row = {"status": "excluded", "reason": reason, "flags": case.flags, **_totals(case, seizures)}
    return PatientResult(row, {"seizures": seizures})


def evaluated(
    case: Case,
    parts: Parts,
    decisions: Decisions,
    threshold: float,
    forecast: Forecast | None,
    *,
    clock: ProtocolRun | None,
    seed: int,
    tuning: Decisions | None = None,
) -> PatientResult:
    """Score the held-out decisions, once."""
    held_out, scores = decisions.timeline, decisions.score(threshold)
    seizures = _seizure_rows(case, parts)
    scored = [case.placement.seizures.placed[index] for index in np.flatnonzero(held_out.evaluable)]
    for index in set(range(len(seizures))) - set(scored):
        if seizures[index]["part"] == "held_out" and seizures[index]["evaluable"]:
            reason = "less than half of its preictal period lies in held-out time"
            seizures[index] |= {"evaluable": False, "reason": reason}
    stages = stages_of(case, held_out)
    tests, outcomes = judged(Moments(decisions, scores), stages, seed, dated=case.placement.dated)
    for index, outcome in zip(scored, outcomes, strict=True):
        seizures[index] |= outcome

    row = {
        "status": "evaluated",
        **tests,
        **window_scores(decisions, forecast),
        **leaks.deployed_burden(decisions, threshold),
        **_totals(case, seizures),
        "flags": case.flags + _cautions(case.timeline, parts, decisions.sop, scores),
    }
    if clock is not None:
        rival = clock.held_out.score(clock.threshold)
        baseline = alarm_scores(Moments(clock.held_out, rival), seed)
        baseline |= window_scores(clock.held_out, clock.forecast)
        row |= {f"clock_{name}": baseline[name] for name in CLOCK_SCORES}
    places = case.decision_times(held_out.first + scores.windows)
    tables = {
        "seizures": seizures,
        "alarms": [at | {"outcome": o} for at, o in zip(places, scores.outcomes, strict=True)],
        "warning_curve": [rates(decisions, decisions.score(t)) for t in _CURVE_THRESHOLDS],
        "reliability": forecasts.reliability(decisions, forecast),
    }
    drawn = [decisions] if tuning is None else [tuning, decisions]
    return PatientResult(row, tables, _timeline(case, parts, drawn, scores, seizures))


def _cautions(timeline: Timeline, parts: Parts, sop: int, scores: Scores) -> list[str]:
    interictal = timeline.recorded.without(timeline.not_interictal(sop))
    hours = {part: interictal.between(*span).length / HOUR for part, span in parts.items()}
    hours.pop("baseline", None)  # it only scales the features
    hours["held_out"] = scores.interictal_hours
    raised = {
        f"under 1 h of interictal time in the {part.replace('_', '-')} part": time < 1
        for part, time in hours.items()
    }
    raised[ZERO_RATE] = scores.n_predicted > 0 and scores.fpr_per_hour == 0
    raised[ALWAYS_WARNING] = (
        scores.fpr_per_hour * scores.interictal_hours > 10 * scores.n_false_alarms
    )
    raised[MUCH_MASKED] = scores.masked_hours > scores.interictal_hours
    return [flag for flag, holds in raised.items() if holds]


def _totals(case: Case, seizures: list[Row]) -> Row:
    return {
        "n_evaluable": sum(seizure["evaluable"] for seizure in seizures),
        "recorded_hours": case.timeline.recorded.length / HOUR,
    }


def _seizure_rows(case: Case, parts: Parts) -> list[Row]:
    """In the order of `locate`."""
    placement = case.placement
    rows: list[Row] = [
        {"part": None, "evaluable": False, "reason": UNPLACED} for _ in placement.seizures.events
    ]
    for index, onset, reason in zip(
        placement.seizures.placed, case.timeline.onsets, case.timeline.reasons, strict=True
    ):
        part = next((name for name, (start, stop) in parts.items() if start <= onset < stop), None)
        rows[index] = {"part": part, "evaluable": not reason, "reason": reason}
    return rows


def _timeline(
    case: Case, parts: Parts, drawn: list[Decisions], scores: Scores, seizures: list[Row]
) -> Row:
    timeline, placement, held_out = case.timeline, case.placement, drawn[-1]
    first = int(timeline.starts[0])
    last = max(int(timeline.recorded.stops[-1]), *timeline.onsets[timeline.evaluable].tolist())
    origin = first if placement.dated else 0

    def seconds(times: Times) -> Any:
        return ((placement.end_to_end(times) - origin) / SECOND).round(3).tolist()

    def spans(time: Intervals) -> list[tuple[float, float]]:
        return list(zip(seconds(time.starts), seconds(time.stops), strict=True))

    ends = placement.end_to_end(np.concatenate([d.timeline.ends for d in drawn])) - origin
    size = max(MINUTE, round(timeline.step * max(1, len(ends) / _TIMELINE_BINS)))
    bins, firsts = np.unique(ends // size, return_index=True)
    power = np.maximum.reduceat(np.concatenate([d.firing_power for d in drawn]), firsts)
    lost = held_out.lost(scores.threshold)
    return {
        "origin": clock_text(first) if placement.dated else None,
        "sop_min": held_out.sop / MINUTE,
        "threshold": scores.threshold,
        "parts": {name: seconds(np.clip(span, first, last)) for name, span in parts.items()},
        "recorded": spans(timeline.recorded),
        "masked": spans(Intervals.union(lost.starts, lost.stops, bridging=size // 4)),
        "bin_s": size / SECOND,
        "time_s": (bins * size / SECOND).round(3).tolist(),
        "firing_power": power.clip(0, 1).round(3).tolist(),
        "seizures": [
            {
                "time_s": time_s,
                "evaluable": seizures[index]["evaluable"],
                "predicted": seizures[index].get("predicted"),
            }
            for index, time_s in zip(
                placement.seizures.placed, seconds(case.timeline.onsets), strict=True
            )
        ],
        "alarms": [
            {"time_s": time_s, "outcome": outcome}
            for time_s, outcome in zip(
                seconds(held_out.timeline.ends[scores.windows]), scores.outcomes, strict=True
            )
        ],
    }
