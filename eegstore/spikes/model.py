"""A trained verdict on candidates: scaling, an optional projection, and a perceptron."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from eegstore.features.kernels.filters import Doubles
from eegstore.models.perceptron import Perceptron
from eegstore.spikes.descriptors import NAMES

FORMAT = 1
_VECTORS = ("low", "high", "mean", "scale")


@dataclass(frozen=True, eq=False)
class NetworkInputs:
    """From descriptors to what a network sees."""

    low: Doubles  # descriptors are clipped to these, then standardised
    high: Doubles
    mean: Doubles
    scale: Doubles
    projection: Doubles  # (descriptor, input)

    def __call__(self, descriptors: Doubles) -> Doubles:
        standard = (np.clip(descriptors, self.low, self.high) - self.mean) / self.scale
        return np.asarray(standard @ self.projection)


@dataclass(frozen=True, eq=False)
class SpikeModel:
    network_name: str  # "descriptors" or "components"
    inputs: NetworkInputs
    network: Perceptron

    def __call__(self, descriptors: Doubles) -> Doubles:
        """Scores of (event, descriptor), from 0 to 1."""
        # One product for each event: BLAS rounds a row by its place in the batch, and a score
        # must not depend on the block.
        stack = np.ascontiguousarray(descriptors)[:, None]
        return self.network.predict(self.inputs(stack))[:, 0].astype(float)

    def to_document(self) -> dict[str, Any]:
        return {
            "eegstore_spike_model": FORMAT,
            "network_name": self.network_name,
            "descriptors": list(NAMES),
            **{name: values.tolist() for name, values in vars(self.inputs).items()},
            "network": self.network.to_document(),
        }

    @classmethod
    def from_document(cls, document: Any) -> Self:
        """Raises `ValueError`, `KeyError` or `TypeError` if it is not a model's."""
        if document["eegstore_spike_model"] != FORMAT or document["descriptors"] != list(NAMES):
            raise ValueError("another version of eegstore made it")
        network = Perceptron.from_document(document["network"])
        arrays = {name: np.array(document[name], float) for name in (*_VECTORS, "projection")}
        shapes = [(len(NAMES),)] * len(_VECTORS) + [(len(NAMES), network.n_inputs)]
        if [array.shape for array in arrays.values()] != shapes:
            raise ValueError("its arrays do not fit the network")
        if not all(np.isfinite(a).all() for a in arrays.values()) or min(arrays["scale"]) <= 0:
            raise ValueError("it holds impossible numbers")
        return cls(str(document["network_name"]), NetworkInputs(**arrays), network)
