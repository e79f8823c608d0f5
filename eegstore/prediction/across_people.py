"""The patient-independent protocol: train on other people, and test on one.

Each timeline is read three times, whatever the size of the cohort: for a sample to learn from,
to try the SOPs and thresholds, and for its own test.
"""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from eegstore.cohort.intervals import MINUTE
from eegstore.cohort.protocol import Protocol
from eegstore.cohort.timeline import LEFT_OUT, OTHER, PREICTAL, NotEvaluableError, Timeline
from eegstore.prediction.alarms import Decisions, ratio
from eegstore.prediction.baseline import BaselineScaling, baseline_parts
from eegstore.prediction.predictor import Labels, Learner, Predictor, enough_channels, score_windows
from eegstore.prediction.protocols import ProtocolRun, decide, rank_of
from eegstore.prediction.settings import Inputs
from eegstore.prediction.values import Values, WindowValues

# Runs named tasks under a title, and gives the values that are not None.
RunEach = Callable[[str, Mapping[str, Callable[[], Any]]], dict[str, Any]]
_SAMPLE_VALUES = 4_000_000  # of the whole cohort together: 8 MB, which goes with every task
_SAMPLE_WINDOWS = (2_000, 20_000)  # at least and at most
_FARTHEST = 10  # baseline spreads: beyond it, one person's artefacts would set everyone's scale
_N_GROUPS = 5
_NOBODY_TO_LEARN_FROM = (
    "No other person has usable preictal and other windows on its channels. Add people with "
    "seizures to the study."
)
_NOBODY_TO_TUNE_ON = (
    "Choosing the SOP and threshold takes two other people with seizures. Add people, or give "
    "one sop_min and one threshold."
)


class ScaledTimeline(NamedTuple):
    timeline: Timeline
    values: WindowValues
    scaling: BaselineScaling | None  # None for values that mean the same in everyone

    @property
    def held_out(self) -> Timeline:
        return self.timeline.between(*baseline_parts(self.timeline)["held_out"])

    def adapted(self, predictor: Predictor) -> Predictor:
        return self.scaling.folded_into(predictor) if self.scaling else predictor


Loader = Callable[[], ScaledTimeline]


class Lesson(NamedTuple):
    """One timeline's scaled sample. For each SOP it has as many preictal windows as others."""

    values: NDArray[np.float16]
    labels: dict[int, Labels]
    prevalence: dict[int, float]  # in the whole timeline, for the SOPs that have a sample


class PooledTrial(NamedTuple):
    """What an SOP and a threshold achieved on other people. Its fields are a table's columns."""

    sop_min: float
    threshold: float
    n_seizures: int
    n_predicted: int
    sensitivity: float  # the mean over people
    fpr_per_hour: float
    time_in_warning: float

    def rank(self) -> tuple[float, ...]:
        rates = self.sensitivity, self.fpr_per_hour, self.time_in_warning
        return rank_of(*rates, self.sop_min, self.threshold)


