"""Seizures without labels: a sustained rise over each channel's own background.

The ingredients are those of Gotman (1982), Esteller et al. (2001) and Saab and Gotman (2005).
Their combination is eegstore's, and docs/detection.md gives the reasons.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eegstore.cohort.intervals import Intervals, Times
from eegstore.detection import events
from eegstore.detection.epochs import Singles
from eegstore.detection.rhythms import ALPHA_HZ, BANDS, LINE_LENGTH, RHYTHM

THRESHOLD = 2.5
N_LEVELS = LINE_LENGTH + 1  # the features that have a background
_SUSTAINED = 9  # windows, most of which have to show the rise
_NOISE_RHYTHM, _CLEAR_RHYTHM = 0.15, 0.35
_GLIDE, _GLIDE_WINDOWS = 0.03, 4  # of frequency, twice running in one direction
# Of power density. A step's falls to a tenth from the slow band to delta. White noise is level,
# and the half more allows for the error of one window's estimate.
_SLOW_SPILL, _MUSCLE_SPILL = 0.1, 1.5
_FEW_CHANNELS = 4
_BRIDGE_S = 10


def rise(values: Singles, levels: Singles) -> Singles:
    """(window, channel): how many times its background each window is, as far as that is ictal."""
    now, usual = (
        np.ascontiguousarray(np.moveaxis(own[..., : len(BANDS)], -1, 0)) for own in (values, levels)
    )
    # Muscle spills into every band from above, and blinks and slow waves into delta from below.
    slow, muscle = np.maximum(now[[0, -1]] ** 2 - usual[[0, -1]] ** 2, 0)
    cleaned = now[1:-1] ** 2 - _MUSCLE_SPILL * muscle
    cleaned[0] -= _SLOW_SPILL * slow
    cleaned = np.maximum(cleaned, np.minimum(now[1:-1], usual[1:-1]) ** 2)
    delta, theta, alpha, beta = np.sqrt(cleaned) / usual[1:-1]
    # Alpha and spindles keep their frequency, and leave the neighbouring bands alone.
    steady = np.minimum(alpha, np.maximum(theta, beta))
    alpha = np.where(_evolving(values[..., ALPHA_HZ]), alpha, steady)
    # Movement, blinks and a loose electrode raise what lies below and above the EEG's bands too.
    # So may a seizure, but then it is rhythmic.
    outside = np.sqrt(np.maximum(now[0] / usual[0], 1) * np.maximum(now[-1] / usual[-1], 1))
    doubt = np.clip((_CLEAR_RHYTHM - values[..., RHYTHM]) / (_CLEAR_RHYTHM - _NOISE_RHYTHM), 0, 1)
    return np.asarray((delta + theta + alpha + beta) / 4 / outside**doubt)


def _evolving(hz: Singles) -> NDArray[np.bool_]:
    steps = np.log(hz[_GLIDE_WINDOWS:] / hz[:-_GLIDE_WINDOWS])
    first, second = steps[:-_GLIDE_WINDOWS], steps[_GLIDE_WINDOWS:]
    evolving = np.zeros(hz.shape, bool)
    evolving[_GLIDE_WINDOWS:-_GLIDE_WINDOWS] = (np.minimum(first, second) > _GLIDE) | (
        np.maximum(first, second) < -_GLIDE
    )
    return evolving


def line_length(values: Singles, levels: Singles) -> Singles:
    return values[..., LINE_LENGTH] / levels[..., LINE_LENGTH]


@dataclass(frozen=True)
class Rule:
    """A measure of each window against its background, and the score that makes an event."""

    measure: Callable[[Singles, Singles], Singles]
    threshold: float
    # An event lasts while the score is above this. It does not move with the threshold, which
    # therefore only picks among the same events.
    edge: float

    def events(
        self,
        windows: pd.DataFrame,
        step: int,
        channels: Sequence[str],
        recorded: Intervals,
        min_duration_s: float,
    ) -> pd.DataFrame:
        """From the rows of `raised`. An event's score is its highest."""
        found = events.merge(
            windows,
            step,
            channels,
            recorded,
            bridge_s=_BRIDGE_S,
            min_duration_s=min_duration_s,
            score="max",
        )
        found["score"] = found["score"].round(2)
        return found[found["score"] >= self.threshold].reset_index(drop=True)

    def raised(self, starts: Times, scores: Singles, overall: Singles) -> pd.DataFrame:
        """The windows that may belong to an event, as `events.fuse` gives them."""
        edge = min(self.edge, self.threshold)
        rows = np.flatnonzero(overall >= edge)
        own = np.nan_to_num(scores[rows])
        columns = {"start": starts[rows], "n_channels": (own >= edge).sum(axis=1)}
        return pd.DataFrame(
            columns | {"score": overall[rows].astype(float), "channel": own.argmax(axis=1)}
        )


LABEL_FREE = Rule(rise, THRESHOLD, 1.75)
PLAIN_LINE_LENGTH = Rule(line_length, 3, 2)


def sustained(
    blocks: Iterable[tuple[Singles, Singles]], rules: Sequence[Rule]
) -> Iterator[list[Singles]]:
    """Each rule's (window, channel) scores of one continuous stretch, in blocks of their own.

    `blocks` are values and their background. A score is the median of the windows around it, so
    it is known some seconds later; it is NaN where most of those were not judged.
    """
    reach = _SUSTAINED // 2 + _GLIDE_WINDOWS
    held: list[Singles] = []

    def score(*more: Singles) -> Iterator[list[Singles]]:
        joined = [np.concatenate(pair) for pair in zip(held, more, strict=True)]
        held[:] = [own[-2 * reach :] for own in joined]
        if len(joined[0]) > 2 * reach:
            yield [_most(rule.measure(*joined)[_GLIDE_WINDOWS:-_GLIDE_WINDOWS]) for rule in rules]

    blank: list[Singles] = []
    for block in blocks:
        if not blank:
            blank = [np.full((reach, *own.shape[1:]), np.nan, np.float32) for own in block]
            held[:] = blank
        yield from score(*block)
    if blank:
        yield from score(*blank)


def _most(measured: Singles) -> Singles:
    """What most of the windows around each one reach."""
    ordered = np.array(sliding_window_view(-measured, _SUSTAINED, axis=0), order="C")
    ordered.sort()  # NaN comes last
    return np.asarray(-ordered[..., _SUSTAINED // 2])


def spread(scores: Singles, min_channels: int | None) -> Singles:
    """One score for each window: what `min_channels` reach, or else the mean of the highest two.

    A rise on one channel alone must so be about twice as large, unless there are few channels.
    """
    with_signal = scores.shape[1] - np.isnan(scores).sum(axis=1)
    if min_channels is not None:
        return events.reached(scores, np.minimum(with_signal, min_channels))
    ranked = -np.sort(-scores, axis=1)
    return np.where(with_signal > _FEW_CHANNELS, ranked[:, :2].mean(axis=1), ranked[:, 0])
