import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.multitest import multipletests

from eegstore.stats.chance import (
    benjamini_hochberg,
    chance_sensitivity,
    random_predictor,
)
from eegstore.stats.cohort import evaluated, summarise


def cohort(**columns):
    table = pd.DataFrame({"status": "evaluated", "sop_min": 30, **columns})
    table["patient"] = [f"p{number}" for number in range(len(table))]
    return table.assign(sensitivity=table["n_predicted"] / table["n_seizures"])


def test_the_random_predictor_gives_the_worked_values():
    assert chance_sensitivity(0.15, 30) == pytest.approx(0.072257, abs=1e-6)
    p = random_predictor([0, 1, 2, 3], 5, 0.15, 30)
    assert p == pytest.approx([1, 0.31271, 0.04507, 0.00338], abs=1e-5)


def test_the_random_predictor_is_undefined_without_a_rate_or_a_seizure():
    assert np.isnan(random_predictor([0, 0], [3, 0], [np.nan, 0.1], 30)).all()
    assert random_predictor([0, 1], 2, 0, 30).tolist() == [1, 0]


def test_a_test_that_was_not_made_does_not_count_in_the_adjustment():
    adjusted = benjamini_hochberg([0.01, np.nan, 0.04, 0.03, 0.9])
    expected = multipletests([0.01, 0.04, 0.03, 0.9], method="fdr_bh")[1]
    assert np.delete(adjusted, 1) == pytest.approx(expected)
    assert np.isnan(adjusted[1])


def test_two_timelines_of_one_person_count_once_and_get_no_second_try():
    table = cohort(
        person=["a", "a", None],
        n_seizures=[1, 3, 2],
        n_predicted=[1, 0, 2],
        fpr_per_hour=[0.1, 0.5, 0.2],
        interictal_hours=[30, 10, 20],
        p_random=[0.04, 1, 0.04],
        above_chance=[True, False, True],
    )
    figures = summarise(table)
    assert (figures.n_evaluated, figures.n_persons, figures.n_tested) == (3, 2, 2)
    assert figures.mean_sensitivity == pytest.approx((1 / 4 + 1) / 2)
    assert figures.mean_fpr_per_hour == pytest.approx(0.2)
    assert figures.n_above_chance == 1
    assert evaluated(table)["p_adjusted"].tolist() == pytest.approx([0.08] * 3)


def test_a_hit_with_no_false_alarm_is_checked_again_with_one():
    figures = summarise(
        cohort(n_seizures=[1], n_predicted=[1], fpr_per_hour=[0], interictal_hours=[2])
    )
    assert figures.p_pooled == 0
    assert figures.p_pooled_one_false_alarm == pytest.approx(1 - np.exp(-0.25))


def test_a_patient_without_a_rate_adds_no_hits_to_the_pooled_test():
    figures = summarise(cohort(n_seizures=[5, 9], n_predicted=[1, 9], fpr_per_hour=[0.15, None]))
    assert figures.n_pooled == 1
    assert figures.p_pooled == pytest.approx(0.31271, abs=1e-5)
