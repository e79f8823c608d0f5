"""A perceptron with one hidden layer and one output, trained on the whole batch at once.

scikit-learn's has no tanh output, activation slope, squared-error classifier or adaptive rate,
and the published detectors use all four.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Singles = NDArray[np.float32]
Output = Literal["logistic", "tanh"]

# The adaptive rate of MATLAB's `traingdx`.
_SPEED_UP, _SLOW_DOWN, _TOLERATED_RISE = 1.05, 0.7, 1.04


@dataclass(frozen=True, eq=False)
class Perceptron:
    """Hidden units are tanh(slope·v). The output is 0 to 1 if logistic, −1 to 1 if tanh."""

    n_inputs: int
    n_hidden: int
    weights: Singles  # input to hidden (row by row), hidden biases, hidden to output, output bias
    output: Output = "logistic"
    slope: float = 1.0

    @classmethod
    def random(
        cls,
        n_inputs: int,
        n_hidden: int,
        rng: np.random.Generator,
        *,
        output: Output = "logistic",
        slope: float = 1.0,
        limit: float | None = None,
    ) -> Self:
        """Weights uniform within ±`limit`, by default Glorot's limit for the hidden layer."""
        limit = np.sqrt(6 / (n_inputs + n_hidden)) / slope if limit is None else limit
        weights = rng.uniform(-limit, limit, (n_inputs + 2) * n_hidden + 1)
        return cls(n_inputs, n_hidden, weights.astype(np.float32), output, slope)

    def predict(self, inputs: ArrayLike) -> Singles:
        """One output for each row of (example, input). A row with a NaN gives NaN."""
        return self._forward(np.asarray(inputs, np.float32))[1]

    def to_document(self) -> dict[str, Any]:
        """JSON values from which `from_document` rebuilds exactly this network."""
        return {**vars(self), "weights": [float(str(weight)) for weight in self.weights]}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        """Raises `ValueError`, `KeyError` or `TypeError` if it is not a network's."""
        weights = np.array(document["weights"], np.float32)
        n_inputs, n_hidden = int(document["n_inputs"]), int(document["n_hidden"])
        if weights.shape != ((n_inputs + 2) * n_hidden + 1,) or not np.isfinite(weights).all():
            raise ValueError("the weights do not fit the layers")
        if document["output"] not in ("logistic", "tanh"):
            raise ValueError("the output is neither logistic nor tanh")
        return cls(n_inputs, n_hidden, weights, document["output"], float(document["slope"]))

    def targets(self, labels: ArrayLike) -> Singles:
        return np.where(labels, 1, 0 if self.output == "logistic" else -1).astype(np.float32)

    def error_and_gradient(
        self, inputs: Singles, targets: Singles, shares: Singles
    ) -> tuple[float, Singles]:
        """The squared error weighted by `shares`, and its derivative by each weight."""
        hidden, outputs = self._forward(inputs)
        residuals = outputs - targets
        steepness = outputs * (1 - outputs) if self.output == "logistic" else 1 - outputs**2
        at_output = 2 * self.slope * shares * residuals * steepness
        to_output = at_output @ hidden
        # In place, because these are the only large arrays.
        np.subtract(1, np.square(hidden, out=hidden), out=hidden)
        hidden *= at_output[:, None]
        onward = self.slope * self._layers()[2]
        to_hidden = (inputs.T @ hidden) * onward
        parts = [to_hidden.ravel(), hidden.sum(axis=0) * onward, to_output, [at_output.sum()]]
        return float(shares @ residuals**2), np.concatenate(parts, dtype=np.float32)

    def _layers(self) -> tuple[Singles, Singles, Singles]:
        rows = self.weights[:-1].reshape(self.n_inputs + 2, self.n_hidden)
        return rows[:-2], rows[-2], rows[-1]

    def _forward(self, inputs: Singles) -> tuple[Singles, Singles]:
        matrix, biases, onward = self._layers()
        hidden = inputs @ (self.slope * matrix)
        hidden += self.slope * biases
        np.tanh(hidden, out=hidden)
        drive = self.slope * (hidden @ onward + self.weights[-1])
        # The logistic function, written so that it cannot overflow.
        return hidden, 0.5 + 0.5 * np.tanh(drive / 2) if self.output == "logistic" else np.tanh(
            drive
        )


def train(
    network: Perceptron,
    inputs: ArrayLike,
    labels: ArrayLike,
    *,
    max_epochs: int,
    learning_rate: float = 0.01,
    momentum: float = 0.9,
    adaptive: bool = False,
    goal: float = 0.0,
    balanced: bool = False,
    validation: tuple[ArrayLike, ArrayLike] | None = None,
) -> Perceptron:
    """Descend the mean squared error, one update an epoch. Returns the best epoch's network.

    Parameters
    ----------
    inputs, labels
        Finite (example, input) values, and for each example whether the output should be high.
    adaptive
        Raise the rate by 5% after an improvement; undo a step that raises the error by more
        than 4%, and lower the rate by 30%.
    goal
        Stop once the training error is this small.
    balanced
        Give both classes the same weight in the error, however many examples each has.
    validation
        Inputs and labels whose error picks the best epoch; without them, the training error does.
    """
    batch = _batch(network, inputs, labels, balanced)
    held_out = None if validation is None else _batch(network, *validation, balanced)

    def merit(candidate: Perceptron, training_error: float) -> float:
        if held_out is None:
            return training_error
        return float(held_out[2] @ (candidate.predict(held_out[0]) - held_out[1]) ** 2)

    error, gradient = network.error_and_gradient(*batch)
    best, lowest = network, merit(network, error)
    step = np.zeros_like(gradient)
    for _ in range(max_epochs):
        if error <= goal:
            break
        step = momentum * step - learning_rate * gradient
        moved = replace(network, weights=(network.weights + step).astype(np.float32, copy=False))
        new_error, new_gradient = moved.error_and_gradient(*batch)
        if adaptive and not new_error <= _TOLERATED_RISE * error:
            learning_rate *= _SLOW_DOWN
            step = np.zeros_like(gradient)
            continue
        if adaptive and new_error < error:
            learning_rate *= _SPEED_UP
        network, error, gradient = moved, new_error, new_gradient
        if (judged := merit(network, error)) < lowest:
            best, lowest = network, judged
    return best


def _batch(
    network: Perceptron, inputs: ArrayLike, labels: ArrayLike, balanced: bool
) -> tuple[Singles, Singles, Singles]:
    """Inputs, targets, and each example's share of the error."""
    high = np.asarray(labels, bool)
    weights = 1 / np.where(high, high.sum(), (~high).sum()) if balanced else np.ones(len(high))
    shares = (weights / weights.sum()).astype(np.float32)
    return np.ascontiguousarray(inputs, np.float32), network.targets(high), shares