@dataclass(frozen=True)
class CohortTeacher:
    """What a cohort can teach a predictor, kept apart by person."""

    protocol: Protocol
    inputs: Inputs
    estimator: Any
    seed: int
    people: Mapping[str, str]  # the person of each patient
    lessons: Mapping[str, Lesson] | None = None
    trials: Mapping[str, list[PooledTrial]] | None = None  # by person, from other people only

    def prepared(self, loaders: Mapping[str, Loader], each: RunEach) -> Self:
        """With the lessons drawn and the grid tried. A loader may raise `NotEvaluableError`."""
        timelines = Counter(self.people.values())
        shares = {p: 1 / (len(timelines) * timelines[person]) for p, person in self.people.items()}
        work = {p: partial(_if_evaluable, self._lesson, loaders[p], s) for p, s in shares.items()}
        taught = replace(self, lessons=each("Sampling people", work))
        if not self.protocol.has_choice:
            return taught
        # To choose for one group, each other group is tested by a predictor that has seen neither.
        order = np.random.default_rng(self.seed).permutation(sorted(timelines))
        group_of = {str(person): number % _N_GROUPS for number, person in enumerate(order)}
        groups = sorted(set(group_of.values()))
        fits = {
            str(pair): partial(
                taught._fit, [p for p, g in group_of.items() if g in pair], self.protocol.sops
            )
            for pair in combinations(groups, 2)
        }
        fitted = each("Training on people", fits)
        tries = {}
        for patient in taught.lessons or ():
            own = group_of[self.people[patient]]
            pairs = {other: str((min(own, other), max(own, other))) for other in groups}
            predictors = {other: fitted[pair] for other, pair in pairs.items() if pair in fitted}
            tries[patient] = partial(_if_evaluable, _try_grid, loaders[patient], predictors)
        counts = each("Tuning on people", tries)
        by_group = {group: self._pooled(counts, group) for group in groups}
        return replace(taught, trials={person: by_group[g] for person, g in group_of.items()})

    def trials_for(self, patient: str) -> list[PooledTrial]:
        return self.trials[self.people[patient]] if self.trials else []

    def run(self, patient: str, own: ScaledTimeline) -> ProtocolRun:
        held_out, protocol = own.held_out, self.protocol
        if not held_out.evaluable.any():
            raise NotEvaluableError(
                "It has no evaluable seizure after its baseline. seizures.csv says why for each; "
                "a shorter baseline_min, sop_min or sph_s can change that."
                if len(own.timeline.onsets)
                else "It has no seizures."
            )
        sop, threshold = protocol.sops[0], protocol.thresholds[0]
        if trials := self.trials_for(patient):
            best = min(trials, key=PooledTrial.rank)
            sop, threshold = round(best.sop_min * MINUTE), best.threshold
        elif protocol.has_choice:
            raise NotEvaluableError(_NOBODY_TO_TUNE_ON)
        if not (fitted := self._fit([self.people[patient]], [sop])):
            raise NotEvaluableError(_NOBODY_TO_LEARN_FROM)
        predictor, parts = own.adapted(fitted[sop]), baseline_parts(own.timeline)
        start = parts["held_out"][0]
        scores, forecast = decide(held_out, {start: predictor}, own.values)
        decisions = Decisions(held_out, scores, sop)
        return ProtocolRun(parts, [], threshold, decisions, forecast, predictor, start)

    def _lesson(self, own: ScaledTimeline, share: float) -> Lesson:
        timeline, values, sops = own.timeline, own.values, self.protocol.sops
        n_inputs = len(values.channels) * len(values.names)
        n_windows = share * np.clip(_SAMPLE_VALUES // n_inputs, *_SAMPLE_WINDOWS)
        # One order for all draws, so that the SOPs share most of their windows.
        most = max(1, int(n_windows / (1 + min(3, len(sops)))))
        order = np.random.default_rng(self.seed).permutation(len(timeline))
        usable = enough_channels(values.present(timeline.rows), self.inputs.max_bad_share)
        order = order[usable[order]]
        drawn, prevalence = {}, {}
        for sop in sops:
            labels = timeline.labels(sop)
            preictal, others = (order[labels[order] == label] for label in (PREICTAL, OTHER))
            count = min(most, len(preictal), len(others))
            drawn[sop] = {PREICTAL: preictal[:count], OTHER: others[:count]}
            if count:
                prevalence[sop] = len(preictal) / (len(preictal) + len(others))
        rows = np.unique(np.concatenate([r for both in drawn.values() for r in both.values()]))
        kept = {sop: np.full(len(rows), LEFT_OUT, np.int8) for sop in sops}
        for sop, both in drawn.items():
            for label, chosen in both.items():
                kept[sop][rows.searchsorted(chosen)] = label
        sample = values.take(rows)
        sample[~np.isfinite(sample)] = np.nan
        scaled = own.scaling.apply(sample) if own.scaling else sample
        return Lesson(scaled.clip(-_FARTHEST, _FARTHEST).astype(np.float16), kept, prevalence)

    def _fit(self, without: Collection[str], sops: Sequence[int]) -> dict[int, Predictor]:
        """From everyone but these people."""
        lessons = [
            lesson
            for patient, lesson in sorted((self.lessons or {}).items())
            if self.people[patient] not in without and len(lesson.values)
        ]
        if not lessons:
            return {}
        pool = np.concatenate([lesson.values for lesson in lessons])

        def read(first: int, stop: int) -> Values:
            return pool[first:stop].astype(np.float32)

        channels, names = ([str(n) for n in range(size)] for size in pool.shape[1:])
        values, allowed = WindowValues(read, channels, names), np.arange(len(channels))
        learner = Learner(values, self.estimator, self.inputs, allowed, self.seed)
        labels = [np.concatenate([lesson.labels[sop] for lesson in lessons]) for sop in sops]
        with threadpool_limits(1):
            predictors = learner.fit(labels)
        fitted = {}
        for sop, predictor in zip(sops, predictors, strict=True):
            if predictor is not None:
                rates = [lesson.prevalence[sop] for lesson in lessons if sop in lesson.prevalence]
                fitted[sop] = replace(predictor, prevalence=float(np.mean(rates)))
        return fitted

    def _pooled(self, counts: Mapping[str, "_GridCounts"], group: int) -> list[PooledTrial]:
        trials = []
        for sop, sop_min in zip(self.protocol.sops, self.protocol.sop_min, strict=True):
            by_person: dict[str, Any] = {}
            for patient, own in sorted(counts.items()):
                person = self.people[patient]
                if (group, sop) in own:
                    by_person[person] = by_person.get(person, 0) + own[group, sop]
            for number, threshold in enumerate(self.protocol.thresholds if by_person else ()):
                table = np.array([own[number] for own in by_person.values()])
                seizures, predicted = table[table[:, 0] > 0, :2].T
                false_alarms, at_risk, warned, watched = table[:, 2:].sum(axis=0)
                if len(seizures):
                    totals = int(seizures.sum()), int(predicted.sum())
                    rates = ratio(false_alarms, at_risk), ratio(warned, watched)
                    sensitivity = float(np.mean(predicted / seizures))
                    trials.append(PooledTrial(sop_min, threshold, *totals, sensitivity, *rates))
        return trials


# By the group that it is tried for and the SOP: a row of `_counts` for each threshold.
_GridCounts = dict[tuple[int, int], NDArray[np.float64]]


def _if_evaluable(work: Callable[..., Any], load: Loader, *arguments: Any) -> Any:
    """The patient's own test will give the reason why they are left out."""
    try:
        with threadpool_limits(1):  # the order of a sum depends on the number of threads
            return work(load(), *arguments)
    except NotEvaluableError:
        return None


def _try_grid(own: ScaledTimeline, fitted: Mapping[int, Mapping[int, Predictor]]) -> _GridCounts:
    held_out = own.held_out
    adapted = {
        (g, sop): own.adapted(p) for g, by_sop in fitted.items() for sop, p in by_sop.items()
    }
    scores = score_windows(list(adapted.values()), own.values, held_out.rows)
    return {
        key: _counts(Decisions(held_out, row, key[1]))
        for key, row in zip(adapted, scores, strict=True)
    }


def _counts(decisions: Decisions) -> NDArray[np.float64]:
    """Seizures, those predicted, false alarms, and hours at risk, in warning and watched."""
    rows = []
    for threshold in decisions.timeline.protocol.thresholds:
        scores = decisions.score(threshold)
        hours, n_false = scores.interictal_hours, scores.n_false_alarms
        at_risk = n_false / scores.fpr_per_hour if n_false else hours
        warned = hours * np.nan_to_num(scores.time_in_warning)
        rows.append([scores.n_seizures, scores.n_predicted, n_false, at_risk, warned, hours])
    return np.array(rows, float)
