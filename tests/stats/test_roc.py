import numpy as np
import pytest
from scipy import stats
from sklearn import metrics

from eegstore.stats.roc import auc_and_covariance, best_cutoff, delong_test, roc_curve


def two_models(rng, n=66, shifts=(1.0, 0.55)):
    positive = np.arange(2 * n) < n
    shared = rng.normal(size=2 * n)
    noise = 0.7 * shared + 0.7 * rng.normal(size=(2, 2 * n))
    return np.round(noise + np.outer(shifts, positive), 1), positive  # rounding makes ties


def test_auc_and_curve_are_scikit_learns():
    scores, positive = two_models(np.random.default_rng(0))
    expected = [metrics.roc_auc_score(positive, row) for row in scores]
    np.testing.assert_allclose(auc_and_covariance(scores, positive)[0], expected)
    false, true, _ = metrics.roc_curve(positive, scores[0], drop_intermediate=False)
    np.testing.assert_allclose(roc_curve(scores[0], positive)[1:], [false, true], atol=1e-12)


def test_delongs_covariance_and_p_value_agree_with_a_bootstrap():
    rng = np.random.default_rng(1)
    scores, positive = two_models(rng)
    seizures, others = (
        scores[:, own][:, rng.integers(0, 66, (4000, 66))] for own in (positive, ~positive)
    )
    aucs = stats.mannwhitneyu(seizures, others, axis=2, method="asymptotic").statistic / 66**2
    auc, covariance = auc_and_covariance(scores, positive)
    np.testing.assert_allclose(covariance, np.cov(aucs), rtol=0.1)
    z = abs(auc[0] - auc[1]) / np.std(aucs[0] - aucs[1])
    assert stats.norm.isf(delong_test(*scores, positive) / 2) == pytest.approx(z, rel=0.03)


def test_delongs_test_rejects_one_in_twenty_of_equal_models():
    rng = np.random.default_rng(2)
    trials = (two_models(rng, shifts=(0.8, 0.8)) for _ in range(600))
    rejected = np.mean([delong_test(*scores, positive) < 0.05 for scores, positive in trials])
    assert 0.03 < rejected < 0.075


def test_a_difference_without_variance_has_no_p_value():
    scores, positive = two_models(np.random.default_rng(0))
    assert np.isnan(delong_test(scores[0], 2 * scores[0], positive))
    assert np.isnan(delong_test(*scores[:, 65:], positive[65:]))


def test_the_cutoff_lies_midway_where_sensitivity_plus_specificity_peaks():
    positive = np.array([0, 0, 0, 1, 1, 0, 1, 1], bool)
    assert best_cutoff(np.arange(8.0), positive) == 2.5
