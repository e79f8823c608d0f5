import json
from dataclasses import replace

import numpy as np
import pytest
from sklearn.neural_network import MLPClassifier

from eegstore.models.perceptron import Perceptron, train


def exclusive_or(n, seed):
    inputs = np.random.default_rng(seed).uniform(-1, 1, (n, 2))
    return inputs, inputs[:, 0] * inputs[:, 1] > 0


def network(n_inputs=2, n_hidden=8, **options):
    return Perceptron.random(n_inputs, n_hidden, np.random.default_rng(0), **options)


def test_the_published_networks_have_their_parameter_counts_and_zero_weights_give_a_half():
    assert [network(n, 8).weights.size for n in (45, 36)] == [377, 305]
    blank = network(45, 8, limit=0)
    assert blank.predict(np.ones((3, 45))).tolist() == [0.5] * 3


def test_outputs_equal_scikit_learns_for_the_same_weights():
    inputs, labels = exclusive_or(50, 0)
    theirs = MLPClassifier((4,), activation="tanh").partial_fit(inputs, labels, classes=[0, 1])
    parts = [theirs.coefs_[0], theirs.intercepts_[0], theirs.coefs_[1], theirs.intercepts_[1]]
    ours = Perceptron(2, 4, np.concatenate([p.ravel() for p in parts], dtype=np.float32))
    np.testing.assert_allclose(ours.predict(inputs), theirs.predict_proba(inputs)[:, 1], atol=1e-6)


@pytest.mark.parametrize("output", ["logistic", "tanh"])
@pytest.mark.parametrize("slope", [1, 0.3])
def test_the_gradient_is_that_of_the_error(output, slope):
    start = network(output=output, slope=slope, limit=1)
    inputs, labels = exclusive_or(40, 1)
    batch = inputs.astype(np.float32), start.targets(labels), np.full(40, 1 / 40, np.float32)

    def error(shift):
        return replace(start, weights=start.weights + shift).error_and_gradient(*batch)[0]

    shifts = 0.01 * np.eye(start.weights.size, dtype=np.float32)
    numerical = [(error(shift) - error(-shift)) / 0.02 for shift in shifts]
    np.testing.assert_allclose(start.error_and_gradient(*batch)[1], numerical, atol=2e-4)


@pytest.mark.parametrize(
    ("output", "options"), [("tanh", {"adaptive": True}), ("logistic", {"learning_rate": 1})]
)
def test_it_learns_what_no_line_separates(output, options):
    trained = train(network(output=output), *exclusive_or(300, 2), max_epochs=800, **options)
    inputs, labels = exclusive_or(500, 3)
    assert (
        np.mean((trained.predict(inputs) > (0.5 if output == "logistic" else 0)) == labels) > 0.93
    )


def test_validation_picks_an_epoch_from_before_the_noise_was_learnt():
    rng = np.random.default_rng(4)
    noise, other = [(rng.normal(size=(60, 20)), rng.random(60) < 0.5) for _ in range(2)]
    options = {"max_epochs": 300, "adaptive": True}
    last = train(network(20), *noise, **options)
    picked = train(network(20), *noise, **options, validation=other)
    errors = [np.mean((net.predict(other[0]) - other[1]) ** 2) for net in (picked, last)]
    assert errors[0] < 0.3 < errors[1]


@pytest.mark.parametrize(("balanced", "expected"), [(False, 0.1), (True, 0.5)])
def test_balancing_takes_away_the_pull_of_the_larger_class(balanced, expected):
    inputs, labels = np.zeros((100, 2)), np.arange(100) < 10
    trained = train(network(), inputs, labels, max_epochs=300, adaptive=True, balanced=balanced)
    assert trained.predict(inputs[:1])[0] == pytest.approx(expected, abs=0.01)


def test_a_network_survives_json_exactly_and_a_damaged_one_is_refused():
    saved = network(output="tanh", slope=0.01)
    document = json.loads(json.dumps(saved.to_document()))
    inputs = exclusive_or(20, 5)[0]
    assert (Perceptron.from_document(document).predict(inputs) == saved.predict(inputs)).all()
    with pytest.raises(ValueError, match="do not fit"):
        Perceptron.from_document({**document, "n_hidden": 9})
