import itertools

import numpy as np
import pytest
from scipy import stats

from eegstore.comparison import medians
from eegstore.comparison.medians import GroupMedians
from eegstore.comparison.permutation import PeoplePermutations
from tests.comparison import cohorts
from tests.comparison.cohorts import cohort, compared, findings

C4, POWER, SLOPE = 1, 0, 1


@pytest.mark.parametrize("correction", ["permutation", "fdr"])
def test_an_effect_between_people_is_found_at_its_feature_and_channel(correction):
    people = cohort(0, 24, hours=8)
    for own in people:
        own.level[:, C4, SLOPE] += 2.5 * (own.patient.attributes["gender"] == "female")
    table = compared(people, by="gender", correction=correction)
    assert findings(table) == {("slope", "C4")}
    best = table.loc[table["p_value"].idxmin()]
    assert (best["contrast"], best["n"]) == ("female vs male", 24)
    assert 0 < best["effect_low"] < best["effect_size"] <= best["effect_high"]


@pytest.mark.parametrize(
    ("factor", "when"), [("vigilance", "asleep"), ("day_or_night", "night"), ("state", "preictal")]
)
def test_an_effect_within_people_is_found_at_its_feature_and_channel(factor, when):
    people = cohort(1)
    for own in people:
        own.level[getattr(own, when), C4, POWER] -= 0.8
    table = compared(people, by=factor)
    assert findings(table) == {("power", "C4")}
    best = table.loc[table["p_value"].idxmin()]
    assert best["scale"] == "log10"
    assert best["difference"] == pytest.approx(-0.8 / np.log(10), rel=0.3)


def test_a_focal_effect_is_found_wherever_each_focus_lies():
    people = cohort(2, hours=4)
    for own in people:
        own.level[:, cohorts.CHANNELS.index(own.patient.attributes["focal_channels"]), SLOPE] += 2
    assert findings(compared(people, by="focal_channels")) == {("slope", "all")}


def test_an_effect_of_age_passes_for_one_of_gender_until_it_is_adjusted_for():
    people = cohort(3, 40, hours=4)
    for own in people:
        own.level[:, C4, SLOPE] += own.patient.attributes["age"] / 5
    reduced, known = cohorts.medians(people, by="gender"), cohorts.traits(people)
    assert findings(cohorts.comparisons(reduced, known, by="gender")) == {("slope", "C4")}
    assert not findings(cohorts.comparisons(reduced, known, by="gender", adjust="age"))
    by_age = cohorts.comparisons(reduced, known, by="age", adjust="gender")
    assert findings(by_age) == {("slope", "C4")}


def test_sleep_does_not_pass_for_a_preictal_change():
    people = cohort(4, 24)
    for own in people:
        own.level[own.asleep] += 3
    unmatched = [own.level[own.preictal].mean() - own.level[~own.preictal].mean() for own in people]
    assert stats.wilcoxon(unmatched).pvalue < 0.001
    assert not findings(compared(people, by="state"))


def test_the_night_does_not_pass_for_an_effect_once_vigilance_is_held_equal():
    people = cohort(5, hours=48)
    for own in people:
        own.level[own.asleep, C4, SLOPE] += 3
    assert findings(compared(people, by="day_or_night")) == {("slope", "C4")}
    assert not findings(compared(people, by="day_or_night", adjust="vigilance"))


@pytest.mark.slow
def test_few_cohorts_without_an_effect_give_a_finding():
    """benchmarks/compare_calibration.py measures the rate. Testing windows would give all 40."""
    asked = {"by": ["gender", "vigilance"]}
    assert sum(bool(findings(compared(cohort(s, hours=10), **asked))) for s in range(40)) <= 5


def test_the_correction_is_that_of_all_sign_changes():
    differences = np.random.default_rng(0).normal([0, 0.5, 1, 1.5], 1, (9, 4))
    permutations = PeoplePermutations(9, seed=0)
    ours = permutations.adjusted(permutations.signed_ranks(np.arange(9), differences))
    signs = np.array(list(itertools.product([1, -1], repeat=9)))[:, :, None]
    smaller_sums = stats.wilcoxon(signs * differences, axis=1, method="asymptotic").statistic
    exact = np.mean(smaller_sums.min(axis=1)[:, None] <= smaller_sums[0], axis=0)
    np.testing.assert_allclose(ours, exact, atol=0.02)


def test_tests_that_say_the_same_cost_no_more_than_one():
    rng = np.random.default_rng(0)
    x = np.repeat([0.0, 1.0], 10)
    y = x + rng.normal(size=20)
    permutations = PeoplePermutations(20, seed=0)
    ours = permutations.adjusted(permutations.ranks(np.arange(20), x, np.tile(y[:, None], 300)))
    np.testing.assert_allclose(ours, stats.mannwhitneyu(y[:10], y[10:]).pvalue, atol=0.015)


@pytest.mark.parametrize("block", [7, 100, 1000])
def test_medians_do_not_depend_on_the_blocks(block):
    values = np.random.default_rng(0).normal(size=(1000, 2, 3)).astype(np.float32)
    values[values > 1.5] = np.nan
    groups = GroupMedians()
    for rows in np.split(np.arange(1000), range(block, 1000, block)):
        groups.add("all", values, rows)
        groups.add("thinned", values, rows, most=300)
    found = groups.result()
    np.testing.assert_allclose(found["all"].medians, np.nanmedian(values, axis=0), atol=1e-6)
    np.testing.assert_allclose(found["thinned"].medians, np.nanmedian(values[::4], 0), atol=1e-6)


def test_what_is_kept_does_not_grow_with_the_hours(monkeypatch):
    monkeypatch.setattr(medians, "_MOST_BYTES", 40_000)
    groups = GroupMedians()
    for block in range(200):
        values = np.full((1000, 1, 10), block, np.float32)
        for group in range(3):
            groups.add(group, values, np.arange(group, 1000, 3))
        groups.bound(values[0].nbytes)
    samples = groups.result().values()
    assert sum(part.nbytes for sample in samples for part in sample.parts) <= 40_000
    assert [sample.medians[0, 0] for sample in samples] == pytest.approx([99.5] * 3, abs=1)
