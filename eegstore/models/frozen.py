"""Fitted two-class models as plain arrays, which give the same scores under any scikit-learn."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC, LinearSVC

from eegstore.compiled import compiled
from eegstore.models.autoencoder import StackedAutoencoderClassifier
from eegstore.models.networks import sigmoid

Array = NDArray[Any]
Arrays = Mapping[str, Array]
_KERNEL_ROWS = 1024
_ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "identity": lambda values: values,
    "logistic": sigmoid,
    "relu": lambda values: np.maximum(values, 0),
    "tanh": np.tanh,
}


@dataclass(frozen=True)
class FrozenModel:
    kind: str  # a key of _SCORERS
    arrays: Arrays

    @property
    def probabilistic(self) -> bool:
        """Whether a score is a probability. A support vector machine's is a squashed margin."""
        return not self.kind.endswith("svm")

    @property
    def linear(self) -> tuple[Array, float] | None:
        """The weights and the bias, if the score is the sigmoid of a weighted sum of inputs."""
        if "weights0" not in self.arrays or "weights1" in self.arrays:
            return None
        return self.arrays["weights0"].ravel(), float(self.arrays["biases0"][0])

    def score(self, inputs: Array) -> NDArray[np.float64]:
        """From finite (row, input) values to 0–1, where 0.5 divides the classes."""
        return _SCORERS[self.kind](self.arrays, inputs)


def freeze(fitted: Any) -> FrozenModel | None:
    """The model's arrays; None for a kind that is not known here, subclasses included."""
    kind = type(fitted)
    if kind in (LogisticRegression, LinearSVC):
        layer = _layers([fitted.coef_.T], [np.atleast_1d(fitted.intercept_)], "identity")
        return FrozenModel("network" if kind is LogisticRegression else "linear_svm", layer)
    if kind is MLPClassifier:
        return FrozenModel("network", _layers(fitted.coefs_, fitted.intercepts_, fitted.activation))
    if kind is StackedAutoencoderClassifier:
        # A softmax over two units is the sigmoid of their difference.
        weights = [*fitted.coefs_[:-1], np.diff(fitted.coefs_[-1])]
        biases = [*fitted.intercepts_[:-1], np.diff(fitted.intercepts_[-1])]
        return FrozenModel("network", _layers(weights, biases, "logistic"))
    if kind is SVC and fitted.kernel == "rbf" and fitted.probability is not True:
        arrays = {
            "vectors": fitted.support_vectors_,
            "weights": fitted.dual_coef_[0],
            "bias": fitted.intercept_,
            "gamma": np.array(fitted._gamma),
        }
        return FrozenModel("rbf_svm", arrays)
    if kind is RandomForestClassifier:
        trees = [_forest_tree(member.tree_) for member in fitted.estimators_]
        return FrozenModel("forest", _joined(trees))
    if kind is HistGradientBoostingClassifier and fitted.is_categorical_ is None:
        trees = [_boosted_tree(tree.nodes) for (tree,) in fitted._predictors]
        return FrozenModel("boosting", {**_joined(trees), "bias": fitted._baseline_prediction[0]})
    return None


def _layers(weights: Sequence[Array], biases: Sequence[Array], activation: str) -> Arrays:
    arrays = {"activation": np.array(activation)}
    for number, layer in enumerate(zip(weights, biases, strict=True)):
        arrays[f"weights{number}"], arrays[f"biases{number}"] = (a.astype("f4") for a in layer)
    return arrays


def _forest_tree(tree: Any) -> tuple[Array, ...]:
    shares = tree.value[:, 0, 1] / tree.value[:, 0].sum(axis=1)
    return tree.feature, tree.threshold, tree.children_left, tree.children_right, shares


def _boosted_tree(nodes: Array) -> tuple[Array, ...]:
    feature = np.where(nodes["is_leaf"], -1, nodes["feature_idx"])
    return feature, nodes["num_threshold"], nodes["left"], nodes["right"], nodes["value"]


def _joined(trees: Sequence[tuple[Array, ...]]) -> Arrays:
    """All nodes in one table. A leaf has a negative feature; children count from the root."""
    feature, threshold, left, right, value = map(np.concatenate, zip(*trees, strict=True))
    return {
        "roots": np.cumsum([0, *(len(tree[0]) for tree in trees[:-1])]),
        "nodes": np.column_stack([feature, left, right]).astype(np.int32),
        "threshold": threshold,
        "value": value,
    }


def _network(arrays: Arrays, values: Array) -> NDArray[np.float64]:
    activation = _ACTIVATIONS[str(arrays["activation"])]
    for number in range(len(arrays) // 2):
        values = activation(values) if number else values
        values = values @ arrays[f"weights{number}"] + arrays[f"biases{number}"]
    return np.asarray(expit(values[:, 0].astype(np.float64)))


def _rbf_svm(arrays: Arrays, inputs: Array) -> NDArray[np.float64]:
    vectors, margins = arrays["vectors"], np.empty(len(inputs))
    norms = (vectors**2).sum(axis=1)
    for first in range(0, len(inputs), _KERNEL_ROWS):
        rows = inputs[first : first + _KERNEL_ROWS].astype(np.float64)
        distances = (rows**2).sum(axis=1)[:, None] + norms - 2 * rows @ vectors.T
        kernel = np.exp(-arrays["gamma"] * np.maximum(distances, 0))
        margins[first : first + _KERNEL_ROWS] = kernel @ arrays["weights"]
    return np.asarray(expit(margins + arrays["bias"]))


def _leaf_totals(arrays: Arrays, inputs: Array) -> NDArray[np.float64]:
    roots, nodes = arrays["roots"], arrays["nodes"]
    # Compiled code checks no bounds, and these arrays may come from a file.
    sizes = np.diff(roots, append=len(nodes))
    place, size = np.arange(len(nodes)) - roots.repeat(sizes), sizes.repeat(sizes)
    onward = (nodes[:, 1:] > place[:, None]) & (nodes[:, 1:] < size[:, None])
    whole = len(nodes) == len(arrays["threshold"]) == len(arrays["value"]) and sizes.all()
    if not whole or nodes[:, 0].max() >= inputs.shape[1] or not onward[nodes[:, 0] >= 0].all():
        raise ValueError("the model's trees are damaged, or were fitted on other inputs")
    return _descend(inputs, roots, nodes, arrays["threshold"], arrays["value"])


@compiled
def _descend(
    inputs: Array, roots: Array, nodes: Array, threshold: Array, value: Array
) -> NDArray[np.float64]:
    totals = np.zeros(len(inputs))
    for row in range(len(inputs)):
        for root in roots:
            at = root
            while nodes[at, 0] >= 0:
                at = root + nodes[at, 1 if inputs[row, nodes[at, 0]] <= threshold[at] else 2]
            totals[row] += value[at]
    return totals


_SCORERS: dict[str, Callable[[Arrays, Array], NDArray[np.float64]]] = {
    "network": _network,
    "linear_svm": _network,
    "rbf_svm": _rbf_svm,
    "forest": lambda arrays, inputs: _leaf_totals(arrays, inputs) / len(arrays["roots"]),
    "boosting": lambda arrays, inputs: expit(_leaf_totals(arrays, inputs) + arrays["bias"]),
}
