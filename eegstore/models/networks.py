"""Losses, gradients and the optimiser of the stacked autoencoder.

Parameters are a flat list: weights (input, unit) and biases of one layer, then of the next.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import log_softmax

from eegstore.compiled import compiled

Array = NDArray[Any]
_BETA1, _BETA2, _EPSILON = 0.9, 0.999, 1e-8
_LEAST_ACTIVITY = 1e-6
# Squares of smaller numbers are subnormal in float32, and arithmetic on those is very slow.
_NEGLIGIBLE = 1e-15


def sigmoid(values: Array) -> Array:
    """In place. NumPy's tanh uses SIMD, never overflows, and gives no subnormal numbers."""
    values *= 0.5
    np.tanh(values, out=values)
    values *= 0.5
    values += 0.5
    return values


def forward(parameters: Sequence[Array], inputs: Array) -> list[Array]:
    """The inputs, each hidden layer's activity, and the last layer before its activation."""
    layers = [inputs]
    for at in range(0, len(parameters), 2):
        layer = layers[-1] @ parameters[at]
        layer += parameters[at + 1]
        layers.append(sigmoid(layer) if at + 2 < len(parameters) else layer)
    return layers


def reconstruction_loss(
    parameters: Sequence[Array],
    inputs: Array,
    *,
    linear: bool,
    sparsity_target: float,
    sparsity_weight: float,
) -> tuple[float, list[Array]]:
    """Half the squared error per row, plus the KL sparsity penalty; and the gradients."""
    _, hidden, output = forward(parameters, inputs)
    output = output if linear else sigmoid(output)
    error = output - inputs
    rho, active = sparsity_target, hidden.mean(axis=0).clip(_LEAST_ACTIVITY, 1 - _LEAST_ACTIVITY)
    divergence = rho * np.log(rho / active) + (1 - rho) * np.log((1 - rho) / (1 - active))
    loss = np.vdot(error, error) / (2 * len(inputs)) + sparsity_weight * divergence.sum()

    error /= len(inputs)
    if not linear:
        error *= output * (1 - output)
    inner = error @ parameters[2].T
    inner += sparsity_weight / len(inputs) * ((1 - rho) / (1 - active) - rho / active)
    inner *= hidden * (1 - hidden)
    return float(loss), [inputs.T @ inner, inner.sum(axis=0), hidden.T @ error, error.sum(axis=0)]


def classification_loss(
    parameters: Sequence[Array], inputs: Array, classes: Array, weights: Array
) -> tuple[float, list[Array]]:
    """The weighted mean cross-entropy of the softmax, and the gradients."""
    *layers, logits = forward(parameters, inputs)
    log_probability, rows = log_softmax(logits, axis=1), np.arange(len(inputs))
    error = np.exp(np.maximum(log_probability, np.log(_NEGLIGIBLE).item()))
    error[rows, classes] -= 1
    weights = weights / weights.sum()
    error *= weights[:, None]
    gradients: list[Array] = []
    for depth, layer in reversed(list(enumerate(layers))):
        gradients = [layer.T @ error, error.sum(axis=0), *gradients]
        if depth:
            error = error @ parameters[2 * depth].T
            error *= layer * (1 - layer)
    return float(-log_probability[rows, classes] @ weights), gradients


class Adam:
    """Kingma and Ba (2015), in place, with the gradient of ``alpha / 2 * Σ weights²`` added."""

    def __init__(self, parameters: Sequence[Array], learning_rate: float, alpha: float) -> None:
        self._learning_rate, self._steps = learning_rate, 0
        self._states = [
            (
                p.reshape(-1),
                np.zeros(p.size, p.dtype),
                np.zeros(p.size, p.dtype),
                alpha if p.ndim == 2 else 0.0,
            )
            for p in parameters
        ]

    def step(self, gradients: Sequence[Array]) -> None:
        self._steps += 1
        rate = self._learning_rate * (1 - _BETA2**self._steps) ** 0.5 / (1 - _BETA1**self._steps)
        for (values, mean, square, alpha), gradient in zip(self._states, gradients, strict=True):
            _adam(values, gradient.reshape(-1), mean, square, np.float32(rate), np.float32(alpha))


@compiled
def _adam(
    values: Array, gradient: Array, mean: Array, square: Array, rate: Any, alpha: Any
) -> None:
    zero, least = np.float32(0), np.float32(_NEGLIGIBLE)
    for i in range(len(values)):
        slope = gradient[i] + alpha * values[i]
        slope = slope if abs(slope) > least else zero
        first = np.float32(_BETA1) * mean[i] + np.float32(1 - _BETA1) * slope
        mean[i] = first if abs(first) > least else zero
        second = np.float32(_BETA2) * square[i] + np.float32(1 - _BETA2) * (slope * slope)
        square[i] = max(second, least * least)
        values[i] -= rate * first / (np.sqrt(second) + np.float32(_EPSILON))
