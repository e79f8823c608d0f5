"""What the margins do in an event, against the five minutes before it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eegstore.envelopes.bands import ASYMMETRIC, HILBERT_BANDS
from eegstore.envelopes.display import graphic_units
from eegstore.envelopes.margins import margin_names

PREDICTORS = tuple(margin_names(*HILBERT_BANDS))
BASELINE_S = 300.0
_FEWEST_BASELINE_EPOCHS = 4
_LEADING = PREDICTORS.index(f"{ASYMMETRIC}_lower")
_TOLERANCE_S = 1e-6


class UnmeasurableError(Exception):
    """Says why an event has no differences."""


class Differences(NamedTuple):
    epoch: int
    channel: int
    values: NDArray[np.float64]  # for each of `PREDICTORS`, in graphic units


def baseline_differences(
    starts: NDArray[np.float64],
    margins: NDArray[np.float32],
    epoch_s: float,
    onset: float,
    end: float,
) -> Differences:
    """Margins less their baselines, where the asymmetric band's lower margin rises most.

    `margins` is (epoch, channel, predictor) in µV. A baseline is the median over the last whole
    epochs before the onset, five minutes of them if nothing is missing. An epoch belongs to the
    event if half of it does.
    """
    if end - onset < epoch_s - max(_TOLERANCE_S, epoch_s / 1000):
        raise UnmeasurableError("shorter than an epoch, or its end is unknown")
    ends, units = starts + epoch_s, graphic_units(margins)
    shared = np.minimum(ends, end) - np.maximum(starts, onset)
    during = np.flatnonzero(shared >= epoch_s / 2 - _TOLERANCE_S)
    if not len(during):
        raise UnmeasurableError("no whole epoch was recorded in it")
    lead = onset - ends + _TOLERANCE_S
    before = units[(lead >= 0) & (lead < BASELINE_S)]
    usable = np.isfinite(before).all(axis=2).sum(axis=0) >= _FEWEST_BASELINE_EPOCHS
    if len(before) < _FEWEST_BASELINE_EPOCHS:
        raise UnmeasurableError(f"fewer than {_FEWEST_BASELINE_EPOCHS} epochs of baseline")
    differences = np.full(units[during].shape, np.nan)
    if usable.any():
        differences[:, usable] = units[during][:, usable] - np.nanmedian(before[:, usable], axis=0)
    rise = np.where(np.isfinite(differences).all(axis=2), differences[..., _LEADING], -np.inf)
    if np.isinf(rise).all():
        raise UnmeasurableError("no channel has all bands both in it and before it")
    epoch, channel = np.unravel_index(rise.argmax(), rise.shape)
    return Differences(int(during[epoch]), int(channel), differences[epoch, channel])
