import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.linear_model import LogisticRegression

from eegstore.stats.cohort import GAIN, SENSITIVITY, evaluated, summarise
from eegstore.stats.logistic import Term, fitted_probabilities
from eegstore.stats.pooled import ChanceHits
from eegstore.stats.strata import stratify
from eegstore.stats.studies import compare_cohorts


def patients(n_seizures, n_predicted, fpr_per_hour, sop_min=30, **columns):
    table = pd.DataFrame(
        {"n_seizures": n_seizures, "n_predicted": n_predicted, "fpr_per_hour": fpr_per_hour}
    )
    return table.assign(
        patient=[f"p{number}" for number in table.index],
        status="evaluated",
        sop_min=sop_min,
        sensitivity=table["n_predicted"] / table["n_seizures"],
    ).assign(**columns)


def test_independent_people_give_scipys_poisson_binomial():
    chances = np.random.default_rng(0).random((4, 5))
    null = ChanceHits.of(enumerate(chances))
    expected = stats.poisson_binom(chances.ravel()).sf(np.arange(21) - 1)
    assert [null.p_value(n) for n in range(21)] == pytest.approx(expected)


def test_a_persons_repeated_timeline_adds_no_evidence():
    once = summarise(patients([5], [2], 0.2)).p_pooled
    twice = patients([5, 5], [2, 2], 0.2)
    assert summarise(twice).p_pooled < 0.05 < once
    assert summarise(twice.assign(person="one")).p_pooled == pytest.approx(once)


def test_the_detectable_gain_is_found_in_four_cohorts_of_five():
    rng = np.random.default_rng(0)
    chances = rng.uniform(0.05, 0.4, 60)
    null = ChanceHits.of(enumerate(chances[:, None]))
    caught = null.detectable_gain() / (1 - chances.mean())
    hits = (rng.random((4000, 60)) < chances + caught * (1 - chances)).sum(axis=1)
    assert np.mean([null.p_value(n) < 0.05 for n in hits]) == pytest.approx(0.8, abs=0.02)


def test_too_few_seizures_are_said_to_be_unable_to_pass():
    table = patients([1, 4], [1, 1], 0.5)
    chance, rows = 1 - np.exp(-0.25), evaluated(table)
    assert rows["p_least"].tolist() == pytest.approx([chance, chance**4])
    wilson = stats.binomtest(1, 4).proportion_ci(method="wilson")
    assert rows.loc[1, ["sensitivity_low", "sensitivity_high"]].tolist() == pytest.approx(wilson)
    assert summarise(table).n_unable_to_pass == 1
    assert np.isnan(summarise(table[:1]).detectable_gain)


def test_one_patient_who_always_warns_moves_neither_median_nor_pooled_rate_far():
    counts = {"n_false_alarms": [2, 4, 40], "interictal_hours": 20}
    cohort = summarise(patients([3] * 3, 1, [0.1, 0.2, 50], **counts))
    assert cohort.mean_fpr_per_hour > 16
    assert (cohort.median_fpr_per_hour, cohort.pooled_fpr_per_hour) == (0.2, 46 / 60)


def test_a_longer_sop_raises_sensitivity_by_chance_and_not_the_gain():
    sops = np.repeat([10, 40], 30)
    hits = np.random.default_rng(0).binomial(10, 1 - np.exp(-sops / 60))
    strata = stratify(evaluated(patients(10, hits, 1.0, sops)), [SENSITIVITY, GAIN])
    raw, gain = (found.primary.p_value for found in strata.by_patient if found.factor == "sop_min")
    assert raw < 0.001 < 0.05 < gain


def test_studies_of_different_patients_are_compared_as_independent_groups():
    table = evaluated(patients(100, np.random.default_rng(0).permutation(60), 0.2))
    studies = {"scalp": table[:40], "intracranial": table[40:]}
    (found,) = compare_cohorts(studies, [SENSITIVITY])
    values = [own["sensitivity"] for own in studies.values()]
    assert found.primary.p_value == pytest.approx(stats.mannwhitneyu(*values).pvalue, abs=0.01)
    assert found.published.p_value == pytest.approx(stats.ttest_ind(*values).pvalue)
    assert compare_cohorts({"a": table[:40], "b": table[39:]}, [SENSITIVITY]) == []


def test_the_regression_matches_scikit_learn():
    rng = np.random.default_rng(0)
    position, group, x = rng.uniform(0, 4, 2000), rng.integers(3, size=2000), rng.normal(size=2000)
    outcomes = (rng.logistic(size=2000) < np.sin(position) + group - 1 + x).astype(float)
    weights = rng.uniform(0.5, 2, 2000)
    terms = [Term.curve(position), Term.classes(group), Term.linear([x])]
    hats = np.maximum(0, 1 - abs(position[:, None] - np.arange(5)))
    design = np.column_stack([hats, np.eye(3)[group], x])
    model = LogisticRegression(C=1e4, tol=1e-8, max_iter=1000).fit(design, outcomes, weights)
    expected = model.predict_proba(design)[:, 1]
    assert fitted_probabilities(terms, outcomes, weights) == pytest.approx(expected, abs=1e-4)
