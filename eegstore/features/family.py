"""What a family of features is given and must return."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray


@dataclass(frozen=True)
class Block:
    """Some consecutive windows of one continuous segment, filtered and in µV."""

    samples: NDArray[np.float64]  # (channel, sample), C-contiguous; may hold NaN
    channels: tuple[str, ...]
    rate: float
    length: int  # samples in a window
    step: int  # samples between window starts
    count: int  # windows
    first: int = 0  # where the first window starts in `samples`
    origin: int = 0  # where `samples` starts in its segment

    @property
    def windows(self) -> NDArray[np.float64]:
        """A read-only (window, channel, sample) view."""
        view = sliding_window_view(self.samples[:, self.first :], self.length, axis=1)
        return view[:, :: self.step][:, : self.count].transpose(1, 0, 2)


@dataclass(frozen=True)
class Family:
    """Features that are computed, stored and versioned together."""

    name: str
    version: str  # change it whenever the values change: stored ones are then recomputed
    compute: Callable[[Block], NDArray[np.floating[Any]]]  # to (window, channel, feature)
    # A function of the channel names, for features between channels.
    names: Sequence[str] | Callable[[Sequence[str]], Sequence[str]]
    parameters: Mapping[str, Any] = field(default_factory=dict)  # JSON values that shape the result
    units: Mapping[str, str] = field(default_factory=dict)
    unfiltered: bool = False  # wants the signal without the set's notch and band limits
    # Signal wanted around the block's windows, as far as the segment reaches. A family that looks
    # past a window's end is not causal, and prediction refuses it.
    before_s: float = 0.0
    after_s: float = 0.0

    def names_for(self, channels: Sequence[str]) -> tuple[str, ...]:
        return tuple(self.names(channels) if callable(self.names) else self.names)
