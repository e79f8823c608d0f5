import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn import metrics

from benchmarks.calibration import random_held_out, skill_free_tests
from eegstore.cohort.intervals import MINUTE, SECOND, Intervals
from eegstore.prediction import forecasts
from eegstore.prediction.alarms import Decisions
from eegstore.prediction.moments import Moments
from eegstore.prediction.protocols import Candidate
from eegstore.prediction.scoring import chance_tests
from eegstore.prediction.surrogates import surrogate_test
from tests.prediction.cases import timeline_of

TEN_HOURS = np.arange(0, 36_000, 5)


def decide(positive_spans, seizures=((28_800, 28_860),), sop_min=10, masked=()):
    timeline = timeline_of(TEN_HOURS, seizures, sop_min=sop_min)
    scores = np.zeros(len(TEN_HOURS))
    for spans, value in ((positive_spans, 1), (masked, np.nan)):
        for start, stop in spans:
            scores[start // 5 : stop // 5] = value
    return Decisions(timeline, scores, sop_min * MINUTE)


def test_the_worked_case_holds():
    decisions = decide([(7200, 7500), (14_400, 14_695), (28_320, 28_800)])
    scores = decisions.score(0.5)
    assert (decisions.timeline.ends[scores.windows] / SECOND).tolist() == [7500, 28_620]
    assert scores.outcomes == ["false_alarm", "true_alarm"]
    assert scores.interictal_hours * 3600 == pytest.approx(34_730)
    assert scores.fpr_per_hour == pytest.approx(0.10551, abs=5e-6)
    assert scores.lead_times_s.tolist() == [180]
    assert chance_tests(Moments(decisions, scores), 0)["p_random"] == pytest.approx(
        0.017431, abs=5e-7
    )


@pytest.mark.parametrize("threshold", [0.2, 0.4, 0.6, 0.8, 1.0])
@pytest.mark.parametrize("sop_min", [10, 20, 30, 40])
def test_a_threshold_is_reached_by_exactly_its_share_of_windows(threshold, sop_min):
    needed_s = round(threshold * sop_min * 60)
    assert len(decide([(0, needed_s)], sop_min=sop_min).alarms(threshold)) == 1
    assert len(decide([(0, needed_s - 5)], sop_min=sop_min).alarms(threshold)) == 0


def test_an_alarm_within_the_horizon_is_neither_true_nor_false():
    scores = decide([(28_490, 28_790)]).score(0.5)
    assert (scores.outcomes, scores.n_predicted) == (["ignored"], 0)


def naive(starts, window, step, scores, seizures, sop, sph, postictal, threshold):
    """The definitions, one window and one second at a time."""
    recorded = {second for start in starts for second in range(start, start + max(window, step))}
    evaluable = [
        onset
        for number, (onset, _) in enumerate(seizures)
        if all(onset - end >= postictal + sph + sop for _, end in seizures[:number])
        and 2 * len(recorded.intersection(range(onset - sph - sop, onset - sph))) >= sop
    ]
    near = {t for onset, end in seizures for t in range(onset - sph - sop, end + postictal)}
    busy = {t for onset, end in seizures for t in range(onset, end + postictal)}
    alarms, positives = [], []
    for start, score in zip(starts, scores, strict=True):
        now = start + window
        if busy.intersection(range(start, now)):
            continue
        positives += [now] * int(score >= 0.5)
        power = sum(now - sop < time for time in positives) * step / sop
        if power >= threshold - 1e-12 and not any(now - time < sph + sop for time in alarms):
            alarms.append(now)
    hits = {o: [a for a in alarms if o - sph - sop <= a < o - sph] for o in evaluable}
    false = [alarm for alarm in alarms if alarm not in near]

    def warned(times):
        return {t for alarm in times for t in range(alarm, alarm + sph + sop)}

    return {
        "alarms": alarms,
        "false": false,
        "true": sorted(alarm for found in hits.values() for alarm in found),
        "leads": [onset - found[0] if found else math.nan for onset, found in hits.items()],
        "interictal": len(recorded - near),
        "at_risk": len(recorded - near - warned(false)),
        "warning": len(recorded & warned(alarms)) / len(recorded),
    }


@given(
    seed=st.integers(0, 10**6),
    grid=st.sampled_from([(5, 5), (10, 5), (7, 7), (4, 10)]),
    sph=st.sampled_from([0, 10, 60]),
    threshold=st.sampled_from([0.2, 0.5, 0.8]),
)
def test_alarms_and_scores_match_a_naive_loop_over_gaps_and_clusters(seed, grid, sph, threshold):
    rng, (window, step), sop, postictal = np.random.default_rng(seed), grid, 120, 60
    gaps = (rng.random(800) < 0.02) * rng.integers(window, 400, 800)
    starts = np.cumsum(step + gaps).tolist()
    onsets = np.cumsum(rng.exponential(rng.choice([80, 1500], 9))).astype(int).tolist()
    seizures = sorted((onset, onset + int(rng.integers(1, 90))) for onset in onsets)
    scores = np.clip(rng.random(40).repeat(20) + rng.normal(0, 0.2, 800), 0, 1)
    protocol = {"sop_min": 2, "sph_s": sph, "postictal_min": 1}
    timeline = timeline_of(starts, seizures, step_s=step, window_s=window, **protocol)

    found = Decisions(timeline, scores, sop * SECOND).score(threshold)

    expected = naive(starts, window, step, scores, seizures, sop, sph, postictal, threshold)
    times, outcomes = timeline.ends[found.windows] // SECOND, np.array(found.outcomes)
    assert times.tolist() == expected["alarms"]
    assert times[outcomes == "true_alarm"].tolist() == expected["true"]
    assert times[outcomes == "false_alarm"].tolist() == expected["false"]
    np.testing.assert_array_equal(found.lead_times_s, expected["leads"])
    assert found.interictal_hours * 3600 == pytest.approx(expected["interictal"])
    assert found.fpr_per_hour == pytest.approx(3600 * len(expected["false"]) / expected["at_risk"])
    assert found.time_in_warning == pytest.approx(expected["warning"])


spans = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)), max_size=6)


