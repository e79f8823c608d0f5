"""The protocols within a patient: train, choose the SOP and threshold, and decide."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eegstore.cohort.intervals import NEVER
from eegstore.cohort.timeline import LEFT_OUT, NotEvaluableError, Timeline
from eegstore.prediction.alarms import Decisions, Scores
from eegstore.prediction.forecasts import Floats, Forecast, at_prevalence
from eegstore.prediction.predictor import Learner, Predictor, score_windows
from eegstore.prediction.values import WindowValues

_NOTHING_TO_LEARN = (
    "Its training part lacks usable preictal or other windows, or none of their values varies. "
    "More training_seizures, a longer sop_min, or less masking could include it."
)


class Candidate(NamedTuple):
    decisions: Decisions
    scores: Scores

    def rank(self) -> tuple[float, ...]:
        scores = self.scores
        rates = scores.sensitivity, scores.fpr_per_hour, scores.time_in_warning
        return rank_of(*rates, self.decisions.sop, scores.threshold)


def rank_of(
    sensitivity: float, fpr_per_hour: float, time_in_warning: float, sop: float, threshold: float
) -> tuple[float, ...]:
    """Least is best: distance from perfect, time in warning, SOP, and a low threshold."""
    rate, warning = np.nan_to_num([fpr_per_hour, time_in_warning])
    return round(math.hypot(rate, 1 - sensitivity), 12), warning, sop, -threshold


@dataclass(frozen=True)
class ProtocolRun:
    """What a protocol came to."""

    parts: dict[str, tuple[int, int]]
    candidates: list[Candidate]
    threshold: float
    held_out: Decisions
    forecast: Forecast | None
    predictor: Predictor  # in walk-forward, the last
    seen_until: int  # no later data shaped that predictor

    @property
    def chosen(self) -> Candidate | None:
        return min(self.candidates, key=Candidate.rank, default=None)


def run_protocol(
    timeline: Timeline, parts: dict[str, tuple[int, int]], learner: Learner
) -> ProtocolRun:
    protocol, training = timeline.protocol, timeline.between(*parts["training"])
    fitted: dict[int, Predictor] = {}
    if "tuning" in parts:
        tried = learner.fit([training.labels(sop) for sop in protocol.sops])
        fitted = {sop: p for sop, p in zip(protocol.sops, tried, strict=True) if p}
        tuning = timeline.between(*parts["tuning"])
        scores = score_windows(list(fitted.values()), learner.values, tuning.rows)
        trials = [Decisions(tuning, s, sop) for sop, s in zip(fitted, scores, strict=True)]
    else:
        trials = _leaving_one_out(training, learner) if protocol.has_choice else []
    candidates = [Candidate(d, d.score(t)) for d in trials for t in protocol.thresholds]
    sop, threshold = protocol.sops[0], protocol.thresholds[0]
    if candidates:
        best = min(candidates, key=Candidate.rank)
        sop, threshold = best.decisions.sop, best.scores.threshold
    elif protocol.has_choice:
        raise NotEvaluableError(_NOTHING_TO_LEARN)

    def fit_until(cut: int) -> Predictor:
        (predictor,) = learner.fit([timeline.between(-NEVER, cut).labels(sop)])
        if predictor is None:
            raise NotEvaluableError(_NOTHING_TO_LEARN)
        return predictor

    start = parts["held_out"][0]
    if protocol.name == "walk_forward":
        predictors = {cut: fit_until(cut) for cut in timeline.cuts if cut >= start}
    else:
        predictors = {start: fitted.get(sop) or fit_until(parts["training"][1])}
    held_out = timeline.between(start, NEVER)
    scores, forecast = decide(held_out, predictors, learner.values)
    decisions, last = Decisions(held_out, scores, sop), max(predictors)
    return ProtocolRun(parts, candidates, threshold, decisions, forecast, predictors[last], last)


def _leaving_one_out(training: Timeline, learner: Learner) -> list[Decisions]:
    """For each SOP, decisions on each seizure's stretch by a predictor trained on the others."""
    edges = training.starts.searchsorted([-NEVER, *training.cuts[:-1], NEVER]).tolist()
    folds, sops = [slice(*edge) for edge in pairwise(edges)], training.protocol.sops
    scores: dict[int, list[Floats]] = {sop: [] for sop in sops}
    for fold in folds:
        label_sets = [training.labels(sop) for sop in sops]
        for labels in label_sets:
            labels[fold] = LEFT_OUT
        fitted = {sop: p for sop, p in zip(sops, learner.fit(label_sets), strict=True) if p}
        found = score_windows(list(fitted.values()), learner.values, fold)
        for sop, row in zip(fitted, found, strict=True):
            scores[sop].append(row)
    whole = {sop: rows for sop, rows in scores.items() if len(rows) == len(folds)}
    return [Decisions(training, np.concatenate(rows), sop) for sop, rows in whole.items()]


def decide(
    held_out: Timeline, predictors: dict[int, Predictor], values: WindowValues
) -> tuple[Floats, Forecast | None]:
    """Each predictor decides from its own cut until the next one's."""
    edges = held_out.starts.searchsorted([*predictors, NEVER]).tolist()
    scores, probability, reference = np.empty((3, len(held_out)))
    for predictor, (first, stop) in zip(predictors.values(), pairwise(edges), strict=True):
        rows = slice(held_out.first + first, held_out.first + stop)
        scores[first:stop] = score_windows([predictor], values, rows)[0]
        probability[first:stop] = at_prevalence(scores[first:stop], predictor.prevalence)
        reference[first:stop] = predictor.prevalence
    return scores, Forecast(probability, reference) if predictor.model.probabilistic else None
