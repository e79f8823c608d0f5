"""How often the chance tests pass predictors that have no skill: python -m benchmarks.calibration

Each predictor is a thresholded AR(1) process that knows nothing of the seizures. Its memory
(1 min to 4 h), its share of positive windows (2-60%), its SOP and its threshold are drawn anew.
"""

import numpy as np
from scipy import signal, stats

from benchmarks.measure import QUICK, public_data
from eegstore.cohort.timeline import NotEvaluableError
from eegstore.prediction.alarms import Decisions
from eegstore.prediction.moments import Moments
from eegstore.prediction.scoring import chance_tests
from eegstore.stats.chance import ALPHA
from tests.prediction.cases import chbmit_timelines, timeline_of, window_starts

STEP_S = 5
N_PREDICTORS = 20 if QUICK else 1000


def skill_free_tests(held_out, rng):
    """Whether p_surrogate, p_random and both are under 0.05, for one random predictor."""
    protocol, step_s = held_out.protocol, held_out.step / 1e6
    memory = np.exp(-step_s / np.exp(rng.uniform(np.log(60), np.log(4 * 3600))))
    noise = rng.standard_normal(len(held_out)) * np.sqrt(1 - memory**2)
    process, _ = signal.lfilter([1], [1, -memory], noise, zi=[memory * rng.standard_normal()])
    positive = process > stats.norm.isf(rng.uniform(0.02, 0.6))
    decisions = Decisions(held_out, positive.astype(float), int(rng.choice(protocol.sops)))
    scores = decisions.score(rng.choice(protocol.thresholds))
    tests = chance_tests(Moments(decisions, scores), int(rng.integers(2**32)))
    return tests["p_surrogate"] < ALPHA, tests["p_random"] < ALPHA, tests["above_chance"]


def random_held_out(rng, step_s=STEP_S):
    """A synthetic 48 h with gaps, and seizures of which some come in clusters."""
    while True:
        hours = np.flatnonzero(rng.random(48) < 0.9)
        count = rng.integers(2, 12)
        leads = 3600 * (rng.choice(hours, count) + rng.random(count))
        followers = [onset + np.cumsum(rng.exponential(1800, rng.poisson(0.7))) for onset in leads]
        onsets = np.concatenate([leads, *followers])
        starts = window_starts([(3600 * hour, 3600) for hour in hours], step_s)
        timeline = timeline_of(starts, [(onset, onset + 60) for onset in onsets], step_s=step_s)
        if timeline.evaluable.any():
            return timeline


def report(name, n_seizures, passed):
    surrogate, random, both = 100 * np.mean(passed, axis=0)
    # The most that a test of exactly 5% gives in 99 runs of 100.
    limit = 100 * stats.binom.ppf(0.99, len(passed), ALPHA) / len(passed)
    verdict = "met" if surrogate <= limit else "MISSED"
    rates = f"{surrogate:>11.2f}% {random:>8.2f}% {both:>6.2f}%"
    print(f"{name:<20} {n_seizures:>8} {rates}   ≤ {limit:.1f}%: {verdict}", flush=True)


def main():
    print(f"Share of {N_PREDICTORS} skill-free predictors with p < {ALPHA}")
    print(f"{'timeline':<20} {'seizures':>8} {'p_surrogate':>12} {'p_random':>9} {'both':>7}")
    rng = np.random.default_rng(0)
    passed = [skill_free_tests(random_held_out(rng), rng) for _ in range(N_PREDICTORS)]
    report("synthetic", "varies", passed)
    for patient, _, spans, seizures in chbmit_timelines(public_data()):
        timeline = timeline_of(window_starts(spans, STEP_S), seizures.tolist())
        try:
            held_out = timeline.between(*timeline.parts()["held_out"])
        except NotEvaluableError:
            continue
        passed = [skill_free_tests(held_out, rng) for _ in range(N_PREDICTORS)]
        report(f"CHB-MIT {patient}", held_out.evaluable.sum(), passed)


if __name__ == "__main__":
    main()