@given(spans, spans)
def test_intervals_behave_as_sets_of_instants(first, second):
    a, b = (Intervals.union([s for s, _ in x], [e for _, e in x]) for x in (first, second))
    in_a, in_b = ({t for start, stop in x for t in range(start, stop)} for x in (first, second))
    assert (a.length, a.shared(b)) == (len(in_a), len(in_a & in_b))
    assert set(np.flatnonzero(a.without(b).contains(np.arange(41)))) == in_a - in_b


def test_masked_time_leaves_the_denominator_with_the_time_that_it_blinds():
    alarms = [(7200, 7500)]
    plain, masked = decide(alarms).score(0.5), decide(alarms, masked=[(10_800, 14_400)]).score(0.5)
    # After the masked hour, 59 windows pass before half of an SOP can be positive again.
    assert masked.masked_hours == pytest.approx(1 + 59 * 5 / 3600)
    assert masked.interictal_hours + masked.masked_hours == pytest.approx(plain.interictal_hours)
    assert masked.fpr_per_hour > plain.fpr_per_hour


def test_masking_that_rules_out_every_alarm_leaves_almost_no_time_watched():
    two_of_three = [(start, start + 10) for start in range(0, 36_000, 15)]
    decisions = decide([(0, 36_000)], masked=two_of_three)
    scores = decisions.score(0.5)
    assert scores.n_false_alarms == 0
    assert scores.interictal_hours < 0.06 < 9.5 < scores.masked_hours
    assert not chance_tests(Moments(decisions, scores), 0)["above_chance"]


def test_a_predictor_that_always_warns_is_not_above_chance():
    decisions = decide([(0, 36_000)])
    scores = decisions.score(0.2)
    tests = chance_tests(Moments(decisions, scores), 0)
    assert scores.time_in_warning > 0.95
    assert min(tests["p_random"], tests["p_surrogate"]) > 0.9


