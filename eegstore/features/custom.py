"""Features that users write."""

import inspect
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eegstore.errors import InputError
from eegstore.features.family import Block, Family

_SAMPLED_WINDOWS = 3


class FeatureError(InputError):
    """A user's feature is at fault, and so is not to be trusted on any recording."""

    def __init__(self, message: str, family: str = "") -> None:
        super().__init__(message)
        self.family = family


@dataclass(frozen=True, repr=False)
class CustomFeature(Family):
    function: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.function(*arguments, **keywords)

    def __repr__(self) -> str:
        return f"<feature {self.name!r}, version {self.version}>"


def feature(
    *, version: str | int, name: str | None = None, outputs: Sequence[str] | None = None
) -> Callable[[Callable[..., ArrayLike]], CustomFeature]:
    """Make a plain function a feature that can be listed in a `FeatureSet`.

    The function gets read-only windows in µV, shaped (window, channel, sample), and the sampling
    rate in Hz if it has a parameter called ``rate``. It returns (window, channel), or with
    `outputs` (window, channel, output). A window's value must depend on that window alone: the
    function sees a few at a time, and the later ones are the earlier ones' future.

    Parameters
    ----------
    version
        Change it when the function changes. Only this feature is then computed again.
    name
        By default, the function's.
    outputs
        Names of the values, if there are several.

    Examples
    --------
    >>> @eegstore.feature(version=1)
    ... def peak_to_peak(windows):
    ...     return windows.max(axis=-1) - windows.min(axis=-1)
    >>> eegstore.compute_features([[0, 3] * 250], 100, mains=None, features=peak_to_peak).item()
    3.0
    """

    def decorate(function: Callable[..., ArrayLike]) -> CustomFeature:
        label = name or getattr(function, "__name__", "")
        if not re.fullmatch(r"\w[\w.-]*", label):
            raise InputError(
                f"{label!r} cannot name a feature. Pass name= with letters and digits."
            )
        names = (label,) if outputs is None else tuple(outputs)
        if isinstance(outputs, str) or not names or len(set(names)) < len(names):
            raise InputError(f"The outputs of feature {label!r} must be a list of distinct names.")
        compute = partial(_compute, function, label, len(names))
        return CustomFeature(label, str(version), compute, names, function=function)

    return decorate


def _compute(
    function: Callable[..., ArrayLike], name: str, n_outputs: int, block: Block
) -> NDArray[np.float64]:
    windows = block.windows
    values = _call(function, name, n_outputs, windows, block.rate)
    # Scaling or smoothing across windows would leak the future, and vary with the block size.
    for row in _rows_to_check(block.count):
        alone = _call(function, name, n_outputs, windows[row : row + 1], block.rate)[0]
        scale = np.abs(alone[np.isfinite(alone)]).max(initial=0)
        if not np.allclose(values[row], alone, rtol=1e-3, atol=1e-6 * scale, equal_nan=True):
            raise FeatureError(
                f"Feature {name!r} gives a window another value when it is computed alone, so it "
                "is random or looks at other windows. Reduce over axis=-1 (samples), not axis 0.",
                name,
            )
    return values


def _rows_to_check(count: int) -> list[int]:
    """The first window cannot show a look at earlier ones, nor the last a look at later ones."""
    if count < 2:
        return []
    sample = np.random.default_rng(count).integers(count, size=_SAMPLED_WINDOWS).tolist()
    return sorted({0, count - 1, *sample})


def _call(
    function: Callable[..., ArrayLike],
    name: str,
    n_outputs: int,
    windows: NDArray[np.float64],
    rate: float,
) -> NDArray[np.float64]:
    keywords = {"rate": rate} if "rate" in inspect.signature(function).parameters else {}
    try:
        values = np.asarray(function(windows, **keywords))
        values = values.astype(np.float64, casting="same_kind")
    except Exception as error:
        message = f"Feature {name!r} raised {type(error).__name__}: {error}. Mend the function."
        raise FeatureError(message, name) from error
    expected = (*windows.shape[:2], n_outputs)
    if values.shape != expected and (values.shape != expected[:2] or n_outputs > 1):
        raise FeatureError(
            f"Feature {name!r} returned shape {values.shape} for windows of shape {windows.shape}. "
            f"Return {expected if n_outputs > 1 else expected[:2]}, or declare outputs=[...].",
            name,
        )
    return values.reshape(expected)
