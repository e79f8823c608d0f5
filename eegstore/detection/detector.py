"""A seizure network, an optional artefact network, and the rule that joins them (Parreira 2006)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegstore.detection.epochs import Singles
from eegstore.detection.examples import ARTEFACT, BACKGROUND, SEIZURE, Examples
from eegstore.detection.systems import Role, System
from eegstore.models.perceptron import Output, Perceptron, train

NO_SIGNAL, NON_SEIZURE, ICTAL, UNDECIDED = -1, 0, 1, 2
MOST_CYCLES = 500
_HIDDEN_SHARE = 0.7
_LOSS_GOAL = 1e-15
_NEGLIGIBLE = 1e-12  # dividing by less could overflow
_LOW = {"logistic": 0.3, "tanh": -0.7}
_HIGH = 0.7


def rule(seizure: ArrayLike, artefact: ArrayLike | None, output: Output) -> NDArray[np.int8]:
    """The published table, from raw outputs. Without an artefact network, that one is unsure."""
    first = np.asarray(seizure)
    second = np.full_like(first, 0.5) if artefact is None else np.asarray(artefact)
    ictal = first >= _HIGH
    if output == "logistic":
        ictal &= first > second
    unsure = [(_LOW[output] < value) & (value < _HIGH) for value in (first, second)]
    return np.select([ictal, unsure[0] & unsure[1]], [ICTAL, UNDECIDED], NON_SEIZURE).astype(
        np.int8
    )


def score_threshold(system: System) -> float:
    """The least of `Detector.judge`'s scores that is ictal."""
    return _HIGH if system.output == "logistic" else (_HIGH + 1) / 2


@dataclass(frozen=True)
class Network:
    """A perceptron on inputs divided by their training maximum, or if negative their minimum.

    Unlike in the source, each input is first compressed by asinh(x / median |x|). Otherwise one
    artefact among the examples sets the maximum of a power, and all the rest scale to nothing.
    """

    perceptron: Perceptron
    factors: Singles  # (3, input): before compression, then for positive values and for the others

    @classmethod
    def fit(
        cls, system: System, inputs: Singles, high: NDArray[np.bool_], rng: np.random.Generator
    ) -> Self:
        # The wavelet system's inputs are the samples of one signal, and share one scale.
        n_inputs, axis = inputs.shape[1], None if system.method == "wavelet" else 0
        factors = np.empty((3, n_inputs), np.float32)
        typical = np.median(np.abs(inputs), axis)
        factors[0] = _inverse(np.where(typical > _NEGLIGIBLE, typical, np.abs(inputs).mean(axis)))
        factors[1] = _inverse(np.arcsinh(inputs.max(axis) * factors[0]))
        factors[2] = _inverse(np.arcsinh(inputs.min(axis) * factors[0]))
        n_hidden = max(1, round(_HIDDEN_SHARE * n_inputs))
        perceptron = train(
            Perceptron.random(n_inputs, n_hidden, rng, output=system.output),
            scaled(inputs, factors),
            high,
            max_epochs=MOST_CYCLES,
            adaptive=True,
            goal=_LOSS_GOAL,
            balanced=True,
        )
        return cls(perceptron, factors)

    def predict(self, inputs: Singles) -> Singles:
        return self.perceptron.predict(scaled(inputs, self.factors))


def scaled(inputs: Singles, factors: Singles) -> Singles:
    compressed = np.arcsinh(inputs * factors[0])
    return np.asarray(
        np.maximum(compressed, 0) * factors[1] + np.minimum(compressed, 0) * factors[2]
    )


def _inverse(values: Singles) -> Singles:
    size = np.abs(values)
    return np.asarray(np.divide(1, size, out=np.zeros_like(size), where=size > _NEGLIGIBLE))


@dataclass(frozen=True)
class Detector:
    system: System
    networks: Mapping[Role, Network]
    sources: frozenset[str]  # digests of the recordings that it learnt from

    @classmethod
    def fit(cls, system: System, examples: Examples, seed: int) -> Self | None:
        """None unless there are examples of seizures and of background."""
        if not (examples.count(SEIZURE) and examples.count(BACKGROUND)):
            return None
        classes: dict[Role, int] = {"seizure": SEIZURE, "artefact": ARTEFACT}
        rng = np.random.default_rng(seed)
        networks = {
            role: Network.fit(
                system, system.inputs(role, examples.values), examples.labels == label, rng
            )
            for role, label in classes.items()
            if examples.count(label)
        }
        return cls(system, networks, examples.sources)

    def judge(self, stored: Singles) -> tuple[NDArray[np.int8], Singles]:
        """For (epoch, channel, feature): each decision, and the seizure output from 0 to 1."""
        rows = stored.reshape(-1, stored.shape[2])
        outputs = {
            role: network.predict(self.system.inputs(role, rows)).reshape(stored.shape[:2])
            for role, network in self.networks.items()
        }
        seizure = outputs["seizure"]
        decisions = rule(seizure, outputs.get("artefact"), self.system.output)
        decisions[np.isnan(seizure)] = NO_SIGNAL
        scores = seizure if self.system.output == "logistic" else (seizure + 1) / 2
        return decisions, np.asarray(scores, np.float32)

    def to_document(self) -> dict[str, Any]:
        networks = {
            role: {**network.perceptron.to_document(), "factors": network.factors.tolist()}
            for role, network in self.networks.items()
        }
        system = self.system.model_dump(mode="json")
        return {"system": system, "trained_on": sorted(self.sources), "networks": networks}

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        """Raises `ValueError`, `LookupError` or `TypeError` if it is not a detector's."""
        system, saved = System(**document["system"]), document["networks"]
        blank = np.zeros((1, len(system.stored_names)), np.float32)
        roles: list[Role] = ["seizure", "artefact"] if "artefact" in saved else ["seizure"]
        networks = {}
        for role in roles:
            perceptron = Perceptron.from_document(saved[role])
            factors = np.array(saved[role]["factors"], np.float32)
            shapes = {factors.shape, (3, perceptron.n_inputs), (3, system.inputs(role, blank).size)}
            if len(shapes) > 1 or not np.isfinite([*factors.flat, perceptron.slope]).all():
                raise ValueError("a network does not fit its inputs")
            networks[role] = Network(perceptron, factors)
        return cls(system, networks, frozenset(map(str, document["trained_on"])))
