"""How often the cohort's tests find an effect, in synthetic cohorts with and without one."""

import numpy as np
import pandas as pd
from scipy.stats import poisson_binom

from benchmarks.measure import QUICK, show
from eegstore.stats import independent
from eegstore.stats.chance import ALPHA, chance_sensitivity
from eegstore.stats.factors import Factor
from eegstore.stats.paired import paired_test
from eegstore.stats.strata import Endpoint, compare_seizures, published_test

SHARE, YES_OR_NO = Endpoint("x", "x"), Endpoint("x", "x", binary=True)


def sensitivities(rng, n_patients, mean):
    """Of patients who differ widely and have 1 to 8 seizures each, so mostly zeros."""
    n_seizures = rng.integers(1, 9, n_patients)
    return rng.binomial(n_seizures, rng.beta(3 * mean, 3 * (1 - mean), n_patients)) / n_seizures


def between_groups(groups, outcome=SHARE):
    if np.ptp(np.concatenate(groups)) == 0:
        return np.nan, np.nan
    test = independent.fisher_test if outcome.binary else independent.rank_test
    return test(groups).p_value, published_test(groups, outcome).p_value


def sensitivity_by_group(sizes, means):
    return lambda rng: between_groups(
        [sensitivities(rng, n, mean) for n, mean in zip(sizes, means, strict=True)]
    )


def false_alarms_by_group(sizes):
    return lambda rng: between_groups(
        [rng.lognormal(-1, 1.5, n) * (rng.random(n) < 0.7) for n in sizes]
    )


def above_chance_by_group(sizes):
    return lambda rng: between_groups([1.0 * (rng.random(n) < 0.1) for n in sizes], YES_OR_NO)


def by_vigilance(*, confounded=False, cluster_size=1, gain=0.0, n_patients=20, n_clusters=8):
    """Seizures predicted, awake against asleep.

    Confounded: the patients who are easier to predict also seize more often asleep. Clusters
    hold `cluster_size` seizures on average, an hour apart, nearly all alike in state and outcome.
    """

    def run(rng):
        patient = np.repeat(np.arange(n_patients), n_clusters)
        ease = rng.beta(1, 3, n_patients)[patient]
        asleep = rng.random(len(patient)) < (0.15 + ease if confounded else 0.45)
        cluster = np.repeat(np.arange(len(patient)), rng.geometric(1 / cluster_size, len(patient)))
        strays = (rng.random((2, len(cluster))) < 0.1) & (cluster_size > 1)
        state = asleep[cluster] ^ strays[0]
        luck = np.where(strays[1], rng.random(len(cluster)), rng.random(len(patient))[cluster])
        hours = 24 * cluster + np.arange(len(cluster))
        seizures = pd.DataFrame(
            {
                "patient": patient[cluster],
                "onset": np.datetime64("2020-01-01T00", "us") + hours.astype("timedelta64[h]"),
                "x": luck < ease[cluster] + gain * state,
            }
        )
        groups = pd.Series(pd.Categorical.from_codes(state.astype(int), ["awake", "asleep"]))
        found = compare_seizures(Factor("", "", groups), YES_OR_NO, seizures, seizures["patient"])
        return found.primary.p_value, found.published.p_value

    return run


def between_studies(n_studies, n_patients):
    def run(rng):
        n_seizures = rng.integers(1, 9, (n_patients, 1))
        hits = rng.binomial(
            n_seizures, rng.beta(0.5, 2.5, (n_patients, 1)), (n_patients, n_studies)
        )
        values = hits / n_seizures
        return paired_test(values).p_value, published_test(list(values.T), SHARE).p_value

    return run


def pooled(rng):
    """Random alarms in 20 patients, whose rates are estimated from their false alarms."""
    rate, hours = rng.lognormal(-1.5, 1, 20), rng.uniform(15, 150, 20)
    n_seizures = rng.integers(1, 9, 20)
    hits = rng.binomial(n_seizures, chance_sensitivity(rate, 30))
    measured = chance_sensitivity(rng.poisson(rate * hours) / hours, 30)
    return poisson_binom.sf(hits.sum() - 1, np.repeat(measured, n_seizures)), np.nan


NO_EFFECT = {
    "sensitivity, 42 and 42 patients": (sensitivity_by_group([42, 42], [0.17] * 2), 2000),
    "rare hits, 4 and 80 patients": (sensitivity_by_group([4, 80], [0.03] * 2), 2000),
    "sensitivity, 18, 15, 22, 29 patients": (
        sensitivity_by_group([18, 15, 22, 29], [0.17] * 4),
        2000,
    ),
    "false alarms, 6, 3, 4, 6 patients": (false_alarms_by_group([6, 3, 4, 6]), 2000),
    "above chance, 6 and 78 patients": (above_chance_by_group([6, 78]), 2000),
    "vigilance, clustered by patient": (by_vigilance(confounded=True), 1000),
    "vigilance, clustered by patient and in time": (
        by_vigilance(confounded=True, cluster_size=3),
        1000,
    ),
    "two studies, 19 patients": (between_studies(2, 19), 2000),
    "three studies, 84 patients": (between_studies(3, 84), 2000),
    "pooled test, 20 patients": (pooled, 1000),
}
PLANTED = {
    "gender, 12% against 35%, 42 patients each": (
        sensitivity_by_group([42, 42], [0.12, 0.35]),
        1000,
    ),
    "vigilance, 30 points more asleep": (by_vigilance(gain=0.3), 250),
    "the same, clustered in time": (by_vigilance(gain=0.3, cluster_size=3), 250),
}


def rejections(run, n_cohorts, seed=0):
    """The percentage of cohorts with p < 0.05, by the primary test and by the published one."""
    rng = np.random.default_rng(seed)
    p = np.array([run(rng) for _ in range(n_cohorts)])
    return np.where(np.isnan(p).all(axis=0), np.nan, 100 * (p < ALPHA).mean(axis=0))


def main():
    for planted, scenarios in ((False, NO_EFFECT), (True, PLANTED)):
        print("With a planted effect" if planted else "With no effect")
        for name, (run, n_cohorts) in scenarios.items():
            n_cohorts = 5 if QUICK else n_cohorts
            primary, published = rejections(run, n_cohorts)
            limit = round(100 * (ALPHA + 2 * np.sqrt(ALPHA * (1 - ALPHA) / n_cohorts)), 1)
            target = {"at_least": 80} if planted else {"at_most": limit}
            show(f"  {name} ({n_cohorts} cohorts)", primary, "%", **target)
            if not np.isnan(published):
                show("    by the published test", published, "%")


if __name__ == "__main__":
    main()
