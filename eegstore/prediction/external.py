"""Score the output of somebody else's model as eegstore scores its own."""

import numpy as np

from eegstore.cohort.case import Case
from eegstore.cohort.intervals import NEVER
from eegstore.cohort.timeline import LEFT_OUT, PREICTAL, Timeline
from eegstore.prediction import results
from eegstore.prediction.alarms import Decisions
from eegstore.prediction.clock import clock_baseline
from eegstore.prediction.forecasts import Floats, Forecast
from eegstore.prediction.results import PatientResult

NO_ORDER = (
    "The start times of the recordings are unknown. If their names give their order, say so with "
    "--order name."
)


def score_case(
    case: Case, scores: Floats, *, start: int | None, cutoff: float, probabilities: bool, seed: int
) -> PatientResult:
    """`scores` has one value for each of the case's windows; `start` begins the held-out time.

    The protocol has one SOP and one threshold. The time before `start` trains the clock baseline
    and gives the base rate for Brier skill.
    """
    timeline = case.timeline
    (sop,), (threshold,) = timeline.protocol.sops, timeline.protocol.thresholds
    cut = -NEVER if start is None else start
    earlier, held_out = timeline.between(-NEVER, cut), timeline.between(cut, NEVER)
    if not len(timeline) and len(case.windows):
        return results.excluded(case, NO_ORDER)
    if not len(held_out):
        when = " in held-out time" if len(timeline) else ""
        return results.excluded(case, f"The table has no predictions for it{when}.")
    if not held_out.evaluable.any():
        reason = (
            "It has no evaluable seizure in held-out time. seizures.csv says why for each; a "
            "shorter SOP or SPH, or an earlier start, can change that."
        )
        return results.excluded(case, reason if len(timeline.onsets) else "It has no seizures.")

    parts = {"held_out": (cut, NEVER)}
    decisions = Decisions(held_out, scores[case.rows[held_out.rows]], sop, cutoff)
    clock = None
    if len(earlier):
        parts = {"training": (-NEVER, cut), **parts}
        clock = clock_baseline(timeline, parts, decisions, seed) if case.placement.dated else None
    forecast = None
    if probabilities:
        base_rate = _prevalence(earlier, sop) or _prevalence(held_out, sop)
        forecast = Forecast(decisions.scores, np.full(len(held_out), base_rate))
    return results.evaluated(case, parts, decisions, threshold, forecast, clock=clock, seed=seed)


def _prevalence(timeline: Timeline, sop: int) -> float:
    labels = timeline.labels(sop)
    return int((labels == PREICTAL).sum()) / max(1, int((labels != LEFT_OUT).sum()))
