import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.decomposition import PCA
from sklearn.metrics import roc_auc_score

from eegstore import InputError
from eegstore.spikes import training
from eegstore.spikes.descriptors import NAMES, describe
from eegstore.spikes.model import SpikeModel
from eegstore.spikes.selection import Components, grade, screen

ROWS = np.arange(240)
IS_SPIKE = ROWS % 2 == 0


@pytest.fixture(scope="module")
def values():
    rng = np.random.default_rng(0)
    buffers = lfilter(np.hanning(7), 1, rng.normal(0, 6, (len(ROWS), 201)))
    buffers[:, 96:105] += np.bartlett(9) * np.where(IS_SPIKE, 130, 90)[:, None]
    described = describe(buffers)
    assert not described.flaws.any()
    return described.values


@pytest.fixture(scope="module")
def models(values):
    return training.fit(values, IS_SPIKE, ROWS < 80, ROWS >= 160, np.random.default_rng(0))[1]


@pytest.fixture
def brief(monkeypatch):
    monkeypatch.setattr(training, "_EPOCHS", 300)


def events_of(values, person, recording):
    labels = {"person": person, "patient": person, "recording": recording, "is_spike": IS_SPIKE}
    return pd.DataFrame(values, columns=NAMES).assign(**labels)


def test_six_descriptors_are_sums_of_others(values):
    eigenvalues = Components.fit(values).eigenvalues
    assert eigenvalues.sum() == pytest.approx(45)
    assert 30 < (eigenvalues > 1e-10).sum() <= 39


def test_a_repeated_column_gives_eigenvalues_2_1_0():
    a, b = np.array([1.0, 1, -1, -1]), np.array([1.0, -1, 1, -1])
    eigenvalues = Components.fit(np.column_stack([a, 2 * a + 5, b])).eigenvalues
    assert eigenvalues == pytest.approx([2, 1, 0], abs=1e-12)


def test_components_agree_with_scikit_learn(values):
    ours, theirs = Components.fit(values), PCA(5).fit((values - values.mean(0)) / values.std(0))
    assert ours.eigenvalues[:5] / 45 == pytest.approx(theirs.explained_variance_ratio_)
    np.testing.assert_allclose(abs(ours.vectors[:, :5]), abs(theirs.components_.T), atol=1e-8)


def test_the_screen_agrees_with_numpy_and_scikit_learn(values):
    table = screen(values, IS_SPIKE).set_index("descriptor")
    cross = abs(np.corrcoef(values[IS_SPIKE].T, values[~IS_SPIKE].T)[:45, 45:])
    np.testing.assert_allclose(abs(table["cross_r"]), np.maximum(cross.max(0), cross.max(1)))
    np.testing.assert_allclose(table["auc"], [roc_auc_score(IS_SPIKE, x) for x in values.T])
    assert table.loc["Amax", "closest"] == "Amax_pts"


def test_grades_have_the_limits_of_the_source():
    words = [grade(r) for r in (0.05, -0.1, 0.2, -0.3, 0.31, 0.35, np.nan)]
    assert words == ["excellent", "good", "fair", "high", "critical", "drop", ""]


def test_the_networks_have_377_and_305_parameters_and_say_a_half_without_weights(values, models):
    assert [model.network.weights.size for model in models.values()] == [377, 305]
    for model in models.values():
        blank = replace(model.network, weights=0 * model.network.weights)
        assert (replace(model, network=blank)(values) == 0.5).all()


def test_both_networks_learn(values, models):
    test = (ROWS >= 80) & (ROWS < 160)
    for model in models.values():
        assert roc_auc_score(IS_SPIKE[test], model(values[test])) > 0.85


def test_metrics_of_the_published_counts():
    is_spike = np.repeat([True, False, False, True], [82, 85, 15, 18])
    figures = training.metrics(is_spike, np.repeat([True, False, True, False], [82, 85, 15, 18]))
    names = "sensitivity", "specificity", "efficiency", "fpm"
    assert [figures[name] for name in names] == pytest.approx([0.82, 0.85, 0.835, 4.5])
    assert figures["sensitivity_low"] < 0.82 < figures["sensitivity_high"]


def test_a_model_is_the_same_after_json_and_for_any_batch(values, models):
    for model in models.values():
        again = SpikeModel.from_document(json.loads(json.dumps(model.to_document())))
        pieces = [again(piece) for piece in np.split(values, [0, 1, 4, 77])]
        np.testing.assert_array_equal(np.concatenate(pieces), model(values))


@pytest.mark.usefixtures("brief")
def test_the_test_part_does_not_reach_the_model(values):
    events = events_of(values, ROWS // 40, "a")
    first = training.train_and_test(events, cutoff=0.5, seed=1)
    events.loc[first.events["part"] == "test", list(NAMES)] *= 3
    second = training.train_and_test(events, cutoff=0.5, seed=1)
    assert second.model.to_document() == first.model.to_document()
    pd.testing.assert_frame_equal(second.components, first.components)
    assert not second.metrics.equals(first.metrics)


@pytest.mark.usefixtures("brief")
def test_labels_without_meaning_are_not_learnt(values):
    shuffled = np.random.default_rng(0).permutation(values)
    result = training.train_and_test(events_of(shuffled, ROWS // 40, "a"), cutoff=0.5, seed=0)
    pooled = result.metrics[result.metrics["split"] == "all"]
    assert (pooled[["tp", "tn", "fp", "fn"]].sum(axis=1) == len(ROWS)).all()
    assert pooled["efficiency"].between(0.38, 0.62).all()


@pytest.mark.parametrize(("n_people", "split_by"), [(5, "person"), (2, "recording")])
def test_parts_share_no_person_or_failing_that_no_recording(values, n_people, split_by):
    events = events_of(values, ROWS // 24 % n_people, ROWS // 24)
    by, thirds = training.deal(events, np.random.default_rng(0))
    assert by == split_by
    assert set(thirds) == {0, 1, 2}
    assert (events.assign(third=thirds).groupby(split_by)["third"].nunique() == 1).all()


@pytest.mark.parametrize("recording", [ROWS // 120, np.where(IS_SPIKE, 0, ROWS // 40)])
def test_spikes_from_fewer_than_three_recordings_are_refused(values, recording):
    with pytest.raises(InputError, match="at least three recordings"):
        training.deal(events_of(values, "a", recording), np.random.default_rng(0))