def test_surrogates_lie_only_where_a_seizure_would_count_and_an_alarm_could_fire():
    decisions = decide([], masked=[(7200, 14_400)])
    controls = Moments(decisions, decisions.score(0.8)).controls
    onsets = decisions.timeline.ends[controls] / SECOND + 10
    assert onsets.min() == 480 + 5 + 10
    assert not ((onsets > 7200 + 610) & (onsets <= 14_400 + 480 + 10)).any()
    assert not ((onsets > 28_800) & (onsets < 28_860 + 1210)).any()
    assert {28_800, 28_860 + 1210} <= set(onsets)


def test_p_surrogate_is_the_share_of_random_seizures_that_the_alarms_catch():
    decisions = decide([(start, start + 300) for start in (3000, 9000, 15_000, 21_000, 28_300)])
    p_value, chance = surrogate_test(Moments(decisions, decisions.score(0.5)), 0)
    # Four false alarms guard 600 s each, and the true one 190 s, of about 34,300 s.
    assert chance == pytest.approx(2590 / 34_300, rel=0.01)
    assert p_value == pytest.approx(chance, abs=0.025)


def test_p_surrogate_holds_its_level_for_predictors_without_skill():
    rng = np.random.default_rng(1)
    timelines = [random_held_out(rng, step_s=60) for _ in range(50)]
    passed = [skill_free_tests(timeline, rng)[0] for timeline in timelines for _ in range(20)]
    assert 0 < np.mean(passed) <= 0.05


def test_ties_go_to_less_warning_then_a_shorter_sop_then_a_higher_threshold():
    def best(spans):
        trials = [decide(spans, sop_min=sop_min) for sop_min in (20, 10)]
        chosen = min(
            (Candidate(d, d.score(t)) for d in trials for t in (0.2, 0.8)), key=Candidate.rank
        )
        return chosen.decisions.sop / MINUTE, chosen.scores.threshold

    assert best([]) == (10, 0.8)
    assert best([(28_500, 28_780)]) == (10, 0.2)


def test_window_scores_match_scikit_learn():
    rng, timeline = np.random.default_rng(0), decide([]).timeline
    labels = timeline.labels(10 * MINUTE)
    scores = (0.8 * rng.random(len(labels)) + 0.2 * (labels == 1)).round(2)
    scores[::7] = np.nan
    decisions = Decisions(timeline, scores, 10 * MINUTE)
    forecast = forecasts.Forecast(scores, np.full(len(scores), 0.02))
    kept = (labels >= 0) & ~np.isnan(scores)
    truth, scores = labels[kept], scores[kept]

    rates, brier = forecasts.window_rates(decisions), forecasts.brier(decisions, forecast)
    assert rates["window_auc"] == pytest.approx(metrics.roc_auc_score(truth, scores))
    assert rates["window_sensitivity"] == pytest.approx(metrics.recall_score(truth, scores >= 0.5))
    balanced = metrics.balanced_accuracy_score(truth, scores >= 0.5)
    assert rates["window_balanced_accuracy"] == pytest.approx(balanced)
    best_constant = np.full(len(truth), truth.mean())
    ours, base = (metrics.brier_score_loss(truth, p) for p in (scores, best_constant))
    assert (brier["brier"], brier["brier_skill"]) == pytest.approx((ours, 1 - ours / base))
    top = forecasts.reliability(decisions, forecast)[-1]
    assert top["n_windows"] == (scores >= 0.5).sum()
    assert top["observed"] == pytest.approx(truth[scores >= 0.5].mean())


def test_a_balanced_probability_of_one_half_is_the_prevalence():
    corrected = forecasts.at_prevalence(np.array([0, 0.5, 0.9, 1]), 0.1)
    assert corrected == pytest.approx([0, 0.1, 0.5, 1])
