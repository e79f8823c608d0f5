"""From decisions on each channel and epoch to events."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eegstore.cohort.intervals import SECOND, Flags, Intervals, Times

_ROUNDING = 10  # microseconds, by which the times of neighbours may fail to meet


def fuse(
    starts: Times,
    ictal: Flags,
    scores: NDArray[Any],
    needed: NDArray[Any],
    sizes: NDArray[Any] | None = None,
) -> pd.DataFrame:
    """The epochs of (epoch, channel) that are ictal on as many channels as are needed.

    Each has its `start`, `n_channels`, their mean `score`, and the `channel` among them with the
    largest of `sizes`, or else of the scores.
    """
    votes = ictal.sum(axis=1)
    rows = np.flatnonzero(votes >= np.maximum(needed, 1))
    voiced = np.where(ictal[rows], scores[rows], 0)
    ranked = voiced if sizes is None else np.where(ictal[rows], sizes[rows], 0)
    return pd.DataFrame(
        {
            "start": starts[rows],
            "n_channels": votes[rows],
            "score": voiced.sum(axis=1, dtype=float) / votes[rows],
            "channel": ranked.argmax(axis=1),
        }
    )


def merge(
    epochs: pd.DataFrame,
    step: int,
    channels: Sequence[str],
    recorded: Intervals,
    *,
    bridge_s: float,
    min_duration_s: float,
    score: Literal["mean", "max"] = "mean",
) -> pd.DataFrame:
    """Join `fuse`'s epochs, each `step` long, into events. None crosses a gap in the recording."""
    starts = epochs["start"].to_numpy()
    segment = np.searchsorted(recorded.starts, starts + step // 2, side="right")
    apart = np.ones(len(starts), bool)
    apart[1:] = (np.diff(starts) - step > bridge_s * SECOND + _ROUNDING) | (np.diff(segment) > 0)
    number = np.cumsum(apart) - 1
    grouped = epochs.groupby(number)
    leads = np.zeros((apart.sum(), len(channels)), np.int32)
    np.add.at(leads, (number, epochs["channel"].to_numpy()), 1)
    durations = grouped["start"].max().to_numpy() + step - starts[apart]
    events = pd.DataFrame(
        {
            "channel": np.array(channels, object)[leads.argmax(axis=1)],
            "onset_s": starts[apart] / SECOND,
            "duration_s": durations / SECOND,
            "score": grouped["score"].agg(score).round(4).to_numpy(),
            "n_channels": grouped["n_channels"].max().to_numpy(),
        }
    )
    long_enough: Flags = durations + _ROUNDING >= min_duration_s * SECOND
    return events[long_enough].reset_index(drop=True)


def reached(scores: NDArray[Any], needed: NDArray[Any]) -> NDArray[Any]:
    """For each row of (epoch, channel), the score that `needed` channels reach."""
    ranked = -np.sort(-scores, axis=1)  # NaN comes last
    return np.asarray(ranked[np.arange(len(ranked)), np.maximum(needed, 1) - 1])


def by_second(starts: Times, step: int, scores: NDArray[Any], end: int) -> NDArray[np.float16]:
    """The highest score in each second up to `end`, of epochs `step` long; NaN where none is."""
    seconds = np.full(-(-end // SECOND), np.nan, np.float32)
    for inside in (step // 4, 3 * step // 4):
        np.fmax.at(seconds, np.minimum((starts + inside) // SECOND, len(seconds) - 1), scores)
    return np.minimum(seconds, np.finfo(np.float16).max).astype(np.float16)
