from functools import partial
from itertools import pairwise

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network._stochastic_optimizers import AdamOptimizer
from sklearn.utils.estimator_checks import check_estimator

from eegstore import StackedAutoencoderClassifier
from eegstore.models import networks
from eegstore.models.autoencoder import validation_block

RNG = np.random.default_rng(0)
INPUTS = RNG.random((9, 5))
SPARSE = {"inputs": INPUTS, "sparsity_target": 0.05, "sparsity_weight": 0.7}
CLASSES = {"inputs": INPUTS, "classes": np.arange(9) % 2, "weights": RNG.random(9)}


@pytest.mark.parametrize(
    ("loss", "widths"),
    [
        (partial(networks.reconstruction_loss, linear=True, **SPARSE), (5, 3, 5)),
        (partial(networks.reconstruction_loss, linear=False, **SPARSE), (5, 3, 5)),
        (partial(networks.classification_loss, **CLASSES), (5, 4, 3, 2)),
    ],
)
def test_gradients_match_central_differences(loss, widths):
    rng = np.random.default_rng(1)
    shapes = [s for a, b in pairwise(widths) for s in ((a, b), (b,))]
    parameters = [rng.normal(size=shape) for shape in shapes]
    for array, gradient in zip(parameters, loss(parameters)[1], strict=True):
        for at in np.ndindex(array.shape):
            array[at] += 1e-6
            above = loss(parameters)[0]
            array[at] -= 2e-6
            below = loss(parameters)[0]
            array[at] += 1e-6
            assert gradient[at] == pytest.approx((above - below) / 2e-6, rel=1e-5, abs=1e-8)


def test_adam_matches_scikit_learns_and_penalises_weights_only():
    rng = np.random.default_rng(0)
    ours = [rng.normal(size=shape).astype(np.float32) for shape in ((4, 3), (3,))]
    theirs = [array.copy() for array in ours]
    optimiser, reference = networks.Adam(ours, 0.01, alpha=0.3), AdamOptimizer(theirs, 0.01)
    for _ in range(20):
        gradients = [rng.normal(size=array.shape).astype(np.float32) for array in ours]
        optimiser.step(gradients)
        reference.update_params(theirs, [gradients[0] + 0.3 * theirs[0], gradients[1]])
    for found, expected in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-5)


def test_it_passes_scikit_learns_estimator_checks():
    small = StackedAutoencoderClassifier((8,), pretrain_epochs=1, max_epochs=5, learning_rate=0.03)
    outcomes = [result["status"] for result in check_estimator(small, on_skip=None)]
    assert outcomes.count("passed") >= len(outcomes) - 1 > 50  # one needs the array API


def test_it_solves_a_nonlinear_task_that_logistic_regression_cannot():
    X = np.random.default_rng(0).normal(size=(3000, 10))
    y = X[:, 0] * X[:, 1] > 0
    stack = StackedAutoencoderClassifier(random_state=0).fit(X[:2000], y[:2000])
    assert stack.score(X[2000:], y[2000:]) > 0.9
    assert LogisticRegression().fit(X[:2000], y[:2000]).score(X[2000:], y[2000:]) < 0.6


def test_pretraining_draws_activity_towards_the_sparsity_target():
    X = np.random.default_rng(0).normal(size=(500, 6))

    def activity(**parameters):
        stack = StackedAutoencoderClassifier((20,), max_epochs=1, random_state=0, **parameters)
        stack.fit(X, X[:, 0] > 0)
        return networks.sigmoid(X @ stack.coefs_[0] + stack.intercepts_[0]).mean()

    assert activity(sparsity_weight=0) > 0.12 > activity()
    assert activity(sparsity_weight=20) == pytest.approx(0.05, abs=0.03)


def test_early_stopping_ends_a_fit_to_noise_and_keeps_the_best_epoch():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 30)), np.arange(200) % 2
    stack = StackedAutoencoderClassifier((20,), patience=5, random_state=0).fit(X, y)
    assert len(stack.loss_curve_) < 30
    kept = -np.log(stack.predict_proba(X[160:])[np.arange(40), y[160:]]).mean()
    assert kept == pytest.approx(min(stack.loss_curve_), abs=2e-4)


def test_early_stopping_watches_one_block_of_time_that_holds_both_classes():
    classes = np.tile(np.repeat([0, 1], 50), 3)
    assert np.flatnonzero(validation_block(classes, 0.2)).tolist() == [*range(220, 300)]
    by_class = validation_block(np.sort(classes), 0.2)
    assert np.flatnonzero(by_class).tolist() == [*range(120, 150), *range(270, 300)]
