"""Each test and interval against SciPy or statsmodels."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats import contingency_tables, proportion

from eegstore.stats import independent, intervals
from eegstore.stats.paired import paired_test, within_patients_test

SEEDS = range(5)


def mostly_zeros(rng, *shape):
    return rng.choice([0, 0, 0, 0.25, 1 / 3, 0.5, 1], shape)


def yes_or_no(hits, n):
    return (np.arange(n) < hits) * 1.0


@pytest.mark.parametrize("seed", SEEDS)
def test_large_groups_get_scipys_p_values(seed):
    rng = np.random.default_rng(seed)
    a, b, c = (mostly_zeros(rng, n) for n in (30, 41, 25))
    expected = stats.mannwhitneyu(a, b)
    found = independent.rank_test([a, b])
    assert found.p_value == pytest.approx(expected.pvalue)
    assert found.effect_size == pytest.approx(np.sign(a[:, None] - b).mean())
    expected = stats.kruskal(a, b, c)
    found = independent.rank_test([a, b, c])
    assert (found.p_value, found.effect_size * 95) == pytest.approx(expected[::-1])
    assert independent.anova([a, b, c]).p_value == pytest.approx(stats.f_oneway(a, b, c).pvalue)
    expected, found = stats.ttest_ind(a, b), independent.anova([a, b])
    assert found.p_value == pytest.approx(expected.pvalue)
    assert found.interval == pytest.approx(expected.confidence_interval())


def test_small_groups_get_the_exact_p_value():
    a, b = np.array([1.0, 2, 5]), np.array([3.0, 4, 6, 7, 8])
    expected = stats.mannwhitneyu(a, b, method="exact").pvalue
    assert independent.rank_test([a, b]).p_value == pytest.approx(expected)


def test_one_hit_in_a_small_group_of_a_sparse_cohort_is_no_discovery():
    small, large = yes_or_no(1, 3), yes_or_no(2, 80)
    assert stats.mannwhitneyu(small, large).pvalue < 0.01
    exact = stats.hypergeom.sf(0, 83, 3, 3)
    assert independent.rank_test([small, large]).p_value == pytest.approx(exact, abs=0.01)


def test_the_published_comparison_by_gender_comes_out():
    groups = [yes_or_no(1, 42), yes_or_no(4, 42)]
    assert independent.chi_square_test(groups).p_value == pytest.approx(0.1665, abs=5e-5)
    found = independent.fisher_test(groups)
    assert found.p_value == pytest.approx(0.360, abs=5e-4)
    expected = proportion.confint_proportions_2indep(1, 42, 4, 42, method="newcomb")
    assert found.interval == pytest.approx(expected)


def test_fishers_test_of_three_groups_agrees_with_scipy():
    method = stats.MonteCarloMethod(n_resamples=20_000, rng=0)
    expected = stats.fisher_exact([[1, 9], [5, 3], [2, 10]], method=method).pvalue
    found = independent.fisher_test([yes_or_no(1, 10), yes_or_no(5, 8), yes_or_no(2, 12)])
    assert found.p_value == pytest.approx(expected, abs=0.008)


@pytest.mark.parametrize("seed", SEEDS)
def test_paired_tests_agree_with_the_libraries(seed):
    rng = np.random.default_rng(seed)
    pairs = rng.normal(size=(25, 2))
    assert paired_test(pairs).p_value == pytest.approx(stats.wilcoxon(*pairs.T).pvalue)
    tied = rng.integers(0, 4, (8, 2)) / 4
    assert paired_test(tied).p_value == pytest.approx(stats.wilcoxon(*tied.T).pvalue)
    triples = mostly_zeros(rng, 60, 3)
    assert paired_test(triples).p_value == pytest.approx(stats.friedmanchisquare(*triples.T).pvalue)
    flags = (triples > 0) * 1.0
    expected = contingency_tables.cochrans_q(flags).pvalue
    assert paired_test(flags, binary=True).p_value == pytest.approx(expected)
    expected = contingency_tables.mcnemar(stats.contingency.crosstab(*flags.T[:2]).count).pvalue
    assert paired_test(flags[:, :2], binary=True).p_value == pytest.approx(expected)


def test_friedmans_test_of_few_patients_is_by_permutation():
    always_in_order = np.tile([0.0, 0.5, 1], (3, 1))
    assert paired_test(always_in_order).p_value == pytest.approx(1 / 36, abs=0.005)


@pytest.mark.parametrize("seed", SEEDS)
def test_permuting_within_patients_approaches_mantel_and_haenszels_test(seed):
    rng = np.random.default_rng(seed)
    trials = rng.integers(20, 60, (25, 2))
    hits = rng.binomial(trials, rng.uniform(0.1, 0.8, (25, 1)) + np.array([0.02, 0]))
    tables = contingency_tables.StratifiedTable(np.stack([hits.T, (trials - hits).T], axis=1))
    found = within_patients_test(hits, trials)
    assert found.p_value == pytest.approx(tables.test_null_odds().pvalue, abs=0.04)
    differences = -np.diff(hits / trials)[:, 0]
    weights = trials.prod(axis=1) / trials.sum(axis=1)
    assert found.effect_size == pytest.approx(np.average(differences, weights=weights))


@pytest.mark.parametrize(("hits", "n"), [(0, 7), (3, 10), (42, 42)])
def test_the_interval_of_a_share_is_wilsons(hits, n):
    expected = proportion.proportion_confint(hits, n, method="wilson")
    assert intervals.share_interval(hits / n, n) == pytest.approx(expected)


def test_patients_whose_seizures_are_all_alike_widen_the_interval():
    trials = np.full(10, 10.0)
    alike = intervals.clustered_share_interval(10 * yes_or_no(5, 10), trials)
    mixed = intervals.clustered_share_interval(trials / 2, trials)
    assert alike == pytest.approx(intervals.share_interval(0.5, 9))
    assert mixed == pytest.approx(intervals.share_interval(0.5, 100))


def test_the_interval_of_cliffs_delta_covers_the_truth():
    rng = np.random.default_rng(0)
    truth = 2 * stats.norm.cdf(1 / np.sqrt(2)) - 1
    found = [
        independent.rank_test([rng.normal(1, size=12), rng.normal(size=30)]) for _ in range(300)
    ]
    assert 0.92 < np.mean([f.interval[0] < truth < f.interval[1] for f in found]) < 0.99
